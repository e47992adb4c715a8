// Builds elements. Strings only ever become text nodes, so markup in a name or a note stays text.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

/** An element: `h("p.quiet", { id: "x" }, "text")`. */
export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  return fill(node, attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function button(label, onclick, attributes = {}) {
  return h("button", { type: "button", onclick, ...attributes }, label);
}

/** A link to one reactor's own view. */
export const addressOf = (name) => `#/reactors/${encodeURIComponent(name)}`;

export function card(title, ...children) {
  return h("section.card", { "aria-label": title }, h("h2", {}, title), ...children);
}

/** Leaves equal text alone, so that a selection survives and a screen reader stays quiet. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/**
 * Keeps one child of `parent` for each item. `make(item)` returns `{ node, update?, close? }`.
 * A child lasts as long as its key does, so focus and a half-made click survive each refresh.
 */
export function keyedList(parent, keyOf, make) {
  let parts = new Map();
  return (items) => {
    const before = parts;
    parts = new Map(items.map((item) => [keyOf(item), before.get(keyOf(item)) ?? make(item)]));
    for (const [key, part] of before) {
      if (parts.has(key)) continue;
      part.node.remove();
      part.close?.();
    }
    let next = parent.firstChild;
    for (const item of items) {
      const part = parts.get(keyOf(item));
      if (part.node === next) next = next.nextSibling;
      else parent.insertBefore(part.node, next);
      part.update?.(item);
    }
  };
}

/** Buttons of which one is chosen. `options` holds `[value, label]`. */
export function segments(label, options, onchoose) {
  const buttons = options.map(([value, text]) => button(text, () => onchoose(value)));
  return {
    node: h("div.segments", { role: "group", "aria-label": label }, buttons),
    show(chosen) {
      options.forEach(([value], i) => buttons[i].setAttribute("aria-pressed", value === chosen));
    },
  };
}
