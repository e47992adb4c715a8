// The plan, doses and loading, for a reactor that has them.

import { actionButton } from "../actions.js";
import { doseDialog } from "../dialogs/dose.js";
import { entryDialog } from "../dialogs/entry.js";
import { planDialog } from "../dialogs/plan.js";
import { card, h, setText } from "../dom.js";
import { duration, label, NOTHING } from "../format.js";
import { feedNames, isByHand, isDue, lineOf, linesOf } from "../lines.js";
import { statusOf } from "../service.js";
import { amount, measureOf, plain, planOf, setting } from "../units.js";

const DOSES = {
  none: "None in this interval",
  due: "Weigh out, feed, and confirm",
  sending: "On its way to the PLC",
  running: "Running",
  given: "Given",
  ended: "Ended early",
  missed: "Missed",
};

/** `read(status)` gives its value and its remark, or nothing to hide the line. */
function figure(title, read, action) {
  const [value, remark] = [h("b"), h("small")];
  const node = h("div.line", {}, h("span", {}, title, remark), value, action);
  return {
    node,
    update(status, live) {
      const shown = read(status);
      node.hidden = !shown;
      setText(value, shown && live ? shown[0] : NOTHING);
      setText(remark, (live && shown?.[1]) || "");
    },
  };
}

function doseLine({ dose, mode, what }) {
  if (!dose) return null;
  if (mode === "shadow" && dose.by === "hand" && dose.status === "none")
    return [NOTHING, "None is asked for in shadow"];
  if (mode === "stop" && dose.status === "due") return [NOTHING, "Feed nothing: stopped"];
  const done = ["given", "ended", "missed", "none"].includes(dose.status);
  const next = dose.next_in == null ? "" : `Next in ${duration(dose.next_in)}`;
  const nothing = what ? "Add nothing" : "Feed nothing";
  const idle = dose.status === "due" && !dose.amount ? nothing : DOSES[dose.status];
  const state = dose.by === "plant" ? "By the PLC's timer" : idle;
  const remark = dose.status === "due" ? state : [state, next].filter(Boolean).join(" · ");
  return [amount(done ? dose.given : dose.amount, measureOf(dose)), remark];
}

function todayLine({ dose }) {
  const measure = measureOf(dose);
  return dose && [amount(dose.fed_today, measure), `Plan ${amount(dose.planned_today, measure)}`];
}

const inWords = ({ number, unit }) => setting(number, plain(unit));

function planLine(status) {
  if (!status.law.feed_key) return null;
  const { number, unit } = planOf(status);
  const atPump = status.plan != null && unit !== status.pump.plant_unit;
  return [
    setting(number, plain(unit)),
    atPump && `Now ${setting(status.plan, measureOf(status.pump))}`,
  ];
}

/** What one of several pumps gives, and why that is not its plan. */
function flowLine(status) {
  const { output, plan, pump, cut_first, what, alkali_reason: reason, mode } = status;
  const planned = what ? label(what) : `Plan ${inWords(planOf(status))}`;
  const isCut = !what && mode === "auto" && output < 0.995 * plan;
  const cut = isCut ? `cut to ${Math.round((100 * output) / plan)} %` : cut_first && "is cut first";
  return [amount(output, measureOf(pump)), reason ?? [planned, cut].filter(Boolean).join(", ")];
}

/** The lines of one pump's doses. */
function doseLines(first, now) {
  const own = (read) => (status) => read(lineOf(status, first.line));
  const of = first.line ? ` of ${first.line}` : "";
  const confirm = actionButton("Confirm", () => doseDialog(lineOf(now(), first.line)));
  const line = figure(`Dose${of}`, own(doseLine), confirm);
  function update(status, live) {
    const its = lineOf(status, first.line);
    const { dose } = its;
    confirm.hidden = !(isByHand(its) && (isDue(its) || ["given", "missed"].includes(dose.status)));
    setText(confirm, { given: "Amend", missed: "It was fed" }[dose?.status] ?? "Confirm");
    if (of) confirm.ariaLabel = `${confirm.textContent}: dose${of}`;
    line.update(status, live);
  }
  return [{ node: line.node, update }, ...(of ? [] : [figure("Fed today", todayLine)])];
}

function pumpLines(first, now) {
  const { line, what } = first;
  const replan = actionButton("Change", () => planDialog([now()], line), {
    "aria-label": `Change the plan of ${line}`,
  });
  return [
    figure(label(line), (status) => flowLine(lineOf(status, line)), !what && replan),
    ...doseLines(first, now),
  ];
}

const loading =
  (key, unit) =>
  ({ loading }) =>
    loading?.[key] != null && [amount(loading[key], plain(unit))];

export function feedingCard(first) {
  const now = () => statusOf(first.name);
  const replan = actionButton("Change", () => planDialog([now()]), {
    "aria-label": "Change the plan",
  });
  const parts = first.loading?.parts ?? [];
  const basis = parts.every((part) => part.vs != null) ? "vs" : "cod";
  const batches = parts.map(({ name }, i) =>
    figure(
      feedNames(first).length ? `Batch of ${name}` : label(name),
      ({ loading: { parts } }) =>
        parts[i][basis] && [amount(parts[i][basis], plain("g/kg")), label(basis)],
      actionButton("New batch", () => entryDialog([now()], { kind: "batch", part: name })),
    ),
  );
  const lines = [
    figure("Plan", planLine, replan),
    ...doseLines(first, now),
    ...linesOf(first).flatMap((each) => pumpLines(each, now)),
    figure("Loading rate", loading("loading_rate", "gVS/L/d")),
    figure("COD loading rate", loading("cod_loading_rate", "kgCOD/m3/d")),
    figure("Retention time", loading("retention_time", "d")),
    figure("Methane yield", loading("methane_yield", `NL/kg ${label(basis)}`)),
    ...batches,
  ];
  const node = card(
    "Feeding",
    lines.map((line) => line.node),
  );
  return {
    node,
    update(status, live) {
      node.hidden = !(status.dose || status.plan != null || status.loading || linesOf(status)[0]);
      for (const line of lines) line.update(status, live);
    },
  };
}
