// One chart: lines and a band in the plant's unit, with a legend that reads them at the cursor.

import uPlot from "../../vendor/uplot/uPlot.esm.js";
import { h, setText } from "../dom.js";
import { exact, number } from "../format.js";
import { inUnit } from "../units.js";
import { colour, font, paint } from "./paint.js";

/** The room to each side of the plot, in pixels. The event lane lines up with it. */
export const GUTTERS = [50, 14];

const dashes = (...lengths) => lengths.map((length) => length * devicePixelRatio);
const STYLES = {
  value: { stroke: () => colour("line"), width: 1.75 },
  second: { stroke: () => colour("faint"), width: 1.25 },
  proposal: { stroke: () => colour("line"), width: 1.75, dash: dashes(2, 3) },
  expected: { stroke: () => colour("ink"), width: 1.25, dash: dashes(2, 2) },
  bars: {
    stroke: () => colour("line"),
    fill: () => colour("line"),
    width: 0,
    paths: uPlot.paths.bars({ size: [0.6, 12, 1] }),
  },
  target: {
    stroke: () => colour("ink"),
    width: 1.25,
    dash: dashes(6, 4),
    paths: uPlot.paths.stepped({ align: 1 }),
  },
};

/** A line has a `style`, and may have a `tone` of its own. A `sparse` one is joined-up points. */
function styleOf({ style = "value", tone, sparse }) {
  const stroke = tone ? () => colour(tone) : STYLES[style].stroke;
  const points = sparse && {
    spanGaps: true,
    width: 1,
    points: { show: true, size: 6, fill: stroke, stroke },
  };
  return { ...STYLES[style], stroke, ...points };
}

/** The least and the greatest value that the axis must hold, with some air. */
export function extent(values) {
  const known = values.filter(Number.isFinite);
  if (!known.length) return [0, 1];
  const [low, high] = [Math.min, Math.max].map((pick) => known.reduce((a, b) => pick(a, b)));
  // At least a fifth of the level: a steady signal must look steady, not like its noise magnified.
  const size = Math.max(high - low, 0.2 * Math.max(-low, high)) || 1;
  const middle = (low + high) / 2;
  return [Math.max(middle - 0.58 * size, low < 0 ? -Infinity : 0), middle + 0.58 * size];
}

const quantile = (values, share) => {
  const sorted = values.filter(Number.isFinite).sort((a, b) => a - b);
  return sorted[Math.round(share * (sorted.length - 1))];
};

/** The edges of a band that the axis must hold beside `values`. */
function edgesOf(band, lows, highs, values) {
  // An observer's first doubts are huge. They may leave the chart, rather than flatten its line.
  const outliers = band.whole || band.yields ? 0 : 0.15;
  const edges = [quantile(lows, outliers), quantile(highs, 1 - outliers)];
  if (!band.yields || !values.some(Number.isFinite)) return edges;
  const [least, most] = extent(values);
  const room = 3 * (most - least);
  return edges.map((edge) => Math.min(Math.max(edge, least - room), most + room));
}

/** A label that the chart's edge would cut is left out. */
function fitting(
  {
    width,
    scales: {
      x: { min, max },
    },
  },
  x,
  text,
) {
  const room = ((width - GUTTERS[0] - GUTTERS[1]) * (max - x)) / (max - min) + GUTTERS[1];
  return room > 3.2 * text.length ? text : null;
}

/** A sample of a line, for a legend. */
export const keyOf = ({ style = "value", tone }) =>
  h(`i.key.${style}`, { style: tone && `border-color: var(--${tone})` });

function axisOptions(more) {
  const grid = { stroke: () => colour("grid"), width: 1 };
  return {
    stroke: () => colour("quiet"),
    font: font(),
    grid,
    ticks: { show: false },
    gap: 5,
    ...more,
  };
}

/**
 * `lines` holds `{ label?, style?, value(row) }`, and `band` is `{ label?, low(row), high(row) }`,
 * all canonical. The axis holds all of a band that is `whole`. One that `yields` is cut off at three
 * times the lines' own span to each side, so that it cannot flatten them.
 *
 * `draw` takes `rows`, each with its `x`, the range `from` and `to`, more values to
 * `include` on the axis, what to paint `under` and `over` the lines, and a `description` of that.
 */
export function chart({ title, measure, lines, band, axis, height, sync, onzoom, xSpace = 80 }) {
  const readers = [...lines.map((line) => line.value), ...(band ? [band.high, band.low] : [])];
  const readings = lines.map(() => h("b"));
  const moment = h("span.moment");
  const keys = lines.map((line, i) =>
    h("span", {}, line.label && keyOf(line), line.label, readings[i]),
  );
  if (band?.label) keys.push(h("span", {}, keyOf({ style: "band" }), band.label));
  const area = h("div.plot", {
    role: "img",
    "aria-label": `Chart of ${title}`,
    style: `height: ${height}px`,
  });
  const node = h(
    "figure.chart",
    {},
    h(
      "figcaption",
      {},
      h("h3", {}, title, " ", h("span.unit", {}, measure.unit)),
      h("div.legend", {}, moment, keys),
    ),
    area,
  );
  let plot, scene, range;

  function readAtCursor({ cursor: { idx }, data }) {
    const at = idx != null && idx < data[0].length;
    setText(moment, at ? axis.moment(data[0][idx]) : "");
    readings.forEach((reading, i) => setText(reading, at ? number(data[i + 1][idx]) : ""));
  }

  function zoom({ select: { left, width } }) {
    if (width > 8) onzoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
    plot.setSelect({ width: 0, height: 0 }, false);
  }

  const options = (width) => ({
    width,
    height,
    padding: [8, GUTTERS[1], 0, 0],
    legend: { show: false },
    cursor: {
      y: false,
      points: { show: false },
      drag: { x: Boolean(onzoom), setScale: false },
      sync: sync && {
        key: sync,
        filters: { pub: (type) => type === "mousemove" || type === "mouseleave" },
      },
    },
    scales: {
      x: { time: Boolean(axis.dates), range: () => [scene.from, scene.to] },
      y: { range: () => range },
    },
    axes: [
      axisOptions({
        size: 24,
        space: xSpace,
        ...(axis.steps && { incrs: axis.steps }),
        values: (made, ticks, _axis, _space, step) =>
          ticks.map((x) => fitting(made, x, axis.tick(x, step))),
      }),
      axisOptions({
        size: GUTTERS[0],
        space: height < 130 ? 17 : 24,
        values: (_, ticks) =>
          ticks.map((y) => (Math.abs(y) >= 1e5 ? `${exact(y / 1000)}k` : exact(y))),
      }),
    ],
    series: [
      {},
      ...readers.map((_, i) => ({
        pxAlign: 0,
        points: { show: false },
        ...(lines[i] ? styleOf(lines[i]) : { stroke: "transparent", width: 1 }),
      })),
    ],
    bands: band
      ? [{ series: [lines.length + 1, lines.length + 2], fill: () => colour("band") }]
      : [],
    hooks: {
      drawAxes: [(made) => scene.under && paint(made, scene.under)],
      draw: [(made) => scene.over && paint(made, scene.over)],
      setCursor: [readAtCursor],
      setSelect: onzoom ? [zoom] : [],
    },
  });

  function render() {
    const width = area.clientWidth;
    if (!scene || !width) return;
    const columns = readers.map((read) => scene.rows.map((row) => inUnit(read(row), measure)));
    keys.forEach((each, i) => (each.hidden = columns[i].every((value) => value === null)));
    const [high, low] = columns.slice(lines.length);
    const values = [...columns.slice(0, lines.length).flat(), ...(scene.include ?? [])];
    range = extent([...values, ...(band ? edgesOf(band, low, high, values) : [])]);
    const data = [scene.rows.map((row) => row.x), ...columns];
    plot ??= new uPlot(options(width), data, area);
    if (plot.width !== width) plot.setSize({ width, height });
    plot.setData(data);
  }

  const resizing = new ResizeObserver(render);
  resizing.observe(area);
  addEventListener("themechange", render);
  return {
    node,
    draw(next) {
      scene = next;
      area.setAttribute("aria-description", scene.description ?? "");
      render();
    },
    close() {
      resizing.disconnect();
      removeEventListener("themechange", render);
      plot?.destroy();
    },
  };
}
