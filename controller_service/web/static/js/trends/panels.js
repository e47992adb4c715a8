// Which charts a reactor has.

import { estimatesOf, SPREAD } from "../estimates.js";
import { count, label, signalLabel } from "../format.js";
import { columnOf, isByHand, isFedByHand, linesOf } from "../lines.js";
import { measureOf, plain, sinceThen } from "../units.js";

/** The signal that is controlled, or else the one that tells most about the reactor. */
export function leadSignal(status) {
  const names = Object.keys(status.signals);
  return (
    status.law.signal ??
    ["vfa", "fos_tac", "bod", "cod"].find((name) => names.includes(name)) ??
    names.find((name) => name !== "methane")
  );
}

/** The signals that get a large chart and a large number. */
export function mainSignals(status) {
  return [...new Set([leadSignal(status), "methane"])].filter((name) => name in status.signals);
}

/** Such a reactor has a few values a week, and shows nothing in a short range. */
export const isAllByHand = (status) =>
  isFedByHand(status) && Object.values(status.signals).every(({ manual }) => manual);

/** A row's set-point, unless it was one for another signal. */
export const setpointIn = (row, signal) =>
  (row.controlled ?? signal) === signal ? row.setpoint : null;

const LIMITS = {
  warning: ["warning", "warning-fill"],
  trip: ["trip", "trip-fill"],
  guard: ["guard cuts", "quiet"],
  guard_stop: ["guard stops", "quiet"],
};
/** More doses than this are too thin to see, and become a bar a day. */
const MOST_BARS = 200;

/** The limits lie ever further from the usual, and only the first must be on the axis. */
function limitsOf({ limits, value }) {
  const distance = (limit) => Math.abs(limit.value - (value ?? 0));
  return limits
    .toSorted((a, b) => distance(a) - distance(b))
    .map(({ kind, value }, i) => ({
      value,
      text: LIMITS[kind][0],
      tone: LIMITS[kind][1],
      far: i > 0,
    }));
}

/** The daily table follows every change to the past, which the history does not. */
const byDay = ({ days, rows }) => days ?? rows;

/** The history, and the table's days from before it began. */
const withImported = ({ days, rows }, axis) => [
  ...(days ?? []).filter(({ x }) => !(x > rows[0]?.x - axis.day / 2)),
  ...rows,
];

/** The history with each day's feed from the table, and the table's days that it lacks. */
function withDailyFeed({ days, rows }, axis) {
  if (!days) return rows;
  const isFeed = ([key, value]) => /^feed\b/.test(key) && value != null;
  const feeds = new Map(days.map((day) => [day.x, Object.entries(day).filter(isFeed)]));
  const recorded = new Set(rows.map(({ x }) => axis.noon(x)));
  return [
    ...rows.map((row) => ({ ...row, ...Object.fromEntries(feeds.get(axis.noon(row.x)) ?? []) })),
    ...days.filter(({ x }) => !recorded.has(x)),
  ].sort((a, b) => a.x - b.x);
}

/** The table's days know no usual range. Each gets the row of history that stood at its end. */
const withJudgement = ({ days, rows }, axis) =>
  days?.map((day) => ({
    ...day,
    judged: rows.findLast(({ x }) => x <= day.x + axis.day / 2),
  })) ?? rows;

/** A past value goes by the batch and the volume of its own time, not by today's. */
const asItWas = (tag, read) => (row) => read(row) && read(row) * sinceThen(tag, row);

function signalPanel(status, name) {
  const [signal, controlled] = [status.signals[name], name === status.law.signal];
  const isMeter = signal.manual && signal.meter_unit;
  const title = isMeter ? null : signal.manual ? "In use" : controlled ? "Measured" : null;
  // Before a signal was named `condition` or `reason`, that column held words.
  const column = (key) => asItWas(signal, (row) => (Number.isFinite(row[key]) ? row[key] : null));
  const judged = (key) => (row) => column(key)(row.judged ?? row);
  const lines = [
    {
      label: title,
      style: signal.manual && !isMeter ? "second" : "value",
      value: column(name),
    },
  ];
  if (controlled)
    lines.push({ label: "Set-point", style: "target", value: (row) => setpointIn(row, name) });
  if (name === "methane")
    lines.push({ label: "Expected", style: "expected", value: judged("expected.methane") });
  return {
    key: name,
    title: signalLabel(status, name),
    measure: measureOf(signal),
    lines,
    band: {
      label: "Usual",
      low: judged(`usual_low.${name}`),
      high: judged(`usual_high.${name}`),
      yields: true,
    },
    limits: limitsOf(signal),
    samples: signal.manual && !signal.meter_unit && name,
    rowsOf: isMeter ? withJudgement : !signal.manual && withImported,
  };
}

function feedPanel(status) {
  const { pump, plan, line, what } = status;
  const dose = status.dose || (!line && isFedByHand(status));
  const [output, feed] = ["output", "feed"].map((key) => (row) => row[columnOf(status, key)]);
  const asked = (row) => (row.state === "shadow" || row.isDay ? null : output(row));
  const byHand = line ? isByHand(status) : isFedByHand(status);
  const lines = [
    plan != null &&
      !what && { label: "Plan", style: "target", value: (row) => row[columnOf(status, "plan")] },
    {
      label: dose ? "Asked" : "At the pump",
      style: "second",
      value: dose ? asked : feed,
    },
    { label: dose ? "Fed" : "Written", value: dose ? feed : asked },
    {
      label: byHand ? "Would feed" : "Would write",
      style: "proposal",
      value: (row) => (row.state === "shadow" ? output(row) : null),
    },
  ];
  const limits = [
    { text: "min", value: pump.min },
    { text: "max", value: pump.max, far: plan != null },
  ];
  return {
    title: line ? label(line) : "Feed",
    ...(line && { height: 110 }),
    measure: measureOf(pump),
    lines: lines.filter(Boolean).map((line) => ({ ...line, value: asItWas(pump, line.value) })),
    limits: limits.filter(({ value }) => value),
    rowsOf: byHand ? withDailyFeed : withImported,
    fromZero: true,
  };
}

function barsOf(doses, axis) {
  if (doses.length <= MOST_BARS) return { rows: doses, description: count(doses.length, "dose") };
  const days = new Map();
  for (const { x, amount } of doses) days.set(axis.noon(x), (days.get(axis.noon(x)) ?? 0) + amount);
  const rows = [...days].map(([x, amount]) => ({ x, daily: amount }));
  return { rows, description: `${count(doses.length, "dose")} on ${count(rows.length, "day")}` };
}

const dosePanel = ({ dose }) => ({
  title: "Doses",
  measure: measureOf(dose),
  lines: [
    { label: "Each dose", style: "bars", value: (row) => row.amount },
    { label: "Sum of each day", style: "bars", value: (row) => row.daily },
  ],
  barsOf,
  fromZero: true,
  height: 90,
});

/** The logbook's figures that this reactor's feedstock gives. */
export function figuresOf({ loading, signals }) {
  const has = (key) => loading?.parts.every((part) => part[key] != null);
  return [
    has("vs") && { key: "loading_rate", title: "Loading rate", unit: "gVS/L/d" },
    has("cod") && { key: "cod_loading_rate", title: "COD loading rate", unit: "kgCOD/m3/d" },
    (has("vs") || has("cod")) &&
      signals.methane && {
        key: "methane_yield",
        title: "Methane yield of 7 days",
        unit: has("vs") ? "NL/kg VS" : "NL/kg COD",
      },
  ].filter(Boolean);
}

/** Old rows may hold the quotient of a week with next to no feed, which is no yield. */
const plausibleYield = (value) => (value <= 1100 ? value : null);

/** A row's loading rate is that of the feed that was asked for. This is that of what was fed. */
function loadingFed(row, key) {
  if (row[key] == null || row.feed == null) return null;
  return row.output ? (row[key] * row.feed) / row.output : row.feed ? null : 0;
}

/** One of the logbook's figures in a row of history, as it is drawn. */
export const figureIn = (row, key) =>
  key === "methane_yield" ? plausibleYield(row[key]) : loadingFed(row, key);

function figurePanel({ key, title, unit }) {
  const value = (row) => figureIn(row, key);
  return { key, title, measure: plain(unit), lines: [{ value }], fromZero: true, rowsOf: byDay };
}

function estimatePanel({ key, title, measure, deviation }) {
  const edge = (side) => (row) => {
    const spread = row[`${key}.deviation`];
    return spread == null ? null : row[key] + side * SPREAD * spread;
  };
  const band = deviation == null ? null : { low: edge(-1), high: edge(1) };
  return { key, title, measure, band, lines: [{ value: (row) => row[key] }] };
}

export function panelsOf(status) {
  const main = mainSignals(status);
  const others = Object.keys(status.signals).filter((name) => !main.includes(name));
  return {
    main: [
      ...main.map((name) => signalPanel(status, name)),
      ...[status, ...linesOf(status)].map(feedPanel),
      ...(status.dose ? [dosePanel(status)] : []),
    ],
    figures: figuresOf(status).map(figurePanel),
    signals: others.map((name) => signalPanel(status, name)),
    estimates: estimatesOf(status).map(estimatePanel),
  };
}
