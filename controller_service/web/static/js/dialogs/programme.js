// Edits a programme step by step, and draws it as it is typed.

import { call, change, route } from "../api.js";
import { button, h, setText } from "../dom.js";
import { capital, count, exact, unix } from "../format.js";
import { outlineChart, targetOf } from "../trends/outline.js";
import { typedAmount } from "../units.js";
import { changeDialog } from "./change.js";
import { field, input, select } from "./form.js";
import { groupDialog } from "./group.js";

const HELP =
  "A step begins once the one before has held, and its own time has come: a day, a date such as 2027-06-01, or a time such as 07:00 for every week. The last value stays.";
const isTimeOfDay = (text) => /^\d{1,2}:\d\d$/.test(text);

/** A step's `at` as it is typed: a day, a local date and time, or a time of day. */
function timeText(at) {
  if (typeof at !== "string") return at == null ? "" : exact(at);
  return isTimeOfDay(at) ? at : new Date(unix(at) * 1000).toLocaleString("sv").slice(0, 16);
}

function stepRow(step, measure, remove) {
  const number = (value) => input({ inputmode: "decimal", value: value ? exact(value) : "" });
  const value = input({
    inputmode: "decimal",
    required: true,
    value: exact(step.value / measure.factor),
  });
  const [at, days] = [
    input({ value: timeText(step.at) }),
    input({ value: step.days?.join(" "), placeholder: "all" }),
  ];
  const [ramp, hold, turns] = [step.ramp, step.hold, step.retention_times].map(number);
  const steady = h("input", { type: "checkbox", checked: Boolean(step.until) });
  const [title, weekdays] = [h("legend"), field("On weekdays", days)];
  const lasting = [
    field("Ramp (d)", ramp),
    field("Hold (d)", hold),
    field("Retention times", turns),
    h("label.check", {}, steady, "Until the yield is steady"),
  ];
  const node = h(
    "fieldset.step",
    {},
    title,
    field(`Value (${measure.unit})`.replace(" ()", ""), value),
    field("Not before", at),
    weekdays,
    lasting,
    button("Remove", remove),
  );
  const typed = (control, unit) =>
    control.value.trim() ? typedAmount(control.value, unit) : undefined;

  function read() {
    const [time, level] = [at.value.trim(), typedAmount(value.value, measure.unit)];
    if (isTimeOfDay(time))
      return {
        value: level,
        at: time,
        days: days.value.toLowerCase().match(/[a-z]+/g) ?? undefined,
      };
    const isDate = /^\d{4}-/.test(time);
    return {
      value: level,
      // A date that is left alone keeps its time zone, which need not be this browser's.
      at: isDate ? (time === timeText(step.at) ? step.at : time) : typed(at, "d"),
      ramp: typed(ramp, "d"),
      hold: typed(hold, "d"),
      retention_times: typed(turns, ""),
      until: steady.checked ? "steady_yield" : undefined,
    };
  }

  function show(place) {
    setText(title, `Step ${place}`);
    weekdays.hidden = !isTimeOfDay(at.value.trim());
    for (const each of lasting) each.hidden = !weekdays.hidden;
  }

  return { node, read, show };
}

function editor(status, steps) {
  const { measure } = targetOf(status);
  const [list, verdict, drawing] = [
    h("div.steps"),
    h("p.hint", { role: "status" }),
    outlineChart(status, 130),
  ];
  let [rows, edition, timer] = [[], 0];
  const read = () => rows.map((row) => row.read());

  async function draw() {
    const asked = ++edition;
    try {
      const body = { steps: read() };
      const { outline } = await call(route(status.name, "outline"), { method: "POST", body });
      if (asked !== edition) return;
      drawing.draw(outline, "days" in body.steps[0], status.programme?.day);
      setText(verdict, "Each step is drawn at the earliest that it can come.");
      drawing.node.classList.remove("stale");
    } catch (error) {
      if (asked !== edition) return;
      setText(verdict, `Not drawn. ${capital(error.message)}.`);
      drawing.node.classList.add("stale");
    }
  }

  function changed() {
    rows.forEach((row, i) => row.show(i + 1));
    clearTimeout(timer);
    timer = setTimeout(draw, 400);
  }

  function add(step) {
    const row = stepRow(step, measure, () => {
      rows = rows.filter((each) => each !== row);
      row.node.remove();
      changed();
    });
    rows.push(row);
    list.append(row.node);
    changed();
    return row;
  }

  steps.forEach(add);
  list.addEventListener("input", changed);
  const more = button("Add a step", () =>
    add({ value: steps.at(-1).value })
      .node.querySelector("input")
      .select(),
  );
  return {
    fields: [
      h("div.outline", {}, drawing.node, verdict),
      list,
      h("div", {}, more, h("p.hint", {}, HELP)),
    ],
    read,
    close() {
      clearTimeout(timer);
      edition += 1;
      drawing.close();
    },
  };
}

async function stepsOf(status) {
  if (status.programme) return (await call(route(status.name, "programme"))).steps;
  return [{ value: status.law.parameters[status.law.feed_key] ?? status.setpoint ?? 0 }];
}

/** For one reactor. A programme that is under way goes on from where it is. */
export async function programmeDialog(status) {
  const steps = editor(status, await stepsOf(status));
  const isUnderWay = status.programme && status.programme.status !== "ready";
  const from = input({
    inputmode: "numeric",
    placeholder: `It goes on in step ${status.programme?.step || 1}`,
  });
  changeDialog(status, {
    title: "Programme",
    fields: [...steps.fields, isUnderWay && field("Go to step", from)],
    path: ["programme"],
    body: () => ({
      steps: steps.read(),
      step: from.value.trim() ? typedAmount(from.value, "") : null,
    }),
    done: ({ programme }) =>
      programme.status === "ready"
        ? "The programme is loaded, and waits for Start."
        : "The programme is edited.",
    onclose: steps.close,
  });
}

/** For several. Each begins it anew, so that replicates keep in step. */
export async function groupProgrammeDialog(statuses) {
  const [first] = statuses;
  const steps = editor({ ...first, programme: null }, await stepsOf(first));
  const start = select([
    ["now", "Now"],
    ["later", "When I press Start"],
  ]);
  groupDialog(statuses, {
    title: "New programme",
    fields: [...steps.fields, field("It starts", start)],
    verb: "Confirm",
    check: steps.read,
    intent: ({ programme }) =>
      programme
        ? `It replaces a programme of ${count(programme.of, "step")}`
        : "It has no programme yet",
    async act({ name, programme }, note) {
      const body = { steps: steps.read(), note };
      // Checked first: a refused programme must not end the one that runs.
      await call(route(name, "outline"), { method: "POST", body });
      if (programme) await change("POST", route(name, "programme", "end"), { note });
      await change("PUT", route(name, "programme"), body);
      if (start.value === "later") return "The programme waits for Start";
      await change("POST", route(name, "programme", "start"), { note });
      return "The programme runs";
    },
    onclose: steps.close,
  });
}
