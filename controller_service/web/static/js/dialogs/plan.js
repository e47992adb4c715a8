// Changes the planned feed of one reactor, or of several.

import { change, route } from "../api.js";
import { h } from "../dom.js";
import { capital, exact } from "../format.js";
import { feedNames, lineOf } from "../lines.js";
import { statusOf } from "../service.js";
import { measureOf, plain, planOf, setting, typedAmount } from "../units.js";
import { effectOf } from "./effect.js";
import { field, input, select } from "./form.js";
import { groupDialog, waiting } from "./group.js";

const NO_PLAN = "Its law holds a set-point, and has no plan to change";
const TIME = /^(d|days?|h|hr|hours?|wk|weeks?|yr|years?|min|minutes?)$/;
const UNITS = { d: "d of retention time", "%": "% of the pump's full flow" };
const isRunning = (status) => status.programme?.status === "running";
const inWords = ({ number, unit }) => setting(number, plain(unit));

/** `feed` is the one of several that is offered first. */
export function planDialog(statuses, feed = "") {
  const names = [...new Set(statuses.flatMap(feedNames))];
  const which = select([["", "All, in the present mix"], ...names.map((n) => [n, n])], feed);
  const own = (status) => lineOf(status, which.value);
  const whyNot = (status) =>
    which.value
      ? !own(status).line && `It has no feed ${which.value}`
      : !status.law.feed_key && NO_PLAN;
  const planned = () => statuses.filter((status) => !whyNot(status)).map(own);
  const units = [feed, "", ...names]
    .flatMap((name) => statuses.map((status) => lineOf(status, name)))
    .filter((each) => each.line || each.law.feed_key)
    .flatMap((each) => [planOf(each).unit, ...each.pump.units]);
  const entry = input({ inputmode: "decimal", required: true });
  const unit = select([
    ...[...new Set(units)].map((each) => [each, UNITS[each] ?? each]),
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
    if (whyNot(status)) return whyNot(status);
    const from = inWords(planOf(own(status)));
    const pause = isRunning(status) ? ", and its programme is paused" : "";
    try {
      return `From ${from} to ${feedFor(own(status))}${pause}`;
    } catch {
      return `Now ${from}`;
    }
  }

  const planFor = (status) => {
    const value = feedFor(own(status));
    return which.value ? { feeds: { [which.value]: value } } : { value };
  };

  async function foresee(status) {
    try {
      if (whyNot(status) || !entry.value.trim()) return null;
      return await effectOf(status, { plan: planFor(status) });
    } catch (error) {
      return capital(error.message);
    }
  }

  async function act(status, { note, based_on }) {
    if (whyNot(status)) throw new Error(whyNot(status));
    async function steer(action) {
      const body = { note, based_on };
      based_on = (await change("POST", route(status.name, "programme", action), body)).version;
    }
    const pauses = isRunning(statusOf(status.name));
    if (pauses) await steer("pause");
    try {
      const body = { ...planFor(status), confirm: sure.checked, note, based_on };
      const after = own(await change("PUT", route(status.name, "plan"), body));
      const dose = after.mode !== "manual" && after.dose?.next_planned;
      const text = [
        `The plan${after.line ? ` of ${after.line}` : ""} is ${inWords(planOf(after))}`,
        dose ? `, or ${setting(dose, measureOf(after.dose))} in the next dose` : "",
        pauses ? ", and its programme is paused" : "",
      ].join("");
      return waiting(after, text);
    } catch (error) {
      if (pauses && error.status) await steer("resume"); // refused, so nothing is to change
      if (!error.needsConfirming) throw error;
      throw new Error(
        `${error.message}. If that is right, enter it again and tick “It may rise by more than half”`,
      );
    }
  }

  groupDialog(statuses, {
    title: "Change the plan",
    fields: [h("div.plan-entry", {}, amount), names.length > 0 && field("Of", which), check],
    verb: "Confirm",
    check: () => planned().forEach(feedFor),
    intent,
    foresee,
    act,
  });
}
