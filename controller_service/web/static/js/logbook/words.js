// An entry in words.

import { capital, entryLabel, exact, longDate, shortClock, unix } from "../format.js";
import { timeline } from "../trends/timeline.js";

export const dateAndTime = (text) => `${longDate(unix(text))}, ${shortClock(unix(text))}`;

/** When it happened: its day, and its time of day. */
export function dayAndTime(entry) {
  const axis = timeline();
  return axis.dayAndTime(axis.of({ ...entry, time: entry.at }));
}

export const momentOf = (entry) => dayAndTime(entry).join(", ");

/** A result as it was typed, with a unit. A bare number is canonical, or a meter's own. */
export function valueOf({ value, signal }, { signals }) {
  if (!Number.isFinite(Number(value))) return value;
  const { meter_unit, plant_unit, plant_factor } = signals[signal];
  if (meter_unit) return `${value} ${meter_unit}`;
  return `${exact(value / plant_factor)} ${plant_unit}`.trim();
}

/** What it says, without the remark on it. A note is cut after `most` letters. */
export function inWords(entry, status, most = Infinity) {
  const { kind, note, signal, summary, until } = entry;
  if (kind === "note") return note.length > most ? `${note.slice(0, most)}…` : note;
  if (kind === "signal_fault")
    return `${capital(summary)}, until ${until ? dateAndTime(until) : "further notice"}`;
  if (kind === "result" && status.signals[signal]?.meter_unit)
    return `${entryLabel(status, signal)} ${valueOf(entry, status)}${entry.reset ? ", after a reset" : ""}`;
  return capital(summary);
}
