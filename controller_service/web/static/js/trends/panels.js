// Which charts a reactor has.

import { estimatesOf, SPREAD } from "../estimates.js";
import { label } from "../format.js";
import { measureOf } from "../units.js";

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

/** A row's set-point, unless it was one for another signal. */
export const setpointIn = (row, signal) =>
  (row.controlled ?? signal) === signal ? row.setpoint : null;

function signalPanel(status, name) {
  const controlled = name === status.law.signal;
  const lines = [{ label: controlled ? "Measured" : null, value: (row) => row[name] }];
  if (controlled)
    lines.push({ label: "Set-point", style: "target", value: (row) => setpointIn(row, name) });
  return { title: label(name), measure: measureOf(status.signals[name]), lines };
}

function feedPanel({ pump, plan }) {
  const lines = [
    { label: "At the pump", style: "second", value: (row) => row.feed },
    { label: "Written", value: (row) => (row.state === "shadow" ? null : row.output) },
    {
      label: "Would write",
      style: "proposal",
      value: (row) => (row.state === "shadow" ? row.output : null),
    },
  ];
  if (plan != null) lines.unshift({ label: "Plan", style: "target", value: (row) => row.plan });
  return {
    title: "Feed",
    measure: measureOf(pump),
    lines,
    limits: { min: pump.min, max: pump.max },
  };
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
    main: [...main.map((name) => signalPanel(status, name)), feedPanel(status)],
    signals: others.map((name) => signalPanel(status, name)),
    estimates: estimatesOf(status).map(estimatePanel),
  };
}
