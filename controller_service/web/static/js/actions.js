// What every action shares: it needs a token, and its outcome is told.

import { change, route } from "./api.js";
import { askForToken } from "./dialogs/signin.js";
import { button, h } from "./dom.js";
import { capital } from "./format.js";
import { isCutOff } from "./health.js";
import { icon } from "./icons.js";
import { readOnly, refresh, service, statusOf } from "./service.js";
import { toast } from "./toast.js";

export const WAITS = "It is waiting: the plant is out of reach.";

/** Wraps an action: it asks for a token first if there is none, and reports a failure. */
export function operate(action, { verb = "Sign in", failure = "" } = {}) {
  return async (...values) => {
    if (!service.about?.caller && !(await askForToken(verb))) return;
    if (readOnly()) return toast("This token may read, but not operate.", "warning");
    try {
      await action(...values);
    } catch (error) {
      toast(`${failure}${capital(error.message)}.`, "trip");
    }
    refresh();
  };
}

/**
 * The second click of a double click does nothing: it may land on a row that has moved up.
 * The style sheet hides `.operates` from a read-only token, and shows `.for-readers` instead.
 */
export function actionButton(label, action, attributes = {}) {
  let busy = false;
  async function press(event) {
    if (busy || event.detail > 1) return;
    busy = true;
    await operate(action)(event).finally(() => (busy = false));
  }
  return button(label, press, { class: "operates", ...attributes });
}

export const readerNote = () => h("span.hint.for-readers", {}, "You may read, but not operate.");

/** Says what has been done, and that it waits if it is meant for a pump that is out of reach. */
export function tellOutcome(status, text, movesPump = true) {
  if (!(movesPump && isCutOff(status))) return toast(text);
  toast(`${text} ${WAITS}`, "warning", () => !isCutOff(statusOf(status.name) ?? status));
}

/** It says that the feed is stopped only once the service says that the pump has its zero. */
function followStop(status) {
  const { name, title, version } = status;
  const stopped = () => toast(`${title}: the feed is stopped.`);
  if (!status.stop_pending) return stopped();
  const answered = performance.now();
  toast(`${title}: stop is stored, and is on its way to the pump.`, "pending", () => {
    const now = statusOf(name);
    if (now?.version !== version) return performance.now() - answered > 3000;
    if (!now.stop_pending) stopped();
    return false;
  });
}

/** One press, no question. It is never disabled: with the service lost, it is still worth a try. */
export function stopButton({ name, title }, then) {
  async function stop() {
    toast(`Stopping the feed of ${title}…`, "pending");
    followStop(await change("PUT", route(name, "mode"), { mode: "stop" }));
  }
  const run = operate(stop, { verb: "Sign in and stop", failure: `Stop of ${title}: ` });
  const press = () => {
    then?.();
    run();
  };
  return button([icon("stop"), "Stop feed"], press, {
    class: "operates stop",
    "aria-label": `Stop feed of ${title}`,
  });
}
