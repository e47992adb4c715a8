// A small trend for the overview. Only those on the screen are fetched, one after another.

import { call, route } from "../api.js";
import { svg } from "../dom.js";
import { iso } from "../format.js";
import { repeat } from "../repeat.js";
import { service, statusOf } from "../service.js";
import { extent } from "./chart.js";
import { isAllByHand, mainSignals, setpointIn } from "./panels.js";
import { timeline } from "./timeline.js";

const [WIDTH, HEIGHT, POINTS, RESULTS] = [160, 40, 60, 12];

function draw(node, rows, signal, axis) {
  const columns = [rows.map((row) => setpointIn(row, signal)), rows.map((row) => row[signal])];
  const [low, high] = extent(columns.flat());
  const xs = rows.map(axis.of);
  const point = (value, i) =>
    `${(WIDTH * (xs[i] - xs[0])) / (xs.at(-1) - xs[0] || 1)} ${HEIGHT * (1 - (value - low) / (high - low))}`;
  columns.forEach((values, n) => {
    const steps = values.map((value, i) =>
      Number.isFinite(value)
        ? `${Number.isFinite(values[i - 1]) ? "L" : "M"}${point(value, i)}`
        : "",
    );
    node.children[n].setAttribute("d", steps.join(""));
  });
}

function lastRows(status, axis) {
  const start = iso(axis.toUnix(axis.now(status) - axis.usual, status));
  return call(route(status.name, "history"), { query: { start, points: POINTS } });
}

/** As rows of history. */
async function lastResults({ name }, signal) {
  const results = await call(route(name, "samples"), { query: { signal, limit: RESULTS } });
  return results
    .filter(({ withdrawn }) => !withdrawn)
    .map(({ sampled_at, value }) => ({ time: sampled_at, [signal]: value }));
}

export function sparklines() {
  const axis = timeline();
  const every = Math.min(Math.max(axis.seconds(axis.usual) / POINTS, 3), 30) * 1000;
  const lines = new Map();
  const watcher = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) lines.get(target).visible = isIntersecting;
  });

  async function load() {
    for (const [node, line] of lines) {
      const status = statusOf(line.name);
      if (
        !status ||
        !line.visible ||
        service.lost ||
        document.hidden ||
        performance.now() < line.due
      )
        continue;
      const signal = mainSignals(status)[0] ?? "output";
      const isLab =
        axis.dates && isAllByHand(status) && status.signals[signal]?.meter_unit === null;
      const rows = await (isLab ? lastResults(status, signal) : lastRows(status, axis));
      draw(node, rows, signal, axis);
      line.due = performance.now() + (rows.length < POINTS && !isLab ? 3000 : every);
    }
  }

  const loading = repeat(load, () => 0.3);
  return {
    add(name) {
      const node = svg(
        "svg",
        {
          class: "sparkline",
          viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
          preserveAspectRatio: "none",
          "aria-hidden": "true",
        },
        svg("path", { class: "target" }),
        svg("path"),
      );
      lines.set(node, { name, due: 0 });
      watcher.observe(node);
      return node;
    },
    close() {
      loading.close();
      watcher.disconnect();
      lines.clear();
    },
  };
}
