// Buttons and fields. The service enforces the roles; a command is disabled here only to show them.

import { element } from "../dom.js";
import { label } from "../labels.js";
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

/** A button for each of `modes`, of the reactor or else `of` a part of it. `current` and `fits` take its state. */
export function modeSwitch(scope, modes, { of, current, fits, choose }) {
  const choice = (mode) => {
    const ariaLabel = of && `${label(mode)}, for ${of}`;
    const node = commandButton(label(mode), () => mode !== current(scope.state) && choose(mode), { ariaLabel });
    scope.watch((state) => {
      node.ariaPressed = current(state) === mode;
      allow(node, fits(state));
    });
    return node;
  };
  const ariaLabel = of ? `Mode of ${of}` : "Mode";
  return element("div", { className: "segments", role: "group", ariaLabel }, modes.map(choice));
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
