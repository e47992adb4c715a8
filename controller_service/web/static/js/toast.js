// A short message at the foot of the page. A failure stays until it is dismissed or replaced.

import { button, h } from "./dom.js";
import { icon } from "./icons.js";

export const toasts = h("div.toasts", { role: "status" });
let timer;

export function toast(message, level = "normal") {
  const dismiss = () => toasts.replaceChildren();
  const normal = level === "normal";
  clearTimeout(timer);
  if (normal) timer = setTimeout(dismiss, 5000);
  toasts.replaceChildren(
    h(
      "div.toast",
      { "data-level": level },
      icon(normal ? "cleared" : level),
      h("span", {}, message),
      !normal && button("Dismiss", dismiss),
    ),
  );
}
