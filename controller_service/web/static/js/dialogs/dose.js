// Confirms a dose that was fed by hand.

import { exact } from "../format.js";
import { measureOf, typedAmount } from "../units.js";
import { changeDialog } from "./change.js";
import { field, input } from "./form.js";

export function doseDialog(status) {
  const { dose } = status;
  const { unit, factor } = measureOf(dose);
  const amends = dose.status === "given";
  const value = exact((amends ? dose.given : dose.amount) / factor, 4);
  const entry = input({ inputmode: "decimal", required: true, value });
  changeDialog(status, {
    title: `Dose ${dose.number}`,
    fields: [field("What went in", entry, { unit })],
    method: "POST",
    path: ["dose"],
    body: () => ({
      number: dose.number,
      feed: status.line,
      amount:
        entry.value === value && dose.status === "due" ? null : typedAmount(entry.value, unit),
    }),
    done: () => `Dose ${dose.number} is ${amends ? "amended" : "confirmed"}.`,
  });
}
