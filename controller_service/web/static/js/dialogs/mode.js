// Changes the mode, after saying what that will do to the pump.

import { h } from "../dom.js";
import { exact, label } from "../format.js";
import { feedNames, isFedByHand, lineOf } from "../lines.js";
import { measureOf, setting, typedAmount } from "../units.js";
import { changeDialog } from "./change.js";
import { field, input } from "./form.js";
import { previewOf } from "./preview.js";

const EFFECTS = {
  shadow:
    "Nothing more is written to the pump, and the heartbeat stops, so a watchdog in the PLC will fall back to its own feed. The law goes on showing what it would write.",
  manual:
    "The pump is held at your value, within its limits. The law and the guard do not move it.",
  auto: "The law sets the feed, starting from where the pump is now. This also releases a latched failsafe.",
};

const BY_HAND = {
  shadow:
    "The round asks for no doses, and you enter what you feed. The law goes on showing what it would feed.",
  manual: "The round's doses follow your value. The law and the guard do not move it.",
  auto: "The law sets the feed, and the round says what to weigh out. This also releases a latched failsafe.",
};

function manualField(status) {
  const { pump } = status;
  const measure = measureOf(pump);
  // In shadow, the output is only what would have been written.
  const present = (status.mode === "shadow" ? pump.feed : status.output) ?? pump.safe;
  const least = status.line && !present ? 0 : pump.min;
  const start = Math.min(Math.max(present, least), pump.max) / measure.factor;
  const rounded = exact(start, 3) * measure.factor;
  const value = exact(start, least <= rounded && rounded <= pump.max ? 3 : 12);
  const entry = input({ inputmode: "decimal", required: true, value });
  const hint = `From ${setting(pump.min, measure)} to ${setting(pump.max, measure)}.`;
  return {
    entry,
    read: () => typedAmount(entry.value, measure.unit),
    node: field(status.line ? label(status.line) : "Feed", entry, { unit: measure.unit, hint }),
  };
}

function manualPart(status) {
  const feeds = feedNames(status).map((name) => [name, manualField(lineOf(status, name))]);
  if (feeds.length) {
    const body = () => ({ feeds: Object.fromEntries(feeds.map(([name, f]) => [name, f.read()])) });
    return { body, nodes: feeds.map(([, { node }]) => node) };
  }
  const { entry, read, node } = manualField(status);
  const body = () => ({ output: read() });
  return { body, nodes: [node], preview: previewOf(status, entry, body) };
}

export function modeDialog(status, mode) {
  const manual = mode === "manual" ? manualPart(status) : null;
  changeDialog(status, {
    title: `Switch to ${mode}`,
    fields: [h("p", {}, (isFedByHand(status) ? BY_HAND : EFFECTS)[mode]), ...(manual?.nodes ?? [])],
    preview: manual?.preview,
    path: ["mode"],
    body: () => ({ mode, ...manual?.body() }),
    done: (after) => `The mode is now ${after.mode}.`,
  });
}
