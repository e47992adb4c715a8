// All that people have told the service, and the way to tell it more.

import { actionButton, readerNote } from "../actions.js";
import { entryDialog } from "../dialogs/entry.js";
import { input, select } from "../dialogs/form.js";
import { h } from "../dom.js";
import { entryList } from "../logbook/entries.js";
import { KINDS } from "../logbook/fields.js";
import { uploadCard } from "../logbook/upload.js";
import { service } from "../service.js";
import { logbookButton } from "../trends/download.js";
import { timeline } from "../trends/timeline.js";
import { chooser, chosen } from "./chooser.js";

export function logbookView() {
  const kind = select([["", "All kinds"], ...Object.entries(KINDS)]);
  kind.ariaLabel = "Entries to show";
  const last = input({ type: "date", max: "9999-12-31" });
  const upTo = h("label.check", { hidden: !timeline().dates }, "Up to", last);
  // While a year is being typed, it is one such as 0020.
  const end = () => (last.value > "1971" ? new Date(`${last.value}T23:59:59.999`).toJSON() : null);
  const list = entryList(chosen, () => ({ kind: kind.value || null, end: end() }), {
    isNamed: service.reactors.length > 1,
  });
  const upload = uploadCard();
  const add = actionButton("New entry", () => entryDialog(chosen()), { class: "operates primary" });
  const exporting = logbookButton(() => chosen().map(({ name }) => name));
  const entries = h(
    "section.card.logbook",
    { "aria-label": "Entries" },
    h(
      "header",
      {},
      h("h2", {}, "Entries"),
      h("div.tools", {}, kind, upTo, exporting, add, readerNote()),
    ),
    list.node,
  );

  function update() {
    add.disabled = !chosen().length;
    upload.update();
  }

  const title = h("header", {}, h("h1", { tabindex: -1 }, "Logbook"));
  return {
    node: h("div.sheet", {}, title, chooser(update), upload.node, entries),
    update,
    close: list.close,
  };
}
