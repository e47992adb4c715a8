// A question about what may be a slip.

import { button, h } from "../dom.js";
import { entryLabel } from "../format.js";
import { amount, isTypical, measureOf } from "../units.js";
import { openDialog } from "./form.js";

let asking = Promise.resolve();

/** Resolves to the chosen one of `answers`, or to "" for none. Questions come one at a time. */
export function ask(subject, question, ...answers) {
  const open = (resolve) => {
    const choice = (text, value) => button(text, () => dialog.close(value));
    const choices = [choice("Go back", ""), ...answers.map((each) => choice(each, each))];
    const content = h("form", {}, h("p", {}, question), h("div.buttons", {}, choices));
    const dialog = openDialog("Is that right?", content, { subject });
    dialog.addEventListener("close", () => resolve(dialog.returnValue));
    choices[0].focus();
  };
  return (asking = asking.then(() => new Promise(open)));
}

/** Resolves to whether a typed amount is near the usual one, or is meant all the same. */
export async function isMeant(subject, typed, value, usual, usualInWords) {
  const isNear = !usual || !value || (usual / 3 < value && value < 2 * usual);
  return (
    isNear || Boolean(await ask(subject, `${typed} is far from ${usualInWords}.`, "It is right"))
  );
}

/** The same for a signal's first result. `value` is in the plant's unit. */
export async function isFirstMeant(status, name, typed, value) {
  const [signal, measure] = [status.signals[name], measureOf(status.signals[name])];
  if (isTypical(signal, value * measure.factor)) return true;
  const [low, high] = signal.typical.map((end) => amount(end, measure));
  const usual = `Most digesters have ${low} to ${high}.`;
  const question = `${entryLabel(status, name)} ${typed} is the first result. ${usual}`;
  return Boolean(await ask(status.title, question, "It is right"));
}
