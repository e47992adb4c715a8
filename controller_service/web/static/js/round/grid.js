// One grid for the day's lab results: a row for each reactor, and a column for each analysis.

import { actionButton, operate, readerNote } from "../actions.js";
import { inTurns } from "../api.js";
import { field, input } from "../dialogs/form.js";
import { resultsDialog } from "../dialogs/results.js";
import { card, h, setText } from "../dom.js";
import { capital, count, duration, entryLabel, iso, signalLabel } from "../format.js";
import { keeping, keptUnder } from "../kept.js";
import { service, statusOf } from "../service.js";
import { amount, entryUnit, measureOf } from "../units.js";
import { cellAmount } from "./cells.js";
import { pasteDialog } from "./paste.js";
import { saveResult } from "./results.js";

/** By which a ratio that is given beside its two parts may differ from theirs. */
const ROUNDING = 0.011;

const labSignals = (status) =>
  Object.keys(status.signals).filter((name) => status.signals[name].manual);

/** `part` is the key under which its value is sent. */
function columnsOf(status) {
  const column = (signal, part, title, unit) => {
    return { key: `${signal} ${part} ${unit}`, signal, part, title, unit };
  };
  return labSignals(status).flatMap((name) => [
    ...(name === "fos_tac" ? ["fos", "tac"] : []).map((part) =>
      column(name, part, part.toUpperCase(), "mg/L"),
    ),
    column(name, "value", entryLabel(status, name), entryUnit(status.signals[name])),
  ]);
}

/** What to send for the filled cells of one signal. */
function bodyOf(cells) {
  const { value, fos, tac } = Object.fromEntries(
    cells.map(({ column, text }) => [column.part, cellAmount(text, column.unit)]),
  );
  if (!fos && !tac) return { value };
  if (!fos || !tac) throw new Error("give both FOS and TAC, or only their ratio");
  const isComparable = value != null && fos.split(" ")[1] === tac.split(" ")[1];
  if (isComparable && !(Math.abs(parseFloat(fos) / parseFloat(tac) - value) <= ROUNDING))
    throw new Error("the ratio is not FOS over TAC");
  return { fos, tac };
}

function gridRow(first, columns) {
  const own = new Set(columnsOf(first).map(({ key }) => key));
  const [last, problem] = [h("small"), h("span", { role: "alert" })];
  const doubted = () =>
    labSignals(first).filter((name) => statusOf(first.name).signals[name].doubtful);
  const review = actionButton("Review", () => resultsDialog(statusOf(first.name), doubted()[0]));
  const cells = columns.map((column) => {
    if (!own.has(column.key)) return null;
    const entry = keeping(
      `result ${first.name} ${column.key}`,
      input({ inputmode: "decimal", "aria-label": `${column.title} of ${first.title}` }),
    );
    entry.addEventListener("input", () => (entry.ariaInvalid = null));
    return { column, entry };
  });
  const remark = h("tr.remark", {}, h("td", { colspan: columns.length + 1 }, problem, review));
  const line = h(
    "tr",
    {},
    h("th", { scope: "row" }, first.title, last),
    cells.map((cell, i) =>
      h("td", { "data-title": cell && `${columns[i].title} ${columns[i].unit}` }, cell?.entry),
    ),
  );
  const node = h("tbody", { "data-reactor": first.name }, line, remark);
  let problems = [];

  /** The filled cells with their texts as they are now: typing may go on while they are saved. */
  const typed = () =>
    cells
      .filter((cell) => cell?.entry.value.trim())
      .map((cell) => ({ ...cell, text: cell.entry.value }));

  /** Resolves to the entries that were saved. A result that is refused stays in its cells. */
  async function save(given, at) {
    const saved = [];
    problems = [];
    for (const signal of labSignals(first)) {
      const filled = given.filter(({ column }) => column.signal === signal);
      try {
        if (!filled.length) continue;
        saved.push(await saveResult(first.name, signal, { ...bodyOf(filled), at }));
        for (const { entry, text } of filled) {
          entry.drop(text);
          entry.ariaInvalid = null;
        }
      } catch (error) {
        for (const { entry } of filled) entry.ariaInvalid = "true";
        problems.push(`${signalLabel(first, signal)}: ${error.message}.`);
      }
    }
    return saved;
  }

  function update(status) {
    const results = labSignals(status)
      .map((name) => status.signals[name])
      .filter(({ value }) => value != null);
    const ages = results.map((result) => result.age);
    const [age, isSameAge] = [Math.max(...ages), Math.max(...ages) - Math.min(...ages) < 1 / 24];
    const values = results.map((result) => amount(result.value, measureOf(result)));
    const when = age < 1 / 24 ? "just now" : `${isSameAge ? "" : "up to "}${duration(age)} ago`;
    const totals = Object.values(status.signals)
      .filter(({ meter_unit, latest }) => meter_unit && latest)
      .map(({ latest }) => `meter at ${latest.text}`);
    setText(last, [...(values.length ? [values.join(", "), when] : []), ...totals].join(" · "));
    const doubt = doubted().map((name) => {
      const { latest, meter_unit } = status.signals[name];
      const typed = meter_unit
        ? latest.text
        : amount(latest.value, measureOf(status.signals[name]));
      return `${entryLabel(status, name)} ${typed} is saved, but far from the last results.`;
    });
    node.dataset.level = problems.length ? "trip" : "warning";
    setText(problem, capital([...problems, ...doubt].join(" ")));
    [remark.hidden, review.hidden] = [!problem.textContent, !doubt.length];
  }

  return {
    node,
    update,
    typed,
    save,
    cells,
    name: first.name,
    refused: () => problems.length,
  };
}

export function labGrid() {
  const [table, outcome] = [h("table.grid"), h("p.outcome", { role: "status" })];
  const taken = keeping("sampled at", input({ type: "datetime-local" }));
  const hidden = h("p.outcome", { role: "status", "data-level": "warning" });
  const sampledAt = () => (taken.value ? new Date(taken.value).toISOString() : undefined);
  let [rows, columns] = [[], []];

  function tell(text, level = "normal") {
    outcome.dataset.level = level;
    setText(outcome, text);
  }

  function placeOf(target) {
    const has = (cell) => cell?.entry === target;
    const row = rows.findIndex(({ cells }) => cells.some(has));
    return row < 0 ? null : { row, column: rows[row].cells.findIndex(has) };
  }

  table.addEventListener("paste", (event) => {
    const [text, at] = [event.clipboardData.getData("text/plain"), placeOf(event.target)];
    if (!at || !/[\t;\n\r]/.test(text.replace(/[\r\n]+$/, ""))) return;
    event.preventDefault();
    const place = {
      reactor: rows.map(({ name }) => name),
      row: rows.slice(at.row).map(({ name }) => name),
      column: columns
        .slice(at.column)
        .map(({ signal, part }) => (part === "value" ? signal : part)),
      pasted_at: sampledAt() ?? iso(service.time),
    };
    operate(pasteDialog)(text, place, (n) => tell(`${count(n, "pasted value")} saved.`));
  });
  table.addEventListener("keydown", (event) => {
    const [at, down] = [placeOf(event.target), { Enter: 1, ArrowDown: 1, ArrowUp: -1 }[event.key]];
    if (at && down) rows[at.row + down]?.cells[at.column]?.entry.focus();
  });

  async function save() {
    if (taken.validity.badInput) return tell("Complete the time of sampling, or clear it.", "trip");
    const [at, sent, saved] = [sampledAt(), rows, []];
    const given = new Map(sent.map((row) => [row, row.typed()]));
    await inTurns(sent, async (row) => saved.push(...(await row.save(given.get(row), at))));
    const refused = sent.reduce((sum, row) => sum + row.refused(), 0);
    const doubts = saved.filter((entry) => entry.doubtful).length;
    if (!keptUnder("result ").length) taken.write("");
    const words = [
      `${count(saved.length, "result")} saved${doubts ? `, ${doubts} of them in doubt` : ""}.`,
      refused > 0 && `${refused} not: see the marked cells.`,
    ];
    tell(words.filter(Boolean).join(" "), refused ? "trip" : doubts ? "warning" : "normal");
  }

  function tellOfHidden() {
    const others = service.reactors.filter(
      ({ name }) => !rows.some((row) => row.name === name) && keptUnder(`result ${name} `).length,
    );
    const titles = others.map(({ title }) => title).join(", ");
    setText(
      hidden,
      titles && `Not saved: what you typed for ${titles}. Choose them again to save it.`,
    );
  }

  function build(statuses) {
    columns = [...new Map(statuses.flatMap(columnsOf).map((each) => [each.key, each])).values()];
    rows = statuses.map((status) => gridRow(status, columns));
    const headings = columns.map(({ title, unit }) =>
      h("th", { scope: "col" }, title, h("small", {}, unit)),
    );
    table.replaceChildren(
      h("thead", {}, h("tr", {}, h("td"), headings)),
      ...rows.map((row) => row.node),
    );
  }

  const node = card(
    "Lab results",
    h(
      "p.hint",
      {},
      "Type them, or paste cells from a spreadsheet. Names, dates and headings may come along.",
    ),
    h("div.scroll", {}, table),
    field("Sampled at", taken, { hint: "In your local time. Leave it empty for now." }),
    h(
      "footer",
      {},
      outcome,
      hidden,
      readerNote(),
      actionButton("Save the results", save, { class: "operates primary" }),
    ),
  );
  node.classList.add("results");
  let built;
  return {
    node,
    update(all) {
      const statuses = all.filter((status) => labSignals(status).length);
      if (built !== (built = statuses.map(({ name }) => name).join())) build(statuses);
      node.hidden = !statuses.length;
      rows.forEach((row, i) => row.update(statuses[i]));
      tellOfHidden();
    },
  };
}
