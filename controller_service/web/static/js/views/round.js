// The daily round, on one screen: lab results, doses, a note, and changes for a whole group.

import { actionButton, operate } from "../actions.js";
import { change, inTurns, route } from "../api.js";
import { field } from "../dialogs/form.js";
import { groupModeDialog } from "../dialogs/group.js";
import { planDialog } from "../dialogs/plan.js";
import { groupProgrammeDialog } from "../dialogs/programme.js";
import { card, h, setText } from "../dom.js";
import { count } from "../format.js";
import { icon } from "../icons.js";
import { keeping } from "../kept.js";
import { doseList } from "../round/doses.js";
import { labGrid } from "../round/grid.js";
import { service } from "../service.js";
import { chooser, chosen } from "./chooser.js";

function noteCard() {
  const text = keeping("note", h("textarea", { maxlength: 2000, rows: 2 }));
  const outcome = h("p.outcome", { role: "status" });
  let busy = false;

  async function save() {
    const [statuses, typed, failed] = [chosen(), text.value, []];
    const note = typed.trim();
    if (busy || !note) return;
    busy = true;
    await inTurns(statuses, ({ name, title }) =>
      change("POST", route(name, "notes"), { note }).catch((error) =>
        failed.push(`${title}: ${error.message}.`),
      ),
    );
    busy = false;
    const saved = `Saved for ${count(statuses.length - failed.length, "reactor")}.`;
    outcome.dataset.level = failed.length ? "trip" : "normal";
    setText(outcome, [saved, ...failed].join(" "));
    if (!failed.length) text.drop(typed);
  }

  const hint = "It goes to each chosen reactor, and shows in its trends and its daily table.";
  const saving = h("button", { type: "button", onclick: operate(save) }, "Save the note");
  const node = card(
    "Note",
    field("What was done or seen", text, { hint }),
    h("footer", {}, outcome, saving),
  );
  node.classList.add("operates");
  return node;
}

function groupCard() {
  const scope = h("p.hint");
  const node = card(
    "For all that are chosen",
    scope,
    h(
      "div.upsets",
      {},
      actionButton([icon("stop"), "Stop feed"], () => groupModeDialog(chosen(), "stop"), {
        class: "operates stop",
      }),
      actionButton("Auto", () => groupModeDialog(chosen(), "auto")),
      actionButton("Change the plan", () => planDialog(chosen())),
      actionButton("New programme", () => groupProgrammeDialog(chosen())),
    ),
  );
  node.classList.add("operates");
  return {
    node,
    update: (statuses) => setText(scope, statuses.map(({ title }) => title).join(", ")),
  };
}

export function roundView() {
  const [doses, grid, group] = [doseList(), labGrid(), groupCard()];
  const cards = h("div.round-cards", {}, grid.node, doses.node, noteCard(), group.node);
  const nobody = h("p.hint", {}, "Choose a reactor, or a group.");

  function update() {
    const statuses = chosen();
    [cards.hidden, nobody.hidden] = [!statuses.length, statuses.length > 0];
    cards.classList.toggle("not-live", service.lost);
    for (const part of [doses, grid, group]) part.update(statuses);
  }

  const title = h("header", {}, h("h1", { tabindex: -1 }, "Daily round"));
  return { node: h("div.sheet.broad", {}, title, chooser(update), nobody, cards), update };
}
