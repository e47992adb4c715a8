// What must stay in sight on every view: no contact, and a stop that has not reached its pump.
// It stands at the foot, where it covers no navigation and pushes no button from under a finger.

import { h, setText } from "../dom.js";
import { capital, duration } from "../format.js";
import { healthOf } from "../health.js";
import { icon } from "../icons.js";
import { service, silence } from "../service.js";

/** Milliseconds. A stop usually arrives within these. */
const USUAL = 1500;

const whoHasIt = ({ has_heartbeat }) =>
  has_heartbeat
    ? "The PLC has the pump: it runs on until the PLC's watchdog falls back."
    : "Nobody controls the pump: it runs on as it was last set.";

function banner(selector, shape) {
  const [text, more] = [h("span", { role: "alert" }), h("span", { "aria-hidden": "true" })];
  const node = h(selector, { hidden: true }, icon(shape), h("p", {}, text, " ", more));
  return {
    node,
    show(words, ticking = "") {
      node.hidden = !words;
      setText(text, words || "");
      setText(more, words ? ticking : "");
    },
  };
}

export function standingLines() {
  const [contact, stop] = [banner("div.banner", "unknown"), banner("div.pending-stop", "trip")];
  const node = h("div.standing-lines", {}, stop.node, contact.node);
  let since = new Map();
  new ResizeObserver(() =>
    document.body.style.setProperty("--standing", `${node.offsetHeight}px`),
  ).observe(node);

  function update() {
    const { lost, refusal, reactors } = service;
    const cause = refusal ? `${capital(refusal)}. ` : "";
    contact.show(
      lost && `No contact with the service. ${cause}Nothing here is live.`,
      `Trying again; silent for ${duration(Math.round(silence()) / 86400)}.`,
    );
    const pending = (reactors ?? []).filter((status) => status.stop_pending);
    since = new Map(pending.map(({ name }) => [name, since.get(name) ?? performance.now()]));
    const late = pending.filter(
      (status) => !healthOf(status).live || performance.now() - since.get(status.name) > USUAL,
    );
    const [titles, who] = [late.map(({ title }) => title), [...new Set(late.map(whoHasIt))]];
    stop.show(
      late.length > 0 &&
        `Stop has not reached ${titles.join(", ")}. ${who.join(" ")} Stop it at the plant.`,
    );
  }

  return { node, update };
}
