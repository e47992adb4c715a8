// Retunes or switches the law. The form follows from the law's JSON Schema, so a new law needs no code here.

import { call } from "../api.js";
import { h, setText } from "../dom.js";
import { exact, label, timeUnit } from "../format.js";
import { asTyped, inField, measureOf, plain, planMeasure, typedAmount } from "../units.js";
import { changeDialog } from "./change.js";
import { field, input, select } from "./form.js";

const YES_OR_NO = new Map([
  [true, "Yes"],
  [false, "No"],
]);
const UNITS =
  "An empty field takes its default. A gain with no unit beside it is in canonical units (days, 1/d, mmol/L, g/L), not the plant's.";

/** The measure of a key with this `x-unit`, in a law that controls `signal`. */
function keyMeasure(status, unit = "", signal, value) {
  if (unit === "output") return planMeasure(status);
  if (unit === "d") return timeUnit(value ?? 1);
  const tag = status.signals[unit === "signal" ? signal : unit];
  return tag || unit === "signal" ? measureOf(tag) : plain(unit);
}

function choicesOf(key, forms, status) {
  const listed = forms.flatMap((form) => form.enum ?? ("const" in form ? [form.const] : []));
  if (listed.length) return listed;
  if (forms.some((form) => form.type === "boolean")) return [true, false];
  return key === "signal" ? Object.keys(status.signals) : null;
}

/** One key's field. `read()` gives null for an empty one, which means the default. */
function keyField(status, key, schema, { value, required, signal }) {
  const forms = [schema, ...(schema.anyOf ?? [])];
  const takes = (type) => forms.some((form) => form.type === type);
  const choices = choicesOf(key, forms, status);
  let control, parse, unit;
  if (choices) {
    const options = choices.map((choice) => [
      String(choice),
      YES_OR_NO.get(choice) ?? label(String(choice)),
    ]);
    control = select(required ? options : [["", "Default"], ...options], String(value));
    parse = (text) => choices.find((choice) => String(choice) === text);
  } else if (takes("array") || takes("object")) {
    const write = (x) => (x == null ? "" : JSON.stringify(x));
    control = input({ required, value: write(value), placeholder: write(schema.default) });
    parse = (text) => {
      try {
        return JSON.parse(text);
      } catch {
        throw new Error(`${label(key)}: write it as JSON, such as [1, 2]`);
      }
    };
  } else {
    const declared = forms.find((form) => "x-unit" in form)?.["x-unit"];
    const measure = keyMeasure(status, declared, signal, value ?? schema.default);
    const write = (x, typed) =>
      typeof x === "number" ? inField(asTyped(typed, x, measure), measure.unit) : (x ?? "");
    const isPlan = declared === "output" && key === (status.law.feed_key ?? "nominal");
    const numeric = takes("number") || takes("integer");
    const shown = write(value, isPlan ? status.plan_as_typed : null);
    control = input({ required, value: shown, placeholder: write(schema.default) });
    unit = measure.unit;
    parse = (text) =>
      numeric && !(takes("string") && /^\p{L}/u.test(text)) ? typedAmount(text, unit) : text;
  }
  const before = control.value;
  return {
    key,
    control,
    node: field(label(key), control, { unit, hint: schema.description?.replaceAll("`", "") }),
    edited: () => control.value !== before,
    read: () => (control.value.trim() ? parse(control.value.trim()) : null),
  };
}

export async function tuningDialog(status) {
  const laws = await call("laws");
  const running = status.law;
  const kind = select(
    Object.keys(laws).map((name) => [name, label(name)]),
    running.kind,
  );
  const about = h("p.hint");
  const keys = h("div.fields");
  let fields, signal;

  function build(wanted) {
    const { properties, required = [], description } = laws[kind.value];
    const same = kind.value === running.kind;
    const keepsSignal = same || laws[kind.value]["x-keeps-signal"];
    const needed = wanted ?? (keepsSignal ? running.signal : null);
    const choices = properties.signal
      ? choicesOf("signal", [properties.signal, ...(properties.signal.anyOf ?? [])], status)
      : [];
    signal = choices.includes(needed)
      ? needed
      : required.includes("signal")
        ? choices[0]
        : (properties.signal?.default ?? null);
    const values = { ...(same && running.parameters), signal };
    const kept = signal !== null && signal === running.signal;
    values.setpoint = kept ? status.setpoint : null;
    // Moving only the set-point has its own dialog, with the preview.
    const names = Object.keys(properties).filter((key) => !(key === "setpoint" && same && kept));
    names.sort((a, b) => (b === "signal") - (a === "signal"));
    fields = names.map((key) =>
      keyField(status, key, properties[key], {
        value: values[key],
        required: required.includes(key),
        signal,
      }),
    );
    setText(about, description);
    keys.replaceChildren(...fields.map((each) => each.node));
    // Levels are in the unit of the signal, so another signal needs new fields.
    fields
      .find((each) => each.key === "signal")
      ?.control.addEventListener("change", ({ target }) => {
        build(target.value);
        fields[0].control.focus();
      });
  }

  function body() {
    // An untouched key is not sent: it would come back rounded, or undo somebody else's change.
    const whole = kind.value !== running.kind || signal !== running.signal;
    const sent = fields.filter((each) => whole || each.edited());
    if (!sent.length && !whole) throw new Error("Nothing has been changed");
    return {
      kind: kind.value,
      parameters: Object.fromEntries(sent.map((each) => [each.key, each.read()])),
    };
  }

  kind.addEventListener("change", () => build());
  build();
  changeDialog(status, {
    title: "Tuning",
    fields: [h("div", {}, field("Law", kind), about), keys, h("p.hint", {}, UNITS)],
    path: ["law"],
    body,
    done: (after) => `${label(after.law.kind)} runs with the new tuning.`,
  });
}
