// One change for several reactors: one confirmation, and then a result for each.

import { WAITS } from "../actions.js";
import { change, inTurns, route } from "../api.js";
import { button, h, setText } from "../dom.js";
import { capital, count } from "../format.js";
import { isCutOff } from "../health.js";
import { icon, setIcon } from "../icons.js";
import { refresh, statusOf } from "../service.js";
import { onTyping } from "./effect.js";
import { cancelButton, form, noteField, openDialog } from "./form.js";

function row(status) {
  const [shape, text] = [icon("info"), h("span")];
  const node = h("li", { "data-reactor": status.name }, shape, h("b", {}, status.title), text);
  return {
    status,
    node,
    tell(words, level = "normal", name = "info") {
      node.dataset.level = level;
      setIcon(shape, name);
      setText(text, words);
    },
  };
}

/**
 * `intent(status)` says what is going to happen to a reactor. `check()` throws if a field is wrong.
 * `act(status, sent)` does it, and resolves to what has happened, or throws why it has not. `sent`
 * has the `note`, and what the change is `based_on`. `foresee(status)` resolves to more of the intent.
 */
export function groupDialog(statuses, options) {
  const { title, fields = [], verb, intent, foresee, check, isMeant, act, onclose } = options;
  const [rows, note] = [statuses.map(row), noteField()];
  const list = h(
    "ul.outcomes",
    {},
    rows.map(({ node }) => node),
  );
  const foretell = () => rows.forEach((each) => each.tell(intent(each.status)));

  async function submit() {
    check?.();
    if (isMeant && !(await isMeant())) return;
    const summary = h("p", { role: "status" }, "Working…");
    const close = button("Close", () => dialog.close());
    const buttons = h("div.buttons", {}, close);
    let failed = 0;
    // The fields are only hidden, so that what was typed can be corrected and tried again.
    const results = h("form", {}, summary, list, buttons);
    content.hidden = true;
    content.after(results);
    close.focus();
    await inTurns(rows, async (each) => {
      try {
        const sent = { note: note.read(), based_on: each.status.version };
        each.tell(await act(each.status, sent), "normal", "cleared");
      } catch (error) {
        failed += 1;
        each.tell(capital(error.message), "trip", "trip");
      }
    });
    const done = `Done for ${rows.length - failed} of ${count(rows.length, "reactor")}.`;
    const rest = failed ? ` See to the ${failed === 1 ? "other" : "others"}.` : "";
    setText(summary, failed === rows.length ? "Not done." : done + rest);
    if (failed === rows.length) buttons.prepend(button("Back", () => back(results)));
    refresh();
  }

  function back(results) {
    for (const each of rows) each.status = statusOf(each.status.name) ?? each.status;
    note.node.before(list);
    results.remove();
    content.hidden = false;
    foretell();
  }

  const content = form(
    [...fields, list, note.node],
    [cancelButton(), h("button.primary", {}, verb)],
    submit,
  );
  const subject = statuses.length > 1 ? count(statuses.length, "reactor") : statuses[0].title;
  const dialog = openDialog(title, content, { subject });
  content.addEventListener("input", foretell);
  if (foresee)
    onTyping(
      content,
      () => Promise.all(rows.slice(0, 12).map(({ status }) => foresee(status))),
      (texts) => {
        if (content.hidden) return;
        texts.forEach((text, i) => text && rows[i].tell(`${intent(rows[i].status)}. ${text}.`));
      },
    );
  if (onclose) dialog.addEventListener("close", onclose);
  foretell();
}

export function groupModeDialog(statuses, mode) {
  const stops = mode === "stop";
  groupDialog(statuses, {
    title: stops ? "Stop the feed" : "Switch to auto",
    verb: stops ? "Stop" : "Confirm",
    intent: (status) => `From ${status.mode} to ${mode}`,
    async act(status, sent) {
      const after = await change("PUT", route(status.name, "mode"), { mode, ...sent });
      if (!stops) return waiting(after, "In auto");
      // The others' stops must not wait for this one's zero.
      return after.stop_pending ? "Stop is stored, and is on its way to the pump" : "Stopped";
    },
  });
}

export const waiting = (status, text) => (isCutOff(status) ? `${text}. ${WAITS}` : text);
