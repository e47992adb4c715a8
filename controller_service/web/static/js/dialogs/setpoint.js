// Changes the set-point: preview, then confirm.

import { exact, signalLabel } from "../format.js";
import { measureOf, setting, typedAmount } from "../units.js";
import { changeDialog } from "./change.js";
import { field, input } from "./form.js";
import { previewOf } from "./preview.js";

export function setpointDialog(status) {
  const { signal } = status.law;
  const measure = measureOf(status.signals[signal]);
  const shown = status.setpoint == null ? "" : exact(status.setpoint / measure.factor);
  const entry = input({ inputmode: "decimal", required: true, value: shown });
  const value = () => typedAmount(entry.value, measure.unit);
  const idle = status.mode === "auto" ? "" : " It moves the pump only in auto.";
  const hint = `It is now ${setting(status.setpoint, measure)}.${idle}`;
  changeDialog(status, {
    title: "Set-point",
    fields: [
      field(`New set-point for ${signalLabel(status, signal)}`, entry, {
        unit: measure.unit,
        hint,
      }),
    ],
    preview: previewOf(status, entry, () => ({ setpoint: value() })),
    path: ["setpoint"],
    body: () => ({ value: value() }),
    done: (after) => `The set-point is now ${setting(after.setpoint, measure)}.`,
  });
}
