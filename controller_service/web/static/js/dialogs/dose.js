// Confirms a dose that was fed by hand.

import { exact } from "../format.js";
import { lineOf } from "../lines.js";
import { statusOf } from "../service.js";
import { measureOf, numberIn, setting, typedAmount } from "../units.js";
import { ask, isMeant } from "./ask.js";
import { changeDialog } from "./change.js";
import { field, input } from "./form.js";

/** Asks if an amount is far from what was asked for, or else from the plan's. */
export function isDoseMeant({ title, dose }, typed) {
  const [measure, usual] = [measureOf(dose), dose.amount || dose.next_planned];
  const value = numberIn(typed, measure.unit) * measure.factor;
  const whose = dose.amount ? "that is asked for" : "of the plan";
  return isMeant(title, typed, value, usual, `the ${setting(usual, measure)} ${whose}`);
}

export function doseDialog(status) {
  const { dose } = status;
  const { unit, factor } = measureOf(dose);
  const amends = dose.status === "given";
  const value = exact((amends ? dose.given : dose.amount) / factor, 4);
  const entry = input({ inputmode: "decimal", required: true, value });
  const amount = () => typedAmount(entry.value, unit);
  /** Else a colleague's tick would be amended unseen, and a double feed would go unnoticed. */
  async function isStillMeant() {
    const now = lineOf(statusOf(status.name) ?? status, status.line).dose;
    const isSame = now.status !== "given" || (amends && now.given === dose.given);
    if (isSame || now.number !== dose.number) return true;
    const booked = `Meanwhile this dose has been booked as ${setting(now.given, measureOf(now))}.`;
    return Boolean(await ask(status.title, `${booked} Was it ${amount()} in all?`, "It is right"));
  }

  changeDialog(status, {
    title: `Dose ${dose.number}`,
    fields: [field("What went in", entry, { unit })],
    method: "POST",
    path: ["dose"],
    isMeant: async () =>
      (await isStillMeant()) && (entry.value === value || isDoseMeant(status, amount())),
    body: () => ({ number: dose.number, feed: status.line, amount: amount() }),
    seen: null,
    done: () => `Dose ${dose.number} is ${amends ? "amended" : "confirmed"}.`,
  });
}
