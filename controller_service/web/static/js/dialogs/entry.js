// Writes an entry of any kind in the logbook, corrects one, or withdraws it.

import { stopButton } from "../actions.js";
import { change, inTurns, newKey, route } from "../api.js";
import { h, setText } from "../dom.js";
import { count, iso } from "../format.js";
import { lineOf } from "../lines.js";
import { checkField, choiceField, fieldsOf, KINDS, kindsOf, timeField } from "../logbook/fields.js";
import { inWords, momentOf } from "../logbook/words.js";
import { refresh, service } from "../service.js";
import { toast } from "../toast.js";
import { entryUnit, numberIn } from "../units.js";
import { isFirstMeant } from "./ask.js";
import { isDoseMeant } from "./dose.js";
import { effectOf, onTyping } from "./effect.js";
import { cancelButton, field, form, input, openDialog } from "./form.js";

/** A dose or a result is one reactor's. These may be the same for many. */
const FOR_MANY = ["addition", "batch", "signal_fault", "reseeded", "note"];
const WHEN = { result: "Sampled at", dose: "Fed at", batch: "In use from", signal_fault: "From" };

const causeOf = ({ message, status, needsConfirming }) =>
  status === 0
    ? `${message}. Try again: that makes no second entry`
    : `${message}${needsConfirming ? ". To go on, tick the box above" : ""}`;

/** Asks about a dose that is far from the plan's, and about an unusual first result. */
async function isMeant(status, kind, { amount, feed, value, signal: name }) {
  const [pump, signal] = [lineOf(status, feed), status.signals[name]];
  if (kind === "dose" && amount && pump.dose) return isDoseMeant(pump, amount);
  if (kind !== "result" || !signal || signal.latest || !signal.manual) return true;
  return isFirstMeant(status, name, value, numberIn(value, entryUnit(signal)));
}

/**
 * `was` is an entry to correct, of the one reactor in `statuses`. With no id, it fixes what a new
 * entry is about: `{ kind, signal, part }`. `ondoubt` is called if a saved result is in doubt.
 */
export function entryDialog(statuses, was = {}, ondoubt = warnOfDoubt) {
  const key = newKey();
  const kinds = kindsOf(statuses).map((each) => [each, KINDS[each]]);
  const kind = choiceField("kind", "Kind", kinds);
  const whose = choiceField("reactor", "Reactor", [
    ...statuses.map(({ name, title }) => [name, title]),
    ["", `All ${statuses.length} that are chosen`],
  ]);
  const at = timeField("at", "When", was.at ?? iso(service.time));
  const note = h("textarea", { maxlength: 2000, rows: 2 }, was.note ?? "");
  const sure = checkField("confirm", "It is far from the usual, and I have checked it");
  const [area, noteNode] = [h("div.entry-fields"), field("Note", note)];
  const effect = h("p.hint", { role: "status" });
  let fields = [];

  const kindNow = () => was.kind ?? kind.control.value;
  const chosen = () => statuses.filter(({ name }) => [name, ""].includes(whose.control.value));

  /** What was typed stays wherever it still means the same. */
  function build() {
    const everyone = whose.control.lastChild;
    everyone.disabled = !FOR_MANY.includes(kindNow());
    if (everyone.disabled && everyone.selected) whose.control.selectedIndex = 0;
    const before = new Map(fields.map((each) => [each.id, each]));
    const choices = Object.assign({}, ...fields.filter((f) => f.isChoice).map((f) => f.read()));
    const focused = document.activeElement;
    fields = fieldsOf(kindNow(), chosen()[0], was, choices).map((f) => before.get(f.id) ?? f);
    for (const { control, isChoice } of fields) if (isChoice) control.onchange = build;
    const isNote = kindNow() === "note";
    const nodes = (isLast) => fields.filter((f) => !f.isLast === !isLast).map(({ node }) => node);
    const times = [at.node, ...nodes(true)];
    area.replaceChildren(
      ...nodes(false),
      ...(isNote ? [noteNode, ...times] : [...times, noteNode]),
    );
    focused?.focus();
    at.node.querySelector("label").textContent = WHEN[kindNow()] ?? "When";
    note.required = isNote;
    note.placeholder = isNote ? "" : "Optional";
    [sure.node.hidden, sure.control.checked] = [true, false];
  }

  async function save() {
    const body = Object.assign({ note: note.value }, ...[...fields, at, sure].map((f) => f.read()));
    if (!(await isMeant(chosen()[0], kindNow(), body))) return;
    const [saved, failed] = [[], []];
    await inTurns(chosen(), async ({ name, title }) => {
      const sent = was.id
        ? change("PUT", route(name, "logbook", was.id), body)
        : change("POST", route(name, "logbook"), { ...body, kind: kindNow(), key });
      try {
        saved.push(await sent);
      } catch (error) {
        if (error.needsConfirming) sure.node.hidden = false;
        failed.push(`${chosen().length > 1 ? `${title}: ` : ""}${causeOf(error)}.`);
      }
    });
    refresh();
    const outcome = `Saved for ${count(saved.length, "reactor")}.`;
    if (failed.length) throw new Error([...failed, saved.length ? outcome : ""].join(" "));
    dialog.close();
    const [[status], [entry]] = [chosen(), saved];
    const whom = service.reactors.length > 1 ? ` for ${status.title}` : "";
    if (entry.doubtful) ondoubt();
    else if (saved.length > 1) toast(outcome);
    else toast(`${was.id ? "Corrected" : "Saved"}${whom}. ${inWords(entry, status, 80)}`);
  }

  async function foresee() {
    try {
      const { part, vs, cod } = Object.assign({}, ...fields.map((each) => each.read()));
      if (kindNow() !== "batch" || !(vs || cod) || chosen()[0].plan == null) return "";
      return `By the plan: ${(await effectOf(chosen()[0], { batch: { part, vs, cod } })).replace(/^A/, "a")}.`;
    } catch {
      return ""; // Save says what is wrong
    }
  }

  onTyping(area, foresee, (text) => setText(effect, text));
  kind.control.onchange = whose.control.onchange = build;
  build();
  const content = form(
    [!was.kind && kind.node, statuses.length > 1 && whose.node, area, effect, sure.node],
    [cancelButton(), h("button.primary", {}, "Save")],
    save,
  );
  const noun = was.kind ? KINDS[was.kind].toLowerCase() : "entry";
  const only = statuses.length === 1 && statuses[0];
  const dialog = openDialog(was.id ? "Correct an entry" : `New ${noun}`, content, {
    subject: only && only.title,
    corner: only && stopButton(only, () => dialog.close()),
  });
}

function warnOfDoubt() {
  toast("It is saved, but does not fit the ones before it. Confirm or correct it.", "warning");
}

export function withdrawDialog(status, entry) {
  const reason = input({ maxlength: 500, spellcheck: "true" });
  const content = form(
    [
      h("p", {}, h("b", {}, inWords(entry, status, 200)), h("br"), momentOf(entry)),
      field("Why", reason, { hint: "Optional. The entry stays visible, and counts no more." }),
    ],
    [cancelButton(), h("button.primary", {}, "Withdraw")],
    async () => {
      const body = { note: reason.value.trim() || null };
      await change("POST", route(status.name, "logbook", entry.id, "withdraw"), body);
      dialog.close();
      toast("The entry is withdrawn.");
      refresh();
    },
  );
  const dialog = openDialog("Withdraw an entry", content, { subject: status.title });
}
