// What every action shares: it needs a token, and its outcome is told.

import { change, route } from "./api.js";
import { askForToken } from "./dialogs/signin.js";
import { button } from "./dom.js";
import { capital } from "./format.js";
import { healthOf } from "./health.js";
import { icon } from "./icons.js";
import { readOnly, refresh, service } from "./service.js";
import { toast } from "./toast.js";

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

/** The style sheet hides `.operates` from a read-only token. */
export function actionButton(label, action, attributes = {}) {
  return button(label, operate(action), { class: "operates", ...attributes });
}

/** One press, no question. It is never disabled: with the service lost, it is still worth a try. */
export function stopButton({ name, title }, then) {
  async function stop() {
    toast(`Stopping the feed of ${title}…`, "pending");
    const status = await change("PUT", route(name, "mode"), { mode: "stop" });
    if (!healthOf(status).live) {
      toast(
        `${title}: stop is stored, but the plant is out of reach. Check the pump there.`,
        "trip",
      );
    } else {
      toast(`${title}: stop is set. The feed goes to zero at the next scan.`);
    }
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
