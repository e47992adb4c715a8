// The large numbers. One that is not live, or not good, is never shown.

import { h, keyedList, setText } from "../dom.js";
import { duration, number, signalLabel } from "../format.js";
import { isDue, isFedByHand, pumpsOf } from "../lines.js";
import { mainSignals } from "../trends/panels.js";
import { amount, inUnit, measureOf, setting } from "../units.js";

const LIMITS = {
  min: "At its minimum",
  max: "At its maximum",
  rate: "Held by the rate limit",
  guard: "Cut back by the guard",
  restart: "Raised to restart",
  ramp: "Returning along a ramp",
  doubt: "Held by a doubtful result",
};

const WAITING = { missing: "No result yet", starting: "Known after the next reading" };
const FAULTS = {
  unreached: "No link",
  excluded: "Faulty, says the logbook",
  expired: "Last result too old",
};

export function signalReadout(status, name) {
  const signal = status.signals[name];
  const measure = measureOf(signal);
  const good = signal.quality === "good";
  const when = signal.age < 1 / 1440 ? "just now" : `${duration(signal.age)} ago`;
  const sampled = signal.manual ? `${signal.meter_unit ? "Read" : "Sampled"} ${when}` : "";
  const result = signal.doubtful ? "In doubt" : sampled;
  const waits = signal.manual && !signal.doubtful && WAITING[signal.quality];
  const fault = FAULTS[signal.quality] ?? `Signal ${signal.quality.replaceAll("_", " ")}`;
  const condition = good || signal.doubtful ? result : waits || fault;
  const controlled = name === status.law.signal && status.setpoint != null;
  return {
    key: `signal ${name}`,
    title: signalLabel(status, name),
    measure,
    value: good ? signal.value : null,
    level: (good || waits) && !signal.doubtful ? "normal" : "warning",
    condition,
    remark: [controlled && `Set-point ${setting(status.setpoint, measure)}`, condition]
      .filter(Boolean)
      .join(" · "),
  };
}

function feedReadout(status) {
  const { pump, output, limit, mode, plan } = status;
  const dosed = pumpsOf(status).filter(({ dose }) => dose);
  const measure = measureOf(pump);
  const shadow = mode === "shadow";
  const differs =
    !dosed.length && pump.feed != null && Math.abs(pump.feed - output) > 0.05 * pump.max;
  const tell = differs || (shadow && pump.feed != null);
  const source = isFedByHand(status) ? "Fed" : "Pump at";
  const isOnItsWay = Math.abs(status.manual - output) > 0.001 * pump.max && status.manual != null;
  const target = isOnItsWay && `Target ${setting(status.manual, measure)}`;
  const remarks = [target, LIMITS[limit], tell && `${source} ${amount(pump.feed, measure)}`];
  for (const { dose, line } of dosed.filter(isDue))
    remarks.push(`${amount(dose.amount, measureOf(dose))}${line ? ` of ${line}` : ""} due`);
  const whole = plan == null ? `of ${setting(pump.max, measure)}` : `Plan ${amount(plan, measure)}`;
  return {
    key: "feed",
    title: shadow ? "Would feed" : "Feed",
    measure,
    value: output,
    remark: remarks.filter(Boolean).join(" · ") || whole,
    share: output / pump.max,
  };
}

function readout({ key }) {
  const [title, value, unit, remark, fill] = [
    h("dt"),
    h("b"),
    h("span.unit"),
    h("dd.remark"),
    h("i"),
  ];
  const gauge = key === "feed" && h("span.gauge", {}, fill);
  const node = h(
    "div.readout",
    { "data-key": key },
    title,
    h("dd.value", {}, value, " ", unit, gauge),
    remark,
  );
  return {
    node,
    update({ live, ...each }) {
      const shown = live ? inUnit(each.value, each.measure) : null;
      node.dataset.level = live ? (each.level ?? "normal") : "unknown";
      setText(title, each.title);
      setText(value, number(shown));
      setText(unit, each.measure.unit);
      setText(remark, live ? each.remark : "Not live");
      fill.style.width = `${live ? Math.min(100 * each.share, 100) : 0}%`;
    },
  };
}

export function readouts() {
  const node = h("dl.readouts");
  const show = keyedList(node, (each) => each.key, readout);
  return {
    node,
    update(status, live) {
      const all = [
        ...mainSignals(status).map((name) => signalReadout(status, name)),
        feedReadout(status),
      ];
      show(all.map((each) => ({ ...each, live })));
    },
  };
}
