// Each state and severity has a shape of its own, so that colour is never the only cue.

import { svg } from "./dom.js";

const RING = "M8 1.75a6.25 6.25 0 1 0 0 12.5 6.25 6.25 0 0 0 0-12.5z";
const PATHS = {
  auto: `${RING}M5.2 8.2l2 2 3.6-4`,
  manual: "M2 4.5h6m3.5 0H14M2 11.5h2.5m3.5 0h6M9.75 2.5v4M6.25 9.5v4",
  shadow:
    "M1.2 8S3.7 3.3 8 3.3 14.8 8 14.8 8 12.3 12.7 8 12.7 1.2 8 1.2 8zM8 6.2a1.8 1.8 0 1 0 0 3.6 1.8 1.8 0 0 0 0-3.6z",
  stop: "M5.4 1.7h5.2l3.7 3.7v5.2l-3.7 3.7H5.4l-3.7-3.7V5.4zM5.2 8h5.6",
  hold: `${RING}M6.4 5.7v4.6M9.6 5.7v4.6`,
  warning: "M8 2l6.6 11.6H1.4zM8 6.5v3M8 11.6v.1",
  trip: "M8 1l7 7-7 7-7-7zM8 5v3.4M8 10.8v.1",
  low: "M3 3h10v10H3zM8 5.5v3M8 10.6v.1",
  note: "M3 2.5h10v8l-3 3H3zM5.5 5.7h5M5.5 8.3h3",
  shelved: "M2 3h12v3H2zM3 6v7h10V6M6.5 8.5h3",
  unknown: `${RING}M3.7 12.3l8.6-8.6`,
  cleared: "M3 8.5l3.3 3.3L13 4.7",
  change: "M2.5 13.5l.7-3.2 7.8-7.8 2.5 2.5-7.8 7.8z",
  upset: "M9 1.5L3.5 9H8l-1 5.5L12.5 7H8z",
  info: "M8 6a2 2 0 1 0 0 4 2 2 0 0 0 0-4z",
  earlier: "M10 3L5 8l5 5",
  later: "M6 3l5 5-5 5",
  download: "M8 2v8M4.7 7L8 10.3 11.3 7M2.5 13.5h11",
  theme: `${RING}M8 1.75v12.5M8 5h5.3M8 8h6M8 11h5.3`,
};

export function icon(name) {
  const node = svg(
    "svg",
    { class: "icon", viewBox: "0 0 16 16", "aria-hidden": "true" },
    svg("path"),
  );
  setIcon(node, name);
  return node;
}

export function setIcon(node, name) {
  if (node.firstChild.getAttribute("d") !== PATHS[name])
    node.firstChild.setAttribute("d", PATHS[name]);
}
