// Alarms as a control room lists them: the most urgent first, and the shelved ones apart.

import { actionButton, readerNote, stopButton } from "../actions.js";
import { change, inTurns, route } from "../api.js";
import { groupModeDialog } from "../dialogs/group.js";
import { shelveDialog } from "../dialogs/shelve.js";
import { addressOf, h, keyedList, setText } from "../dom.js";
import { capital, count, date, shortClock, unix } from "../format.js";
import { levelOf } from "../health.js";
import { icon } from "../icons.js";
import { service, statusOf } from "../service.js";
import { timeline } from "../trends/timeline.js";
import { chip } from "./chips.js";

/** One cause, such as a lost PLC, raises these in every reactor that it touches. */
const SHARED = ["link", "plant_heartbeat", "device", "overrun", "disk", "certificate"];

function alarmsOf(status) {
  const listed = [...status.alarms, ...status.cleared_alarms];
  const gone = Object.entries(status.shelved)
    .filter(([name]) => !listed.some((alarm) => alarm.name === name))
    .map(([name, shelved_until]) => {
      return { name, message: status.shelved_messages[name], acknowledged: true, shelved_until };
    });
  return [...listed, ...gone].map((alarm) => ({ ...alarm, status }));
}

/** A row has the alarms with one cause as its `rows`, and the looks of the first. */
function rowsOf(statuses) {
  const causes = new Map();
  for (const alarm of statuses.flatMap(alarmsOf)) {
    const { name, message, active, shelved_until, status } = alarm;
    const cause = SHARED.includes(name) ? [message, active, !shelved_until] : status.name;
    const key = JSON.stringify([name, cause]);
    causes.set(key, [...(causes.get(key) ?? []), alarm]);
  }
  return [...causes.values()]
    .map((rows) => ({ ...rows[0], acknowledged: rows.every((row) => row.acknowledged), rows }))
    .sort(byUrgency);
}

export const activeAlarms = (statuses) =>
  rowsOf(statuses).filter((alarm) => alarm.active && !alarm.shelved_until);

/** One that has gone meanwhile needs nothing more. */
async function post(rows, action) {
  await inTurns(rows, ({ status, name, version }) => {
    const body = action === "ack" ? { based_on: version } : {};
    return change("POST", route(status.name, "alarms", name, action), body).catch((error) => {
      if (error.status !== 404) throw error;
    });
  });
}

const byUrgency = (a, b) =>
  Boolean(b.active) - Boolean(a.active) || a.rank - b.rank || unix(b.raised_at) - unix(a.raised_at);

function lookOf(alarm) {
  if (alarm.shelved_until) return { level: "normal", icon: "shelved", word: "Shelved" };
  if (!alarm.active) return { level: "normal", icon: "cleared", word: "Cleared" };
  if (alarm.held) return { level: "low", icon: "hold", word: "Watched" };
  return { level: levelOf(alarm), icon: levelOf(alarm), word: capital(alarm.priority) };
}

function item(first, axis, named, section) {
  let alarm = first;
  const [kind, message, advice, about] = [
    chip("span.kind"),
    h("p.message"),
    h("p.advice"),
    h("p.hint"),
  ];
  // The button goes, and the row may. The focus stays near, but on nothing that Enter would press.
  const stay = () => (node.isConnected ? node : section()).focus({ preventScroll: true });
  const act = (action) => () => post(alarm.rows, action).finally(stay);
  const acknowledge = actionButton("Acknowledge", act("ack"));
  const shelve = actionButton("Shelve", () => shelveDialog(alarm.rows, stay));
  const unshelve = actionButton("Unshelve", act("unshelve"));
  const statuses = () => alarm.rows.map((row) => row.status);
  const isShared = first.rows.length > 1;
  const [whose, stop] = isShared
    ? [
        h("span.reactor-name", {}, count(first.rows.length, "reactor")),
        actionButton([icon("stop"), "Stop feed"], () => groupModeDialog(statuses(), "stop"), {
          class: "operates stop",
        }),
      ]
    : [
        h("a.reactor-name", { href: addressOf(first.status.name) }, first.status.title),
        stopButton(first.status),
      ];
  const node = h(
    "li",
    { "data-alarm": first.name, "data-reactor": first.status.name, tabindex: -1 },
    h("div.lead", {}, kind.node, named && whose),
    h("div.words", {}, message, advice, about),
    h("div.acts", {}, acknowledge, shelve, unshelve, named && stop),
  );
  return {
    node,
    update(next) {
      const { active, acknowledged, raised_at, plant_time, shelved_until } = (alarm = next);
      const [look, until] = [lookOf(alarm), unix(shelved_until)];
      node.dataset.level = look.level;
      node.classList.toggle("seen", acknowledged);
      kind.update(look);
      setText(message, active ? capital(alarm.message) : `Not active now: ${alarm.message}`);
      setText(advice, active && !until && !alarm.held ? alarm.advice.replaceAll("`", "") : "");
      const facts = [
        raised_at && `Raised ${axis.stamp({ time: raised_at, plant_time })}`,
        isShared &&
          statuses()
            .map(({ title }) => title)
            .join(", "),
        alarm.area && capital(alarm.area),
        alarm.severity === "trip" && "Trip",
        until
          ? `Shelved until ${date(until)}, ${shortClock(until)}`
          : acknowledged && "Acknowledged",
      ];
      setText(about, facts.filter(Boolean).join(" · "));
      [acknowledge.hidden, shelve.hidden, unshelve.hidden] = [acknowledged, Boolean(until), !until];
    },
  };
}

/** `statuses()` gives the reactors. With `named`, each alarm says whose it is. */
function alarmList(statuses, named) {
  const axis = timeline();
  const all = () => rowsOf(statuses());
  const unseen = () => all().filter((alarm) => !alarm.acknowledged);
  const [list, shelf] = [h("ul", { "aria-live": "polite" }), h("ul")];
  const [show, showShelf] = [list, shelf].map((parent) =>
    keyedList(
      parent,
      (alarm) => `${alarm.status.name} ${alarm.name} ${alarm.rows.length}`,
      (alarm) => item(alarm, axis, named, () => node),
    ),
  );
  const footer = h(
    "footer.operates",
    {},
    actionButton("Acknowledge all", () =>
      post(
        unseen().flatMap(({ rows }) => rows),
        "ack",
      ),
    ),
  );
  const [old, heading] = [h("p.hint", {}, "Alarms as last heard:"), h("summary")];
  const shelved = h("details", { open: named }, heading, shelf);
  const node = h(
    "section.alarms",
    { "aria-label": "Alarms", tabindex: -1 },
    old,
    list,
    footer,
    shelved,
  );
  return {
    node,
    update() {
      const [alarms, hadFocus] = [all(), node.contains(document.activeElement)];
      const aside = alarms.filter((alarm) => alarm.shelved_until);
      show(alarms.filter((alarm) => !alarm.shelved_until));
      showShelf(aside);
      setText(heading, `${aside.length} shelved`);
      if (hadFocus && !(alarms.length && node.contains(document.activeElement)))
        (alarms.length ? node : document.querySelector("h1")).focus({ preventScroll: true });
      [node.hidden, shelved.hidden, old.hidden] = [!alarms.length, !aside.length, !service.lost];
      footer.hidden = unseen().length < 3;
    },
  };
}

export const reactorAlarms = (name) => alarmList(() => [statusOf(name)], false);

export function alarmsView() {
  const [title, list] = [h("h1", { tabindex: -1 }), alarmList(() => service.reactors, true)];
  const hint = h("p.hint", {}, "High: act now. Medium: act today. Low: see to it this week.");
  return {
    node: h("div.sheet", {}, h("header", {}, title, hint, readerNote()), list.node),
    update() {
      const active = rowsOf(service.reactors).filter((alarm) => alarm.active);
      const aside = active.filter((alarm) => alarm.shelved_until).length;
      const some = `${count(active.length, "active alarm")}${aside ? `, ${aside} shelved` : ""}`;
      const headline = active.length ? some : "No active alarms";
      setText(title, service.lost ? "Alarms unknown" : headline);
      list.update();
    },
  };
}
