// The parts of a form, and the modal window that holds one.

import { button, h, setText } from "../dom.js";
import { capital } from "../format.js";

let made = 0;

/** A labelled control. `unit` stands after it, `hint` below. */
export function field(title, control, { unit, hint } = {}) {
  const id = (control.id = `field-${++made}`);
  control.setAttribute("aria-describedby", `${id}-unit ${id}-hint`);
  return h(
    "div.field",
    {},
    h("label", { for: id }, title),
    h("div.entry", {}, control, unit && h("span.unit", { id: `${id}-unit` }, unit)),
    hint && h("p.hint", { id: `${id}-hint` }, hint),
  );
}

export function input(attributes = {}) {
  return h("input", { type: "text", autocomplete: "off", spellcheck: "false", ...attributes });
}

/** `read()` gives null for an empty one. */
export function noteField() {
  const control = input({ maxlength: 500, spellcheck: "true" });
  const node = field("Note", control, { hint: "Optional. It goes in the audit trail." });
  return { node, control, read: () => control.value.trim() || null };
}

export function select(options, chosen) {
  return h(
    "select",
    {},
    options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)),
  );
}

/** Calls `submit` once at a time. What it throws is shown, and what was typed is kept. */
export function form(children, buttons, submit) {
  const problem = h("p.problem", { role: "alert" });
  let busy = false;
  async function onsubmit(event) {
    event.preventDefault();
    if (busy) return;
    busy = true;
    setText(problem, "");
    try {
      await submit(event.submitter);
    } catch (error) {
      setText(problem, capital(error.message));
      problem.scrollIntoView({ block: "nearest" });
    } finally {
      busy = false;
    }
  }
  const oninput = () => setText(problem, "");
  return h("form", { onsubmit, oninput }, children, problem, h("div.buttons", {}, buttons));
}

/**
 * The tick boxes that a refusal brings up: for an odd value, and for somebody else's change.
 * `saw()` and `now()` give the versions of what the dialog was opened on, and of the present.
 */
export function vouching(saw = () => undefined, now = saw) {
  const box = (text) => {
    const control = input({ type: "checkbox" });
    return { control, node: h("label.check", { hidden: true }, control, text) };
  };
  const odd = box("It is far from the usual, and I have checked it");
  const overtaken = box("I have seen that change, and mine still holds");
  let version = saw();
  overtaken.control.onchange = () => (version = overtaken.control.checked ? now() : saw());
  return {
    nodes: [odd.node, overtaken.node],
    read: () => ({ based_on: version, confirm: odd.control.checked || undefined }),
    /** Takes an error, and throws it on. */
    offer(error) {
      const needed = error.needsConfirming ? odd : error.status === 409 && overtaken;
      if (!needed) throw error;
      [needed.node.hidden, needed.control.checked] = [false, false];
      throw Object.assign(error, { message: `${error.message}. To go on, tick the box above` });
    },
  };
}

export const cancelButton = () =>
  button("Cancel", ({ target }) => target.closest("dialog").close());

export function openDialog(title, content, { subject, corner } = {}) {
  const heading = h("header", {}, h("h2", {}, title, " ", h("small", {}, subject)));
  const node = h("dialog", { "aria-label": title, onclose: () => node.remove() }, heading, content);
  document.body.append(node);
  node.showModal();
  const first = content.querySelector("input, select, textarea");
  first?.focus();
  first?.select?.();
  // Added only now, so that it can never be what has the focus when a dialog opens.
  if (corner) heading.append(corner);
  return node;
}
