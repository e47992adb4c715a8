// Changes the planned feed of one reactor, or of several.

import { change, route } from "../api.js";
import { h } from "../dom.js";
import { exact } from "../format.js";
import { statusOf } from "../service.js";
import { planMeasure, setting, typedAmount } from "../units.js";
import { field, input, select } from "./form.js";
import { groupDialog } from "./group.js";

const NO_PLAN = "Its law holds a set-point, and has no plan to change";
const planOf = ({ law }) => law.parameters[law.feed_key];
const isRunning = (status) => status.programme?.status === "running";

export function planDialog(statuses) {
  const { unit } = planMeasure(statuses.find((status) => status.law.feed_key) ?? statuses[0]);
  const entry = input({ inputmode: "decimal", required: true });
  const kind = select([
    ["feed", unit],
    ["share", "% of the present plan"],
  ]);
  kind.ariaLabel = "Unit";
  const amount = field("New plan", entry, { hint: "It takes effect with the next dose." });
  entry.after(kind);

  /** With its unit, as it is sent. */
  function feedFor(status) {
    if (kind.value === "feed") return typedAmount(entry.value, unit);
    const [share, measure] = [
      typedAmount(entry.value.replace(/\s*%$/, ""), ""),
      planMeasure(status),
    ];
    if (!(share >= 0)) throw new Error("A share is a plain number, such as 50");
    return `${exact(((share / 100) * planOf(status)) / measure.factor)} ${measure.unit}`;
  }

  function intent(status) {
    if (!status.law.feed_key) return NO_PLAN;
    const from = setting(planOf(status), planMeasure(status));
    const pause = isRunning(status) ? ", and its programme is paused" : "";
    try {
      return `From ${from} to ${feedFor(status)}${pause}`;
    } catch {
      return `Now ${from}`;
    }
  }

  async function act(status, note) {
    if (!status.law.feed_key) throw new Error(NO_PLAN);
    const steer = (action) => change("POST", route(status.name, "programme", action), { note });
    const pauses = isRunning(statusOf(status.name));
    if (pauses) await steer("pause");
    try {
      const parameters = { [status.law.feed_key]: feedFor(status) };
      const after = await change("PUT", route(status.name, "law"), { parameters, note });
      const plan = setting(planOf(after), planMeasure(after));
      return `The plan is ${plan}${pauses ? ", and its programme is paused" : ""}`;
    } catch (error) {
      if (pauses && error.status) await steer("resume"); // refused, so nothing is to change
      throw error;
    }
  }

  groupDialog(statuses, {
    title: "Change the plan",
    fields: [h("div.plan-entry", {}, amount)],
    verb: "Confirm",
    check: () => statuses.filter((status) => status.law.feed_key).forEach(feedFor),
    intent,
    act,
  });
}
