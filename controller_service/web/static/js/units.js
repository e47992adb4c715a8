// The API speaks canonical units, and the operator the plant's. A measure, `{ unit, factor }`, joins them.

import { exact, NOTHING, number } from "./format.js";

export const plain = (unit = "") => ({ unit, factor: 1 });
export const measureOf = (tag) =>
  tag ? { unit: tag.plant_unit, factor: tag.plant_factor } : plain();

/** A meter is read as a total, though its signal is a flow. */
export const entryUnit = (signal) => signal?.meter_unit ?? signal?.plant_unit;

/** The grams in a litre of a row's batch, if it is from before the history had a column for that. */
function oldContent(row, column) {
  const rate = row[{ "batch.vs": "loading_rate", "batch.cod": "cod_loading_rate" }[column]];
  return Number(rate) && Number(row.output) ? rate / row.output : null;
}

/** What turns a value in a row of history into one that today's measure shows as it was then. */
export function sinceThen(tag, row) {
  return Object.entries(tag?.rests_on ?? {}).reduce(
    (factor, [column, [now, first]]) =>
      (factor * (row[column] ?? oldContent(row, column) ?? (row.time ? first : now))) / now,
    1,
  );
}

export const inUnit = (value, measure) => (value == null ? null : value / measure.factor);

export function amount(value, measure, write = number) {
  return value == null ? NOTHING : `${write(value / measure.factor)} ${measure.unit}`.trim();
}

/** For a set-point or a limit. */
export const setting = (value, measure) => amount(value, measure, (shown) => exact(shown, 4));

const TYPED = /^([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(.*)$/i;

/** What to send for what was typed. A bare number is in `unit`, never in the canonical one. */
export function typedAmount(text, unit) {
  const [, digits, own] = TYPED.exec(text.trim()) ?? [];
  if (!digits || /^(?!1\s*\/)[\d.,]/.test(own)) throw new Error(`“${text.trim()}” is not a number`);
  // Many phones offer only a comma, but 1,200 means two things a thousand times apart.
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(digits)) {
    throw new Error(
      `Write ${digits.replace(",", "")} or ${digits.replace(",", ".")}: a comma could mean either`,
    );
  }
  const value = digits.replace(",", ".");
  return own || unit ? `${value} ${own || unit}` : Number(value);
}

/** The number in what `typedAmount` gives; NaN if that is in another unit. */
export function numberIn(typed, unit) {
  const [, digits, own] = TYPED.exec(String(typed)) ?? [];
  return own === (unit ?? "") ? Number(digits) : NaN;
}

/** A value that is not known is not odd. */
export const isTypical = ({ typical }, value) => !(value < typical?.[0] || value > typical?.[1]);

/** The measure of a law's own feeds, such as its plan. */
export const planMeasure = (status) => ({
  unit: status.pump.plant_unit,
  factor: status.law.feed_factor,
});

/** An amount as the service has kept it, such as "20 d", or else its value in a measure. */
export function asTyped(text, value, measure) {
  const [, digits, unit] = TYPED.exec(text ?? "") ?? [];
  return digits
    ? { number: Number(digits), unit }
    : { number: value / measure.factor, unit: measure.unit };
}

export const planOf = (status) =>
  asTyped(status.plan_as_typed, status.law.parameters[status.law.feed_key], planMeasure(status));

/** What to show of an amount in a field whose bare numbers are in `unit`. */
export const inField = ({ number, unit: own }, unit) =>
  own === unit ? exact(number) : `${exact(number)} ${own}`;

/** The key of the loading rate that a feed's unit stands for, if it is written in VS or COD. */
export const loadingKey = (unit) =>
  /VS|oTS|oDM/.test(unit)
    ? "loading_rate"
    : /COD.*\/\s*[dh]/.test(unit)
      ? "cod_loading_rate"
      : null;
