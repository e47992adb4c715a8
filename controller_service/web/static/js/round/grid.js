// One grid for the day's lab results: a row for each reactor, and a column for each analysis.

import { actionButton } from "../actions.js";
import { change, inTurns, route } from "../api.js";
import { field, input } from "../dialogs/form.js";
import { resultsDialog } from "../dialogs/results.js";
import { card, h, setText } from "../dom.js";
import { capital, count, duration, entryLabel, signalLabel } from "../format.js";
import { statusOf } from "../service.js";
import { amount, entryUnit, measureOf } from "../units.js";
import { cellAmount, place } from "./paste.js";

/** What was typed and is not yet saved, by cell. It outlasts the view, and a change of the choice. */
const drafts = new Map();
const taken = input({ type: "datetime-local" });
/** By which a ratio that is given beside its two parts may differ from theirs. */
const ROUNDING = 0.011;

const labSignals = (status) =>
  Object.keys(status.signals).filter((name) => status.signals[name].manual);

/** `part` is the key under which its value is sent. */
function columnsOf(status) {
  const column = (signal, part, title, unit) => {
    const names = part === "value" ? [title, signal] : [title];
    return { key: `${signal} ${part} ${unit}`, signal, part, title, unit, names };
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
    cells.map(({ column, entry }) => [column.part, cellAmount(entry.value, column.unit)]),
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
    const id = `${first.name} ${column.key}`;
    const entry = input({
      inputmode: "decimal",
      "aria-label": `${column.title} of ${first.title}`,
      value: drafts.get(id),
    });
    const write = (text) => {
      drafts.set(id, (entry.value = text));
      entry.ariaInvalid = null;
    };
    entry.addEventListener("input", () => [
      drafts.set(id, entry.value),
      (entry.ariaInvalid = null),
    ]);
    return { column, entry, write };
  });
  const remark = h("tr.remark", {}, h("td", { colspan: columns.length + 1 }, problem, review));
  const line = h(
    "tr",
    {},
    h("th", { scope: "row" }, first.title, last),
    cells.map((cell) => h("td", {}, cell?.entry)),
  );
  const node = h("tbody", { "data-reactor": first.name }, line, remark);
  let problems = [];

  /** Resolves to how many results were saved. One that is refused stays in its cells. */
  async function save(sampled_at) {
    let saved = 0;
    problems = [];
    for (const signal of labSignals(first)) {
      const filled = cells.filter(
        (cell) => cell?.column.signal === signal && cell.entry.value.trim(),
      );
      try {
        if (!filled.length) continue;
        await change("PUT", route(first.name, "signals", signal), {
          ...bodyOf(filled),
          sampled_at,
        });
        for (const cell of filled) cell.write("");
        saved += 1;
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
    const age = Math.min(...results.map((result) => result.age));
    const values = results.map((result) => amount(result.value, measureOf(result)));
    setText(
      last,
      results.length
        ? `${values.join(", ")} · ${age < 1 / 24 ? "just now" : `${duration(age)} ago`}`
        : "",
    );
    const doubt = doubted().length ? ["Saved, but far from the last results."] : [];
    node.dataset.level = problems.length ? "trip" : "warning";
    setText(problem, capital([...problems, ...doubt].join(" ")));
    [remark.hidden, review.hidden] = [!problem.textContent, !doubt.length];
  }

  return {
    node,
    update,
    save,
    cells,
    names: [first.name, first.title],
    refused: () => problems.length,
  };
}

export function labGrid() {
  const [table, outcome] = [h("table.grid"), h("p.outcome", { role: "status" })];
  let [rows, columns, busy] = [[], [], false];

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
    if (!at || !/[\t;\n\r]/.test(text)) return;
    event.preventDefault();
    const { cells, leftOut } = place(text, rows, columns, at);
    const fitting = cells.filter(({ row, column }) => rows[row].cells[column]);
    if (fitting.length < cells.length) leftOut.push("analyses that a reactor does not have");
    for (const { row, column, text: value } of fitting) rows[row].cells[column].write(value);
    const pasted = `${count(fitting.length, "value")} pasted, and not yet saved.`;
    tell(
      leftOut.length ? `${pasted} Left out: ${leftOut.join(", ")}.` : pasted,
      leftOut.length ? "warning" : "normal",
    );
  });
  table.addEventListener("keydown", (event) => {
    const [at, down] = [placeOf(event.target), { Enter: 1, ArrowDown: 1, ArrowUp: -1 }[event.key]];
    if (at && down) rows[at.row + down]?.cells[at.column]?.entry.focus();
  });

  async function save() {
    if (busy) return;
    if (taken.validity.badInput) return tell("Complete the time of sampling, or clear it.", "trip");
    const [sampled, sent] = [taken.value ? new Date(taken.value).toISOString() : null, rows];
    let saved = 0;
    busy = true;
    await inTurns(sent, (row) => row.save(sampled).then((n) => (saved += n)));
    busy = false;
    const refused = sent.reduce((sum, row) => sum + row.refused(), 0);
    if (!refused) taken.value = "";
    tell(
      `${count(saved, "result")} saved.${refused ? ` ${refused} not: see the marked cells.` : ""}`,
      refused ? "trip" : "normal",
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
      "Type them, or paste cells from a spreadsheet. Names and headings may come along.",
    ),
    h("div.scroll", {}, table),
    field("Sampled at", taken, { hint: "In your local time. Leave it empty for now." }),
    h("footer", {}, outcome, actionButton("Save the results", save, { class: "operates primary" })),
  );
  let built;
  return {
    node,
    update(all) {
      const statuses = all.filter((status) => labSignals(status).length);
      if (built !== (built = statuses.map(({ name }) => name).join())) build(statuses);
      node.hidden = !statuses.length;
      rows.forEach((row, i) => row.update(statuses[i]));
    },
  };
}
