// Imports a spreadsheet: first what would go in, then the import itself, and the way to take it back.

import { actionButton, operate } from "../actions.js";
import { call } from "../api.js";
import { cancelButton, field, form, input, openDialog, select } from "../dialogs/form.js";
import { card, h, setText } from "../dom.js";
import { capital, count, localTime } from "../format.js";
import { chosen } from "../views/chooser.js";

const LARGEST = 20_000_000;
const COUNTS = {
  added: "New",
  corrected: "Corrected",
  withdrawn: "Withdrawn",
  unchanged: "There already",
};
const changesIn = ({ reactors }) =>
  Object.values(reactors).reduce((sum, r) => sum + r.added + r.corrected + r.withdrawn, 0);

/** Each text once, with the reactors that it is of unless those are all. */
function remarks(reactors, textsOf) {
  const whose = new Map();
  for (const [name, report] of reactors)
    for (const text of textsOf(report)) whose.set(text, [...(whose.get(text) ?? []), name]);
  return [...whose].map(([text, names]) =>
    h("li", {}, names.length < reactors.length && `${names.join(", ")}: `, text),
  );
}

function reportOf(report) {
  const reactors = Object.entries(report.reactors);
  const rows = reactors.map(([name, each]) =>
    h(
      "tr",
      {},
      h("th", { scope: "row" }, name),
      Object.keys(COUNTS).map((key) => h("td", {}, String(each[key]))),
      h("td", {}, each.first ? `${each.first} to ${each.last}` : ""),
      h(
        "td",
        {},
        Object.entries(each.contents)
          .map(([what, n]) => `${n} ${what}`)
          .join(", "),
      ),
    ),
  );
  const headings = ["Reactor", ...Object.values(COUNTS), "Dates", "What is new"];
  const [leftOut, notes] = ["left_out", "notes"].map((key) => remarks(reactors, (r) => r[key]));
  return [
    h(
      "div.scroll",
      {},
      h(
        "table.report",
        {},
        h(
          "tr",
          {},
          headings.map((text) => h("th", { scope: "col" }, text)),
        ),
        rows,
      ),
    ),
    leftOut.length > 0 &&
      h("div", { "data-level": "warning" }, h("h3", {}, "Left out"), h("ul.remarks", {}, leftOut)),
    notes.length > 0 &&
      h("details", {}, h("summary", {}, "How it was read"), h("ul.remarks", {}, notes)),
  ].filter(Boolean);
}

function undoDialog({ id, name }, then) {
  const content = form(
    [h("p", {}, "What it has added is withdrawn, and what it has changed is put back.")],
    [cancelButton(), h("button.primary", {}, "Withdraw")],
    async () => {
      await call(`imports/${id}/withdraw`, { method: "POST", seconds: 600 });
      dialog.close();
      then();
    },
  );
  const dialog = openDialog(`Withdraw import ${id}`, content, { subject: name });
}

export function uploadCard() {
  const file = input({ type: "file", accept: ".csv,.tsv,.txt,.xlsx,.xls,.ods" });
  const options = {
    day_first: select([
      ["", "As the file shows"],
      ["true", "Day first"],
      ["false", "Month first"],
    ]),
    decimal: select([
      ["", "As the file shows"],
      ["comma", "Comma"],
      ["point", "Point"],
    ]),
    duplicates: select([
      ["", "Refuse them"],
      ["first", "The first"],
      ["last", "The last"],
      ["mean", "Their mean"],
    ]),
    sheet: input(),
    timezone: input({ placeholder: "Europe/Berlin" }),
    start: input({ type: "date" }),
  };
  const titles = [
    "Order of a date",
    "Decimal mark",
    "Of values for the same time",
    "Sheet",
    "Time zone",
    "Date of day 0",
  ];
  const [outcome, preview, past] = [
    h("p.outcome", { role: "status" }),
    h("div.import-report"),
    h("ul.imports"),
  ];
  const go = actionButton("Import", () => send(false), {
    class: "operates primary",
    disabled: true,
  });
  let [turn, names] = [0, ""];

  function tell(text, level = "normal") {
    outcome.dataset.level = level;
    setText(outcome, text);
  }

  async function send(dry_run) {
    const [[chosenFile], mine] = [file.files, ++turn];
    go.disabled = true;
    preview.replaceChildren();
    if (!chosenFile || !chosen().length) return tell("");
    if (chosenFile.size > LARGEST)
      return tell(
        `An upload may have up to ${LARGEST / 1e6} MB. The command digester import takes more.`,
        "trip",
      );
    tell(dry_run ? "Reading…" : "Importing…");
    const given = Object.entries(options).map(([key, { value }]) => [key, value || null]);
    const query = {
      ...Object.fromEntries(given),
      dry_run,
      name: chosenFile.name.slice(-100),
      reactor: chosen().map(({ name }) => name),
    };
    try {
      const report = await call("imports", {
        method: "POST",
        query,
        body: chosenFile,
        seconds: 600,
      });
      if (mine !== turn) return;
      const changes = changesIn(report);
      preview.replaceChildren(...reportOf(report));
      go.disabled = !(dry_run && changes);
      if (!changes) tell("Nothing in it is new.");
      else if (dry_run) tell(`Nothing has changed yet. Import makes ${count(changes, "change")}.`);
      else tell(`Done, as import ${report.id}.`);
      if (!dry_run) file.value = "";
    } catch (error) {
      const doubt =
        error.status === 0 && !dry_run ? "Look below whether it went in." : "Nothing has changed.";
      if (mine === turn) tell(`${error.message}. ${doubt}`, "trip");
    }
    listPast();
  }

  async function listPast() {
    const imports = await call("imports").catch(() => []);
    const rows = imports
      .filter(({ undoes }) => !undoes)
      .reverse()
      .map((each) =>
        h(
          "li",
          {},
          h(
            "span",
            {},
            h(each.is_undone ? "s" : "b", {}, `Import ${each.id}: ${each.name}`),
            h(
              "small",
              {},
              capital(
                `by ${each.who}, ${localTime(each.time)}: ${each.added} new, ${each.corrected} corrected, ${each.withdrawn} withdrawn`,
              ),
            ),
          ),
          !each.is_undone &&
            actionButton("Withdraw", () => undoDialog(each, listPast), {
              "aria-label": `Withdraw import ${each.id}`,
            }),
        ),
      );
    past.replaceChildren(...rows);
  }

  const look = operate(() => send(true));
  for (const control of [file, ...Object.values(options)]) control.addEventListener("change", look);
  listPast();
  const node = card(
    "Import a spreadsheet",
    field("File", file, {
      hint: "CSV or xlsx, for the chosen reactors. You see what would go in before it does.",
    }),
    h(
      "details",
      {},
      h("summary", {}, "If the file leaves something open"),
      h(
        "div.options",
        {},
        Object.values(options).map((control, i) => field(titles[i], control)),
      ),
    ),
    preview,
    h("footer", {}, outcome, go),
    past,
  );
  node.classList.add("operates", "upload");
  return {
    node,
    update() {
      const isOther =
        names !==
        (names = chosen()
          .map(({ name }) => name)
          .join());
      if (isOther && file.files.length) look();
    },
  };
}
