// The doses that are fed by hand: what to weigh out, to be ticked off, amended or undone.

import { actionButton, readerNote } from "../actions.js";
import { change, inTurns, newKey, route } from "../api.js";
import { ask } from "../dialogs/ask.js";
import { isDoseMeant } from "../dialogs/dose.js";
import { input } from "../dialogs/form.js";
import { addressOf, card, h, keyedList, setText } from "../dom.js";
import { capital, count, duration, exact } from "../format.js";
import { healthOf } from "../health.js";
import { icon } from "../icons.js";
import { keep, kept } from "../kept.js";
import { isByHand, isDue, lineOf, pumpsOf } from "../lines.js";
import { refresh } from "../service.js";
import { measureOf, setting, typedAmount } from "../units.js";
import { chip } from "../views/chips.js";

/** In shadow none is asked for, and people enter what they have fed. */
const isFree = ({ dose, mode }) => mode === "shadow" && !["due", "given"].includes(dose.status);

/** Shortly before a dose's time, what is entered counts as that dose, so the row shows that one. */
function withEarlyDose(status) {
  const { given_early: given, early_entries: entries } = status.dose;
  if (given == null || !(entries.length || status.mode === "shadow")) return status;
  const early = { status: entries.length ? "given" : "none", amount: 0, given, entries };
  return { ...status, dose: { ...status.dose, ...early, isEarly: true } };
}

function remarkOf(status) {
  const { dose, mode, output, plan, line, what, alkali_reason: reason } = status;
  const next = dose.next_in == null ? "" : `, next in ${duration(dose.next_in)}`;
  const asked = setting(dose.amount, measureOf(dose));
  if (dose.status === "given" && dose.isEarly) return ["normal", "Fed ahead of its time"];
  if (dose.status === "given")
    return ["normal", `Fed${dose.amount ? `, of ${asked} asked for` : ""}${next}`];
  if (mode === "stop") return ["warning", "Feed nothing: stopped"];
  if (!healthOf(status).live) return ["unknown", "Not live: this may be out of date"];
  if (isFree(status)) return ["normal", "In shadow"];
  if (dose.status === "missed") return ["warning", `Not fed, of ${asked}. If it goes in, enter it`];
  if (dose.status !== "due") return ["normal", `None due${next}`];
  if (what && !dose.amount) return ["normal", reason ?? "Add nothing"];
  if (what) return ["normal", reason ? `Due. ${reason}` : "Due"];
  if (!dose.amount)
    return line && !plan ? ["normal", "None in the plan"] : ["warning", "Feed nothing"];
  const isCut = plan && output < 0.995 * plan;
  return isCut
    ? ["warning", `Due: ${Math.round((100 * output) / plan)} % of the plan`]
    : ["normal", "Due"];
}

/** It lasts for one dose, so that what was typed for one is never sent for the next. */
function doseRow(first) {
  const [draft, firstSeen] = ["dose", "seen"].map(
    (what) => `${what} ${first.name} ${first.line} ${first.dose.number}`,
  );
  let [status, problem, busy, key] = [first, null, false, newKey()];
  const measure = measureOf(first.dose);
  const entry = input({ inputmode: "decimal", "aria-label": `Dose of ${first.title}` });
  const [remark, word] = [h("small", { role: "status" }), h("span")];
  const verdict = chip("span.chip.judged");
  const tick = actionButton([icon("cleared"), word], () => attempt(send));
  const takeBack = () => withdraw(status.dose.entries, "Ticked off by mistake");
  const undo = actionButton("Undo", () => attempt(takeBack), {
    "aria-label": `Undo: ${first.title}`,
  });
  const node = h(
    "li",
    { "data-reactor": first.name, "data-feed": first.line },
    h("div", {}, h("a", { href: addressOf(first.name) }, first.title), " ", verdict.node, remark),
    entry,
    h("span.unit", {}, measure.unit),
    tick,
    undo,
  );
  const isEdited = () => kept(draft) != null;

  async function enter(amount, confirm = false) {
    const which = first.what
      ? { kind: "addition", additive: first.line }
      : { kind: "dose", feed: first.line };
    try {
      await change("POST", route(first.name, "logbook"), { ...which, amount, key, confirm });
    } catch (error) {
      if (!error.needsConfirming) throw error;
      if (!(await ask(first.title, `${error.message}.`, "It is right")))
        throw new Error("not saved");
      await enter(amount, true);
    }
    key = newKey();
  }

  /** What is booked is what the box shows, whatever the service asks for by now. */
  async function send() {
    if (!(isEdited() || isDue(status))) return;
    const [amount, { number }] = [typedAmount(entry.value, measure.unit), status.dose];
    if (isEdited() && !(await isDoseMeant(status, amount))) return;
    if (isFree(status)) await enter(amount);
    else if (status.dose.isEarly) await correct(amount);
    else {
      const body = { number, amount, feed: first.line };
      status = lineOf(await change("POST", route(first.name, "dose"), body), first.line);
    }
    for (const name of [draft, firstSeen]) keep(name, null);
  }

  async function correct(amount) {
    const [id, ...others] = status.dose.entries;
    await change("PUT", route(first.name, "logbook", id), { amount, confirm: true });
    await withdraw(others, "Part of an amended dose");
  }

  async function withdraw(ids, note) {
    for (const id of ids)
      await change("POST", route(first.name, "logbook", id, "withdraw"), { note });
    refresh();
  }

  async function attempt(work) {
    if (busy) return;
    [busy, problem] = [true, null];
    try {
      await work();
    } catch (error) {
      if (error.status) key = newKey();
      problem = capital(error.message);
    }
    busy = false;
    update(status);
  }

  /** Somebody may have weighed out the amount that was there before. */
  function whatHasChanged(asked) {
    if (!isDue(status) && !kept(firstSeen)) return null;
    if (!kept(firstSeen)) keep(firstSeen, asked);
    const hasChanged = Math.abs(asked / kept(firstSeen) - 1) > 0.01 && status.dose.status === "due";
    return hasChanged ? `Changed from ${kept(firstSeen)} ${measure.unit}` : null;
  }

  function update(next) {
    const { dose, mode } = (status = next);
    const given = dose.status === "given";
    const open = given || (dose.status === "due" && mode !== "stop");
    const asked = exact((isDue(status) ? dose.amount : 0) / measure.factor, 4);
    const shown =
      kept(draft) ?? (given ? exact(dose.given / measure.factor, 4) : open ? asked : "");
    const [level, text] = remarkOf(status);
    const changed = whatHasChanged(asked);
    if (entry.value !== shown && (entry.value || document.activeElement !== entry || !isEdited()))
      entry.value = shown.trim();
    node.dataset.level = problem ? "trip" : changed ? "warning" : level;
    const isFirst = first.line === pumpsOf(status).find(isByHand)?.line;
    verdict.update(isFirst ? healthOf(status).verdict : null);
    node.classList.toggle("done", given && !isEdited());
    node.classList.toggle("changed", Boolean(changed));
    const beside = isEdited() && open && !given ? `, ${asked} ${measure.unit}` : "";
    setText(remark, problem ?? [`${text}${beside}`, changed].filter(Boolean).join(". "));
    setText(word, given ? "Amend" : first.what ? "Added" : "Fed");
    tick.ariaLabel = `${word.textContent}: ${first.title}`;
    entry.disabled = !(open || isFree(status) || (dose.status === "missed" && mode !== "stop"));
    tick.disabled = entry.disabled || !(isDue(status) || isEdited());
    undo.hidden = !given || isEdited();
    tick.hidden = !undo.hidden;
    if (tick.hidden && document.activeElement === tick) entry.focus();
  }

  entry.addEventListener("input", () => {
    keep(draft, entry.value || " ");
    problem = null;
    update(status);
  });
  entry.addEventListener("keydown", ({ key }) => key === "Enter" && tick.click());
  return { node, update, send: () => attempt(send), isDue: () => isDue(status) };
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
  const node = card("Doses", summary, list, h("footer", {}, readerNote(), all));
  return {
    node,
    update(statuses) {
      const byHand = statuses.flatMap(pumpsOf).filter(isByHand).map(withEarlyDose);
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
