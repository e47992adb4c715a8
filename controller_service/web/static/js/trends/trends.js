// A reactor's charts, all on one stretch of time.

import { card, h, keyedList, setText } from "../dom.js";
import { SPREAD } from "../estimates.js";
import { count, exact } from "../format.js";
import { healthOf, isJudged, lookOf } from "../health.js";
import { chart } from "./chart.js";
import { dailyButton, downloadButton, inPlantUnits, reportButton } from "./download.js";
import { pumpsOf } from "../lines.js";
import { isMarked, lane, stretchesOf } from "./lane.js";
import { isAllByHand, panelsOf } from "./panels.js";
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
    isAllByHand(first)
      ? 30 * axis.day
      : pumpsOf(first).some(({ dose }) => dose)
        ? axis.usualWithDoses
        : axis.usual,
    () => axis.now(status),
    () => {
      record.reload();
      draw();
    },
  );
  const record = past(status.name, axis, view.shown, draw);
  const strip = lane(axis);
  const [caption, remark] = [h("span.hint"), h("p.remark")];

  function makeChart(first, size) {
    const made = chart({
      ...size,
      ...first,
      lines: first.lines.map((line, i) => ({ ...line, value: (row) => panel.lines[i].value(row) })),
      band: first.band && {
        ...first.band,
        low: (row) => panel.band.low(row),
        high: (row) => panel.band.high(row),
      },
      axis,
      sync: "trends",
      onzoom: view.zoom,
    });
    let panel = first;
    return {
      ...made,
      update(next) {
        const { limits = [], measure, barsOf, fromZero } = (panel = next);
        const levels = limits.map((limit) => ({ ...limit, y: limit.value / measure.factor }));
        const dots = scene.samples
          .filter(({ signal }) => signal === panel.samples)
          .map((sample) => ({ ...sample, y: sample.value / measure.factor }));
        const name = ({ text, y }) => `${text} ${exact(y, 4)}`;
        const over = (pen) => {
          levels.forEach((level, i) => pen.level(level.y, name(level), [2, 3], level.tone, i % 2));
          for (const { x, y, doubtful } of dots)
            pen.dot(x, y, doubtful ? "warning-fill" : "line", dots.length > 60 ? 3 : 4.5);
        };
        const under = (pen) => {
          scene.under(pen);
          if (size === LARGE) for (const { x } of scene.uprights) pen.upright(x, "faint");
        };
        const include = [...levels.filter(({ far }) => !far), ...dots].map(({ y }) => y);
        const told = [
          ...(panel.samples ? [count(dots.length, "lab sample")] : []),
          ...levels.map(name),
        ];
        made.draw({
          ...scene,
          under,
          over,
          include: fromZero ? [0, ...include] : include,
          description: told.join(", "),
          ...(panel.rowsOf && { rows: panel.rowsOf(scene, axis) }),
          ...barsOf?.(scene.doses, axis),
        });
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
    figures: group("div.small-charts", SMALL),
    signals: group("div.small-charts", SMALL),
    estimates: group("div.small-charts", SMALL),
  };
  const bands = h("p.hint", {}, `Bands are ±${SPREAD} standard deviations.`);
  const cards = {
    figures: card("Loading and yield", groups.figures.node),
    signals: card("Other signals", groups.signals.node),
    estimates: card("Estimates", bands, groups.estimates.node),
  };
  let estimates = [];

  function draw() {
    const { live } = healthOf(status);
    const { rows, days, events, doses, samples, loaded, problem } = record.read(status, live);
    const { from, to, following } = view.shown(
      rows.length ? Math.min(rows[0].x, axis.firstEntry(status)) : undefined,
    );
    const [stretches, marked] = [stretchesOf(rows, "state"), events.filter(isMarked)];
    const under = (pen) => {
      for (const each of stretches) {
        const { level } = lookOf(each.state);
        if (level !== "normal") pen.shade(each.from, each.to, `${level}-wash`);
      }
    };
    scene = {
      rows,
      days,
      doses,
      samples,
      from,
      to,
      under,
      uprights: marked.length <= MOST_UPRIGHTS ? marked : [],
    };

    const panels = panelsOf(status);
    // With the plant out of reach the status has no estimates, but their past is still of use.
    if (status.state === "connecting") panels.estimates = estimates;
    estimates = panels.estimates;
    bands.hidden = !estimates.some((panel) => panel.band);
    for (const name of Object.keys(cards)) cards[name].hidden = !panels[name].length;
    for (const [name, { show }] of Object.entries(groups)) show(panels[name]);
    const verdicts = isJudged(status) ? stretchesOf(rows, "condition") : [];
    strip.draw({ stretches, verdicts, events: marked, from, to, status });
    setText(
      caption,
      following ? (live ? "" : "Not live") : `${axis.moment(from)} to ${axis.moment(to)}`,
    );
    setText(
      remark,
      problem && live
        ? `The history is not up to date: ${problem}`
        : loaded && !rows.length && !days?.length
          ? "Nothing was recorded in this range."
          : "",
    );
  }

  const range = () => view.query(status);
  const tools = h(
    "div.tools",
    {},
    view.node,
    reportButton(() => [status.name], range),
    dailyButton(() => [status.name], range),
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
      if (axis.dates && next.logbook_revision !== status.logbook_revision) record.reload();
      status = next;
      draw();
    },
    close() {
      record.close();
      for (const { show } of Object.values(groups)) show([]);
    },
  };
}
