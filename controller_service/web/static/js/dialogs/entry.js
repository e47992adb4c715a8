// Writes an entry of any kind in the logbook, or corrects one.

import { change, inTurns, newKey, route } from "../api.js";
import { h } from "../dom.js";
import { count, label, localTime, signalLabel } from "../format.js";
import { refresh } from "../service.js";
import { toast } from "../toast.js";
import { entryUnit, typedAmount } from "../units.js";
import { cancelButton, field, form, input, openDialog, select } from "./form.js";

export const KINDS = {
  dose: "Dose",
  result: "Result",
  addition: "Addition",
  batch: "Batch",
  signal_fault: "Signal fault",
  reseeded: "Reseeded",
  note: "Note",
};
const ADDITIONS = ["alkali", "trace_elements", "iron", "water", "antifoam", "inoculum", "other"];
/** A dose or a result is one reactor's. These may be the same for many. */
const FOR_MANY = ["addition", "batch", "signal_fault", "reseeded", "note"];

/** A field that gives its key's value only if it has been filled, or edited. */
function amountField(key, title, was, unit, required = true) {
  const entry = input({ inputmode: "decimal", required, value: was });
  const read = () =>
    entry.value.trim() && entry.value !== was ? { [key]: typedAmount(entry.value, unit) } : {};
  return { node: field(title, entry, { unit: was ? null : unit }), read };
}

function timeField(key, title, was, hint) {
  const shown = was && localTime(was).replace(" ", "T");
  const entry = input({ type: "datetime-local", value: shown });
  const read = () =>
    entry.value && entry.value !== shown ? { [key]: new Date(entry.value).toISOString() } : {};
  return { node: field(title, entry, { hint }), read };
}

function choiceField(key, title, options, was) {
  const entry = select(options, was);
  return { node: field(title, entry), entry, read: () => ({ [key]: entry.value }) };
}

function checkField(key, title, was = false) {
  const entry = input({ type: "checkbox", checked: was });
  const read = () => (entry.checked === was ? {} : { [key]: entry.checked });
  return { node: h("label.check", {}, entry, title), read };
}

/** The fields that a kind has. `chosen` holds what the choices above them stand at. */
function fieldsOf(kind, status, was, chosen) {
  const signals = Object.keys(status.signals).map((name) => [name, signalLabel(status, name)]);
  const name = chosen.signal ?? was.signal ?? signals[0]?.[0];
  const signal = () => choiceField("signal", "Signal", signals, name);
  const parts = status.loading?.parts ?? [];
  const part = parts.find((each) => each.name === (chosen.part ?? was.part)) ?? parts[0];
  return {
    dose: () => [amountField("amount", "What went in", was.amount, status.dose?.plant_unit)],
    result: () => [
      signal(),
      amountField("value", "Value", was.value, entryUnit(status.signals[name])),
      status.signals[name]?.meter_unit &&
        checkField("reset", "The meter was reset or replaced before this reading", was.reset),
    ],
    addition: () => [
      choiceField(
        "what",
        "What",
        ADDITIONS.map((each) => [each, label(each)]),
        was.what,
      ),
      amountField("amount", "Amount, with its unit", was.amount),
    ],
    batch: () => [
      parts.length > 1 &&
        choiceField(
          "part",
          "Of",
          parts.map((each) => [each.name, label(each.name)]),
          part.name,
        ),
      ...["vs", "cod"]
        .filter((key) => part?.[key])
        .map((key) => amountField(key, label(key), was[key], "g/kg", false)),
    ],
    signal_fault: () => [
      signal(),
      timeField("until", "Until", was.until, "Leave it empty while the fault lasts."),
    ],
    reseeded: () => [],
    note: () => [],
  }
    [kind]()
    .filter(Boolean);
}

/** With `was`, it corrects that entry of the one reactor in `statuses`. */
export function entryDialog(statuses, was = {}) {
  const key = newKey();
  const kind = select(Object.entries(KINDS), was.kind);
  const everyone = statuses.length > 1 ? [["", `All ${statuses.length} that are chosen`]] : [];
  const whose = select([...statuses.map(({ name, title }) => [name, title]), ...everyone]);
  const at = timeField(
    "at",
    "When",
    was.at,
    `In your local time.${was.id ? "" : " Empty is now."}`,
  );
  const note = h("textarea", { maxlength: 2000, rows: 2 }, was.note ?? "");
  const sure = checkField("confirm", "It is far from the usual, and I have checked it");
  const area = h("div.entry-fields");
  let fields = [];

  const chosen = () => statuses.filter(({ name }) => [name, ""].includes(whose.value));
  function build() {
    const choices = Object.assign({}, ...fields.filter((f) => f.entry).map((f) => f.read()));
    fields = fieldsOf(kind.value, chosen()[0], was, choices);
    area.replaceChildren(...fields.map(({ node }) => node));
    for (const { entry, read } of fields) if (entry && !("what" in read())) entry.onchange = build;
    note.required = kind.value === "note";
    sure.node.hidden = !["result", "dose", "batch"].includes(kind.value);
  }

  async function save() {
    if (chosen().length > 1 && !FOR_MANY.includes(kind.value))
      throw new Error(`a ${kind.value} is entered for one reactor at a time`);
    const body = Object.assign({ note: note.value }, ...[...fields, at, sure].map((f) => f.read()));
    const [failed, saved] = [[], []];
    await inTurns(chosen(), async ({ name, title }) => {
      const sent = was.id
        ? change("PUT", route(name, "logbook", was.id), body)
        : change("POST", route(name, "logbook"), { ...body, kind: kind.value, key });
      const lead = chosen().length > 1 ? `${title}: ` : "";
      await sent.then(
        (entry) => saved.push(entry),
        (error) => failed.push(lead + error.message),
      );
    });
    refresh();
    if (failed.length) throw new Error(failed.join(". "));
    dialog.close();
    if (saved.some(({ doubtful }) => doubtful))
      toast("It is saved, but does not fit the ones before it. Confirm or correct it.", "warning");
    else toast(was.id ? "The entry is corrected." : `Saved for ${count(saved.length, "reactor")}.`);
  }

  kind.onchange = whose.onchange = build;
  build();
  const content = form(
    [
      ...(was.id ? [] : [field("Kind", kind)]),
      ...(statuses.length > 1 ? [field("Reactor", whose)] : []),
      area,
      at.node,
      field("Note", note),
      sure.node,
    ],
    [cancelButton(), h("button.primary", {}, "Save")],
    save,
  );
  const title = was.id ? `Correct: ${KINDS[was.kind].toLowerCase()}` : "New entry";
  const dialog = openDialog(title, content, {
    subject: statuses.length > 1 ? "" : statuses[0].title,
  });
}

export function withdrawDialog({ name, title }, entry) {
  const reason = input({ maxlength: 500, spellcheck: "true" });
  const text = `${entry.kind === "note" ? entry.note : entry.summary}, ${localTime(entry.at)}`;
  const content = form(
    [h("p", {}, text), field("Why", reason, { hint: "Optional. The entry stays visible." })],
    [cancelButton(), h("button.primary", {}, "Withdraw")],
    async () => {
      const body = { note: reason.value.trim() || null };
      await change("POST", route(name, "logbook", entry.id, "withdraw"), body);
      dialog.close();
      toast("The entry is withdrawn.");
      refresh();
    },
  );
  const dialog = openDialog("Withdraw an entry", content, { subject: title });
}
