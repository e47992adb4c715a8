// What a law that plans is going to feed, and what it expects of that.

import { card, h } from "../dom.js";
import { exact, signalLabel } from "../format.js";
import { chart } from "../trends/chart.js";
import { measureOf, planMeasure } from "../units.js";

const ahead = (days, hours) => (hours ? `${exact(24 * days, 3)} h` : `${exact(days, 3)} d`);

function planChart(status, name, latest) {
  const isFeed = name === "output";
  const measure = isFeed ? planMeasure(status) : measureOf(status.signals[name]);
  const lines = [{ value: ({ i }) => latest.plan[name][i] }];
  if (name === status.law.signal && "setpoint" in latest.plan) {
    const following = ({ i }) => latest.plan.setpoint[i + 1] ?? latest.plan.setpoint[i];
    lines.push({ label: "Set-point", style: "target", value: following });
  }
  const hours = latest.plan.time.at(-1) < 3;
  return chart({
    title: isFeed ? "Feed" : signalLabel(status, name),
    measure,
    height: 110,
    xSpace: 50,
    axis: {
      tick: (x) => (x ? ahead(x, hours) : "now"),
      moment: (x) => `in ${ahead(x, hours)}`,
      steps: hours ? [1, 2, 3, 6, 12, 24].map((step) => step / 24) : undefined,
    },
    lines,
  });
}

/** Each feed of a plan stands until its time, so it gets a row at both ends. */
const stairs = (times) =>
  times.slice(1).flatMap((x, before) => [
    { x: times[before], i: before + 1 },
    { x: x - 1e-9, i: before + 1 },
  ]);

export function planCard() {
  const area = h("div.plan-charts");
  const hint = h("p.hint", {}, "Only the first feed is fixed. New readings change the rest.");
  const node = card("The law's plan", area, hint);
  const latest = {};
  let charts = new Map();
  let drawn;
  node.hidden = true;

  function close() {
    for (const each of charts.values()) each.close();
  }

  return {
    node,
    update(status, live) {
      const plan = (latest.plan = status.law.forecast);
      node.hidden = !(live && plan.time?.length > 1);
      if (node.hidden) return;
      const wanted = new Set(["output", status.law.signal, "methane", "vfa"]);
      const names = [...wanted].filter((n) => n in plan && (n === "output" || n in status.signals));
      const layout = [names, status.law.signal, "setpoint" in plan, plan.time.at(-1) < 3].join();
      if (layout !== drawn) {
        close();
        charts = new Map(names.map((name) => [name, planChart(status, name, latest)]));
        area.replaceChildren(...[...charts.values()].map((each) => each.node));
        drawn = layout;
      }
      const points = plan.time.map((x, i) => ({ x, i }));
      for (const [name, each] of charts) {
        const rows = name === "output" ? stairs(plan.time) : points;
        each.draw({ rows, from: 0, to: plan.time.at(-1) });
      }
    },
    close,
  };
}
