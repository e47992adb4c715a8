// A reactor's programme: where it stands, its line, and the buttons that steer it.

import { actionButton, tellOutcome } from "../actions.js";
import { call, change, route } from "../api.js";
import { changeDialog } from "../dialogs/change.js";
import { programmeDialog } from "../dialogs/programme.js";
import { card, h, setText } from "../dom.js";
import { capital } from "../format.js";
import { repeat } from "../repeat.js";
import { service, statusOf } from "../service.js";
import { outlineChart } from "../trends/outline.js";

const STEERING = {
  ready: ["start", "Start"],
  running: ["pause", "Pause"],
  paused: ["resume", "Resume"],
  done: ["start", "Run again"],
};

function endDialog(status) {
  changeDialog(status, {
    title: "End the programme",
    fields: [h("p", {}, "Its steps are forgotten, and the present value stays.")],
    method: "POST",
    path: ["programme", "end"],
    movesPump: false,
    body: () => ({}),
    done: () => "The programme is ended.",
  });
}

function standing({ status, step, name, of, waits_for }) {
  const place = step
    ? `Step ${step} of ${of}${name ? `: ${name}` : ""}`
    : `${of} ${of === 1 ? "step" : "steps"}`;
  return `${place}. ${status === "running" && waits_for ? `Waits for ${waits_for}` : capital(status)}.`;
}

export function programmeCard(first) {
  const now = () => statusOf(first.name);
  const [text, drawing] = [h("p"), outlineChart(first, 110)];
  const steer = actionButton("", async () => {
    const [[action], based_on] = [STEERING[now().programme.status], now().version];
    const after = await change("POST", route(first.name, "programme", action), { based_on });
    tellOutcome(after, `The programme is ${after.programme.status}.`);
  });
  const edit = actionButton("", () => programmeDialog(now()));
  const others = [
    actionButton("End", () => endDialog(now())),
    actionButton("New", () => programmeDialog(now(), true), { "aria-label": "New programme" }),
  ];
  const buttons = h("div.upsets", {}, edit, steer, others);
  const node = card("Programme", text, drawing.node, buttons);
  node.classList.add("programme");
  let seen;

  const loading = repeat(
    async () => {
      if (!now()?.programme || service.lost || document.hidden) return;
      const { outline, steps, day, running } = await call(route(first.name, "programme"));
      drawing.draw(outline, "days" in steps[0], day, running);
    },
    () => 2,
  );

  return {
    node,
    update({ programme, law, setpoint }) {
      node.hidden = !programme && !law.feed_key && setpoint == null;
      drawing.node.hidden = !programme;
      setText(
        text,
        programme ? standing(programme) : "None. A programme is a timetable of steps and ramps.",
      );
      setText(edit, programme ? "Edit" : "Write one");
      for (const each of [steer, ...others]) each.hidden = !programme;
      setText(steer, STEERING[programme?.status]?.[1] ?? "");
      if (seen !== (seen = `${programme?.status} ${programme?.step} ${programme?.of}`))
        loading.now();
    },
    close() {
      loading.close();
      drawing.close();
    },
  };
}
