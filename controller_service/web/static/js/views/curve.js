// Where the reactor stands on the model's steady states, and how far that is from their end.

import { call, route } from "../api.js";
import { card, h, segments, setText } from "../dom.js";
import { exact, number, signalLabel } from "../format.js";
import { repeat } from "../repeat.js";
import { chart } from "../trends/chart.js";
import { mainSignals } from "../trends/panels.js";
import { amount, inUnit, measureOf } from "../units.js";

export function curveCard(first) {
  const [choice, area, caption] = [h("div.choice"), h("div"), h("p.hint")];
  const node = card("Operating point", choice, area, caption);
  const feedMeasure = measureOf(first.pump);
  let curve, plot, signal, tabs, offered, latest;
  node.classList.add("curve");
  node.hidden = true;

  const loading = repeat(
    async () => {
      if (first.model) curve = await call(route(first.name, "curve"));
      loading.close();
    },
    () => 5,
  );

  function choose(name) {
    signal = name;
    plot?.close();
    plot = chart({
      title: `${signalLabel(first, name)} against feed`,
      measure: measureOf(first.signals[name]),
      height: 170,
      xSpace: 50,
      axis: { tick: (x) => exact(x), moment: (x) => `At ${number(x)} ${feedMeasure.unit}` },
      lines: [{ value: ({ i }) => curve.series[name][i] }],
    });
    area.replaceChildren(plot.node);
    tabs.show(name);
    draw(...latest);
  }

  function draw(status, live) {
    const reading = status.signals[signal];
    const measure = measureOf(reading);
    const feed = live
      ? (status.pump.feed ?? (status.mode === "shadow" ? null : status.output))
      : null;
    const [x, fold] = [inUnit(feed, feedMeasure), inUnit(curve.fold, feedMeasure)];
    const y = live && reading.quality === "good" ? inUnit(reading.value, measure) : null;
    const target = signal === status.law.signal ? inUnit(status.setpoint, measure) : null;
    const { biomass } = curve.series;
    const washesOut = biomass && biomass.at(-1) < 1e-3 * Math.max(...biomass);
    const to = Math.max(1.15 * fold, 1.05 * x);
    plot.draw({
      rows: curve.series.dilution.map((dilution, i) => ({ x: dilution / feedMeasure.factor, i })),
      from: 0,
      to,
      include: [0, y, target],
      under(pen) {
        pen.shade(fold, to, "stopped-wash");
        pen.upright(fold, "quiet", washesOut ? "washout" : "fold");
        if (target !== null) pen.level(target, "set-point", [6, 4]);
      },
      over: (pen) => x !== null && y !== null && pen.dot(x, y, x > fold ? "warning" : "ink"),
    });
    const share =
      feed === null ? "" : ` The feed is at ${Math.round((100 * feed) / curve.fold)} % of that.`;
    setText(
      caption,
      `The model's steady states end at a feed of ${amount(curve.fold, feedMeasure)}.${share}`,
    );
  }

  return {
    node,
    update(status, live) {
      latest = [status, live];
      const names = curve?.fold ? mainSignals(status).filter((name) => name in curve.series) : [];
      node.hidden = !names.length;
      if (node.hidden) return;
      if (offered === names.join()) return draw(status, live);
      offered = names.join();
      tabs = segments(
        "Signal on the curve",
        names.map((name) => [name, signalLabel(status, name)]),
        choose,
      );
      choice.replaceChildren(names.length > 1 ? tabs.node : "");
      choose(names[0]);
    },
    close() {
      loading.close();
      plot?.close();
    },
  };
}
