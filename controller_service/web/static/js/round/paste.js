// Cells that are pasted in the lab's grid are read, shown and saved as an import.

import { call } from "../api.js";
import { cancelButton, form, openDialog } from "../dialogs/form.js";
import { h, setText } from "../dom.js";
import { capital, count, localTime } from "../format.js";
import { readerOptions } from "../logbook/options.js";
import { changesIn, pastedResults } from "../logbook/report.js";
import { refresh } from "../service.js";
import { readerMessage } from "../words.js";

const SECONDS = 120;

/** `place` has the chosen reactors, and `row`, `column` and `pasted_at` for what the text lacks. */
export function pasteDialog(text, place, onsaved) {
  const name = `Pasted ${localTime(place.pasted_at)} ${Date.now() % 1e6}`;
  const options = readerOptions(["day_first", "decimal", "duplicates"]);
  const [outcome, preview] = [h("p.outcome", { role: "status" }), h("div.import-report")];
  const go = h("button.primary", { hidden: true }, "Save");
  let turn = 0;

  function send(dry_run) {
    const query = { ...place, ...options.read(), name: `${name}.tsv`, dry_run };
    return call("imports", { method: "POST", query, body: new Blob([text]), seconds: SECONDS });
  }

  function tell(words, level = "normal") {
    outcome.dataset.level = level;
    setText(outcome, words);
  }

  async function look() {
    const mine = ++turn;
    go.hidden = true;
    preview.replaceChildren();
    tell("Reading…");
    try {
      const report = await send(true);
      if (mine !== turn) return;
      const changes = changesIn(report);
      preview.replaceChildren(...pastedResults(report));
      tell(changes ? `${count(changes, "value")}, not yet saved.` : "Nothing in it is new.");
      go.hidden = !changes;
    } catch (error) {
      if (mine !== turn) return;
      const { text: cause, hasOption } = readerMessage(error.message.replace(/^.*?\.tsv: /, ""));
      tell(`${capital(cause)}. Nothing is saved.`, "trip");
      options.node.open ||= hasOption;
    }
  }

  async function save() {
    if (go.hidden) return;
    const report = await send(false);
    dialog.close();
    onsaved(changesIn(report));
    refresh();
  }

  options.node.addEventListener("change", look);
  const content = form([outcome, preview, options.node], [cancelButton(), go], save);
  const dialog = openDialog("Pasted results", content);
  look();
}
