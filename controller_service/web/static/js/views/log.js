// The latest events, or of those only the audit trail: who changed what, and why.

import { actionButton } from "../actions.js";
import { call, route } from "../api.js";
import { entryDialog } from "../dialogs/entry.js";
import { button, h, keyedList, segments } from "../dom.js";
import { describe } from "../events.js";
import { icon } from "../icons.js";
import { repeat } from "../repeat.js";
import { service, statusOf } from "../service.js";
import { downloadButton } from "../trends/download.js";
import { timeline } from "../trends/timeline.js";

const FIRST = 10;
/** The most that the API gives at once. */
const MOST = 10_000;

export function eventLog(name) {
  const axis = timeline();
  let [audit, limit] = [false, FIRST];

  function entry(event) {
    const { icon: shape, level, text } = describe(event, statusOf(name));
    const node = h(
      "li",
      { "data-level": level },
      h("time", { datetime: event.time, title: event.time }, axis.stamp(event)),
      icon(shape),
      h("p", {}, text, event.note && h("q", {}, event.note)),
      h("span.who", {}, event.who),
    );
    return { node };
  }

  const list = h("ol");
  const show = keyedList(list, (event) => `${event.id} ${event.time}`, entry);
  const empty = h("p.hint", { hidden: true }, "Nothing yet.");
  const more = button("Show older", () => ask(audit, Math.min(4 * limit, MOST)), { hidden: true });
  const filter = segments(
    "Events to show",
    [
      [false, "All"],
      [true, "Audit trail"],
    ],
    (chosen) => ask(chosen, FIRST),
  );

  const loading = repeat(
    async () => {
      if (service.lost || document.hidden) return;
      const events = await call(route(name, "events"), { query: { audit, limit } });
      if (!statusOf(name)) return;
      show(events.reverse());
      empty.hidden = events.length > 0;
      more.hidden = events.length < limit || limit === MOST;
    },
    () => (limit > 200 ? 15 : 1.5),
  );

  function ask(onlyAudit, most) {
    [audit, limit] = [onlyAudit, most];
    filter.show(audit);
    loading.now();
  }

  filter.show(audit);
  const tools = h(
    "div.tools",
    {},
    filter.node,
    actionButton("Add a note", () => entryDialog([statusOf(name)], { kind: "note" })),
    downloadButton(name, "events", () => ({ audit, limit: MOST })),
  );
  return {
    node: h(
      "section.card.log",
      { "aria-label": "Events" },
      h("header", {}, h("h2", {}, "Events"), tools),
      list,
      empty,
      more,
    ),
    close: loading.close,
  };
}
