// What stands above every view: the way to the others, and who is signed in.

import { askForToken } from "../dialogs/signin.js";
import { button, h, setText } from "../dom.js";
import { clock, duration } from "../format.js";
import { levelOf, worst } from "../health.js";
import { icon } from "../icons.js";
import { readOnly, service, signOut } from "../service.js";
import { activeAlarms } from "./alarms.js";

const VIEWS = {
  "#/": "Reactors",
  "#/round": "Round",
  "#/logbook": "Logbook",
  "#/trends": "Trends",
  "#/alarms": "Alarms",
};

function navigation() {
  const links = Object.entries(VIEWS).map(([href, text]) => h("a", { href }, text));
  const badge = h("b.badge");
  links.at(-1).append(badge);
  const node = h("nav.views", { "aria-label": "Views" }, links);
  return {
    node,
    update() {
      const here = location.hash in VIEWS ? location.hash : "#/";
      const alarms = service.lost ? [] : activeAlarms(service.reactors ?? []);
      node.hidden = !service.reactors;
      for (const link of links) link.ariaCurrent = link.hash === here ? "page" : null;
      badge.dataset.level = worst(alarms.map(levelOf));
      setText(badge, alarms.length ? String(alarms.length) : "");
    },
  };
}

export function frame() {
  const views = navigation();
  const [pace, contact, who] = [h("span.pace"), h("span.contact"), h("span.who")];
  const demo = h("span.demo", { hidden: true }, "Demo", pace);
  const session = button("", () => (service.about?.caller ? signOut() : askForToken()));
  const theme = button(icon("theme"), () => dispatchEvent(new Event("themetoggle")), {
    "aria-label": "Light or dark",
    title: "Light or dark",
  });
  const bar = h(
    "header.top",
    {},
    h("a.brand", { href: "#/" }, h("img", { src: "static/icon.svg", alt: "" }), "digester-control"),
    views.node,
    demo,
    contact,
    h("a.api", { href: "docs" }, "API"),
    theme,
    who,
    session,
  );

  function update() {
    const { about, lost, locked, reactors } = service;
    views.update();
    demo.hidden = !about?.demo;
    setText(pace, about?.speed > 1 ? ` · a day in ${duration(1 / about.speed)}` : "");
    setText(contact, reactors && !lost ? `Updated ${clock(service.time)}` : "");
    setText(who, about?.caller ? `${about.caller}${readOnly() ? " · read-only" : ""}` : "");
    setText(session, about?.caller ? "Sign out" : "Sign in");
    session.hidden = locked;
  }

  return { node: bar, update };
}
