// The chosen reactors' trends, laid over each other. Replicates may be drawn as their mean.

import { h, keyedList, setText } from "../dom.js";
import { signalLabel } from "../format.js";
import { repeat } from "../repeat.js";
import { service } from "../service.js";
import { chart, keyOf } from "../trends/chart.js";
import { dailyButton, reportButton } from "../trends/download.js";
import { lane } from "../trends/lane.js";
import { figuresOf } from "../trends/panels.js";
import { meanOf, notesOf, seriesOf } from "../trends/series.js";
import { timeline } from "../trends/timeline.js";
import { timeWindow } from "../trends/window.js";
import { loadingKey, measureOf, plain } from "../units.js";
import { chooser, chosen } from "./chooser.js";

const TONES = 12;

/** What can be drawn of a reactor. */
function quantitiesOf(status) {
  const { pump, signals } = status;
  return [
    ...(loadingKey(pump.plant_unit)
      ? []
      : [{ key: "feed", title: "Feed", measure: measureOf(pump) }]),
    ...figuresOf(status).map(({ key, title, unit }) => ({ key, title, measure: plain(unit) })),
    ...Object.entries(signals).map(([key, signal]) => ({
      key,
      title: signalLabel(status, key),
      measure: measureOf(signal),
      isLab: signal.manual,
    })),
  ];
}

/** One for each reactor, or for each group. A reactor keeps its tone whatever else is chosen. */
function linesOf(statuses, grouped) {
  const lines = new Map();
  for (const { name, title, group } of statuses) {
    const [key, label] = grouped && group ? [`group ${group}`, group] : [name, title];
    const tone = `series-${service.reactors.findIndex((each) => each.name === name) % TONES}`;
    if (!lines.has(key)) lines.set(key, { label, tone, names: [] });
    lines.get(key).names.push(name);
  }
  return [...lines.values()].map((line) =>
    line.names.length > 1 ? { ...line, label: `${line.label} (n = ${line.names.length})` } : line,
  );
}

/** Reactors share a chart only if they share the unit. */
function panelsOf(statuses) {
  const panels = new Map();
  for (const status of statuses) {
    for (const { key, title, measure, isLab } of quantitiesOf(status)) {
      const id = `${key} ${measure.unit}`;
      if (!panels.has(id))
        panels.set(id, { key, title, unit: measure.unit, isLab, factors: new Map() });
      panels.get(id).factors.set(status.name, measure.factor);
    }
  }
  return [...panels.values()];
}

export function overlayView() {
  const axis = timeline();
  const first = () => service.reactors[0];
  const view = timeWindow(axis, 30 * axis.day, () => axis.now(first()), reload);
  const grouping = h("input", { type: "checkbox", checked: true, onchange: draw });
  const [legend, area, remark] = [
    h("div.legend.shared"),
    h("div.overlays"),
    h("p.hint", { role: "status" }),
  ];
  let [scene, edition] = [null, 0];

  function makeChart({ key, title, unit, isLab, factors, lines }) {
    const valuesOf = (row, { names }) =>
      names
        .map((name) => (row.values.get(name)?.[key] ?? NaN) / factors.get(name))
        .filter(Number.isFinite);
    const notes = lane(axis);
    const made = chart({
      title,
      measure: plain(unit),
      lines: lines.map((line) => ({
        ...line,
        sparse: isLab && scene.isDaily,
        value: (row) => meanOf(valuesOf(row, line)),
      })),
      axis,
      height: 190,
      xSpace: 60,
      sync: "overlay",
      onzoom: view.zoom,
    });

    function update() {
      const spreads = lines
        .filter(({ names }) => names.length > 1)
        .map((line) => ({
          tone: line.tone,
          points: scene.rows
            .map((row) => [row.x, valuesOf(row, line)])
            .filter(([, values]) => values.length)
            .map(([x, values]) => [x, Math.min(...values), Math.max(...values)]),
        }));
      const include = spreads.flatMap(({ points }) => points.flatMap(([, ...ends]) => ends));
      const under = (pen) => spreads.forEach(({ points, tone }) => pen.band(points, tone));
      notes.draw({ ...scene, events: scene.notes });
      made.draw({
        ...scene,
        include,
        under,
        description: lines.map(({ label }) => label).join(", "),
      });
    }

    notes.node.classList.add("only-marks");
    return { ...made, node: h("div", {}, notes.node, made.node), update };
  }

  const identity = ({ key, unit, lines }) => JSON.stringify([key, unit, lines, scene.isDaily]);
  const show = keyedList(area, identity, makeChart);

  function draw() {
    if (!scene) return;
    const statuses = chosen();
    const lines = linesOf(statuses, grouping.checked);
    legend.replaceChildren(...lines.map((line) => h("span", {}, keyOf(line), line.label)));
    show(
      panelsOf(statuses).map((panel) => ({
        ...panel,
        lines: lines.filter(({ names }) => names.some((name) => panel.factors.has(name))),
      })),
    );
    const means = scene.isDaily ? "Each point is a day's mean, or that day's lab result. " : "";
    const bands = lines.some(({ names }) => names.length > 1)
      ? "A group is its mean, in a band from its least to its greatest."
      : "";
    setText(remark, statuses.length ? means + bands : "Choose a reactor, or a group.");
  }

  async function load() {
    if (service.lost || document.hidden) return;
    const [asked, statuses] = [edition, chosen()];
    const age = Math.max(...service.reactors.map((status) => status.plant_time));
    const { from, to } = view.shown(
      Math.min(axis.now(first()) - age * axis.day, ...statuses.map(axis.firstEntry)),
    );
    try {
      const found = statuses.length
        ? await seriesOf(statuses, axis, view.query(first(), 0.05), { from, to })
        : { rows: [] };
      const notes = await notesOf(statuses, axis, view.query(first()));
      if (asked !== edition) return;
      scene = { ...found, from, to, notes: notes.filter(({ x }) => from <= x && x <= to) };
      draw();
    } catch (error) {
      setText(remark, `The history is not up to date: ${error.message}`);
      throw error;
    }
  }

  const loading = repeat(load, () => (axis.dates ? 20 : 3));

  function reload() {
    edition += 1;
    loading.now();
  }

  const hasGroups = service.reactors.some(({ group }) => group);
  const tools = h(
    "div.tools",
    {},
    view.node,
    [reportButton, dailyButton].map((make) =>
      make(
        () => chosen().map(({ name }) => name),
        () => view.query(first()),
      ),
    ),
  );
  const heading = h(
    "header",
    {},
    h("label.check", { hidden: !hasGroups }, grouping, "Group replicates"),
    tools,
  );
  const card = h("section.card.trends", { "aria-label": "Trends" }, heading, legend, remark, area);
  return {
    node: h(
      "div.sheet.broad",
      {},
      h("header", {}, h("h1", { tabindex: -1 }, "Trends")),
      chooser(reload),
      card,
    ),
    update: () => card.classList.toggle("not-live", service.lost),
    close() {
      loading.close();
      edition += 1;
      show([]);
    },
  };
}
