// The alarms that stand, and those that cleared before anybody saw them.

import { actionButton } from "../actions.js";
import { change, route } from "../api.js";
import { h, keyedList, setText } from "../dom.js";
import { service, statusOf } from "../service.js";
import { chip } from "./chips.js";

const listed = (status) => [...status.alarms, ...status.cleared_alarms];

export function alarmList(name) {
  const acknowledge = (alarm) => change("POST", route(name, "alarms", alarm.name, "ack"));
  const unseen = () => listed(statusOf(name)).filter((alarm) => !alarm.acknowledged);

  function item(first) {
    const [kind, message, seen] = [chip("span.kind"), h("p"), h("span.hint", {}, "Acknowledged")];
    const action = actionButton("Acknowledge", () => acknowledge(first));
    const node = h("li", { "data-alarm": first.name }, kind.node, message, seen, action);
    return {
      node,
      update({ active, severity, acknowledged, message: text }) {
        const level = active ? severity : "normal";
        node.dataset.level = level;
        node.classList.toggle("seen", acknowledged);
        kind.update({
          level,
          icon: active ? severity : "cleared",
          word: active ? (severity === "trip" ? "Trip" : "Warning") : "Cleared",
        });
        setText(message, active ? text : `Was: ${text}`);
        [seen.hidden, action.hidden] = [!acknowledged, acknowledged];
      },
    };
  }

  const list = h("ul", { "aria-live": "polite" });
  const show = keyedList(list, (alarm) => alarm.name, item);
  const all = actionButton("Acknowledge all", async () => {
    for (const alarm of unseen()) await acknowledge(alarm);
  });
  const footer = h("footer.operates", {}, all);
  const old = h("p.hint", {}, "Alarms as last heard:");
  const node = h("section.alarms", { "aria-label": "Alarms" }, old, list, footer);
  return {
    node,
    update(status) {
      const alarms = listed(status).sort(
        (a, b) => b.active - a.active || (b.severity === "trip") - (a.severity === "trip"),
      );
      show(alarms);
      node.hidden = !alarms.length;
      old.hidden = !service.lost;
      footer.hidden = unseen().length < 3;
    },
  };
}
