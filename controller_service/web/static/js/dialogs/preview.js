// The forecast of a set-point or a feed, shown as it is typed.

import { call, route } from "../api.js";
import { h } from "../dom.js";
import { capital, exact, signalLabel } from "../format.js";
import { icon } from "../icons.js";
import { chart } from "../trends/chart.js";
import { measureOf } from "../units.js";

const DAYS = 10;
/** Milliseconds after the last key. */
const PAUSE = 700;
const AXIS = { tick: (x) => (x ? `${exact(x)} d` : "now"), moment: (x) => `in ${x.toFixed(1)} d` };

function forecastChart(status, forecast, name) {
  const { low, median, high } = forecast.series[name];
  const made = chart({
    title: name === "output" ? "Feed" : signalLabel(status, name),
    measure: measureOf(name === "output" ? status.pump : status.signals[name]),
    height: 110,
    xSpace: 45,
    axis: AXIS,
    lines: [{ value: ({ i }) => median[i] }],
    band: {
      low: ({ i }) => low[i],
      high: ({ i }) => high[i],
      whole: true,
    },
  });
  made.draw({ rows: forecast.time.map((x, i) => ({ x, i })), from: 0, to: forecast.time.at(-1) });
  return made;
}

function verdict(level, text) {
  return h(
    "p.verdict",
    { "data-level": level },
    icon(level === "normal" ? "cleared" : level),
    h("span", {}, text),
  );
}

/** `question()` gives the request for what `source`, an input, now holds. */
export function previewOf(status, source, question) {
  const node = h("div.preview", { "aria-live": "polite" });
  let charts = [];
  let [asked, coming, timer] = [null, Promise.resolve()];

  function clear() {
    clearTimeout(timer);
    for (const each of charts) each.close();
    [charts, asked] = [[], null];
    node.replaceChildren();
  }

  function present(forecast) {
    const share = forecast.souring_risk ? `${Math.ceil(100 * forecast.souring_risk)} %` : "None";
    const risk = `${share} of the simulated plants sour or wash out within ${DAYS} days.`;
    charts = Object.keys(forecast.series)
      .filter((name) => name === "output" || name in status.signals)
      .map((name) => forecastChart(status, forecast, name));
    node.replaceChildren(
      forecast.warning ? verdict("warning", forecast.warning) : verdict("normal", risk),
      h(
        "div.small-charts",
        {},
        charts.map((each) => each.node),
      ),
      h("p.hint", {}, `The band holds nine plants in ten. ${forecast.basis}`),
    );
  }

  async function forecast(body) {
    try {
      if (asked !== body) return false;
      const found = await call(route(status.name, "preview"), {
        method: "POST",
        body,
        seconds: 30,
      });
      if (asked === body) present(found);
      return asked === body && !found.warning;
    } catch (error) {
      const cause = capital(error.message);
      if (asked !== body) return false;
      node.replaceChildren(verdict("unknown", `No forecast. ${cause}. Preview tries again.`));
      asked = null;
      return false;
    }
  }

  /** Resolves to whether the forecast is of the present value, and fine. Throws for a bad value. */
  function show() {
    const body = { ...question(), days: DAYS };
    if (JSON.stringify(body) === JSON.stringify(asked)) return coming;
    clear();
    asked = body;
    node.replaceChildren(h("p.hint", {}, "Working out the forecast. You need not wait for it."));
    return (coming = coming.then(() => forecast(body))); // one at a time
  }

  source.addEventListener("input", () => {
    clear();
    timer = setTimeout(() => {
      try {
        show();
      } catch {
        // It is no number yet. Preview and Confirm say so.
      }
    }, PAUSE);
  });
  return { node, show, clear };
}
