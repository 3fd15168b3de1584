// Building and updating the page. Strings only ever become text, never markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** A key with a hyphen is an attribute, any other a property. Children may be nested lists, null or false. */
export function element(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  for (const [key, value] of Object.entries(properties)) {
    if (value === undefined) continue;
    if (key.includes("-")) node.setAttribute(key, value);
    else node[key] = value;
  }
  node.append(...present(children));
  return node;
}

export function svg(tag, attributes = {}, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.append(...present(children));
  return node;
}

export const fill = (node, ...children) => node.replaceChildren(...present(children));

/** Leaves equal text alone, so that a selection lasts and a screen reader does not repeat it. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/**
 * Returns a function that shows a list of items in `parent`. `build(item)` gives `{ node, show? }`, and is called once
 * for each key: a row that stays is not touched, so a refresh takes away no focus, click or typed text.
 */
export function keyedList(parent, keyOf, build) {
  let rows = new Map();
  return (items) => {
    const old = rows;
    rows = new Map();
    for (const item of items) {
      const key = keyOf(item);
      rows.set(key, old.get(key) ?? build(item));
      rows.get(key).show?.(item);
    }
    for (const [key, row] of old) {
      if (rows.has(key)) continue;
      row.destroy?.();
      row.node.remove();
    }
    [...rows.values()].forEach(({ node }, at) => {
      if (parent.children[at] !== node) parent.insertBefore(node, parent.children[at] ?? null);
    });
  };
}
