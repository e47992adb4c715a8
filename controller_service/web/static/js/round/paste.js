// Cells from a spreadsheet, and numbers as labs write them. It guesses at nothing that matters.

import { typedAmount } from "../units.js";

const EITHER = /^[1-9]\d{0,2}([.,])\d{3}(?![\d.,])/;
const BOTH = /^(\d{1,3}(?:([.,'’ \u00a0\u202f])\d{3})(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?(?![\d.,])/;
const isNumber = (text) => /^[-+<>]?\s*[.,]?\d/.test(text);
/** A result in such a unit may well be over a thousand, so 1,200 and 1.200 are each in doubt. */
const mayBeLarge = (unit) => /mg|µg|ug|ppm|mL/.test(unit);
/** So that "R1" finds r01, and "FOS/TAC" finds "fos tac". */
const simple = (text) =>
  text
    .toLowerCase()
    .replace(/[^\p{L}\d]+/gu, "")
    .replace(/(?<!\d)0+(?=\d)/g, "");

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

/** The decimal mark, if the numbers that are in no doubt all have the same. */
function decimalMark(cells) {
  const sure = cells.filter((cell) => !EITHER.test(cell));
  const marks = new Set(
    sure.map((cell) => /^[\d.,' ]*?([.,])\d+$/.exec(cell)?.[1]).filter(Boolean),
  );
  return marks.size === 1 ? [...marks][0] : null;
}

function split(text) {
  const separator = text.includes("\t") ? "\t" : ";";
  const lines = text
    .replace(/^\ufeff/, "")
    .replace(/[\r\n]+$/, "")
    .split(/\r\n|\r|\n/);
  const bare = (cell) =>
    cell
      .trim()
      .replace(/^"(.*)"$/, "$1")
      .replace(/^[-–]$/, "");
  return lines.map((line) => line.split(separator).map(bare));
}

/** A heading such as "VFA [g/L]" names a column, and perhaps a unit. */
function columnOf(heading, columns) {
  const [, name, unit = ""] = /^(.*?)\s*(?:(?:[[(]|\sin\s)\s*(.*?)[\])]?)?$/.exec(heading);
  const index = columns.findIndex(({ names }) => names.map(simple).includes(simple(name)));
  return { index, unit: unit === "-" ? "" : unit };
}

/**
 * Lays pasted text on a grid, from the cell `at`. Rows and columns have `names`, by which a first
 * column of reactors and a row of headings find them. Returns the cells, and what was left out.
 */
export function place(text, rows, columns, at) {
  let table = split(text);
  const [cells, leftOut] = [[], []];
  const hasHeadings =
    table.length > 1 && table[0].some((cell) => columnOf(cell, columns).index >= 0);
  const headings = hasHeadings ? table.shift() : null;
  const hasNames = headings
    ? columnOf(headings[0], columns).index < 0
    : table[0].length > 1 &&
      table.every(([first]) => !isNumber(first)) &&
      table.some(([first]) => first);
  const mark = decimalMark(table.flatMap((line) => line.slice(hasNames)));
  if (hasNames) table = table.filter((line) => line.some(Boolean));

  table.forEach((line, down) => {
    const isMeant = ({ names }) => names.map(simple).includes(simple(line[0]));
    const row = hasNames ? rows.findIndex(isMeant) : at.row + down;
    if (hasNames && (row < 0 || rows.filter(isMeant).length > 1))
      return leftOut.push(`the row “${line[0]}”`);
    if (!rows[row]) return line.some(Boolean) && leftOut.push("rows below the last reactor");
    line.forEach((cell, across) => {
      if (!cell || (hasNames && !across)) return;
      const { index, unit } = headings
        ? columnOf(headings[across] ?? "", columns)
        : { index: at.column + across - hasNames, unit: "" };
      if (!columns[index])
        return leftOut.push(
          headings ? `the column “${headings[across] ?? ""}”` : "columns beyond the last",
        );
      const [digits, own] =
        (mark && mayBeLarge(unit || columns[index].unit) && EITHER.exec(cell)) || [];
      const settled = digits
        ? cell.replace(digits, own === mark ? `${digits}0` : digits.replace(own, ""))
        : cell;
      const other = unit && unit !== columns[index].unit && /\d$/.test(cell);
      cells.push({ row, column: index, text: other ? `${settled} ${unit}` : settled });
    });
  });
  return { cells, leftOut: [...new Set(leftOut)] };
}
