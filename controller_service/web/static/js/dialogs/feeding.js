// Confirms a dose that was fed by hand, and enters a new batch of feedstock.

import { exact, label } from "../format.js";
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
      amount:
        entry.value === value && dose.status === "due" ? null : typedAmount(entry.value, unit),
    }),
    done: () => `Dose ${dose.number} is ${amends ? "amended" : "confirmed"}.`,
  });
}

export function batchDialog(status, part) {
  const entries = ["vs", "cod"]
    .filter((key) => part[key])
    .map((key) => [key, input({ inputmode: "decimal", required: true, value: exact(part[key]) })]);
  const sure = input({ type: "checkbox" });
  changeDialog(status, {
    title: `New batch: ${label(part.name)}`,
    fields: [
      ...entries.map(([key, entry]) => field(label(key), entry, { unit: "g/kg" })),
      field("It is far from the usual, and I have checked it", sure),
    ],
    path: ["feedstock"],
    body: () => ({
      part: part.name,
      confirm: sure.checked,
      ...Object.fromEntries(entries.map(([key, entry]) => [key, typedAmount(entry.value, "g/kg")])),
    }),
    done: () => "The batch is entered.",
  });
}
