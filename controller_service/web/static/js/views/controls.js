// The mode, the set-point, the law and the signals, each with the button that changes it.

import { actionButton, operate, readerNote } from "../actions.js";
import { change, route } from "../api.js";
import { entryDialog } from "../dialogs/entry.js";
import { modeDialog } from "../dialogs/mode.js";
import { resultsDialog } from "../dialogs/results.js";
import { setpointDialog } from "../dialogs/setpoint.js";
import { tuningDialog } from "../dialogs/tuning.js";
import { button, card, h, keyedList, segments, setText } from "../dom.js";
import { capital, label, NOTHING, number, signalLabel } from "../format.js";
import { service, statusOf } from "../service.js";
import { toast } from "../toast.js";
import { amount, measureOf, setting } from "../units.js";
import { signalReadout } from "./readouts.js";

const line = (title, ...rest) => h("div.line", {}, h("span", {}, title), rest);

function term([name]) {
  const value = h("b");
  return { node: line(label(name), value), update: ([, shown]) => setText(value, number(shown)) };
}

export function controlCard(name) {
  const choices = ["shadow", "manual", "auto"].map((mode) => [mode, capital(mode)]);
  const modes = segments(
    "Mode",
    choices,
    operate((mode) => modeDialog(statusOf(name), mode)),
  );
  modes.node.classList.add("operates");
  const [mode, setpoint, law, terms] = [h("b"), h("b"), h("b"), h("div")];
  const setpointLine = line(
    "Set-point",
    setpoint,
    actionButton("Change", () => setpointDialog(statusOf(name)), {
      "aria-label": "Change set-point",
    }),
  );
  const inside = h(
    "details",
    {},
    h("summary", {}, "The law's inner terms"),
    terms,
    h("p.hint", {}, "In canonical units."),
  );
  const showTerms = keyedList(terms, ([key]) => key, term);
  const modeLine = line("Mode", mode);
  modeLine.classList.add("for-readers");
  return {
    node: card(
      "Control",
      modes.node,
      modeLine,
      readerNote(),
      setpointLine,
      line(
        "Law",
        law,
        actionButton("Tune", () => tuningDialog(statusOf(name))),
      ),
      inside,
    ),
    update(status, live) {
      const known = (text) => (service.lost ? NOTHING : text);
      modes.show(known(status.mode));
      setText(mode, known(capital(status.mode)));
      setpointLine.hidden = !status.law.signal;
      setText(
        setpoint,
        known(setting(status.setpoint, measureOf(status.signals[status.law.signal]))),
      );
      setText(law, known(label(status.law.kind)));
      const entries = Object.entries(status.law.terms);
      inside.hidden = !entries.length;
      showTerms(entries.map(([key, value]) => [key, live ? value : null]));
    },
  };
}

export function signalCard(first) {
  const rows = Object.entries(first.signals).map(([name, { manual }]) => {
    const [value, remark] = [h("b"), h("small")];
    const show = () => resultsDialog(statusOf(first.name), name);
    const write = () => entryDialog([statusOf(first.name)], { kind: "result", signal: name }, show);
    const enter =
      manual &&
      actionButton("Enter", write, {
        "aria-label": `Enter a lab result for ${signalLabel(first, name)}`,
      });
    const list =
      manual &&
      button("Results", show, { "aria-label": `Lab results of ${signalLabel(first, name)}` });
    return {
      name,
      value,
      remark,
      node: line([signalLabel(first, name), remark], value, list, enter),
    };
  });
  const node = card(
    "Signals",
    rows.map((row) => row.node),
  );
  node.hidden = !rows.length;
  return {
    node,
    update(status, live) {
      for (const row of rows) {
        const { value, measure, level, condition } = signalReadout(status, row.name);
        row.node.dataset.level = live ? level : "unknown";
        setText(row.value, amount(live ? value : null, measure));
        setText(row.remark, live ? condition : "");
      }
    },
  };
}

export function upsetCard(name) {
  const upsets = Object.entries({
    overload: "Overload",
    toxic: "Toxic pulse",
    sensor: "Fail a sensor",
  });
  const buttons = upsets.map(([kind, text]) =>
    actionButton(text, async () =>
      toast(`${(await change("POST", route(name, "upset"), { kind })).message}.`),
    ),
  );
  const node = card("Upset the emulated plant", h("div.upsets", {}, buttons));
  node.classList.add("operates");
  return node;
}
