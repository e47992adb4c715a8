// One reactor. Its bar, with the state and Stop, stays on the screen.

import { stopButton } from "../actions.js";
import { h, setText } from "../dom.js";
import { capital } from "../format.js";
import { healthOf, needsAttention, worst } from "../health.js";
import { icon } from "../icons.js";
import { service, statusOf } from "../service.js";
import { trends } from "../trends/trends.js";
import { reactorAlarms } from "./alarms.js";
import { alarmLook, chip } from "./chips.js";
import { conditionCard } from "./condition.js";
import { controlCard, signalCard, upsetCard } from "./controls.js";
import { curveCard } from "./curve.js";
import { feedingCard } from "./feeding.js";
import { eventLog } from "./log.js";
import { planCard } from "./plan.js";
import { programmeCard } from "./programme.js";
import { readouts } from "./readouts.js";

function othersLook(name) {
  const unwell = service.reactors
    .filter((status) => status.name !== name)
    .map(healthOf)
    .filter(needsAttention);
  const level = worst(unwell.map((health) => health.level));
  return unwell.length ? { level, icon: level, word: `${unwell.length} elsewhere` } : null;
}

export function reactorView(first) {
  const { name } = first;
  const [state, count, others, reason] = [
    chip("span.chip.state"),
    chip(),
    chip("a.chip.others"),
    h("p.reason"),
  ];
  others.node.href = "#/";
  const back = h(
    "a.back",
    { href: "#/", "aria-label": "All reactors", title: "All reactors" },
    icon("earlier"),
  );
  const bar = h(
    "header.bar",
    {},
    back,
    h("h1", { tabindex: -1, title: first.title }, first.title),
    h("div.standing", { role: "status" }, state.node, count.node, reason, others.node),
    stopButton(first),
  );

  const [alarms, condition, values, charts] = [
    reactorAlarms(name),
    conditionCard(),
    readouts(),
    trends(first),
  ];
  const [control, feeding, programme, plan, curve, signals, log] = [
    controlCard(name),
    feedingCard(first),
    programmeCard(first),
    planCard(),
    curveCard(first),
    signalCard(first),
    eventLog(name),
  ];
  const node = h(
    "div.reactor",
    {},
    bar,
    h(
      "div.body",
      {},
      h(
        "div.wide",
        {},
        alarms.node,
        condition.node,
        values.node,
        charts.node,
        plan.node,
        charts.more,
        log.node,
      ),
      h(
        "div.side",
        {},
        control.node,
        feeding.node,
        programme.node,
        service.about.demo && upsetCard(name),
        curve.node,
        signals.node,
      ),
    ),
  );

  return {
    node,
    update() {
      const status = statusOf(name);
      const health = healthOf(status);
      node.classList.toggle("not-live", !health.live);
      back.hidden = service.reactors.length < 2;
      state.update(health.state);
      count.update(alarmLook(health));
      others.update(othersLook(name));
      setText(reason, capital(health.state.reason));
      for (const part of [
        alarms,
        condition,
        values,
        control,
        feeding,
        programme,
        plan,
        curve,
        signals,
        charts,
      ])
        part.update(status, health.live);
    },
    close() {
      for (const part of [charts, programme, plan, curve, log]) part.close();
    },
  };
}
