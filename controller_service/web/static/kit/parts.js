// The pieces that views are made of.

import { element, setText } from "../dom.js";

export const panel = (title, ...children) =>
  element("section", { className: "panel stack", ariaLabel: title }, element("h2", {}, title), children);

export const stack = (...children) => element("div", { className: "stack" }, children);
export const columns = (...children) => element("div", { className: "columns" }, children);
export const hint = (text = "") => element("p", { className: "muted" }, text);
export const emptyView = (text, ...more) => element("div", { className: "panel empty" }, element("p", {}, text), more);

/** A line for why something could not be loaded. Returns it with its setter. */
export function problemLine() {
  const node = element("p", { className: "outcome problem", role: "status" });
  return [node, (text) => setText(node, text && `This may be out of date. ${text}`)];
}

/** `entries` maps each key to a list that starts with its text. */
export function tabs(name, entries, current, linkOf) {
  const link = ([key, [text]]) =>
    element("a", { id: `tab-${key}`, href: linkOf(key), ariaCurrent: key === current ? "page" : null }, text);
  return element("nav", { className: "tabs", ariaLabel: `Views of ${name}` }, [...entries].map(link));
}

/** Returns the node to show, and the body to fill. */
export function table(headings) {
  const heading = (text) => element("th", { scope: "col" }, text);
  const body = element("tbody");
  const head = element("thead", {}, element("tr", {}, headings.map(heading)));
  return [element("div", { className: "table" }, element("table", {}, head, body)), body];
}

export const cell = (...children) => element("td", {}, children);
export const tableRow = (...cells) => element("tr", {}, cells);
export const detail = (...children) => element("small", {}, children);

/** A bar from 0 to 1. Its `show` hides it for a null. */
export function bar(name) {
  const node = element("progress", { max: 1, value: 0, ariaLabel: name });
  const show = (share) => {
    node.hidden = share == null;
    node.value = share ?? 0;
  };
  return { node, show };
}
