// Starts the page, and shows the view that the address names.

import { signInForm } from "./dialogs/signin.js";
import { h, keyedList } from "./dom.js";
import { healthOf, needsAttention } from "./health.js";
import { readOnly, service, signInByLink, statusOf, watch } from "./service.js";
import { reviewToast, toasts } from "./toast.js";
import { alarmsView } from "./views/alarms.js";
import { frame } from "./views/frame.js";
import { logbookView } from "./views/logbook.js";
import { overlayView } from "./views/overlay.js";
import { overview } from "./views/overview.js";
import { reactorView } from "./views/reactor.js";
import { roundView } from "./views/round.js";
import { standingLines } from "./views/standing.js";

const VIEWS = {
  "#/round": { title: "Round", make: roundView },
  "#/logbook": { title: "Logbook", make: logbookView },
  "#/trends": { title: "Trends", make: overlayView },
  "#/alarms": { title: "Alarms", make: alarmsView },
};
const [top, standing] = [frame(), standingLines()];
const main = h("main");
const show = keyedList(
  main,
  (view) => view.key,
  (view) => view.make(),
);
const notice = (...children) => ({ node: h("div.card.notice", {}, ...children) });

function fromAddress(pattern) {
  const text = pattern.exec(location.hash)?.[1];
  try {
    return text && decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** A link may carry the token. A fragment never reaches a server, and this takes it out of sight. */
function takeToken() {
  const token = fromAddress(/^#token=(.+)$/);
  if (!token) return false;
  signInByLink(token);
  history.replaceState(null, "", location.pathname);
  return true;
}

function chooseView() {
  const { locked, reactors, about } = service;
  if (locked) return { key: "locked", make: () => notice(h("h1", {}, "Sign in"), signInForm()) };
  if (!reactors) return { key: "waiting", make: () => notice("Waiting for the service…") };
  const name =
    fromAddress(/^#\/reactors\/(.+)$/) ?? (reactors.length === 1 ? reactors[0].name : null);
  // A restart with another config must not leave the old one's parts standing.
  const setup = ({ name, title, group, model, signals, feeds, additives }) => [
    Object.keys({ ...feeds, ...additives }),
    name,
    title,
    group,
    model,
    Object.entries(signals).map(([key, { label, plant_unit, manual }]) => [
      key,
      label,
      plant_unit,
      manual,
    ]),
  ];
  const key = (statuses) => JSON.stringify([name, about.demo, about.speed, statuses.map(setup)]);
  if (Object.hasOwn(VIEWS, location.hash))
    return { ...VIEWS[location.hash], key: location.hash + key(reactors) };
  if (!name) return { key: key(reactors), make: overview };
  const status = statusOf(name);
  if (status) return { key: key([status]), title: status.title, make: () => reactorView(status) };
  const back = h("a", { href: "#/" }, "Show what there is.");
  return { key: `no ${name}`, make: () => notice(`There is no reactor named ${name}. `, back) };
}

function render() {
  const view = chooseView();
  const unwell = (service.reactors ?? []).map(healthOf).filter(needsAttention).length;
  const lead = service.lost ? "NO CONTACT · " : unwell ? `(${unwell}) Attention · ` : "";
  const title = `${lead}${view.title ? `${view.title} · ` : ""}digester-control`;
  if (document.title !== title) document.title = title;
  document.body.classList.toggle("read-only", readOnly());
  top.update();
  standing.update();
  show([view]);
  reviewToast();
}

takeToken();
document.body.append(top.node, main, standing.node, toasts);
addEventListener("hashchange", () => {
  const wasSignedIn = service.about?.caller;
  if (takeToken() && !wasSignedIn) return location.reload();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  render();
  scrollTo(0, 0);
  main.querySelector("h1")?.focus({ preventScroll: true });
});
watch(render);
render();
