// All that is recorded of the shown stretch of time. While it is live, only what is new is fetched.

import { call, route } from "../api.js";
import { iso, unix } from "../format.js";
import { inWords } from "../logbook/words.js";
import { repeat } from "../repeat.js";
import { service, statusOf } from "../service.js";
import { DAILY_FROM } from "./series.js";

const POINTS = 700;
/** These are marked at the time at which they happened, and not when they were entered. */
const MARKED = ["note", "addition", "signal_fault", "reseeded", "batch"];
const DAYS_EVERY = 60;

const asEvent = (entry, status) => ({
  ...entry,
  id: `entry ${entry.id} ${entry.version}`,
  message: inWords(entry, status),
  note: entry.kind === "note" ? null : entry.note,
});

/** A day of the table as a row of history. */
function dayRow(day, axis) {
  const means = Object.entries(day.signals).map(([name, { mean }]) => [name, mean]);
  const row = { ...Object.fromEntries(means), x: axis.ofDay(day), methane_yield: day.weekly_yield };
  if (!day.is_whole) return row;
  const { feed, loading_rate, cod_loading_rate } = day;
  for (const [line, its] of Object.entries({ ...day.feeds, ...day.additives }))
    row[`feed.${line}`] = its.feed;
  return { ...row, isDay: true, feed, output: feed, loading_rate, cod_loading_rate };
}

function withoutFaults(rows, faults) {
  return rows.map((row) =>
    faults
      .filter(({ x, last }) => x <= row.x && row.x <= last)
      .reduce((believed, { signal }) => ({ ...believed, [signal]: null }), row),
  );
}

/** A status as a row of history, so that the lines reach the present. */
function rowOf(status, x) {
  const { state, setpoint, output } = status;
  const row = { x, state, setpoint, output, feed: status.pump.feed, controlled: status.law.signal };
  Object.assign(row, status.loading, { plan: status.plan, condition: status.condition.verdict });
  for (const [line, its] of Object.entries({ ...status.feeds, ...status.additives })) {
    row[`output.${line}`] = its.output;
    row[`feed.${line}`] = its.pump.feed;
    row[`plan.${line}`] = its.plan;
  }
  for (const { signal, usual, low, high } of status.condition.signs) {
    if (usual == null) continue;
    Object.assign(row, { [`usual_low.${signal}`]: low, [`usual_high.${signal}`]: high });
    if (signal === "methane") row["expected.methane"] = usual;
  }
  for (const [name, { value, quality }] of Object.entries(status.signals)) {
    row[name] = quality === "good" ? value : null;
  }
  for (const [observer, estimates] of Object.entries(status.estimates)) {
    for (const [name, { value, deviation }] of Object.entries(estimates)) {
      Object.assign(row, {
        [`${observer}.${name}`]: value,
        [`${observer}.${name}.deviation`]: deviation,
      });
    }
  }
  return row;
}

/** Puts an empty row wherever nothing was recorded, so that no line is drawn across an outage. */
function withGaps(rows, restarts, isLong) {
  return rows.flatMap((row, i) => {
    const before = rows[i - 1]?.x;
    const broken = i && (isLong(row.x - before) || restarts.some((x) => before < x && x <= row.x));
    return broken ? [{ x: before + (row.x - before) * 1e-6 }, row] : [row];
  });
}

/** `shown()` gives `{ from, to, following }` on the `axis`. */
export function past(name, axis, shown, onnews) {
  let rows = [],
    events = [],
    doses = [],
    samples = [],
    entries = [],
    days = null,
    daysAt = 0,
    whole = false,
    problem = null,
    edition = 0;
  const step = () => axis.seconds(shown().to - shown().from) / POINTS;

  async function load() {
    const status = statusOf(name);
    const { from, to, following } = shown();
    if (service.lost || !status || document.hidden || (whole && !following)) return;
    const asked = edition;
    const more = whole && rows.at(-1)?.x >= from && rows.length < 2 * POINTS;
    // A little more than is shown, so that the lines reach the edges.
    const margin = 0.03 * axis.seconds(to - from) + (axis.dates ? 60 : 0.3);
    const first = iso(Math.max(axis.toUnix(from, status) - margin, 0));
    const start = more ? rows.at(-1).time : first;
    const end = following ? null : iso(axis.toUnix(to, status) + margin);
    const points = more
      ? Math.min(POINTS, 2 + Math.ceil(Math.max(service.time - unix(start), 1) / step()))
      : POINTS;
    const wantsDays =
      axis.dates && to - from >= DAILY_FROM * axis.day && (status.loading || status.logbook_since);
    const hasDays = more && service.time - daysAt < DAYS_EVERY;
    let found, table;
    try {
      const hasLab = Object.values(status.signals).some(({ manual }) => manual);
      const ask = (what, query) => call(route(name, what), { query });
      // A dose may be amended, so the last one is fetched again.
      const dosesFrom = more && doses.length ? doses.at(-1).time : first;
      [table, ...found] = await Promise.all([
        wantsDays && !hasDays ? ask("daily", { start: first, end }) : null,
        ask("history", { start, end, points }),
        ask("events", { start, end, routine: false }),
        status.dose ? ask("doses", { start: dosesFrom, end }) : [],
        hasLab || status.logbook_since ? ask("samples", { limit: more ? 200 : 10_000 }) : [],
        status.logbook_since ? ask("logbook", { kind: MARKED, end }) : [],
      ]);
    } catch (error) {
      [whole, problem] = [false, error.message];
      throw error;
    }
    if (asked !== edition) return;
    const [newRows, newEvents, newDoses, results, marked] = found.map((records) =>
      records.map((record) => ({
        ...record,
        x: axis.of({ time: record.sampled_at ?? record.at, ...record }),
      })),
    );
    entries = marked.filter(({ withdrawn }) => !withdrawn);
    if (table) [days, daysAt] = [table.map((day) => dayRow(day, axis)), service.time];
    if (!wantsDays) days = null;
    doses = [...(more ? doses.slice(0, -1).filter(({ x }) => x >= from) : []), ...newDoses];
    const older = more ? samples.filter(({ x }) => x < results[0]?.x) : [];
    samples = [...older, ...results.filter(({ withdrawn }) => !withdrawn)];
    rows = more
      ? [
          ...rows.filter((row, i) => (rows[i + 1] ?? row).x >= from || i === rows.length - 1),
          ...newRows.filter((row) => row.time > start),
        ]
      : newRows;
    const known = more ? events.filter((event) => event.x >= from) : [];
    events = [...new Map([...known, ...newEvents].map((event) => [event.id, event])).values()];
    [whole, problem] = [true, null];
    onnews();
  }

  const loading = repeat(load, () => (whole ? Math.min(Math.max(step(), 1), 5) : 1));
  return {
    /** Call when another stretch is to be shown. */
    reload() {
      whole = false;
      edition += 1;
      loading.now();
    },
    close: loading.close,
    /** With `live`, the status is the last row. */
    read(status, live) {
      const { from, to } = shown();
      const now = axis.scanned(status);
      const all = live && whole && !(rows.at(-1)?.x >= now) ? [...rows, rowOf(status, now)] : rows;
      const near = all.filter(
        (row, i) => (all[i + 1] ?? row).x >= from && (all[i - 1] ?? row).x <= to,
      );
      const period = axis.dates ? status.period * 86400 : axis.seconds(status.period);
      const longest = Math.max(5 * step(), 3 * period, 3 * status.scan * 86400, 180);
      const isShown = ({ x }) => from <= x && x <= to;
      const restarts = events.filter((event) => event.kind === "start").map((event) => event.x);
      const faults = entries
        .filter(({ kind }) => kind === "signal_fault")
        .map((fault) => {
          const seconds = fault.until ? unix(fault.until) - unix(fault.at) : Infinity;
          return { ...fault, last: fault.x + (seconds / 86400) * axis.day };
        });
      const isBelieved = (sample) =>
        withoutFaults([{ ...sample, [sample.signal]: 1 }], faults)[0][sample.signal];
      const others = events.filter(({ kind }) => ![...MARKED, "withdraw"].includes(kind));
      return {
        rows: withGaps(
          withoutFaults(near, faults),
          restarts,
          (span) => axis.seconds(span) > longest,
        ),
        days: days && withGaps(days.filter(isShown), [], (span) => span > 1.5 * axis.day),
        events: [...others, ...entries.map((entry) => asEvent(entry, status))]
          .filter(isShown)
          .sort((a, b) => a.x - b.x),
        doses: doses.filter(isShown),
        samples: samples.filter(isShown).filter(isBelieved),
        loaded: whole,
        problem,
      };
    },
  };
}
