// Sets an alarm aside, for a stated time.

import { h } from "../dom.js";
import { capital } from "../format.js";
import { changeDialog } from "./change.js";
import { field, select } from "./form.js";

const SHORT = ["1 h", "8 h", "1 d"];
const LONG = ["3 d", "7 d", "14 d", "30 d"];
const EFFECT =
  "It leaves the list and calls nobody. It comes back when the time is over, or if it turns into a trip. A trip still acts on the feed.";

export function shelveDialog(status, alarm) {
  const times = alarm.priority === "high" ? SHORT : [...SHORT, ...LONG];
  const duration = select(
    times.map((time) => [time, time]),
    "8 h",
  );
  changeDialog(status, {
    title: "Shelve an alarm",
    fields: [h("p", {}, capital(alarm.message)), field("For", duration, { hint: EFFECT })],
    method: "POST",
    path: ["alarms", alarm.name, "shelve"],
    body: () => ({ duration: duration.value }),
    done: () => `The alarm is shelved for ${duration.value}.`,
  });
}
