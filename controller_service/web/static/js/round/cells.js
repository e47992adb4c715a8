// A number that is typed in the lab's grid. It guesses at nothing that matters.

import { typedAmount } from "../units.js";

const EITHER = /^[1-9]\d{0,2}([.,])\d{3}(?![\d.,])/;
const BOTH = /^(\d{1,3}(?:([.,'’ \u00a0\u202f])\d{3})(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?(?![\d.,])/;
/** A result in such a unit may well be over a thousand, so 1,200 and 1.200 are each in doubt. */
const mayBeLarge = (unit) => /mg|µg|ug|ppm|mL/.test(unit);

/** What to send for a cell in a column of this unit. Throws if it is no number, or is in doubt. */
export function cellAmount(cell, unit) {
  const text = cell.trim();
  const [digits, mark] = EITHER.exec(text) ?? [];
  if (digits && mayBeLarge(text.slice(digits.length).trim() || unit)) {
    const [whole, fraction] = [digits.replace(mark, ""), `${digits.replace(mark, ".")}0`];
    throw new Error(`“${text}” could mean either: write ${whole} or ${fraction}`);
  }
  if (digits) return typedAmount(text.replace(mark, "."), unit);
  const ungrouped = (_, whole, separator, fraction = "0") =>
    `${whole.replace(/\D/g, "")}.${fraction}`;
  return typedAmount(/^0/.test(text) ? text : text.replace(BOTH, ungrouped), unit);
}
