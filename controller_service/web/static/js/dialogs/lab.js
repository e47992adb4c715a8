// Enters a lab result for a signal that has no sensor, and lists, corrects and withdraws them.

import { actionButton } from "../actions.js";
import { call, change, route } from "../api.js";
import { button, h } from "../dom.js";
import { entryLabel, exact, localTime, signalLabel } from "../format.js";
import { toast } from "../toast.js";
import { amount as inWords, entryUnit, measureOf, typedAmount } from "../units.js";
import { changeDialog } from "./change.js";
import { field, input, openDialog } from "./form.js";

const SHOWN = 10;

const entryMeasure = (signal) => ({ ...measureOf(signal), unit: entryUnit(signal) });

/** With a `record`, it corrects that one. Only what was edited is sent. */
export function labDialog(status, signal, record) {
  const { unit, factor } = entryMeasure(status.signals[signal]);
  const value = record && exact(record.value / factor, 9);
  const time = record && localTime(record.sampled_at).replace(" ", "T");
  const inParts = signal === "fos_tac" && !record;
  const entry = input({ inputmode: "decimal", required: !inParts, value });
  const [fos, tac] = [input({ inputmode: "decimal" }), input({ inputmode: "decimal" })];
  const parts = [field("Or FOS", fos, { unit: "mg/L" }), field("and TAC", tac, { unit: "mg/L" })];
  const typed = (control, its) => (control.value.trim() ? typedAmount(control.value, its) : null);
  const taken = input({ type: "datetime-local", value: time });
  const hint = `In your local time.${record ? "" : " Leave it empty for now."}`;
  changeDialog(status, {
    title: record ? "Correct a lab result" : "Lab result",
    fields: [
      field(entryLabel(status, signal), entry, { unit }),
      ...(inParts ? parts : []),
      field("Sampled at", taken, { hint }),
    ],
    path: record ? ["samples", record.id] : ["signals", signal],
    body: () => ({
      value: record && entry.value === String(value) ? null : typed(entry, unit),
      ...(inParts && { fos: typed(fos, "mg/L"), tac: typed(tac, "mg/L") }),
      sampled_at: taken.value && taken.value !== time ? new Date(taken.value).toISOString() : null,
    }),
    done: () => `The ${signalLabel(status, signal)} result is ${record ? "corrected" : "entered"}.`,
    then: (after) => after.signals[signal].doubtful && resultsDialog(after, signal),
  });
}

export async function resultsDialog(status, signal) {
  const records = await call(route(status.name, "samples"), { query: { signal, limit: SHOWN } });
  const measure = entryMeasure(status.signals[signal]);

  function row(record) {
    const digits = status.signals[signal].meter_unit ? 9 : 4;
    const amount = inWords(record.value, measure, (shown) => exact(shown, digits));
    const act = (text, action) =>
      actionButton(text, () => (dialog.close(), action()), { "aria-label": `${text} ${amount}` });
    const send = (method, parts, body, outcome) => async () => {
      await change(method, route(status.name, "samples", record.id, ...parts), body);
      toast(`The result ${amount} is ${outcome}.`);
    };
    const doubtful = record.doubtful && !record.withdrawn;
    const state = [
      record.withdrawn && "withdrawn",
      doubtful && "in doubt",
      record.in_use && "in use",
    ];
    const remark = [localTime(record.sampled_at), record.who, ...state].filter(Boolean).join(" · ");
    return h(
      "li",
      { "data-level": doubtful ? "warning" : "normal" },
      h("span", {}, h(record.withdrawn ? "s" : "b", {}, amount), h("small", {}, remark)),
      !record.withdrawn && [
        doubtful && act("Confirm", send("PUT", [], { confirm: true }, "confirmed")),
        act("Correct", () => labDialog(status, signal, record)),
        act("Withdraw", send("POST", ["withdraw"], {}, "withdrawn")),
      ],
    );
  }

  const content = h(
    "form",
    {},
    status.signals[signal].doubtful &&
      h(
        "p",
        {},
        status.signals[signal].meter_unit
          ? "A reading does not follow from the ones before it. If the meter was reset, confirm it."
          : "A result is far from the last ones. Until you confirm it, it cannot raise the feed.",
      ),
    records.length ? h("ul.results", {}, records.reverse().map(row)) : h("p", {}, "None yet."),
    h(
      "div.buttons",
      {},
      button("Close", () => dialog.close()),
    ),
  );
  const dialog = openDialog(`${signalLabel(status, signal)} results`, content, {
    subject: status.title,
  });
  content.querySelector(".buttons button").focus(); // so that a stray Enter confirms nothing
}
