// Edits a programme step by step, and draws it as it is typed.

import { call, change, route } from "../api.js";
import { button, h, setText } from "../dom.js";
import { capital, count, exact, label, unix } from "../format.js";
import { outlineChart, targetOf } from "../trends/outline.js";
import { asTyped, inField, typedAmount } from "../units.js";
import { ask } from "./ask.js";
import { changeDialog } from "./change.js";
import { field, input, select } from "./form.js";
import { groupDialog, waiting } from "./group.js";

const HELP =
  "A step begins once the one before has held, and its own time has come: a day, a date such as 2027-06-01, or a time such as 07:00 for every week. The last value stays.";
const isTimeOfDay = (text) => /^\d{1,2}:\d\d$/.test(text);

/** A step's `at` as it is typed: a day, a local date and time, or a time of day. */
function timeText(at) {
  if (typeof at !== "string") return at == null ? "" : exact(at);
  return isTimeOfDay(at) ? at : new Date(unix(at) * 1000).toLocaleString("sv").slice(0, 16);
}

/** A field for each of several feeds. An empty one leaves that feed as it is. */
function feedFields(step, status) {
  const fields = Object.entries(status.feeds).map(([name, { pump }]) => {
    const [was, unit] = [step.feeds?.[name], pump.plant_unit];
    const shown = was ? inField(asTyped(was), unit) : "";
    const control = input({ inputmode: "decimal", value: shown, placeholder: "as before" });
    const read = () =>
      control.value === shown ? was : control.value.trim() && typedAmount(control.value, unit);
    return { name, read, node: field(`${label(name)} (${unit})`, control) };
  });
  const read = () => Object.fromEntries(fields.map((f) => [f.name, f.read()]).filter(([, x]) => x));
  return { nodes: fields.map(({ node }) => node), read };
}

function stepRow(step, status, remove) {
  const { measure } = targetOf(status);
  const feeds = feedFields(step, status);
  const isSum = feeds.nodes.length > 0 && Boolean(status.law.feed_key);
  const number = (value) => input({ inputmode: "decimal", value: value ? exact(value) : "" });
  const value = input({
    inputmode: "decimal",
    required: !isSum,
    value:
      step.value == null ? "" : inField(asTyped(step.typed, step.value, measure), measure.unit),
  });
  const shown = value.value;
  const name = input({ value: step.name ?? "", maxlength: 100 });
  const [at, days] = [
    input({ value: timeText(step.at) }),
    input({ value: step.days?.join(" "), placeholder: "all, or mon-fri" }),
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
    isSum && feeds.nodes,
    field(`${isSum ? "Or sum" : "Value"} (${measure.unit})`.replace(" ()", ""), value),
    !isSum && feeds.nodes,
    field("Name", name),
    field("Not before", at),
    weekdays,
    lasting,
    button("Remove", remove),
  );
  const typed = (control, unit) =>
    control.value.trim() ? typedAmount(control.value, unit) : undefined;

  function read() {
    // A value that is left alone goes back as it was typed, with every digit.
    const isKept = step.typed && value.value === shown;
    const [time, level] = [
      at.value.trim(),
      isKept
        ? step.typed
        : isSum
          ? typed(value, measure.unit)
          : typedAmount(value.value, measure.unit),
    ];
    const known = { id: step.id, name: name.value.trim() || undefined, value: level };
    if (feeds.nodes.length) known.feeds = feeds.read();
    if (isTimeOfDay(time)) return { ...known, at: time, days: days.value.trim() || undefined };
    const isDate = /^(\d+[-/]\d|\d+\.\d+\.)/.test(time); // The service refuses a wrong one.
    return {
      ...known,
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

  /** The date that has been typed, if that lies before today. */
  function pastDate() {
    const time = at.value.trim();
    const isNew = /^\d{4}-\d\d-\d\d/.test(time) && time !== timeText(step.at);
    return isNew && time < new Date().toLocaleString("sv").slice(0, 10) ? time : null;
  }

  return { node, read, show, pastDate };
}

/** `more()` gives what else is sent with the steps. */
function editor(status, steps, more) {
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
      const body = { steps: read(), ...more() };
      const { outline, running } = await call(route(status.name, "outline"), {
        method: "POST",
        body,
      });
      if (asked !== edition) return;
      const today = status.programme?.status === "done" && !body.step ? 0 : status.programme?.day;
      drawing.draw(outline, "days" in body.steps[0], today, running);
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
    const row = stepRow(step, status, () => {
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
  const adder = button("Add a step", () =>
    add({ value: steps.at(-1).value, typed: steps.at(-1).typed, feeds: steps.at(-1).feeds })
      .node.querySelector("input")
      .select(),
  );
  return {
    fields: [
      h("div.outline", {}, drawing.node, verdict),
      list,
      h("div", {}, adder, h("p.hint", {}, HELP)),
    ],
    read,
    /** A wrong year would skip the steps before. */
    async areDatesMeant(title) {
      const past = rows.map((row) => row.pastDate()).find(Boolean);
      const question = `${past} is past, so that step will not wait.`;
      return !past || Boolean(await ask(title, question, "It is right"));
    },
    redraw: changed,
    close() {
      clearTimeout(timer);
      edition += 1;
      drawing.close();
    },
  };
}

async function stepsOf(status) {
  if (status.programme) {
    const { steps, as_typed } = await call(route(status.name, "programme"));
    return steps.map((step, i) => ({ ...step, typed: as_typed[i] }));
  }
  const { parameters, feed_key } = status.law;
  const plans = Object.entries(status.feeds).map(([name, feed]) => [name, feed.plan_as_typed]);
  if (feed_key && plans.length) return [{ feeds: Object.fromEntries(plans) }];
  const typed = feed_key && status.plan_as_typed;
  return [{ value: parameters[feed_key] ?? status.setpoint ?? 0, typed }];
}

/** For one reactor. A programme that is under way goes on from where it is, unless `anew`. */
export async function programmeDialog(present, anew = false) {
  const status = anew ? { ...present, programme: null } : present;
  const isUnderWay = status.programme && status.programme.status !== "ready";
  const from = input({
    inputmode: "numeric",
    placeholder:
      status.programme?.status === "done"
        ? "It waits for Start, at step 1"
        : "It goes on in the running step",
  });
  const goTo = () => ({ step: from.value.trim() ? typedAmount(from.value, "") : null, anew });
  const steps = editor(status, await stepsOf(status), goTo);
  from.addEventListener("input", steps.redraw);
  changeDialog(status, {
    title: anew ? "New programme" : "Programme",
    movesPump: Boolean(isUnderWay),
    fields: [
      anew && h("p", {}, "It ends the present one."),
      ...steps.fields,
      isUnderWay && field("Go to step", from),
    ],
    path: ["programme"],
    isMeant: () => steps.areDatesMeant(status.title),
    body: () => ({ steps: steps.read(), ...goTo() }),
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
  const anew = (await stepsOf(first)).map((step) => ({ ...step, id: undefined }));
  const steps = editor({ ...first, programme: null }, anew, () => ({ anew: true }));
  const start = select([
    ["now", "Now"],
    ["later", "When I press Start"],
  ]);
  groupDialog(statuses, {
    title: "New programme",
    fields: [...steps.fields, field("It starts", start)],
    verb: "Confirm",
    check: steps.read,
    isMeant: () => steps.areDatesMeant("New programme"),
    intent: ({ programme }) =>
      programme
        ? `It replaces a programme of ${count(programme.of, "step")}`
        : "It has no programme yet",
    async act({ name }, sent) {
      const body = { steps: steps.read(), anew: true, ...sent };
      const { version } = await change("PUT", route(name, "programme"), body);
      if (start.value === "later") return "The programme waits for Start";
      const next = { ...sent, based_on: version };
      return waiting(
        await change("POST", route(name, "programme", "start"), next),
        "The programme runs",
      );
    },
    onclose: steps.close,
  });
}
