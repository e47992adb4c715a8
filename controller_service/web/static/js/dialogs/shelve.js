// Sets an alarm aside, for a stated time.

import { change, route } from "../api.js";
import { h } from "../dom.js";
import { capital } from "../format.js";
import { changeDialog } from "./change.js";
import { field, select } from "./form.js";
import { groupDialog } from "./group.js";

const SHORT = ["1 h", "8 h", "1 d"];
const LONG = ["3 d", "7 d", "14 d", "30 d"];
const EFFECT =
  "It leaves the list and calls nobody. It comes back when the time is over, or if it turns into a trip.";
const TRIPS = {
  auto: "A trip still acts on the feed.",
  manual: "In manual, no trip acts on the feed.",
  shadow: "In shadow, no trip acts on the feed.",
  stop: "The feed stays stopped.",
};

/** `rows` is the alarm of each reactor that has it, with its `status`. */
export function shelveDialog(rows, then) {
  const [alarm] = rows;
  const { status } = alarm;
  const times = alarm.priority === "high" ? SHORT : [...SHORT, ...LONG];
  const duration = select(
    times.map((time) => [time, time]),
    "8 h",
  );
  const trips = [...new Set(rows.map((row) => TRIPS[row.status.mode]))];
  const hint = [EFFECT, ...trips].join(" ");
  const fields = [h("p", {}, capital(alarm.message)), field("For", duration, { hint })];
  const path = ["alarms", alarm.name, "shelve"];
  const seen = ({ alarms, cleared_alarms }) =>
    [...alarms, ...cleared_alarms].find(({ name }) => name === alarm.name)?.version;
  if (rows.length > 1)
    return groupDialog(
      rows.map((row) => row.status),
      {
        title: "Shelve an alarm",
        fields,
        verb: "Confirm",
        intent: () => "It has this alarm",
        async act(each, { note }) {
          const body = { duration: duration.value, note, based_on: seen(each) };
          await change("POST", route(each.name, ...path), body);
          return `Shelved for ${duration.value}`;
        },
        onclose: then,
      },
    );
  changeDialog(status, {
    title: "Shelve an alarm",
    fields,
    method: "POST",
    path,
    seen,
    movesPump: false,
    body: () => ({ duration: duration.value }),
    done: () => `The alarm is shelved for ${duration.value}.`,
    then,
  });
}
