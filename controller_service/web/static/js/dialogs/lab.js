// Enters a lab result for a signal that has no sensor.

import { label } from "../format.js";
import { measureOf, typedAmount } from "../units.js";
import { changeDialog } from "./change.js";
import { field, input } from "./form.js";

export function labDialog(status, signal) {
  const { unit } = measureOf(status.signals[signal]);
  const entry = input({ inputmode: "decimal", required: true });
  const taken = input({ type: "datetime-local" });
  changeDialog(status, {
    title: "Lab result",
    fields: [
      field(label(signal), entry, { unit }),
      field("Sampled at", taken, { hint: "In your local time. Leave it empty for now." }),
    ],
    path: ["signals", signal],
    body: () => ({
      value: typedAmount(entry.value, unit),
      sampled_at: taken.value ? new Date(taken.value).toISOString() : null,
    }),
    done: () => `The ${label(signal)} result is entered.`,
  });
}
