// Imports a spreadsheet: first what would go in, then the import itself, and the way to take it back.

import { actionButton, operate } from "../actions.js";
import { call } from "../api.js";
import { cancelButton, field, form, input, openDialog } from "../dialogs/form.js";
import { h, setText } from "../dom.js";
import { count } from "../format.js";
import { refresh, service } from "../service.js";
import { chosen } from "../views/chooser.js";
import { readerMessage } from "../words.js";
import { readerOptions } from "./options.js";
import { changesIn, reportOf } from "./report.js";
import { dateAndTime } from "./words.js";

/** In bytes. The service takes no more. */
const LARGEST = 20_000_000;
const SECONDS = 600;

function undoDialog({ id, name }, then) {
  const content = form(
    [h("p", {}, "What it has added is withdrawn, and what it has changed is put back.")],
    [cancelButton(), h("button.primary", {}, "Withdraw")],
    async () => {
      await call(`imports/${id}/withdraw`, { method: "POST", seconds: SECONDS });
      dialog.close();
      then();
    },
  );
  const dialog = openDialog(`Withdraw import ${id}`, content, { subject: name });
}

function pastImport(each, onundone) {
  const counts = `${each.added} new, ${each.corrected} corrected, ${each.withdrawn} withdrawn`;
  return h(
    "li",
    {},
    h(
      "span",
      {},
      h(each.is_undone ? "s" : "b", {}, `Import ${each.id}: ${each.name}`),
      h("small", {}, `By ${each.who}, ${dateAndTime(each.time)}: ${counts}`),
    ),
    each.is_undone
      ? h("span.hint", {}, "Withdrawn")
      : actionButton("Withdraw", () => undoDialog(each, () => onundone(each)), {
          "aria-label": `Withdraw import ${each.id}`,
        }),
  );
}

export function uploadCard() {
  const picker = input({ type: "file", accept: ".csv,.tsv,.txt,.dat,.log,.xlsx,.xlsm,.xls,.ods" });
  const options = readerOptions();
  const outcome = h("p.outcome", { role: "status" });
  const [preview, past] = [h("div.import-report"), h("ul.imports")];
  const go = actionButton("Import", importIt, { class: "operates primary", hidden: true });
  /** `file` is a copy, so that what goes in is what was shown even if the sheet is saved again. */
  let [file, turn, names] = [null, 0, ""];
  /** The service reads few files at once, so each request waits for the one before. */
  let queue = Promise.resolve();

  function tell(text, level = "normal") {
    outcome.dataset.level = level;
    setText(outcome, text);
  }

  function send(dry_run) {
    const reactor = chosen().map(({ name }) => name);
    const query = { ...options.read(), dry_run, name: file.name.slice(-100), reactor };
    return call("imports", { method: "POST", query, body: file, seconds: SECONDS });
  }

  function look() {
    const mine = ++turn;
    go.hidden = true;
    preview.replaceChildren();
    if (!file || !chosen().length) return tell(file ? "Choose a reactor." : "");
    tell("Reading…");
    queue = queue.then(async () => {
      try {
        const report = mine === turn && (await send(true));
        if (mine !== turn) return;
        const changes = changesIn(report);
        preview.replaceChildren(...reportOf(report));
        go.hidden = !changes;
        if (changes) tell(`Nothing has changed yet. Import makes ${count(changes, "change")}.`);
        else tell("Nothing in it is new.");
      } catch (error) {
        if (mine !== turn) return;
        const { text, hasOption } = readerMessage(error.message);
        tell(`${text}. Nothing has changed.`, "trip");
        options.node.open ||= hasOption;
      }
    });
  }

  async function importIt() {
    if (controls.disabled) return;
    controls.disabled = go.disabled = true;
    tell("Importing…");
    try {
      const report = await send(false);
      forget();
      preview.replaceChildren(...reportOf(report));
      const done = `Done, as import ${report.id}: ${count(changesIn(report), "change")}.`;
      tell(report.id ? done : "All of it is in the logbook already.");
    } catch (error) {
      const rest = error.status ? "Nothing has changed." : "Import again: nothing goes in twice.";
      tell(`${error.message.replace(/\.$/, "")}. ${rest}`, "trip");
    }
    controls.disabled = go.disabled = false;
    listPast();
  }

  function forget() {
    [file, picker.value] = [null, ""];
    look();
  }

  async function take() {
    const [picked] = picker.files;
    file = null;
    look();
    if (picked?.size > LARGEST) {
      const limit = `An upload may have up to ${LARGEST / 1e6} MB.`;
      return tell(`${limit} The command digester import takes more.`, "trip");
    }
    file = picked && new File([await picked.arrayBuffer()], picked.name);
    look();
  }

  function undone({ id }) {
    look();
    if (!file) tell(`Import ${id} is withdrawn.`);
    listPast();
    refresh();
  }

  async function listPast() {
    const imports = await call("imports").catch(() => null);
    const rows = imports?.filter(({ undoes }) => !undoes).map((each) => pastImport(each, undone));
    if (rows) past.replaceChildren(...rows.reverse());
  }

  // Or else a browser takes no notice when the same file is picked again, after it was mended.
  picker.addEventListener("click", forget);
  picker.addEventListener("change", operate(take));
  options.node.addEventListener("change", look);
  const hint = "CSV or xlsx, or an export of a logbook. You see what would go in before it does.";
  const controls = h("fieldset", {}, field("File", picker, { hint }), options.node);
  const node = h(
    "details.card.operates.upload",
    {
      open: service.reactors.every((status) => !status.logbook_since),
      ontoggle: () => node.open && listPast(),
    },
    h("summary", {}, h("h2", {}, "Import a spreadsheet")),
    h("div", {}, controls, preview, h("footer", {}, outcome, go), past),
  );
  return {
    node,
    update() {
      const before = names;
      names = String(chosen().map(({ name }) => name));
      if (names !== before && file && !controls.disabled) look();
    },
  };
}
