// Changes the mode, after saying what that will do to the pump.

import { h } from "../dom.js";
import { exact, label } from "../format.js";
import { feedNames, isFedByHand, lineOf } from "../lines.js";
import { measureOf, numberIn, setting, typedAmount } from "../units.js";
import { isMeant } from "./ask.js";
import { changeDialog } from "./change.js";
import { field, input } from "./form.js";
import { previewOf } from "./preview.js";

const EFFECTS = {
  shadow:
    "Nothing more is written to the pump, and the heartbeat stops, so a watchdog in the PLC will fall back to its own feed. The law goes on showing what it would write.",
  manual:
    "The pump is held at your value, within its limits. The law, the guard and a trip do not move it: an alarm only calls you.",
  auto: "The law sets the feed, starting from where the pump is now. This also releases a latched failsafe.",
};

const BY_HAND = {
  shadow:
    "The round asks for no doses, and you enter what you feed. The law goes on showing what it would feed.",
  manual:
    "The round's doses follow your value. The law, the guard and a trip do not move it: an alarm only calls you.",
  auto: "The law sets the feed, and the round says what to weigh out. This also releases a latched failsafe.",
};

function manualField(status) {
  const { pump } = status;
  const measure = measureOf(pump);
  // In shadow, the output is only what would have been written.
  const present =
    status.manual ?? (status.mode === "shadow" ? pump.feed : status.output) ?? pump.safe;
  const least = status.line && !present ? 0 : pump.min;
  const start = Math.min(Math.max(present, least), pump.max) / measure.factor;
  const rounded = exact(start, 3) * measure.factor;
  const isRounded = status.manual == null && least <= rounded && rounded <= pump.max;
  const value = exact(start, isRounded ? 3 : 9);
  const entry = input({ inputmode: "decimal", required: true, value });
  const hint = `From ${setting(pump.min, measure)} to ${setting(pump.max, measure)}.`;
  const read = () => typedAmount(entry.value, measure.unit);
  const usual = Math.max(present, status.plan ?? 0);
  function isHighMeant() {
    const typed = numberIn(read(), measure.unit) * measure.factor;
    const isHigh = usual < typed && typed <= pump.max;
    return !isHigh || isMeant(status.title, read(), typed, usual, setting(usual, measure));
  }
  return {
    entry,
    read,
    isMeant: isHighMeant,
    node: field(status.line ? label(status.line) : "Feed", entry, { unit: measure.unit, hint }),
  };
}

function manualPart(status) {
  const feeds = feedNames(status).map((name) => [name, manualField(lineOf(status, name))]);
  if (feeds.length) {
    const body = () => ({ feeds: Object.fromEntries(feeds.map(([name, f]) => [name, f.read()])) });
    const areMeant = async () =>
      (await Promise.all(feeds.map(([, f]) => f.isMeant()))).every(Boolean);
    return { body, isMeant: areMeant, nodes: feeds.map(([, { node }]) => node) };
  }
  const only = manualField(status);
  const body = () => ({ output: only.read() });
  return { ...only, body, nodes: [only.node], preview: previewOf(status, only.entry, body) };
}

export function modeDialog(status, mode) {
  const manual = mode === "manual" ? manualPart(status) : null;
  changeDialog(status, {
    title: `Switch to ${mode}`,
    fields: [h("p", {}, (isFedByHand(status) ? BY_HAND : EFFECTS)[mode]), ...(manual?.nodes ?? [])],
    preview: manual?.preview,
    path: ["mode"],
    isMeant: manual?.isMeant,
    body: () => ({ mode, ...manual?.body() }),
    done: (after) => `The mode is now ${after.mode}.`,
  });
}
