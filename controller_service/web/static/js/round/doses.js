// The doses that are fed by hand: what to weigh out, to be ticked off or amended.

import { actionButton } from "../actions.js";
import { change, inTurns, newKey, route } from "../api.js";
import { causeOf } from "../dialogs/entry.js";
import { input } from "../dialogs/form.js";
import { addressOf, card, h, keyedList, setText } from "../dom.js";
import { capital, count, duration, exact } from "../format.js";
import { healthOf } from "../health.js";
import { icon } from "../icons.js";
import { isByHand, lineOf, pumpsOf } from "../lines.js";
import { measureOf, setting, typedAmount } from "../units.js";
import { chip } from "../views/chips.js";

const isDue = ({ dose }) => dose.status === "due" && dose.amount > 0;

/** In shadow none is asked for, and people enter what they have fed. */
const isFree = ({ dose, mode }) => mode === "shadow" && !["due", "given"].includes(dose.status);

function remarkOf(status) {
  const { dose, mode, output, plan, what, alkali_reason: reason } = status;
  const next = dose.next_in == null ? "" : `, next in ${duration(dose.next_in)}`;
  if (!healthOf(status).live) return ["unknown", "Not live: this may be out of date"];
  if (dose.status === "given") return ["normal", `Fed${next}`];
  if (isFree(status)) return ["normal", "In shadow"];
  if (dose.status !== "due") return ["normal", `None due${next}`];
  if (what)
    return [
      "normal",
      dose.amount ? (reason ? `Due. ${reason}` : "Due") : (reason ?? "Add nothing"),
    ];
  if (status.line && !dose.amount && !plan && mode !== "stop")
    return ["normal", "None in the plan"];
  if (!dose.amount) return ["warning", `Feed nothing${mode === "stop" ? ": stopped" : ""}`];
  const isCut = plan && output < 0.995 * plan;
  return isCut
    ? ["warning", `Due: ${Math.round((100 * output) / plan)} % of the plan`]
    : ["normal", "Due"];
}

/** It lasts for one dose, so that what was typed for one is never sent for the next. */
function doseRow(first) {
  let [status, edited, problem, busy] = [first, false, null, false];
  let key = newKey();
  const measure = measureOf(first.dose);
  const entry = input({ inputmode: "decimal", "aria-label": `Dose of ${first.title}` });
  const [remark, word] = [h("small", { role: "status" }), h("span")];
  const verdict = chip("span.chip.judged");
  const tick = actionButton([icon("cleared"), word], send);
  const node = h(
    "li",
    { "data-reactor": first.name, "data-feed": first.line },
    h("div", {}, h("a", { href: addressOf(first.name) }, first.title), " ", verdict.node, remark),
    entry,
    h("span.unit", {}, measure.unit),
    tick,
  );

  async function confirm() {
    const { number, amount: asked, status: state } = status.dose;
    const isAsked = state === "due" && entry.value === exact(asked / measure.factor, 4);
    const body = { number, amount: isAsked ? null : typedAmount(entry.value, measure.unit) };
    const after = await change("POST", route(first.name, "dose"), { ...body, feed: first.line });
    status = lineOf(after, first.line);
  }

  async function enter() {
    const amount = typedAmount(entry.value, measure.unit);
    const which = first.what
      ? { kind: "addition", additive: first.line }
      : { kind: "dose", feed: first.line };
    await change("POST", route(first.name, "logbook"), { ...which, amount, key });
    key = newKey();
  }

  async function send() {
    if (busy || (status.dose.status !== "due" && !edited)) return;
    busy = true;
    try {
      await (isFree(status) ? enter() : confirm());
      [edited, problem] = [false, null];
    } catch (error) {
      if (error.status) key = newKey();
      problem = capital(causeOf(error, "enter it in the logbook"));
    }
    busy = false;
    update(status);
  }

  function update(next) {
    const { dose } = (status = next);
    const [given, open] = [dose.status === "given", ["due", "given"].includes(dose.status)];
    const shown = open ? exact((given ? dose.given : dose.amount) / measure.factor, 4) : "";
    const [level, text] = problem ? ["trip", problem] : remarkOf(status);
    if (!edited && entry.value !== shown) entry.value = shown;
    node.dataset.level = level;
    verdict.update(
      first.line === pumpsOf(status).find(isByHand)?.line ? healthOf(status).verdict : null,
    );
    node.classList.toggle("done", given && !edited);
    setText(
      remark,
      edited && open && !given && !problem ? `${text}, ${setting(dose.amount, measure)}` : text,
    );
    setText(word, given ? (edited ? "Amend" : "Done") : first.what ? "Added" : "Fed");
    tick.ariaLabel = `${word.textContent}: ${first.title}`;
    entry.disabled = !open && !isFree(status);
    tick.disabled = entry.disabled || (dose.status !== "due" && !edited);
  }

  entry.addEventListener("input", () => {
    [edited, problem] = [true, null];
    update(status);
  });
  entry.addEventListener("keydown", ({ key }) => key === "Enter" && tick.click());
  return { node, update, send, isDue: () => isDue(status) };
}

export function doseList() {
  const [list, summary, rows] = [h("ul.doses"), h("p.hint", { role: "status" }), new Set()];
  const show = keyedList(
    list,
    ({ name, line, dose }) => `${name} ${line} ${dose.number}`,
    (status) => {
      const row = doseRow(status);
      rows.add(row);
      return { ...row, close: () => rows.delete(row) };
    },
  );
  const due = () => [...rows].filter((row) => row.isDue());
  const all = actionButton("Tick off all that are due", () => inTurns(due(), (row) => row.send()));
  const node = card("Doses", summary, list, h("footer", {}, all));
  return {
    node,
    update(statuses) {
      const byHand = statuses.flatMap(pumpsOf).filter(isByHand);
      const pumped = statuses.filter((status) => !pumpsOf(status).some(isByHand)).length;
      show(byHand);
      node.hidden = !byHand.length;
      all.disabled = !due().length;
      const others = pumped
        ? ` ${count(pumped, "other reactor")} ${pumped === 1 ? "has" : "have"} a pump.`
        : "";
      const free = byHand.some(isFree) ? " In shadow, enter what you have fed." : "";
      setText(summary, `${due().length} of ${byHand.length} due.${others}${free}`);
    },
  };
}
