// Which reactors the round and the trends are about. The choice lasts from one view to the next.

import { button, h } from "../dom.js";
import { service } from "../service.js";

const leftOut = new Set();

export const chosen = () => service.reactors.filter(({ name }) => !leftOut.has(name));

export function chooser(onchange) {
  const { reactors } = service;
  const groups = [...new Set(reactors.map(({ group }) => group).filter(Boolean))];

  function choose(isWanted) {
    const wanted = reactors.map(isWanted);
    reactors.forEach(({ name }, i) => (wanted[i] ? leftOut.delete(name) : leftOut.add(name)));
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
