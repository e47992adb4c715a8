// A short message at the foot of the page. A failure stays until it is dismissed or replaced.

import { button, h } from "./dom.js";
import { icon } from "./icons.js";

export const toasts = h("div.toasts", { role: "status" });
let timer;

export function toast(message, level = "normal") {
  const dismiss = () => toasts.replaceChildren();
  const shape = { normal: "cleared", pending: "info" }[level];
  clearTimeout(timer);
  if (level === "normal") timer = setTimeout(dismiss, 5000);
  toasts.replaceChildren(
    h(
      "div.toast",
      { "data-level": level },
      icon(shape ?? level),
      h("span", {}, message),
      !shape && button("Dismiss", dismiss),
    ),
  );
}
