// One signal's results, to be confirmed, corrected or withdrawn.

import { button, h } from "../dom.js";
import { entryLabel } from "../format.js";
import { entryList } from "../logbook/entries.js";
import { statusOf } from "../service.js";
import { openDialog } from "./form.js";

export function resultsDialog(status, signal) {
  const list = entryList(
    () => [statusOf(status.name)].filter(Boolean),
    () => ({ kind: "result", signal }),
  );
  const close = button("Close", () => dialog.close());
  const content = h("form", {}, list.node, h("div.buttons", {}, close));
  const title = `Results: ${entryLabel(status, signal)}`;
  const dialog = openDialog(title, content, { subject: status.title });
  dialog.addEventListener("close", list.close);
}
