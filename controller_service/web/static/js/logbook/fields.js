// The fields of each kind of entry. A field's `read()` gives what to send of it, and two fields
// with the same `id` mean the same.

import { field, input, select } from "../dialogs/form.js";
import { h, setText } from "../dom.js";
import { entryLabel, exact, label, localTime, signalLabel, weekday } from "../format.js";
import { feedNames, lineOf } from "../lines.js";
import { asTyped, entryUnit, plain, typedAmount } from "../units.js";
import { valueOf } from "./words.js";

export const KINDS = {
  dose: "Dose",
  result: "Result",
  addition: "Addition",
  batch: "Batch",
  signal_fault: "Signal fault",
  reseeded: "Reseeding",
  note: "Note",
};
const ADDITIONS = ["alkali", "trace_elements", "iron", "water", "antifoam", "inoculum", "other"];
const DOSE_UNITS = ["g", "kg", "t", "mL", "L", "m3"];
const ADDITION_UNITS = ["g", "mg", "kg", "mL", "L", "m3", "mmol", "mol"];

/** The kinds that at least one of these reactors can have. */
export function kindsOf(statuses) {
  const hasSignals = statuses.some(({ signals }) => Object.keys(signals).length);
  const has = {
    result: hasSignals,
    signal_fault: hasSignals,
    batch: statuses.some(({ loading }) => loading),
  };
  return Object.keys(KINDS).filter((kind) => has[kind] ?? true);
}

/**
 * `was` is the amount as it was typed, and keeps its own unit. With several `units`, one is chosen
 * from a list, since a phone's number pad has no letters. An unchanged amount is not sent.
 */
function amountField(key, title, was, units, { required = true, hint } = {}) {
  const old = was ? asTyped(was, NaN, plain()) : null;
  const [shown, first] = old ? [exact(old.number, 9), old.unit || units[0]] : ["", units[0]];
  const control = input({ inputmode: "decimal", required, value: shown });
  const choice = select([...new Set([first, ...units])].map((unit) => [unit, unit]));
  const node = field(title, control, { unit: units.length > 1 ? null : first, hint });
  choice.ariaLabel = "Unit";
  if (units.length > 1) control.after(choice);
  function read() {
    const [text, unit] = [control.value.trim(), units.length > 1 ? choice.value : first];
    return !text || (text === shown && unit === first) ? {} : { [key]: typedAmount(text, unit) };
  }
  return { id: `${title} ${first}`, node, read };
}

/** An unchanged time is not sent, so a new entry that keeps its time is of this very moment. */
export function timeField(key, title, was, whileEmpty = "") {
  const shown = was && localTime(was).replace(" ", "T");
  const control = input({ type: "datetime-local", value: shown, required: !whileEmpty });
  const node = field(title, control, { hint: " " });
  const tell = () =>
    setText(
      node.lastChild,
      control.value ? `${weekday(new Date(control.value) / 1000)}, in local time.` : whileEmpty,
    );
  control.addEventListener("input", tell);
  tell();
  const read = () =>
    control.value && control.value !== shown
      ? { [key]: new Date(control.value).toISOString() }
      : {};
  return { id: key, node, read };
}

export function choiceField(key, title, options, was) {
  const control = select(options, was);
  const read = () => ({ [key]: control.value });
  return { id: `${key} ${options}`, node: field(title, control), control, read, isChoice: true };
}

export function checkField(key, title, was = false) {
  const control = input({ type: "checkbox", checked: was });
  const read = () => (control.checked === was ? {} : { [key]: control.checked });
  return { id: key, node: h("label.check", {}, control, title), control, read };
}

/** A choice that has been made already, and is not shown. */
const fixed = (key, value) => ({ id: key, node: "", read: () => ({ [key]: value }) });
const remark = (text) => ({ id: text, node: h("p.hint", {}, text), read: () => ({}) });

function resultFields(status, was, choices) {
  const { signals } = status;
  const names = Object.keys(signals).sort((a, b) => signals[b].manual - signals[a].manual);
  const name = was.signal ?? (names.includes(choices.signal) ? choices.signal : names[0]);
  if (!signals[name]) return [remark("This reactor's config has no such signal.")];
  const options = names.map((each) => [each, entryLabel(status, each)]);
  const [isMeter, inParts] = [Boolean(signals[name].meter_unit), name === "fos_tac" && !was.id];
  const part = (key, title) => amountField(key, title, null, ["mg/L"], { required: false });
  return [
    was.signal ? fixed("signal", name) : choiceField("signal", "Of", options, name),
    amountField(
      "value",
      entryLabel(status, name),
      was.id && valueOf(was, status),
      [entryUnit(signals[name])],
      {
        required: !inParts,
        hint: isMeter && "The total, as the meter shows it.",
      },
    ),
    ...(inParts ? [part("fos", "Or FOS"), part("tac", "and TAC")] : []),
    isMeter && checkField("reset", "It was reset or replaced before this reading", was.reset),
  ];
}

function batchFields(status, was, choices) {
  const parts = status.loading?.parts ?? [];
  const part = parts.find(({ name }) => name === (was.part ?? choices.part)) ?? parts[0];
  if (!part) return [remark("This reactor's config has no feedstock.")];
  const options = parts.map(({ name }) => [name, label(name)]);
  const keys = ["vs", "cod"].filter((key) => part[key]);
  return [
    was.part ? fixed("part", part.name) : choiceField("part", "Of", options, part.name),
    ...keys.map((key) =>
      amountField(key, label(key), was[key], ["g/kg"], {
        required: keys.length === 1,
        hint: `${label(part.name)} now has ${exact(part[key])} g/kg.`,
      }),
    ),
  ];
}

function doseFields(status, was, choices) {
  // A dose from before there were several feeds is of none of them.
  const names = [...(was.id && !was.feed ? [""] : []), ...feedNames(status)];
  const feed = [choices.feed, was.feed, names[0]].find((name) => names.includes(name));
  const options = names.map((name) => [name, name ? label(name) : "The whole mix"]);
  const { dose } = lineOf(status, feed);
  return [
    feedNames(status).length > 0 && choiceField("feed", "Of", options, feed),
    amountField("amount", "What went in", was.amount, dose ? [dose.plant_unit] : DOSE_UNITS),
  ];
}

function additionFields({ additives }, was, choices) {
  const options = ADDITIONS.map((each) => [each, label(each)]);
  const what = choices.what ?? was.what ?? ADDITIONS[0];
  const names = Object.keys(additives).filter((name) => additives[name].what === what);
  const which = [...names.map((name) => [name, label(name)]), ["", "Something else"]];
  return [
    choiceField("what", "What", options, was.what),
    names.length > 0 && choiceField("additive", "Which", which, was.id && (was.additive ?? "")),
    amountField("amount", "Amount", was.amount, ADDITION_UNITS),
  ];
}

function faultFields(status, was) {
  const options = Object.keys(status.signals).map((name) => [name, signalLabel(status, name)]);
  // An end that is left out of a correction would stay, so it cannot be emptied.
  const whileEmpty = was.until ? "" : "Empty while the fault lasts.";
  return [
    remark("A signal is not to be believed for a while: a gas leak, or a probe in the wash."),
    choiceField("signal", "Signal", options, was.signal),
    { ...timeField("until", "Until", was.until, whileEmpty), isLast: true },
  ];
}

const FIELDS = {
  dose: doseFields,
  result: resultFields,
  addition: additionFields,
  batch: batchFields,
  signal_fault: faultFields,
  reseeded: () => [
    remark("The digester was emptied or seeded anew, so what was usual no longer is."),
  ],
  note: () => [],
};

/** Those beside its time and its note. `choices` holds what its lists stand at. */
export const fieldsOf = (kind, status, was, choices) =>
  FIELDS[kind](status, was, choices).filter(Boolean);
