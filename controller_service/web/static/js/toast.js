// A short message at the foot of the page. A failure stays until it is dismissed or replaced,
// or its cause is over.

import { button, h } from "./dom.js";
import { icon } from "./icons.js";

export const toasts = h("div.toasts", { role: "status" });
let [timer, hasEnded] = [null, null];

/** Call it whenever there is news. */
export function reviewToast() {
  if (hasEnded?.()) dismiss();
}

function dismiss() {
  hasEnded = null;
  toasts.replaceChildren();
}

export function toast(message, level = "normal", isOver = null) {
  hasEnded = isOver;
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
