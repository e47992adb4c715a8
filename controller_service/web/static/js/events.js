// An event in words, with its amounts in the plant's units.

import { capital, label } from "./format.js";
import { lookOf } from "./health.js";
import { measureOf, setting } from "./units.js";

function textOf({ kind, subject, message, old, new: next }, status) {
  const signal = status.signals[subject];
  if (kind === "setpoint" && signal && old != null) {
    return `Set-point from ${setting(old, measureOf(signal))} to ${setting(next, measureOf(signal))}`;
  }
  if (kind === "state") return `${capital(subject)}. ${capital(message)}`;
  return kind === "note" ? message : capital(message);
}

function lookOfEvent({ kind, subject, severity, who, new: next }) {
  if (kind === "alarm")
    return { icon: severity, level: severity, short: "Alarm", weight: severity === "trip" ? 3 : 2 };
  if (["note", "addition", "signal_fault", "reseeded"].includes(kind))
    return { icon: "note", weight: 2.5 };
  if (kind === "outage") return { icon: "unknown", weight: 1 };
  if (kind === "upset") return { icon: "upset", weight: 4 };
  if (kind === "alarm_cleared") return { icon: "cleared" };
  if (kind === "state") return { icon: lookOf(subject).icon, level: lookOf(subject).level };
  if (kind === "mode") return { icon: next.mode, short: capital(next.mode), weight: 1 };
  return who ? { icon: "change", weight: 1 } : { icon: "info" };
}

/** `short` is a word for where `text` has no room; `weight` ranks events that share a mark. */
export function describe(event, status) {
  return {
    level: "normal",
    weight: 0,
    short: label(event.kind),
    text: textOf(event, status),
    ...lookOfEvent(event),
  };
}
