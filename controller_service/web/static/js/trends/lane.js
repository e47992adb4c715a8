// The strip above the charts: the state and the verdict through time, and a mark for each event.

import { h, keyedList, setText } from "../dom.js";
import { describe } from "../events.js";
import { lookOf, verdictLook } from "../health.js";
import { icon } from "../icons.js";
import { GUTTERS } from "./chart.js";

const MARK = 30;
const LETTER = 6.1;
const MOST_TOLD = 8;

/** The stretches in which a column keeps its value, as `{ state, from, to }`. */
export function stretchesOf(rows, column) {
  const stretches = [];
  for (const { [column]: state, x } of rows) {
    const last = stretches.at(-1);
    if (last) last.to = x;
    if (!last || last.state !== state) stretches.push({ state, from: x, to: x });
  }
  return stretches.filter(({ state }) => state);
}

/** A state shows in the strip itself, and these others would only crowd it. */
export const isMarked = ({ kind, note }) =>
  note || !["state", "alarm_cleared", "acknowledge", "sample", "dose"].includes(kind);

/** Marks that would overlap become one, which has the look of the weightiest. */
function cluster(events, place) {
  const marks = [];
  for (const event of events) {
    const last = marks.at(-1);
    if (last && place(event.x) - last.left < MARK) last.events.push(event);
    else marks.push({ left: place(event.x), events: [event] });
  }
  return marks;
}

/** A row of stretches. Those for which `look(state)` has nothing are left out. */
function strip(node, look) {
  const show = keyedList(
    node,
    ({ index, state }) => `${index} ${state}`,
    ({ state }) => {
      const { level, word } = look(state);
      const part = h("span", { "data-level": level, "data-state": state, title: word });
      return {
        node: part,
        update({ left, width }) {
          Object.assign(part.style, { left: `${left}px`, width: `${width}px` });
          setText(part, width > word.length * LETTER + 10 ? word : "");
        },
      };
    },
  );
  return {
    node,
    draw: (stretches, place) =>
      show(
        stretches
          .filter(({ state }) => look(state))
          .map(({ state, from, to }, index) => ({
            state,
            index,
            left: place(from),
            width: place(to) - place(from),
          })),
      ),
  };
}

/** An event may have the `status` of a reactor of its own. */
export function lane(axis) {
  const [states, marks] = [strip(h("div.states"), lookOf), h("div.marks")];
  const judged = strip(
    h("div.verdicts", { role: "group", "aria-label": "Past verdicts" }),
    verdictLook,
  );
  const told = h("p.told", { role: "status" });
  const node = h(
    "div.lane",
    { style: `margin: 0 ${GUTTERS[1]}px 0 ${GUTTERS[0]}px` },
    marks,
    states.node,
    judged.node,
    told,
  );

  const showMarks = keyedList(
    marks,
    (mark) => mark.events.map((event) => event.id).join(),
    (mark) => {
      const stories = mark.events.map((event) => ({
        ...describe(event, event.status ?? mark.status),
        note: event.note,
        when: axis.moment(event.x),
      }));
      const lead = stories.reduce((a, b) => (b.weight > a.weight ? b : a));
      const text = stories
        .slice(-MOST_TOLD)
        .map((each) => `${each.when}: ${each.text}${each.note ? `: “${each.note}”` : ""}`)
        .toSpliced(
          0,
          0,
          ...(stories.length > MOST_TOLD ? [`${stories.length - MOST_TOLD} earlier: zoom in`] : []),
        )
        .join("\n");
      const more = stories.length > 1 ? `+${stories.length - 1}` : "";
      const caption = h("span");
      const part = h(
        "button",
        {
          type: "button",
          title: text,
          "aria-label": `${lead.short}. ${text}`,
          "data-level": lead.level,
          onclick: () => setText(told, told.textContent === text ? "" : text),
        },
        icon(lead.icon),
        more && h("sup", {}, more),
        caption,
      );
      return {
        node: part,
        update({ left, room }) {
          part.style.left = `${left}px`;
          setText(
            caption,
            [lead.text, lead.short].find((words) => words.length * LETTER + 1.5 * MARK < room) ??
              "",
          );
        },
      };
    },
  );

  return {
    node,
    draw({ stretches = [], verdicts = [], events, from, to, status }) {
      const width = node.clientWidth;
      const place = (x) => Math.min(Math.max((x - from) / (to - from), 0), 1) * width;
      states.draw(stretches, place);
      judged.draw(verdicts, place);
      judged.node.hidden = !judged.node.firstChild;
      showMarks(
        cluster(events, place).map((mark, i, all) => ({
          ...mark,
          status,
          room: (all[i + 1]?.left ?? width + GUTTERS[1]) - mark.left,
        })),
      );
    },
  };
}
