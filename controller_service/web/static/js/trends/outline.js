// A programme's line, day by day.

import { exact, signalLabel } from "../format.js";
import { measureOf, planMeasure } from "../units.js";
import { chart } from "./chart.js";

const WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];

/** What a programme moves in this reactor. */
export function targetOf(status) {
  const { feed_key, signal } = status.law;
  return feed_key || !signal
    ? { title: "Feed", measure: planMeasure(status) }
    : { title: signalLabel(status, signal), measure: measureOf(status.signals[signal]) };
}

export function outlineChart(status, height) {
  let weekly;
  const tick = (x) => (weekly ? (Number.isInteger(x) && WEEKDAYS[x]) || "" : `day ${exact(x)}`);
  const made = chart({
    ...targetOf(status),
    height,
    xSpace: 55,
    axis: { tick, moment: (x) => (weekly ? WEEKDAYS[Math.floor(x) % 7] : `Day ${exact(x, 3)}`) },
    lines: [{ value: (row) => row.value }],
  });
  return {
    ...made,
    /** `today` is the programme's present day, if it is under way, and `running` its step's days. */
    draw(outline, isWeekly, today, running = []) {
      const [end, last] = outline.at(-1);
      const to = isWeekly ? end : 1.15 * Math.max(end, today ?? 0) || 7;
      const rows = [...outline, [to, last]].map(([day, value], i) => ({
        x: day + 1e-9 * i,
        value,
      }));
      function under(pen) {
        for (const [start, stop] of running) pen.shade(start, stop < end ? stop : to, "band");
        if (today > 0 && !isWeekly) pen.upright(today, "ink", "today");
      }
      weekly = isWeekly;
      made.draw({
        rows,
        from: 0,
        to,
        include: [0, 1.3 * Math.max(...rows.map(({ value }) => value))],
        under,
      });
    },
  };
}
