// A reactor's programme: where it stands, its line, and the buttons that steer it.

import { actionButton } from "../actions.js";
import { call, change, route } from "../api.js";
import { programmeDialog } from "../dialogs/programme.js";
import { card, h, setText } from "../dom.js";
import { capital } from "../format.js";
import { repeat } from "../repeat.js";
import { service, statusOf } from "../service.js";
import { toast } from "../toast.js";
import { outlineChart } from "../trends/outline.js";

const STEERING = { ready: "start", running: "pause", paused: "resume" };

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
    const action = STEERING[now().programme.status];
    const after = await change("POST", route(first.name, "programme", action), {});
    toast(`The programme is ${after.programme.status}.`);
  });
  const edit = actionButton("", () => programmeDialog(now()));
  const node = card("Programme", text, drawing.node, h("div.upsets", {}, edit, steer));
  node.classList.add("programme");
  let seen;

  const loading = repeat(
    async () => {
      if (!now()?.programme || service.lost || document.hidden) return;
      const { outline, steps, day } = await call(route(first.name, "programme"));
      drawing.draw(outline, "days" in steps[0], day);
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
      steer.hidden = !STEERING[programme?.status];
      setText(steer, capital(STEERING[programme?.status] ?? ""));
      if (seen !== (seen = `${programme?.status} ${programme?.step} ${programme?.of}`))
        loading.now();
    },
    close() {
      loading.close();
      drawing.close();
    },
  };
}
