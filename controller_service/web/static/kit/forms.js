// Buttons and fields. The service enforces the roles; a command is disabled here only to show them.

import { element } from "../dom.js";
import { isOperator } from "../shell/live.js";

export const button = (text, onclick, properties = {}) =>
  element("button", { type: "button", onclick, ...properties }, text);

export function commandButton(text, onclick, properties = {}) {
  const barred = isOperator() ? {} : { disabled: true, title: "Only an operator may do this" };
  return button(text, onclick, { ...properties, ...barred });
}

export const submitButton = (text, properties = {}) => commandButton(text, null, { type: "submit", ...properties });

/** Enables a command if it fits the moment and the role. */
export function allow(control, fits) {
  control.disabled = !(fits && isOperator());
}

/** `options` are pairs of value and text. */
export const select = (options, properties = {}) =>
  element(
    "select",
    properties,
    options.map(([value, text]) => element("option", { value }, text)),
  );

export const field = (text, control, className = "") =>
  element("label", { className: `field ${className}` }, element("span", {}, text), control);

export const row = (...children) => element("div", { className: "row" }, children);

export function form(submit, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit(event.target);
  };
  return element("form", { className: "stack", onsubmit }, children);
}
