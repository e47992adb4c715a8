// Which stretch of time is shown, and the buttons that move it.

import { button, h, segments } from "../dom.js";
import { iso } from "../format.js";
import { icon } from "../icons.js";

export function timeWindow(axis, usual, now, onchange) {
  let span = usual;
  /** Null while the window follows the present. */
  let end = null;
  let touched = false;

  function move(nextSpan, nextEnd) {
    span = Math.max(nextSpan, axis.shortest);
    end = nextEnd === null || nextEnd >= now() ? null : nextEnd;
    touched = true;
    showButtons();
    onchange();
  }

  const pan = (way, name) =>
    button(icon(name.toLowerCase()), () => move(span, (end ?? now()) + (way * span) / 2), {
      "aria-label": name,
      title: name,
    });
  const ranges = segments("Time range", axis.spans, (chosen) => move(chosen, end));
  const [later, present] = [
    pan(1, "Later"),
    button("Now", () => move(axis.spans.some(([each]) => each === span) ? span : usual, null)),
  ];

  function showButtons() {
    ranges.show(span);
    for (const each of [later, present]) each.setAttribute("aria-disabled", end === null);
  }

  /** Until a range is chosen, a young history that begins at `first` fills the charts. */
  function shown(first = -Infinity) {
    const to = end ?? now();
    const from = touched ? to - span : Math.min(Math.max(to - span, first), to - axis.shortest);
    return { from, to, following: end === null };
  }

  showButtons();
  return {
    node: h("div.window", {}, ranges.node, h("div.pan", {}, pan(-1, "Earlier"), later, present)),
    zoom: (from, to) => move(to - from, to),
    shown,
    /** The shown range, as the API takes it, and this share of it more before. */
    query(status, more = 0) {
      const { from, to, following } = shown();
      const [start, stop] = [from - more * (to - from), to].map((x) =>
        iso(Math.max(axis.toUnix(x, status), 0)),
      );
      return { start, end: following ? null : stop };
    },
  };
}
