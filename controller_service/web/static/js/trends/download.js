// CSV downloads. They go through fetch, because a plain link cannot carry the token.

import { request, route } from "../api.js";
import { button, h } from "../dom.js";
import { estimatesOf } from "../estimates.js";
import { capital, exact } from "../format.js";
import { icon } from "../icons.js";
import { columnOf, linesOf } from "../lines.js";
import { statusOf } from "../service.js";
import { toast } from "../toast.js";
import { measureOf, plain, sinceThen } from "../units.js";
import { setpointIn } from "./panels.js";

const FIXED_UNITS = {
  plant_time: "d",
  loading_rate: "gVS/L/d",
  cod_loading_rate: "kgCOD/m3/d",
  retention_time: "d",
  "reactor.volume": "L",
  "batch.density": "g/L",
  "batch.vs": "g/L",
  "batch.cod": "g/L",
};

/** A quoted cell, such as a verdict's reason, may hold commas. It keeps its quotes. */
const LINE = /(?:"[^"]*"|[^"\r\n]+)+/g;
const CELL = /(?:^|,)((?:"[^"]*")+|[^,]*)/g;

/** The service's history in the plant's units, which the headings name. */
export function inPlantUnits(csv, status) {
  const { dose, signals, law } = status;
  const tags = new Map([
    ...Object.entries(signals).flatMap(([name, signal]) =>
      ["", "usual_low.", "usual_high.", "expected."].map((prefix) => [prefix + name, signal]),
    ),
    ["setpoint", signals[law.signal]],
    ...[status, ...linesOf(status)].flatMap((each) =>
      ["output", "feed", "plan"].map((key) => [columnOf(each, key), each.pump]),
    ),
    ...["dose", "fed_today", "planned_today"].map((name) => [name, dose]),
  ]);
  const perKg = `NL/kg ${status.loading?.loading_rate == null ? "COD" : "VS"}`;
  const measures = new Map([
    ...Object.entries({ ...FIXED_UNITS, methane_yield: perKg }).map(([n, unit]) => [
      n,
      plain(unit),
    ]),
    ...estimatesOf(status).flatMap(({ key, measure }) => [
      [key, measure],
      [`${key}.deviation`, measure],
    ]),
    ...[...tags].map(([name, tag]) => [name, measureOf(tag)]),
  ]);
  const [names, ...rows] = csv
    .match(LINE)
    .map((line) => Array.from(line.matchAll(CELL), ([, cell]) => cell));
  const units = names.map((name) => measures.get(name));
  const headings = names.map((name, i) =>
    units[i]?.unit ? `"${name} [${units[i].unit.replaceAll('"', '""')}]"` : name,
  );
  const lines = rows.map((cells) => {
    const row = Object.fromEntries(names.map((name, i) => [name, cells[i] || null]));
    row.setpoint = setpointIn(row, law.signal);
    return names.map((name, i) =>
      row[name] && units[i] && !isNaN(row[name])
        ? exact((row[name] * sinceThen(tags.get(name), row)) / units[i].factor, 10)
        : (row[name] ?? ""),
    );
  });
  // The byte order mark makes a spreadsheet read a unit such as m³/d as UTF-8.
  return `\ufeff${[headings, ...lines].join("\r\n")}\r\n`;
}

/** `fetchFile()` resolves to the file's name and its text. */
function fileButton(text, description, fetchFile) {
  const node = button([icon("download"), text], download, { "aria-label": description });

  async function download() {
    node.disabled = true;
    try {
      const [name, content] = await fetchFile();
      const type = name.endsWith(".html") ? "text/html" : "text/csv";
      const href = URL.createObjectURL(new Blob([content], { type }));
      h("a", { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    } catch (error) {
      toast(`No download. ${capital(error.message)}.`, "warning");
    } finally {
      node.disabled = false;
    }
  }
  return node;
}

const csvOf = async (path, query) =>
  (await request(path, { query: { ...query, format: "csv" }, seconds: 300 })).text;

/** `what` is "history" or "events". */
export function downloadButton(name, what, query, convert = (text) => text) {
  return fileButton("CSV", `Download ${what} as CSV`, async () => [
    `${name}-${what}.csv`,
    convert(await csvOf(route(name, what), query()), statusOf(name)),
  ]);
}

/** Where people write decimal commas, their spreadsheets expect them too. */
const decimalMark = () => ((0.5).toLocaleString().includes(",") ? "comma" : "point");

export function dailyButton(names, query) {
  return fileButton("Daily table", "Download the daily table", async () => {
    if (!names().length) throw new Error("no reactor is chosen");
    const text = await csvOf("daily", { ...query(), reactor: names(), decimal: decimalMark() });
    // Reading the answer as text has dropped its byte order mark.
    return [names().length === 1 ? `${names()[0]}-daily.csv` : "daily.csv", `\ufeff${text}`];
  });
}

export function reportButton(names, query) {
  return fileButton("Report", "Download a report of these days", async () => {
    if (!names().length) throw new Error("no reactor is chosen");
    const asked = { ...query(), reactor: names(), decimal: decimalMark() };
    return ["report.html", (await request("report", { query: asked, seconds: 300 })).text];
  });
}

export function logbookButton(names) {
  return fileButton("Export", "Export the logbook as CSV", async () => {
    if (!names().length) throw new Error("no reactor is chosen");
    const query = { reactor: names(), decimal: decimalMark() };
    const { text } = await request("logbook.csv", { query, seconds: 300 });
    return ["logbook.csv", `\ufeff${text}`];
  });
}
