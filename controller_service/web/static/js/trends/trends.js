// A reactor's charts, all on one stretch of time.

import { card, h, keyedList, setText } from "../dom.js";
import { SPREAD } from "../estimates.js";
import { exact, iso } from "../format.js";
import { healthOf, lookOf } from "../health.js";
import { chart } from "./chart.js";
import { downloadButton, inPlantUnits } from "./download.js";
import { isMarked, lane, stretchesOf } from "./lane.js";
import { panelsOf } from "./panels.js";
import { past } from "./past.js";
import { timeline } from "./timeline.js";
import { timeWindow } from "./window.js";

const MOST_UPRIGHTS = 20;
const LARGE = { height: 150, xSpace: 60 };
const SMALL = { height: 110, xSpace: 50 };

export function trends(first) {
  let status = first;
  let scene;
  const axis = timeline();
  const view = timeWindow(
    axis,
    () => axis.now(status),
    () => {
      record.reload();
      draw();
    },
  );
  const record = past(status.name, axis, view.shown, draw);
  const strip = lane(axis);
  const [caption, remark] = [h("span.hint"), h("p.remark")];

  function makeChart(panel, size) {
    const made = chart({ ...panel, ...size, axis, sync: "trends", onzoom: view.zoom });
    return {
      ...made,
      update({ limits = {}, measure }) {
        const levels = Object.entries(limits).map(([name, value]) => [
          name,
          value / measure.factor,
        ]);
        const over = (pen) =>
          levels.forEach(([name, y]) => y && pen.level(y, `${name} ${exact(y, 4)}`));
        const under = (pen) => {
          scene.under(pen);
          if (size === LARGE) for (const { x } of scene.uprights) pen.upright(x, "faint");
        };
        made.draw({ ...scene, under, over, include: levels.map(([, y]) => y) });
      },
    };
  }

  function group(selector, size) {
    const node = h(selector);
    const identity = ({ key, title, measure, lines, band }) =>
      JSON.stringify([key, title, measure, lines.length, !band]);
    return { node, show: keyedList(node, identity, (panel) => makeChart(panel, size)) };
  }

  const groups = {
    main: group("div.charts", LARGE),
    signals: group("div.small-charts", SMALL),
    estimates: group("div.small-charts", SMALL),
  };
  const bands = h("p.hint", {}, `Bands are ±${SPREAD} standard deviations.`);
  const cards = {
    signals: card("Other signals", groups.signals.node),
    estimates: card("Estimates", bands, groups.estimates.node),
  };
  let estimates = [];

  function draw() {
    const { live } = healthOf(status);
    const { rows, events, loaded, problem } = record.read(status, live);
    const { from, to, following } = view.shown(rows[0]?.x);
    const [stretches, marked] = [stretchesOf(rows), events.filter(isMarked)];
    const under = (pen) => {
      for (const each of stretches) {
        const { level } = lookOf(each.state);
        if (level !== "normal") pen.shade(each.from, each.to, `${level}-wash`);
      }
    };
    scene = { rows, from, to, under, uprights: marked.length <= MOST_UPRIGHTS ? marked : [] };

    const panels = panelsOf(status);
    // With the plant out of reach the status has no estimates, but their past is still of use.
    if (status.state === "connecting") panels.estimates = estimates;
    estimates = panels.estimates;
    bands.hidden = !estimates.some((panel) => panel.band);
    for (const name of Object.keys(cards)) cards[name].hidden = !panels[name].length;
    for (const [name, { show }] of Object.entries(groups)) show(panels[name]);
    strip.draw({ stretches, events: marked, from, to, status });
    setText(
      caption,
      following ? (live ? "" : "Not live") : `${axis.moment(from)} to ${axis.moment(to)}`,
    );
    setText(
      remark,
      problem && live
        ? `The history is not up to date: ${problem}`
        : loaded && !rows.length
          ? "Nothing was recorded in this range."
          : "",
    );
  }

  function range() {
    const { from, to, following } = view.shown();
    return {
      start: iso(Math.max(axis.toUnix(from, status), 0)),
      end: following ? null : iso(axis.toUnix(to, status)),
    };
  }

  const tools = h(
    "div.tools",
    {},
    view.node,
    downloadButton(status.name, "history", range, inPlantUnits),
  );
  return {
    node: h(
      "section.card.trends",
      { "aria-label": "Trends" },
      h("header", {}, h("h2", {}, "Trends"), caption, tools),
      remark,
      strip.node,
      groups.main.node,
    ),
    more: Object.values(cards),
    update(next) {
      // Another demo has taken this one's place.
      if (next.plant_time < status.plant_time) record.reload();
      status = next;
      draw();
    },
    close() {
      record.close();
      for (const { show } of Object.values(groups)) show([]);
    },
  };
}
