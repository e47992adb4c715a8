// What to call an observer's estimates, and in which of the plant's units to show them.

import { label } from "./format.js";
import { measureOf, plain } from "./units.js";

const PERCENT = { unit: "%", factor: 0.01 };

/** In the order of their use to an operator. `like` names the tags whose unit fits. */
const KNOWN = new Map(
  Object.entries({
    "ekf.margin": { title: "Margin to souring", measure: PERCENT },
    "ekf.critical_feed": { title: "Critical feed", like: ["pump"] },
    "ekf.influent": { title: "Influent strength", measure: PERCENT },
    "ekf.activity": { title: "Methanogen activity", measure: PERCENT },
    "ekf.s2": { title: "VFA", like: ["vfa", "bod"] },
    "ekf.s1": { title: "Organic substrate", like: ["cod"] },
    "ekf.x2": { title: "Methanogens" },
    "ekf.x1": { title: "Acidogens" },
  }),
);
const rank = ({ key }) => (KNOWN.has(key) ? [...KNOWN.keys()].indexOf(key) : KNOWN.size);

/** Bands are this many standard deviations to each side. */
export const SPREAD = 2;

/** Every estimate of a status. `key` is its column in the history. */
export function estimatesOf(status) {
  const tags = { ...status.signals, pump: status.pump };
  const observers = Object.entries(status.estimates);
  return observers
    .flatMap(([observer, estimates]) =>
      Object.entries(estimates).map(([name, { value, unit, deviation }]) => {
        const key = `${observer}.${name}`;
        const { title = label(name), like = [name], measure } = KNOWN.get(key) ?? {};
        const tag = like.map((each) => tags[each]).find(Boolean);
        return {
          key,
          value,
          deviation,
          title: observers.length > 1 ? `${title} (${observer})` : title,
          measure: measure ?? (tag?.unit === unit ? measureOf(tag) : plain(unit)),
        };
      }),
    )
    .sort((a, b) => rank(a) - rank(b));
}
