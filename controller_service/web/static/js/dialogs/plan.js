// Changes the planned feed of one reactor, or of several.

import { change, route } from "../api.js";
import { h } from "../dom.js";
import { exact } from "../format.js";
import { statusOf } from "../service.js";
import { measureOf, plain, planOf, setting, typedAmount } from "../units.js";
import { field, input, select } from "./form.js";
import { groupDialog } from "./group.js";

const NO_PLAN = "Its law holds a set-point, and has no plan to change";
const TIME = /^(d|days?|h|hr|hours?|wk|weeks?|yr|years?|min|minutes?)$/;
const ASKS = /: check it, or add "confirm": true$/;
const isRunning = (status) => status.programme?.status === "running";
const inWords = ({ number, unit }) => setting(number, plain(unit));

export function planDialog(statuses) {
  const planned = statuses.filter((status) => status.law.feed_key);
  const units = planned.flatMap((status) => [planOf(status).unit, status.pump.plant_unit]);
  const entry = input({ inputmode: "decimal", required: true });
  const unit = select([
    ...[...new Set(units)].map((each) => [each, each]),
    ["share", "% of the present plan"],
  ]);
  unit.ariaLabel = "Unit";
  const amount = field("New plan", entry, { hint: "It takes effect with the next dose." });
  entry.after(unit);
  const sure = h("input", { type: "checkbox" });
  const check = h("label.check", {}, sure, "It may rise by more than half");

  /** With its unit, as it is sent. */
  function feedFor(status) {
    if (unit.value !== "share") return typedAmount(entry.value, unit.value);
    const share = typedAmount(entry.value.replace(/\s*%$/, ""), "") / 100;
    if (!(share >= 0)) throw new Error("A share is a plain number, such as 50");
    const plan = planOf(status);
    // Half the feed is twice the retention time.
    if (!TIME.test(plan.unit)) return `${exact(share * plan.number)} ${plan.unit}`;
    return share ? `${exact(plan.number / share)} ${plan.unit}` : "0 1/d";
  }

  function intent(status) {
    if (!status.law.feed_key) return NO_PLAN;
    const from = inWords(planOf(status));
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
      const body = { value: feedFor(status), confirm: sure.checked, note };
      const after = await change("PUT", route(status.name, "plan"), body);
      const dose = after.mode !== "manual" && after.dose?.next_planned;
      return [
        `The plan is ${inWords(planOf(after))}`,
        dose ? `, or ${setting(dose, measureOf(after.dose))} in the next dose` : "",
        pauses ? ", and its programme is paused" : "",
      ].join("");
    } catch (error) {
      if (pauses && error.status) await steer("resume"); // refused, so nothing is to change
      if (!ASKS.test(error.message)) throw error;
      throw new Error(
        error.message.replace(
          ASKS,
          ". If that is right, enter it again and tick “It may rise by more than half”",
        ),
      );
    }
  }

  groupDialog(statuses, {
    title: "Change the plan",
    fields: [h("div.plan-entry", {}, amount), check],
    verb: "Confirm",
    check: () => planned.forEach(feedFor),
    intent,
    act,
  });
}
