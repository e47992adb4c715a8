// What an import makes of a file, for each reactor, and what it leaves out.

import { h } from "../dom.js";
import { capital, entryLabel, longDate } from "../format.js";
import { statusOf } from "../service.js";
import { isTypical } from "../units.js";
import { dateAndTime } from "./words.js";

const COUNTS = {
  added: "New",
  corrected: "Corrected",
  withdrawn: "Withdrawn",
  unchanged: "There already",
};

const titleOf = (name) => statusOf(name)?.title ?? name;
const dayOf = (date) => longDate(new Date(`${date}T12:00`) / 1000);

export const changesIn = ({ reactors }) =>
  Object.values(reactors).reduce((sum, r) => sum + r.added + r.corrected + r.withdrawn, 0);

/** Each text once, with the reactors that it is of unless those are all. */
function remarks(reactors, key) {
  const whose = new Map();
  for (const [name, report] of reactors)
    for (const text of report[key]) whose.set(text, [...(whose.get(text) ?? []), titleOf(name)]);
  return [...whose].map(([text, titles]) =>
    h("li", {}, titles.length < reactors.length && `${titles.join(", ")}: `, text),
  );
}

function rowOf([name, report]) {
  const dates = [...new Set([report.first, report.last])].filter(Boolean).map(dayOf);
  const contents = Object.keys(report.contents)
    .sort((a, b) => a.localeCompare(b))
    .map((what) => `${report.contents[what]} ${what}`);
  return h(
    "tr",
    {},
    h("th", { scope: "row" }, titleOf(name)),
    Object.keys(COUNTS).map((key) => h("td", {}, String(report[key]))),
    h("td", {}, dates.join(" to ")),
    h("td", {}, capital(contents.join(", "))),
  );
}

export function reportOf(report) {
  const reactors = Object.entries(report.reactors);
  const headings = ["Reactor", ...Object.values(COUNTS), "Dates", "What is new"].map((text) =>
    h("th", { scope: "col" }, text),
  );
  const table = h("table.report", {}, h("tr", {}, headings), reactors.map(rowOf));
  return [h("div.scroll", {}, table), ...aboutReading(reactors)];
}

function aboutReading(reactors) {
  const [leftOut, notes] = [remarks(reactors, "left_out"), remarks(reactors, "notes")];
  return [
    leftOut.length > 0 &&
      h("div", { "data-level": "warning" }, h("h3", {}, "Left out"), h("ul.remarks", {}, leftOut)),
    notes.length > 0 &&
      h("details", {}, h("summary", {}, "How it was read"), h("ul.remarks", {}, notes)),
  ].filter(Boolean);
}

function resultInWords(status, { signal: name, value, canonical }) {
  const signal = status.signals[name];
  const last = signal.meter_unit ? null : signal.value;
  const isOdd = last
    ? !(last / 2.5 < canonical && canonical < 2.5 * last)
    : !isTypical(signal, canonical);
  const text = `${entryLabel(status, name)} ${value}`;
  return isOdd ? h("b", { "data-level": "warning" }, `${text} (unusual)`) : text;
}

/** A line for each reactor and time, with its values. */
export function pastedResults(report) {
  const reactors = Object.entries(report.reactors);
  const rows = reactors.flatMap(([name, { results }]) =>
    [...new Set(results.map(({ at }) => at))].sort().map((time) => {
      const values = results.filter(({ at }) => at === time);
      const words = values.flatMap((each) => [", ", resultInWords(statusOf(name), each)]);
      const cells = [dateAndTime(time), words.slice(1)].map((each) => h("td", {}, each));
      return h("tr", {}, h("th", { scope: "row" }, titleOf(name)), cells);
    }),
  );
  return [h("div.scroll", {}, h("table.pasted", {}, rows)), ...aboutReading(reactors)];
}
