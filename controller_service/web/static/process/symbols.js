// The symbols of the process diagram. Each is drawn around a point, and keeps itself up to date.

import { setText, svg } from "../dom.js";
import { doubtAbout, valueOf } from "../kit/readings.js";
import { bottleForecast } from "../kit/status.js";
import { label, quantity } from "../labels.js";

const LONGEST_NAME = 22; // characters that fit beside a symbol
const ACTUATORS = {
  pump: () => [svg("circle", { r: 17 }), svg("path", { class: "sign", d: "M-6 -9L10 0L-6 9z" })],
  gas: () => [svg("path", { d: "M-17 -11V11L17 -11V11z" }), svg("path", { class: "stem", d: "M0 0V-14M-7 -14H7" })],
  other: () => [
    svg("rect", { x: -15, y: -15, width: 30, height: 30, rx: 4 }),
    svg("path", { class: "sign", d: "M-5 -8L8 0L-5 8z" }),
  ],
};

const at = (x, y, className, ...children) =>
  svg("g", { transform: `translate(${x} ${y})`, class: className }, children);
export const text = (x, y, className, content = "") => svg("text", { x, y, class: className }, content);

function nameText(x, y, name) {
  const full = label(name);
  if (full.length <= LONGEST_NAME) return text(x, y, "name", full);
  return svg("text", { x, y, class: "name" }, `${full.slice(0, LONGEST_NAME - 1)}…`, svg("title", {}, full));
}

function valueText(scope, x, y, name) {
  const node = text(x, y, "value");
  scope.watch((state) => {
    setText(node, valueOf(state, name));
    node.classList.toggle("doubtful", Boolean(doubtAbout(state, name)));
  });
  return node;
}

/** Filled while it delivers, and hollow at rest. */
export function actuator(scope, x, y, name, role) {
  const shape = svg("g", { class: "actuator" }, (ACTUATORS[role] ?? ACTUATORS.pump)());
  scope.watch((state) => {
    shape.classList.toggle("on", state.signals[name].value > 0);
    shape.classList.toggle("doubtful", Boolean(doubtAbout(state, name)));
  });
  return at(x, y, "centred", shape, nameText(0, -25, name), valueText(scope, 0, 38, name));
}

export function sensor(scope, x, y, name) {
  const dial = [
    svg("circle", { class: "dial", r: 13 }),
    svg("path", { class: "needle", d: "M0 3L6 -6M-7 3A7 7 0 0 1 -1 -6" }),
  ];
  return at(x, y, "", dial, nameText(22, -5, name), valueText(scope, 22, 16, name));
}

export function bottle(scope, x, y, name) {
  const [liquid, volume, forecast] = [
    svg("rect", { class: "liquid", x: -21, width: 42 }),
    text(0, 44, "small"),
    text(0, 60, "name small"),
  ];
  const outline = svg("path", {
    class: "glass",
    d: "M-8 -26H8V-19L22 -12V24Q22 27 19 27H-19Q-22 27 -22 24V-12L-8 -19z",
  });
  scope.watch(({ inventory }) => {
    const { volume_l, capacity_l } = inventory.bottles[name];
    const height = 38 * Math.min(1, Math.max(0, volume_l / capacity_l));
    liquid.setAttribute("y", 26 - height);
    liquid.setAttribute("height", height);
    setText(volume, `${volume_l.toFixed(2)} L`);
    setText(forecast, bottleForecast(inventory.bottles[name]));
  });
  return at(x, y, "centred", liquid, outline, nameText(0, -34, name), volume, forecast);
}

/** The liquid stands at `surface` at the working volume. */
export function vessel(scope, { left, right, top, bottom, surface }) {
  const floor =
    `V${bottom - 44}Q${left} ${bottom} ${left + 44} ${bottom}` +
    `H${right - 44}Q${right} ${bottom} ${right} ${bottom - 44}`;
  const [liquid, volume] = [svg("path", { class: "liquid" }), text((left + right) / 2, surface + 56, "value")];
  scope.watch(({ inventory: { vessel: held } }) => {
    const height = (bottom - surface) * (held ? held.volume_l / held.working_l : 1);
    const level = Math.min(bottom - 44, Math.max(top + 4, bottom - height));
    liquid.setAttribute("d", `M${left} ${level}${floor}V${level}z`);
    setText(volume, held ? quantity(held.volume_l, "L") : "");
  });
  const lid = svg("rect", { class: "lid", x: left - 8, y: top - 8, width: right - left + 16, height: 9, rx: 3 });
  const name = text((left + right) / 2, surface + 34, "", "Culture");
  return svg(
    "g",
    { class: "centred" },
    liquid,
    svg("path", { class: "glass", d: `M${left} ${top}${floor}V${top}` }),
    lid,
    name,
    volume,
  );
}
