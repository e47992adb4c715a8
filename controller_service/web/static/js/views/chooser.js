// Which reactors the round and the trends are about. The choice outlasts a view, and a reload.

import { button, h } from "../dom.js";
import { keep, kept } from "../kept.js";
import { service } from "../service.js";

const leftOut = new Set(kept("left out"));

export const chosen = () =>
  service.reactors.filter(({ name }, _, all) => all.length < 2 || !leftOut.has(name));

export function chooser(onchange) {
  const { reactors } = service;
  const groups = [...new Set(reactors.map(({ group }) => group).filter(Boolean))];

  function choose(isWanted) {
    const wanted = reactors.map(isWanted);
    reactors.forEach(({ name }, i) => (wanted[i] ? leftOut.delete(name) : leftOut.add(name)));
    keep("left out", [...leftOut]);
    show();
    onchange();
  }

  const toggles = reactors.map(({ name, title }) =>
    button(title, () => choose((each) => leftOut.has(each.name) === (each.name === name))),
  );
  const show = () =>
    toggles.forEach((toggle, i) => (toggle.ariaPressed = String(!leftOut.has(reactors[i].name))));
  const sets = [
    button("All", () => choose(() => true)),
    button("None", () => choose(() => false)),
    ...groups.map((group) =>
      button(group, () => choose((each) => each.group === group), {
        "aria-label": `Group ${group}`,
      }),
    ),
  ];
  show();
  return h(
    "div.chooser",
    { role: "group", "aria-label": "Choose reactors", hidden: reactors.length < 2 },
    h("div.sets", {}, sets),
    h("div.toggles", {}, toggles),
  );
}
