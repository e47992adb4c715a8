// The API speaks canonical units, and the operator the plant's. A measure, `{ unit, factor }`, joins them.

import { exact, NOTHING, number } from "./format.js";

export const plain = (unit = "") => ({ unit, factor: 1 });
export const measureOf = (tag) =>
  tag ? { unit: tag.plant_unit, factor: tag.plant_factor } : plain();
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

/** The measure of a law's own feeds, such as its plan. */
export const planMeasure = (status) => ({
  unit: status.pump.plant_unit,
  factor: status.law.feed_factor,
});

/** The key of the loading rate that a feed's unit stands for, if it is written in VS or COD. */
export const loadingKey = (unit) =>
  /VS|oTS|oDM/.test(unit)
    ? "loading_rate"
    : /COD.*\/\s*[dh]/.test(unit)
      ? "cod_loading_rate"
      : null;
