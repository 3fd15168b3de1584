// A reactor's state in a few words.

import { element, setText } from "../dom.js";
import { exact, label, lowerLabel } from "../labels.js";
import { duration } from "./time.js";

/** The outputs that are not known to be at their safe values, as a pump in a calibration trial. */
export const unsafeOutputs = ({ outputs, signals }) =>
  Object.keys(outputs).filter(
    (name) => signals[name].quality !== "good" || Math.abs(signals[name].value - outputs[name].safe) > 1e-9,
  );

export function runInWords(state) {
  if (state.run) return `${duration(state.run.elapsed_h)} into the run`;
  const unsafe = unsafeOutputs(state);
  return unsafe.length ? `May be running: ${unsafe.map(lowerLabel).join(", ")}` : "Outputs at their safe values";
}

export function modeBadge(scope) {
  const node = element("span");
  scope.watch(({ mode, run }) => {
    setText(node, !run ? "No run" : mode === "safe" ? "Stopped" : label(mode));
    node.className = `badge mode ${run ? mode : "idle"}`;
  });
  return node;
}

export const simulationBadge = ({ simulated, speed = 1 }) =>
  simulated &&
  element(
    "span",
    { className: "badge simulated" },
    speed === 1 ? "Simulated" : `Simulated, ${exact(speed)}× real time`,
  );

export function ownerInWords({ owner }) {
  if (!owner) return "at its safe value";
  return owner === "the operator" ? "held, not in a loop" : "set by the controller";
}

export function bottleForecast({ type, hours_left }) {
  const end = type === "waste" ? "full" : "empty";
  if (hours_left == null) return "no flow";
  const step = hours_left > 120 ? 24 : hours_left > 5 ? 1 : 1 / 60; // a far forecast follows the flow's noise
  return hours_left ? `${end} in ${duration(step * Math.floor(hours_left / step))}` : end;
}
