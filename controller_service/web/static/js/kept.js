// What was typed or chosen, and not yet saved. It outlasts a view, and a reload of this tab.

const KEY = "digester.kept";

function read() {
  try {
    return JSON.parse(sessionStorage.getItem(KEY)) ?? {};
  } catch {
    return {};
  }
}

const values = new Map(Object.entries(read()));

export const kept = (name) => values.get(name);
export const keptUnder = (prefix) => [...values.keys()].filter((name) => name.startsWith(prefix));

/** An empty value is forgotten. */
export function keep(name, value) {
  if (value) values.set(name, value);
  else values.delete(name);
  try {
    sessionStorage.setItem(KEY, JSON.stringify(Object.fromEntries(values)));
  } catch {
    // A browser may forbid storage. The values then last until a reload.
  }
}

/** Returns the control, which now keeps what is typed in it. `write` sets both. */
export function keeping(name, control) {
  control.value = kept(name) ?? "";
  control.addEventListener("input", () => keep(name, control.value));
  return Object.assign(control, { write: (text) => keep(name, (control.value = text)) });
}
