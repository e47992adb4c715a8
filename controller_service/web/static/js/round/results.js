// Saves one typed result, after asking about what may be a slip.

import { change, newKey, route } from "../api.js";
import { ask, isFirstMeant } from "../dialogs/ask.js";
import { entryLabel } from "../format.js";
import { keep, kept } from "../kept.js";
import { statusOf } from "../service.js";
import { amount, entryUnit, measureOf, numberIn } from "../units.js";

const [CORRECT, ADD] = ["Correct it", "Add as a new result"];

/** Resolves to the id of the entry to correct, to null for a new one, or throws if taken back. */
async function target(status, name, body) {
  const signal = status.signals[name];
  const [title, measure] = [entryLabel(status, name), measureOf(signal)];
  const ratio = body.fos && numberIn(body.fos, "mg/L") / numberIn(body.tac, "mg/L");
  const value = ratio ?? numberIn(body.value, entryUnit(signal));
  const typed = body.value ?? amount(ratio, measure);
  let answer = ADD;
  if (signal.doubtful && signal.latest.id) {
    const wrong = signal.meter_unit ? signal.latest.text : amount(signal.latest.value, measure);
    const question = `${title}: ${wrong} is in doubt. Is ${typed} its correction?`;
    answer = await ask(status.title, question, ADD, CORRECT);
  } else if (!signal.latest && !(await isFirstMeant(status, name, typed, value))) answer = "";
  if (!answer) throw new Error("not saved");
  return answer === CORRECT ? signal.latest.id : null;
}

/** Resolves to the saved entry. After a lost answer, the same result again makes no second one. */
export async function saveResult(reactor, name, body) {
  const correcting = `correcting ${reactor} ${name} ${JSON.stringify(body)}`;
  const adding = `key ${reactor} ${name}`;
  const id =
    kept(correcting) ?? (kept(adding) ? null : await target(statusOf(reactor), name, body));
  const place = id ? correcting : adding;
  keep(place, id ?? kept(adding) ?? newKey());
  try {
    const entry = { ...body, kind: "result", signal: name, key: kept(adding) };
    const saved = await (id
      ? change("PUT", route(reactor, "logbook", id), body)
      : change("POST", route(reactor, "logbook"), entry));
    keep(place, null);
    return saved;
  } catch (error) {
    if (error.status) keep(place, null);
    throw error;
  }
}
