// Numbers, times and names as the page writes them.

export const NOTHING = "–";

/** Three significant digits, and never a thousands separator that could be read as a point. */
export function number(value) {
  if (!Number.isFinite(value)) return NOTHING;
  const size = Math.abs(value);
  if (size < 1e-9) return "0";
  if (size < 1e-4 || size >= 1e7) return value.toExponential(1);
  return size >= 99.95 ? value.toFixed(0) : value.toPrecision(3);
}

/** For a value that somebody chose: as typed, without the noise of a conversion. */
export const exact = (value, digits = 6) => String(Number(value.toPrecision(digits)));

/** The unit in which a time in days reads best, and that unit in days. */
export function timeUnit(days) {
  const units = [
    ["d", 1],
    ["h", 1 / 24],
    ["min", 1 / 1440],
    ["s", 1 / 86400],
  ];
  const [unit, factor] = units.find(([, size]) => days >= size * 0.9999) ?? units[days ? 3 : 1];
  return { unit, factor };
}

export function duration(days) {
  const { unit, factor } = timeUnit(days || 1e-12);
  return `${exact(days / factor, days / factor < 100 ? 2 : 4)} ${unit}`;
}

const formatter = (options) => {
  const { format } = new Intl.DateTimeFormat("en-GB", options);
  return (seconds) => format(seconds * 1000);
};
export const clock = formatter({ timeStyle: "medium" });
export const shortClock = formatter({ timeStyle: "short" });
export const date = formatter({ day: "numeric", month: "short" });
export const longDate = formatter({ dateStyle: "medium" });
export const weekday = formatter({ weekday: "long" });
export const unix = (iso) => Date.parse(iso) / 1000;
export const iso = (seconds) => new Date(seconds * 1000).toISOString();

/** As a datetime-local field holds it, but for the T. */
export const localTime = (text) => new Date(text).toLocaleString("sv").slice(0, 16);

export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
export const capital = (text) =>
  text.startsWith("pH") ? text : text.charAt(0).toUpperCase() + text.slice(1);

const SPELLINGS = new Map(
  Object.entries({
    bod: "BOD",
    cod: "COD",
    vfa: "VFA",
    vs: "VS",
    ph: "pH",
    ch4: "CH₄",
    co2: "CO₂",
    pi: "PI",
    ekf: "EKF",
    setpoint: "set-point",
  }),
);

/** A key such as `vfa_high`, as words. */
export function label(key) {
  const words = key
    .replace("fos_tac", "FOS/TAC")
    .split("_")
    .map((word) => SPELLINGS.get(word) ?? word)
    .join(" ");
  return capital(words);
}

/** What the config calls a signal. */
export const signalLabel = (status, name) => capital(status.signals[name].label);

/** What is entered for it. */
export const entryLabel = (status, name) =>
  status.signals[name].meter_unit && name === "methane" ? "Gas meter" : signalLabel(status, name);
