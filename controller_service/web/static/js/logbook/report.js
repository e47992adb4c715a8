// What an import makes of a file, for each reactor, and what it leaves out.

import { h } from "../dom.js";
import { capital, longDate } from "../format.js";
import { statusOf } from "../service.js";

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
  const [leftOut, notes] = [remarks(reactors, "left_out"), remarks(reactors, "notes")];
  return [
    h("div.scroll", {}, h("table.report", {}, h("tr", {}, headings), reactors.map(rowOf))),
    leftOut.length > 0 &&
      h("div", { "data-level": "warning" }, h("h3", {}, "Left out"), h("ul.remarks", {}, leftOut)),
    notes.length > 0 &&
      h("details", {}, h("summary", {}, "How it was read"), h("ul.remarks", {}, notes)),
  ].filter(Boolean);
}
