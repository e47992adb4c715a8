// A list of entries, the latest day first, each with its earlier versions.

import { actionButton } from "../actions.js";
import { call, change, inTurns, route } from "../api.js";
import { entryDialog, withdrawDialog } from "../dialogs/entry.js";
import { button, h, keyedList, setText } from "../dom.js";
import { iso } from "../format.js";
import { repeat } from "../repeat.js";
import { service, statusOf } from "../service.js";
import { timeline } from "../trends/timeline.js";
import { dateAndTime, dayAndTime, inWords, momentOf } from "./words.js";

/** `MOST` is the most that the API gives at once. */
const [FIRST, MOST] = [50, 10_000];

function byline(entry) {
  const { version, withdrawn, reason, import_id } = entry;
  const isConfirmed = entry.confirmed && entry.earlier.at(-1)?.confirmed === false;
  const changed = withdrawn ? "Withdrawn" : isConfirmed ? "Confirmed" : "Corrected";
  const when = dateAndTime(entry.changed_at ?? entry.entered_at);
  return [
    `${version > 1 ? changed : "Entered"} by ${entry.changed_by ?? entry.who}, ${when}`,
    import_id && `, with import ${import_id}`,
    reason && `: ${reason}`,
  ]
    .filter(Boolean)
    .join("");
}

const said = (entry, status) => [
  inWords(entry, status),
  entry.kind !== "note" && entry.note && h("q", {}, entry.note),
];

function earlierVersions({ earlier }, status) {
  const versions = earlier.map((each, i) =>
    h(
      "li",
      {},
      h("p", {}, `${momentOf(each)}: `, said(each, status)),
      h("small", {}, byline({ ...each, earlier: earlier.slice(0, i) })),
    ),
  );
  return h("details", {}, h("summary", {}, "Earlier versions"), h("ul", {}, versions.reverse()));
}

function actionsOf(entry) {
  const status = () => statusOf(entry.reactor);
  const about = `${inWords(entry, status(), 80)}, ${status().title}, ${momentOf(entry)}`;
  const act = (text, action) => actionButton(text, action, { "aria-label": `${text}: ${about}` });
  const put = (body) => change("PUT", route(entry.reactor, "logbook", entry.id), body);
  // The service's clock comes in whole seconds, and an end must lie after its start.
  const end = () => put({ until: iso(service.time + 1) });
  return h(
    "span.actions",
    {},
    entry.doubtful && act("Confirm", () => put({ confirm: true })),
    entry.kind === "signal_fault" && !entry.until && act("End now", end),
    act("Correct", () => entryDialog([status()], entry)),
    act("Withdraw", () => withdrawDialog(status(), entry)),
  );
}

function entryRow(entry, isNamed) {
  const status = statusOf(entry.reactor);
  const doubt = status.signals[entry.signal]?.meter_unit
    ? "In doubt: it does not follow from the readings before it. If the meter was reset, confirm it."
    : "In doubt: it is far from the results before it. Until you confirm it, it cannot raise the feed.";
  return h(
    "li.logged",
    { "data-level": entry.doubtful ? "warning" : "normal" },
    h("time", { datetime: entry.at }, dayAndTime(entry)[1]),
    isNamed && h("b", {}, status.title),
    h(
      "div",
      {},
      h("p", {}, entry.withdrawn ? h("s", {}, said(entry, status)) : said(entry, status)),
      h("small", {}, byline(entry)),
      entry.doubtful && h("p.doubt", {}, doubt),
      entry.earlier.length > 0 && earlierVersions(entry, status),
    ),
    !entry.withdrawn && actionsOf(entry),
  );
}

/** The entries, with each day's name before its first. */
const withDays = (entries) =>
  entries.flatMap((entry, i) => {
    const [day] = dayAndTime(entry);
    return i && dayAndTime(entries[i - 1])[0] === day ? [entry] : [{ day }, entry];
  });

/** It follows the logbooks of `statuses()`, as far as the API's `filter()` lets them through. */
export function entryList(statuses, filter, { isNamed = false } = {}) {
  const [list, remark] = [h("ol.entries"), h("p.hint", { role: "status" })];
  const show = keyedList(
    list,
    ({ day, reactor, id, version, doubtful }) => day ?? `${reactor} ${id} ${version} ${doubtful}`,
    (item) => ({
      node: item.day ? h("li.day", {}, h("h3", {}, item.day)) : entryRow(item, isNamed),
    }),
  );
  const more = button("Show older", () => (limit = Math.min(4 * limit, MOST)), { hidden: true });
  const axis = timeline();
  let [limit, shown, shownAt] = [FIRST, null, 0];

  async function load() {
    if (service.lost || !service.reactors) return;
    const [wanted, most, found] = [statuses(), limit, []];
    const query = { ...filter(), limit: Math.min(most + 1, MOST) };
    const names = JSON.stringify([query, wanted.map(({ name }) => name)]);
    const asked = names + wanted.map((status) => status.logbook_revision);
    // A fast demo's logbook changes all the time, and its rows must stand still long enough to read.
    const isTooSoon = !axis.dates && shown?.startsWith(names) && Date.now() - shownAt < 2000;
    if (asked === shown || isTooSoon) return;
    try {
      await inTurns(wanted, async ({ name }) => {
        const entries = await call(route(name, "logbook"), { query });
        found.push(...entries.map((entry) => ({ ...entry, reactor: name })));
      });
    } catch (error) {
      setText(remark, `The list is not up to date: ${error.message}`);
      throw error;
    }
    const timeOf = (entry) => axis.of({ ...entry, time: entry.at });
    const placeOf = (entry) => wanted.findIndex(({ name }) => name === entry.reactor);
    found.sort((a, b) => timeOf(b) - timeOf(a) || placeOf(a) - placeOf(b) || b.id - a.id);
    show(withDays(found.slice(0, most).filter(({ reactor }) => statusOf(reactor))));
    setText(remark, found.length ? "" : wanted.length ? "No entries." : "Choose a reactor.");
    [more.hidden, shown, shownAt] = [found.length <= most, asked, Date.now()];
  }

  const loading = repeat(load, () => 0.3);
  return { node: h("div.entry-list", {}, remark, list, more), close: loading.close };
}
