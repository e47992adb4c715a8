// The time axis. A real plant's is the clock, in Unix seconds. A fast demo's is plant time, in days.

import { clock, date, exact, longDate, shortClock, unix, weekday } from "../format.js";
import { service } from "../service.js";

const DAY = 86400;
const spans = (table, day) => Object.entries(table).map(([text, days]) => [days * day, text]);

const wall = {
  dates: true,
  spans: spans(
    {
      "10 min": 1 / 144,
      "1 h": 1 / 24,
      "6 h": 1 / 4,
      "1 d": 1,
      "7 d": 7,
      "30 d": 30,
      "6 mo": 183,
      "1 yr": 365,
    },
    DAY,
  ),
  day: DAY,
  usual: DAY,
  usualWithDoses: 7 * DAY,
  noon: (x) => new Date((x + 60) * 1000).setHours(12, 0, 0, 0) / 1000,
  ofDay: (row) => new Date(`${row.date}T12:00`) / 1000,
  shortest: 10,
  of: (record) => unix(record.time),
  scanned: (status) => unix(status.scanned_at),
  firstEntry: (status) => unix(status.logbook_since) || Infinity,
  now: (status) => Math.max(service.time, unix(status.scanned_at) || 0),
  toUnix: (x) => x,
  seconds: (span) => span,
  tick: (x, step) =>
    step >= DAY || clock(x) === "00:00:00" ? date(x) : step < 60 ? clock(x) : shortClock(x),
  moment: (x) => `${date(x)} ${clock(x)}`,
  dayAndTime: (x) => [`${weekday(x)} ${longDate(x)}`, shortClock(x)],
  stamp: (record) => `${longDate(unix(record.time))}, ${clock(unix(record.time))}`,
};

function hourOf(days) {
  const minutes = Math.round(days * 1440) % 1440;
  return [Math.floor(minutes / 60), minutes % 60].map((n) => String(n).padStart(2, "0")).join(":");
}
const plantDayAndTime = (days) => [`Day ${Math.floor(days + 1 / 2880)}`, hourOf(days)];
const plantMoment = (days) => plantDayAndTime(days).join(", ");

function plant(speed) {
  const seconds = (span) => (span * DAY) / speed;
  return {
    spans: spans(
      { "6 h": 1 / 4, "1 d": 1, "7 d": 7, "14 d": 14, "30 d": 30, "6 mo": 183, "1 yr": 365 },
      1,
    ),
    steps: [1 / 144, 1 / 48, 1 / 24, 1 / 8, 1 / 4, 1 / 2, 1, 2, 5, 10, 20, 50, 100, 1000],
    day: 1,
    usual: 14,
    usualWithDoses: 30,
    noon: (x) => Math.floor(x + 1 / 1440) + 0.5,
    ofDay: (row) => row.day + 0.5,
    shortest: 1 / 24,
    of: (record) => record.plant_time,
    scanned: (status) => status.plant_time,
    firstEntry: () => Infinity,
    now: (status) => status.plant_time,
    toUnix: (x, status) =>
      (unix(status.scanned_at) || service.time) - seconds(status.plant_time - x),
    seconds,
    tick: (x) => (hourOf(x) === "00:00" ? `day ${exact(x)}` : hourOf(x)),
    moment: plantMoment,
    dayAndTime: plantDayAndTime,
    stamp: (record) => plantMoment(record.plant_time),
  };
}

export const timeline = () => (service.about.speed > 1 ? plant(service.about.speed) : wall);
