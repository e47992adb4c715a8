// The chosen reactors' entries, the latest first, each with its earlier versions.

import { actionButton } from "../actions.js";
import { call, change, inTurns, route } from "../api.js";
import { entryDialog, KINDS, withdrawDialog } from "../dialogs/entry.js";
import { select } from "../dialogs/form.js";
import { button, h, keyedList, setText } from "../dom.js";
import { capital, localTime } from "../format.js";
import { repeat } from "../repeat.js";
import { service, statusOf } from "../service.js";
import { logbookButton } from "../trends/download.js";
import { chosen } from "../views/chooser.js";

const [FIRST, MOST] = [50, 10_000];

function words(entry) {
  const until = entry.until ? ` until ${localTime(entry.until)}` : "";
  const text = `${capital(entry.summary)}${until}${entry.reset ? ", after a reset" : ""}`;
  return entry.kind === "note" ? [entry.note] : [text, entry.note && h("q", {}, entry.note)];
}

function byline({
  version,
  who,
  entered_at,
  changed_by,
  changed_at,
  withdrawn,
  reason,
  import_id,
}) {
  const by = `by ${changed_by ?? who}, ${localTime(changed_at ?? entered_at)}`;
  const verb = withdrawn ? "Withdrawn" : version > 1 ? "Corrected" : "Entered";
  return `${verb} ${by}${import_id ? `, with import ${import_id}` : ""}${reason ? `: ${reason}` : ""}`;
}

function row(entry) {
  const status = () => statusOf(entry.reactor);
  const about = `${entry.summary} of ${localTime(entry.at)}`;
  const act = (text, action) => actionButton(text, action, { "aria-label": `${text}: ${about}` });
  const confirm = () => change("PUT", route(entry.reactor, "logbook", entry.id), { confirm: true });
  const earlier = entry.earlier.map((each) =>
    h("li", {}, `${localTime(each.at)}: `, words(each), h("small", {}, byline(each))),
  );
  const node = h(
    "li",
    { "data-level": entry.doubtful ? "warning" : "normal" },
    h("time", { datetime: entry.at }, localTime(entry.at)),
    service.reactors.length > 1 && h("b", {}, status().title),
    h(
      "div",
      {},
      h(entry.withdrawn ? "s" : "p", {}, words(entry)),
      h("small", {}, entry.doubtful && "In doubt. ", byline(entry)),
      earlier.length > 0 &&
        h("details", {}, h("summary", {}, "Earlier versions"), h("ul", {}, earlier)),
    ),
    !entry.withdrawn &&
      h(
        "span.actions",
        {},
        entry.doubtful && act("Confirm", confirm),
        act("Correct", () => entryDialog([status()], entry)),
        act("Withdraw", () => withdrawDialog(status(), entry)),
      ),
  );
  return { node };
}

export function entryList() {
  const [list, remark] = [h("ol.entries"), h("p.hint", { role: "status" })];
  const show = keyedList(list, ({ id, version, doubtful }) => `${id} ${version} ${doubtful}`, row);
  const kind = select([["", "All kinds"], ...Object.entries(KINDS)]);
  const more = button("Show older", () => (limit = Math.min(4 * limit, MOST)), { hidden: true });
  let [limit, shown] = [FIRST, null];
  kind.ariaLabel = "Kind of entry";

  const wanted = () =>
    JSON.stringify([limit, kind.value, chosen().map((s) => [s.name, s.logbook_revision])]);

  async function load() {
    const [asked, most, found] = [wanted(), limit, []];
    if (service.lost || asked === shown) return;
    try {
      await inTurns(chosen(), async ({ name }) => {
        const query = { limit: most + (most < MOST), kind: kind.value || null };
        const entries = await call(route(name, "logbook"), { query });
        found.push(...entries.map((entry) => ({ ...entry, reactor: name })));
      });
    } catch (error) {
      setText(remark, `The list is not up to date: ${error.message}`);
      throw error;
    }
    found.sort((a, b) => b.at.localeCompare(a.at) || b.id - a.id);
    show(found.slice(0, most).filter(({ reactor }) => statusOf(reactor)));
    setText(remark, found.length ? "" : chosen().length ? "Nothing yet." : "Choose a reactor.");
    [more.hidden, shown] = [found.length <= most || most === MOST, asked];
  }

  const loading = repeat(load, () => (service.about.speed > 1 ? 2 : 0.3));
  const add = actionButton("New entry", () => entryDialog(chosen()), { class: "operates primary" });
  const tools = h(
    "div.tools",
    {},
    kind,
    logbookButton(() => chosen().map(({ name }) => name)),
    add,
  );
  return {
    node: h(
      "section.card.logbook",
      { "aria-label": "Entries" },
      h("header", {}, h("h2", {}, "Entries"), tools),
      remark,
      list,
      more,
    ),
    update: () => (add.disabled = !chosen().length),
    close: loading.close,
  };
}
