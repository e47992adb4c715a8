// Alarms as a control room lists them: the most urgent first, and the shelved ones apart.

import { actionButton } from "../actions.js";
import { change, inTurns, route } from "../api.js";
import { shelveDialog } from "../dialogs/shelve.js";
import { addressOf, h, keyedList, setText } from "../dom.js";
import { capital, count, date, shortClock, unix } from "../format.js";
import { levelOf } from "../health.js";
import { service, statusOf } from "../service.js";
import { timeline } from "../trends/timeline.js";
import { chip } from "./chips.js";

const post = ({ status, name }, action) =>
  change("POST", route(status.name, "alarms", name, action));

function alarmsOf(status) {
  const listed = [...status.alarms, ...status.cleared_alarms];
  const gone = Object.entries(status.shelved)
    .filter(([name]) => !listed.some((alarm) => alarm.name === name))
    .map(([name, until]) => ({ name, message: name, acknowledged: true, shelved_until: until }));
  return [...listed, ...gone].map((alarm) => ({ ...alarm, status }));
}

const byUrgency = (a, b) =>
  Boolean(b.active) - Boolean(a.active) || a.rank - b.rank || unix(b.raised_at) - unix(a.raised_at);

function lookOf(alarm) {
  if (alarm.shelved_until) return { level: "normal", icon: "shelved", word: "Shelved" };
  if (!alarm.active) return { level: "normal", icon: "cleared", word: "Cleared" };
  return { level: levelOf(alarm), icon: levelOf(alarm), word: capital(alarm.priority) };
}

function item(first, axis, named) {
  let alarm = first;
  const [kind, message, advice, about] = [
    chip("span.kind"),
    h("p.message"),
    h("p.advice"),
    h("p.hint"),
  ];
  const acknowledge = actionButton("Acknowledge", () => post(alarm, "ack"));
  const shelve = actionButton("Shelve", () => shelveDialog(alarm.status, alarm));
  const unshelve = actionButton("Unshelve", () => post(alarm, "unshelve"));
  const reactor =
    named && h("a.reactor-name", { href: addressOf(first.status.name) }, first.status.title);
  const node = h(
    "li",
    { "data-alarm": first.name, "data-reactor": first.status.name },
    h("div.lead", {}, kind.node, reactor),
    h("div.words", {}, message, advice, about),
    h("div.acts", {}, acknowledge, shelve, unshelve),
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
      setText(advice, active && !until ? alarm.advice.replaceAll("`", "") : "");
      const facts = [
        raised_at && `Raised ${axis.stamp({ time: raised_at, plant_time })}`,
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
  const all = () => statuses().flatMap(alarmsOf).sort(byUrgency);
  const unseen = () => all().filter((alarm) => !alarm.acknowledged);
  const [list, shelf] = [h("ul", { "aria-live": "polite" }), h("ul")];
  const [show, showShelf] = [list, shelf].map((parent) =>
    keyedList(
      parent,
      (alarm) => `${alarm.status.name} ${alarm.name}`,
      (alarm) => item(alarm, axis, named),
    ),
  );
  const footer = h(
    "footer.operates",
    {},
    actionButton("Acknowledge all", () => inTurns(unseen(), (alarm) => post(alarm, "ack"))),
  );
  const [old, heading] = [h("p.hint", {}, "Alarms as last heard:"), h("summary")];
  const shelved = h("details", { open: named }, heading, shelf);
  const node = h("section.alarms", { "aria-label": "Alarms" }, old, list, footer, shelved);
  return {
    node,
    update() {
      const alarms = all();
      const aside = alarms.filter((alarm) => alarm.shelved_until);
      show(alarms.filter((alarm) => !alarm.shelved_until));
      showShelf(aside);
      setText(heading, `${aside.length} shelved`);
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
    node: h("div.sheet", {}, h("header", {}, title, hint), list.node),
    update() {
      const active = service.reactors.flatMap(alarmsOf).filter((a) => a.active && !a.shelved_until);
      const headline = active.length ? count(active.length, "active alarm") : "No active alarms";
      setText(title, service.lost ? "Alarms unknown" : headline);
      list.update();
    },
  };
}
