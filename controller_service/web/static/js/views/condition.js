// The service's judgement of the digester: the verdict, why, what to do, and the evidence.

import { card, h, keyedList, setText } from "../dom.js";
import { capital, duration, number, signalLabel } from "../format.js";
import { isJudged, isUnwell, verdictLook } from "../health.js";
import { icon } from "../icons.js";
import { amount, measureOf } from "../units.js";
import { chip } from "./chips.js";

const CERTAINTIES = { low: "Not sure yet", medium: "Fairly sure", high: "Sure: signs agree" };
const NOT_LIVE = { level: "unknown", icon: "unknown", word: "Not live" };

function usualOf({ signal, usual, low, high }, measure) {
  if (usual == null) {
    const limit = low ?? high;
    return `No history yet${limit == null ? "" : `, limit ${amount(limit, measure)}`}`;
  }
  const range = `${number(low / measure.factor)} to ${amount(high, measure)}`;
  return signal === "methane" ? `${range}\nExpected: ${amount(usual, measure)}` : range;
}

function signRow({ signal }) {
  const [name, value, usual, age] = [h("th", { scope: "row" }), h("b"), h("td"), h("td")];
  const odd = h("span.odd", {}, icon("warning"), "odd");
  return {
    node: h("tr", { "data-signal": signal }, name, h("td", {}, value, " ", odd), usual, age),
    update({ status, ...sign }) {
      const measure = measureOf(status.signals[signal]);
      setText(name, signalLabel(status, signal));
      setText(value, amount(sign.value, measure));
      setText(usual, usualOf(sign, measure));
      setText(age, sign.age < 1 / 24 ? "< 1 h" : duration(sign.age));
      odd.hidden = !sign.is_odd;
    },
  };
}

export function conditionCard() {
  const [verdict, why, sure, cause] = [chip(), h("p.why"), h("p.hint"), h("p.cause")];
  const [steps, signs] = [h("ul"), h("tbody")];
  const advice = h("div.to-do", {}, h("h3", {}, "What to do"), steps);
  const headings = ["Sign", "Value", "Usual", "Age"].map((text) => h("th", { scope: "col" }, text));
  const evidence = h(
    "details",
    {},
    h("summary", {}, "Evidence"),
    h("table", {}, h("thead", {}, h("tr", {}, headings)), signs),
  );
  const node = card(
    "Condition",
    verdict.node,
    why,
    sure,
    h("div.grounds", {}, h("div.counsel", {}, cause, advice), evidence),
  );
  node.classList.add("condition");
  const showSteps = keyedList(steps, String, (text) => ({ node: h("li", {}, text) }));
  const showSigns = keyedList(signs, ({ signal }) => signal, signRow);
  let wasUnwell = false;

  return {
    node,
    update(status, live) {
      const { condition } = status;
      const look = live ? verdictLook(condition.verdict) : NOT_LIVE;
      node.hidden = !isJudged(status);
      node.dataset.level = look.level;
      verdict.update(look);
      const last = live ? "" : `last judged ${condition.verdict}: `;
      setText(why, capital(last + condition.reason));
      setText(sure, CERTAINTIES[condition.certainty]);
      setText(cause, condition.explanation ?? "");
      showSteps(condition.advice);
      showSigns(condition.signs.map((sign) => ({ ...sign, status })));
      sure.hidden = !live || condition.verdict === "unknown";
      advice.hidden = !condition.advice.length;
      cause.parentNode.hidden = advice.hidden && !condition.explanation;
      evidence.hidden = !live || !condition.signs.length;
      // Only at a change, so that it stays as the operator has folded it.
      if (wasUnwell !== isUnwell(status)) evidence.open = wasUnwell = !wasUnwell;
    },
  };
}
