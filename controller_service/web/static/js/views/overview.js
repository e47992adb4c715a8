// Every reactor at a glance. Rows keep the config's order: none may move under a finger aimed at Stop.

import { readerNote, stopButton } from "../actions.js";
import { addressOf, h, keyedList, setText } from "../dom.js";
import { count } from "../format.js";
import { healthOf, needsAttention, worst } from "../health.js";
import { isDue, pumpsOf } from "../lines.js";
import { service } from "../service.js";
import { sparklines } from "../trends/sparkline.js";
import { amount, measureOf } from "../units.js";
import { alarmLook, chip } from "./chips.js";
import { readouts } from "./readouts.js";

const SEARCH_FROM = 9;
const hasDue = (status) => pumpsOf(status).some(isDue);

function row(first, sparkline) {
  const [state, alarms, verdict, reason] = [
    chip(),
    chip(),
    chip("span.chip.judged"),
    h("p.reason"),
  ];
  const [values, today] = [readouts(), h("p.hint.today")];
  const node = h(
    "li.card.row",
    { "aria-label": first.title },
    h(
      "div.about",
      {},
      h(
        "div.name",
        {},
        h("h2", {}, h("a", { href: addressOf(first.name) }, first.title)),
        h("div.chips", {}, state.node, alarms.node),
      ),
      h("div.finding", {}, verdict.node, reason),
      today,
    ),
    sparkline,
    values.node,
    stopButton(first),
  );
  return {
    node,
    update({ status, health }) {
      const unseen = health.live && !health.alarms.length && status.cleared_alarms.length;
      node.dataset.level = health.level;
      node.classList.toggle("not-live", !health.live);
      state.update(health.state);
      verdict.update(health.verdict);
      alarms.update(
        unseen
          ? { level: "normal", icon: "cleared", word: `${unseen} cleared` }
          : alarmLook(health),
      );
      setText(reason, health.summary);
      reason.title = health.summary;
      const fed =
        status.today && !service.lost && amount(status.today.fed, measureOf(status.today));
      const facts = [status.group, fed && `Fed today ${fed}`, hasDue(status) && "A dose is due"];
      setText(today, facts.filter(Boolean).join(" · "));
      values.update(status, health.live);
    },
  };
}

function shortcut({ status }) {
  const link = chip("a.chip");
  link.node.href = addressOf(status.name);
  return {
    node: link.node,
    update: ({ health: { level } }) => link.update({ level, icon: level, word: status.title }),
  };
}

function headline(total, unwell) {
  if (service.lost) return `${count(total, "reactor")}, state unknown`;
  if (!unwell) return `${count(total, "reactor")}, none needs attention`;
  return `${unwell} of ${count(total, "reactor")} ${unwell === 1 ? "needs" : "need"} attention`;
}

function tally(all) {
  const counts = new Map();
  const verdicts = all.map(({ health }) => health.verdict).filter((v) => v && needsAttention(v));
  for (const { word } of [...all.map(({ health }) => health.state), ...verdicts])
    counts.set(word, (counts.get(word) ?? 0) + 1);
  return [...counts].map(([word, n]) => `${n} ${word.toLowerCase()}`).join(" · ");
}

export function overview() {
  const [title, states, shortcuts, list] = [
    h("h1", { tabindex: -1 }),
    h("p.hint"),
    h("nav.shortcuts", { "aria-label": "Need attention" }),
    h("ul.rows"),
  ];
  const search = h("input", {
    type: "search",
    placeholder: "Find a reactor or a state",
    "aria-label": "Find a reactor or a state",
    oninput: update,
  });
  search.hidden = service.reactors.length < SEARCH_FROM;
  const lines = sparklines();
  const nameOf = ({ status }) => status.name;
  const showShortcuts = keyedList(shortcuts, nameOf, shortcut);
  const showRows = keyedList(list, nameOf, ({ status }) => {
    const made = row(status, lines.add(status.name));
    return {
      node: made.node,
      update(item) {
        made.node.hidden = !item.found;
        if (item.found) made.update(item);
      },
    };
  });

  function update() {
    const wanted = search.value.trim().toLowerCase();
    const all = service.reactors.map((status) => {
      const health = healthOf(status);
      const words = [
        ...[status.name, status.title, status.group, health.state.word, health.verdict?.word],
        ...[health.alarms.length > 0 && "alarm", status.mode === "stop" && "stopped"],
        hasDue(status) && "due",
      ]
        .filter(Boolean)
        .join(" ");
      return { status, health, found: words.toLowerCase().includes(wanted) };
    });
    const unwell = all.filter(({ health }) => needsAttention(health));
    unwell.sort((a, b) => (b.health.level === "trip") - (a.health.level === "trip"));
    title.dataset.level = worst(all.map(({ health }) => health.level));
    setText(title, headline(all.length, unwell.length));
    setText(states, tally(all));
    showShortcuts(unwell);
    showRows(all);
  }

  return {
    node: h(
      "div.overview",
      {},
      h("header", {}, h("div", {}, title, states, readerNote()), search),
      shortcuts,
      list,
    ),
    update,
    close: lines.close,
  };
}
