// All that people have told the service, and the way to tell it more.

import { h } from "../dom.js";
import { entryList } from "../logbook/entries.js";
import { uploadCard } from "../logbook/upload.js";
import { chooser } from "./chooser.js";

export function logbookView() {
  const [entries, upload] = [entryList(), uploadCard()];
  const update = () => [entries.update(), upload.update()];
  const title = h("header", {}, h("h1", { tabindex: -1 }, "Logbook"));
  return {
    node: h("div.sheet", {}, title, chooser(update), upload.node, entries.node),
    update,
    close: entries.close,
  };
}
