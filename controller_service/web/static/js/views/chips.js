// A reactor's state and its count of alarms, each as a shape, a word and a tone.

import { h, setText } from "../dom.js";
import { count } from "../format.js";
import { levelOf, worst } from "../health.js";
import { icon, setIcon } from "../icons.js";

export function chip(selector = "span.chip") {
  const [shape, text] = [icon("info"), h("span")];
  const node = h(selector, {}, shape, text);
  return {
    node,
    update(look) {
      node.hidden = !look;
      if (!look) return;
      node.dataset.level = look.level;
      setIcon(shape, look.icon);
      setText(text, look.word);
    },
  };
}

export function alarmLook({ alarms }) {
  const level = worst(alarms.map(levelOf));
  return alarms.length ? { level, icon: level, word: count(alarms.length, "alarm") } : null;
}
