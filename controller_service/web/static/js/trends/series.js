// Several reactors' pasts on one grid of time, so that they can be laid over each other.

import { call, inTurns, route } from "../api.js";
import { figureIn } from "./panels.js";

/** From so many days on, a point is a day's mean. Doses make anything finer a thicket. */
export const DAILY_FROM = 5;
const CELLS = 200;
/** The mean of a day with fewer hours than this says more about the hour than about the day. */
const LEAST_HOURS = 18;

export const meanOf = (values) =>
  values.length ? values.reduce((a, b) => a + b) / values.length : null;

async function daily(statuses, axis, query) {
  const days = await call("daily", {
    query: { ...query, reactor: statuses.map(({ name }) => name) },
  });
  const manual = new Map(statuses.map(({ name, signals }) => [name, signals]));
  return days.map((day) => {
    const isWhole = day.is_whole || day.hours >= LEAST_HOURS;
    const values = isWhole ? { ...day, methane_yield: day.weekly_yield } : {};
    for (const [name, { mean }] of Object.entries(day.signals)) {
      const isEntered = manual.get(day.reactor)[name]?.manual || !day.hours;
      if (day.hours >= LEAST_HOURS || isEntered) values[name] = mean;
    }
    return { x: axis.ofDay(day), reactor: day.reactor, values };
  });
}

/** Each cell of time gets the mean of its rows, or else that of the cell before, for a while. */
function onGrid(rows, axis, from, width, reach) {
  const cells = Array.from({ length: CELLS + 1 }, () => []);
  for (const row of rows) {
    cells[Math.round((axis.of(row) - from) / width)]?.push({
      ...row,
      loading_rate: figureIn(row, "loading_rate"),
      cod_loading_rate: figureIn(row, "cod_loading_rate"),
      methane_yield: figureIn(row, "methane_yield"),
    });
  }
  let [values, since] = [{}, -Infinity];
  return cells.map((cell, i) => {
    if (cell.length) {
      const mean = (key) => meanOf(cell.map((row) => row[key]).filter(Number.isFinite));
      [values, since] = [
        Object.fromEntries(Object.keys(cell[0]).map((key) => [key, mean(key)])),
        i,
      ];
    }
    return { x: from + i * width, values: (i - since) * width <= reach ? values : {} };
  });
}

async function recent(statuses, axis, query, { from, to }) {
  const [points, width] = [[], (to - from) / CELLS];
  await inTurns(statuses, async ({ name, period }) => {
    const rows = await call(route(name, "history"), { query: { ...query, points: 2 * CELLS } });
    const reach = Math.max(3 * width, 2 * period * axis.day);
    points.push(
      ...onGrid(rows, axis, from, width, reach).map((point) => ({ ...point, reactor: name })),
    );
  });
  return points;
}

/** Resolves to `isDaily`, and to `rows`, each with its `x` and its `values` by reactor. */
export async function seriesOf(statuses, axis, query, range) {
  const isDaily = range.to - range.from >= DAILY_FROM * axis.day;
  const points = await (isDaily ? daily : recent)(statuses, axis, query, range);
  const rows = new Map();
  for (const { x, reactor, values } of points) {
    if (!rows.has(x)) rows.set(x, { x, values: new Map() });
    rows.get(x).values.set(reactor, values);
  }
  const sorted = [...rows.values()].sort((a, b) => a.x - b.x);
  // An empty row stands for the days on which nothing was recorded, so that no line crosses them.
  const withGaps = sorted.flatMap((row, i) =>
    isDaily && row.x - sorted[i - 1]?.x > 1.5 * axis.day
      ? [{ x: row.x - axis.day, values: new Map() }, row]
      : [row],
  );
  return { isDaily, rows: withGaps.map((row) => ({ ...row, x: Math.min(row.x, range.to) })) };
}

/** Resolves to the notes as events, in order. One that several reactors have comes once. */
export async function notesOf(statuses, axis, { start, end }) {
  const notes = new Map();
  await inTurns(statuses, async (status) => {
    const query = { start, end, kind: "note" };
    for (const entry of await call(route(status.name, "logbook"), { query })) {
      const key = `${entry.at.slice(0, 15)} ${entry.note}`;
      if (entry.withdrawn) continue;
      if (!notes.has(key)) notes.set(key, { entry, status, titles: [] });
      notes.get(key).titles.push(status.title);
    }
  });
  return [...notes.values()]
    .map(({ entry, status, titles }) => ({
      id: entry.id,
      kind: "note",
      x: axis.of({ ...entry, time: entry.at }),
      message: `${entry.note} (${titles.length > 3 ? `${titles.length} reactors` : titles.sort().join(", ")})`,
      status,
    }))
    .sort((a, b) => a.x - b.x);
}
