// Whether a reactor is well, and whether its values may be shown as live.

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

/** An alarm's tone and shape go by its priority. */
export const levelOf = (alarm) => PRIORITIES[alarm?.priority];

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
  return {
    ...lookOf(status.state),
    live: connected,
    reason: status.reason,
  };
}

/** `state` is for the state's chip; `level` and `summary` count the alarms in too. */
export function healthOf(status) {
  const state = stateOf(status);
  const alarms = service.lost ? [] : status.alarms.filter((alarm) => !alarm.shelved_until);
  const [alarm] = alarms;
  const told = alarm && alarm.priority !== "low" && !needsAttention(state);
  return {
    state,
    alarms,
    live: state.live,
    level: worst([state.level, ...alarms.map(levelOf)]),
    summary: capital(told ? alarm.message : state.reason),
  };
}
