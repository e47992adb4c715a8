// Whether a reactor needs attention, and whether its values may be shown as live.
// How the digester itself is, only the service judges.

import { capital, clock, duration, unix } from "./format.js";
import { service } from "./service.js";

/** A scan is overdue after so many scan times, and then some seconds for the service's coarse `Date`. */
const SCANS = 3;
const SLACK = 3;

const STATES = {
  hold: { level: "warning", icon: "hold" },
  failsafe: { level: "trip", icon: "trip" },
  connecting: { level: "trip", icon: "unknown" },
  stop: { level: "stopped", icon: "stop" },
};
const LEVELS = ["normal", "low", "stopped", "unknown", "warning", "trip"];
const PRIORITIES = { high: "trip", medium: "warning", low: "low" };
/** Each has the tone and the shape of its alarm. */
const VERDICTS = {
  unknown: { level: "unknown", icon: "unknown", word: "Not known" },
  sound: { level: "normal", icon: "cleared", word: "Sound" },
  watch: { level: "low", icon: "low", word: "Watch" },
  strained: { level: "warning", icon: "warning", word: "Strained" },
  sour: { level: "trip", icon: "trip", word: "Sour" },
};
const MAIN_SIGNS = ["methane", "ph", "vfa", "fos_tac"];

/** Undefined for what is no verdict, such as the value of a signal that is named `condition`. */
export const verdictLook = (verdict) => VERDICTS[verdict];
export const isUnwell = ({ condition }) => !["unknown", "sound"].includes(condition.verdict);
export const isJudged = ({ condition, signals }) =>
  condition.verdict !== "unknown" || MAIN_SIGNS.some((name) => name in signals);

/** An alarm's tone and shape go by its priority. */
export const levelOf = (alarm) => (alarm?.held ? "low" : PRIORITIES[alarm?.priority]);

/** A change for its pump has to wait. */
export const isCutOff = ({ state }) => state === "connecting";

export const worst = (levels) =>
  LEVELS[Math.max(0, ...levels.map((level) => LEVELS.indexOf(level)))];
export const lookOf = (state) => ({
  level: "normal",
  icon: state,
  word: capital(state),
  ...STATES[state],
});
export const needsAttention = ({ level }) => level === "warning" || level === "trip";

function stateOf(status) {
  const dead = { live: false, icon: "unknown" };
  if (service.lost) {
    const reason = `Its state was ${status.state} at ${clock(service.time)}`;
    return { ...dead, level: "unknown", word: "Unknown", reason };
  }
  const connected = status.state !== "connecting";
  const age = service.time - unix(status.scanned_at);
  if (connected && !(age <= SCANS * status.scan * 86400 + SLACK)) {
    const reason = `The plant has not been read for ${duration(Math.round(age) / 86400)}`;
    return { ...dead, level: "trip", word: "Not live", reason };
  }
  const stopped = status.stop_pending ? "Stop pending" : "Stopped, no link";
  const isUnsure = status.mode === "stop" && (status.stop_pending || !connected);
  return {
    ...lookOf(status.state),
    ...(isUnsure && { level: "trip", icon: "stop", word: stopped }),
    live: connected,
    reason: status.reason,
  };
}

/** `state` and `verdict` are for their chips; `level` and `summary` count both, and the alarms. */
export function healthOf(status) {
  const state = stateOf(status);
  const alarms = service.lost ? [] : status.alarms.filter((alarm) => !alarm.shelved_until);
  const [alarm] = alarms;
  const told = alarm && levelOf(alarm) !== "low" && !needsAttention(state);
  const verdict = state.live && isJudged(status) ? verdictLook(status.condition.verdict) : null;
  // The verdict counts though its alarm is shelved, or has not yet been raised.
  const unwell = verdict && isUnwell(status);
  const reason = unwell && !needsAttention(state) ? status.condition.reason : state.reason;
  return {
    state,
    verdict,
    alarms,
    live: state.live,
    level: worst([state.level, unwell && verdict.level, ...alarms.map(levelOf)]),
    summary: capital(told ? alarm.message : reason),
  };
}
