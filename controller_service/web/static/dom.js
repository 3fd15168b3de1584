export const byId = (id) => document.getElementById(id);

/** Children that are strings stay text. */
export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export const words = (name) => name.replaceAll("_", " ");
export const figure = (value) => (value == null ? "–" : value.toPrecision(4));
export const asTyped = (value) => (Math.abs(value) < 1e6 ? String(value) : value.toExponential());
