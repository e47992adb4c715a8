// The service words its refusals for a script. Here, and only here, they become an operator's.

import { label } from "./format.js";

const CONFIRM = /[:,]? (?:check it, )?or add "confirm": true/;
/** The names of a request's keys, such as `steps[2].hold`, before a colon; but no file's. */
const KEYS =
  /(^|; )(?!\S+\.(?:[ct]sv|txt|xls[xm]?|dat|log): )([a-z_]+(?:\[\d+\])?(?:\.[a-z_]+)*): /g;

const keyInWords = (key) =>
  key
    .replace(/^steps\[(\d+)\]/, "step_$1")
    .replace(/^(value|output|steps|body)$/, "")
    .split(".")
    .map(label)
    .join(", ");

/** `needsConfirming`: it would be taken if the operator vouched for it. */
export function refusalOf(status, detail) {
  if (status === 401)
    return { message: /not known/.test(detail) ? "This token is not known" : "Sign in first" };
  if (/key has been used/.test(detail))
    return { message: "The first try was saved after all. Correct it in the logbook" };
  const message = detail
    .replace(CONFIRM, "")
    .replace(KEYS, (_, lead, key) => `${lead}${keyInWords(key) && `${keyInWords(key)}: `}`)
    .replaceAll("`", "");
  return { message, needsConfirming: CONFIRM.test(detail) };
}

const READER = {
  "--day-first": "Order of a date",
  "--month-first": "Order of a date",
  "--decimal": "Decimal mark",
  "--duplicates": "Values for the same time",
  "--sheet": "Sheet of a workbook",
  "--timezone": "Time zone",
  "--start": "Date of day 0",
};

/** The reader of sheets names its options as the command line has them. */
export function readerMessage(message) {
  const [flag] = /--[a-z-]+/.exec(message) ?? [];
  if (!READER[flag]) return { text: message.replace(/\.$/, "") };
  const before = message.slice(0, message.indexOf(flag));
  const cause = before.slice(0, Math.max(before.lastIndexOf(": "), before.lastIndexOf(". ")));
  return { text: `${cause}. Choose “${READER[flag]}” under “How to read it”`, hasOption: true };
}
