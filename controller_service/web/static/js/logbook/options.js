// The choices that a sheet may leave open.

import { field, input, select } from "../dialogs/form.js";
import { h } from "../dom.js";

/** The reader's options, by the API's name for each: all, or `only` some. */
export function readerOptions(only) {
  const choice = (unset, others) => select([["", unset], ...Object.entries(others)]);
  const shown = "As the file shows";
  const options = Object.entries({
    day_first: ["Order of a date", choice(shown, { true: "Day first", false: "Month first" })],
    decimal: ["Decimal mark", choice(shown, { comma: "Comma", point: "Point" })],
    duplicates: [
      "Values for the same time",
      choice("Refuse them", {
        first: "Take the first",
        last: "Take the last",
        mean: "Take their mean",
      }),
    ],
    sheet: ["Sheet of a workbook", input()],
    timezone: ["Time zone", input({ placeholder: "Such as Europe/Berlin" })],
    start: ["Date of day 0", input({ type: "date" })],
  }).filter(([key]) => only?.includes(key) ?? true);
  const fields = options.map(([, [title, control]]) => field(title, control));
  return {
    node: h("details", {}, h("summary", {}, "How to read it"), h("div.options", {}, fields)),
    read: () => Object.fromEntries(options.map(([key, [, { value }]]) => [key, value || null])),
  };
}
