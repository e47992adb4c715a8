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

/** The latest of each name: a view may have been built anew while its text was being saved. */
const controls = new Map();

/**
 * Returns the control, which now keeps what is typed in it. `write` sets both.
 * `drop(text)` empties it once that text is saved, unless something else has been typed since.
 */
export function keeping(name, control) {
  controls.set(name, control);
  control.value = kept(name) ?? "";
  control.addEventListener("input", () => keep(name, control.value));
  const write = (text) => keep(name, (controls.get(name).value = text));
  return Object.assign(control, { write, drop: (text) => kept(name) === text && write("") });
}
