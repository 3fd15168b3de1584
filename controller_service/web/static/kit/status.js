// A reactor's state in a few words.

import { element, setText } from "../dom.js";
import { exact, label, lowerLabel } from "../labels.js";
import { isClosed, loopLabel, loopOf, loopsWhere, modeInWords } from "./loops.js";
import { duration } from "./time.js";

/** Whether its device has confirmed what is wanted of this output. */
export const isConfirmed = ({ signals, unconfirmed }, name) =>
  signals[name].quality === "good" && !(name in unconfirmed);

/** The outputs that have a safe value. A stop leaves the others as they are. */
const stoppable = ({ outputs, kept }) => Object.keys(outputs).filter((name) => !kept.includes(name));

export const keptInWords = ({ kept }) => (kept.length ? `Left unchanged: ${kept.map(lowerLabel).join(", ")}` : "");

export const unconfirmedOutputs = (state) => stoppable(state).filter((name) => !isConfirmed(state, name));

/** The outputs that are not known to be at rest, as a pump in a pump test. An interlock's 0 is rest too. */
export const unsafeOutputs = (state) =>
  stoppable(state).filter(
    (name) =>
      !isConfirmed(state, name) ||
      [state.outputs[name].safe, 0].every((rest) => Math.abs(state.signals[name].value - rest) > 1e-9),
  );

export const isAtRest = (state) => state?.mode === "safe" && !unsafeOutputs(state).length;

/** For safe mode: what may run all the same, or "". */
export function mayRunInWords(state) {
  const unsafe = unsafeOutputs(state);
  return unsafe.length ? `May be running: ${unsafe.map(lowerLabel).join(", ")}` : "";
}

/** The outputs of a loop that is off whose devices have not confirmed that. */
export function stillRunning(state, name) {
  const { mode, inputs } = state.loops[name];
  if (state.mode !== "automatic" || mode !== "off") return [];
  const outputs = inputs.flatMap((input) => state.delivered_by[input] ?? []);
  return unconfirmedOutputs(state).filter((output) => outputs.includes(output));
}

/** So that the reactor's "Automatic" does not hide them. */
const openLoopsInWords = (state) =>
  loopsWhere(state, ({ mode }) => !isClosed(mode)).map(
    (name) =>
      `The ${loopLabel(name)} is ${modeInWords(state.loops[name].mode)}` +
      (stillRunning(state, name).length ? ", but may be running" : ""),
  );

export function runInWords(state) {
  const [time, mayRun] = [state.run && `${duration(state.run.elapsed_h)} into the run`, mayRunInWords(state)];
  if (time && state.mode === "automatic") return [time, ...openLoopsInWords(state)].join(". ");
  if (time) return state.mode === "safe" && mayRun ? `${time}. ${mayRun}` : time;
  const isHeld = Object.values(state.inputs).some(({ interlocked }) => interlocked);
  const words = mayRun || `Outputs at their safe values${isHeld ? ", or held by an interlock" : ""}`;
  return state.kept.length ? `${words}. ${keptInWords(state)}` : words;
}

export function modeBadge(scope) {
  const node = element("span");
  scope.watch((state) => {
    const { mode, run } = state;
    const isInDoubt = mode === "safe" && (run ? unsafeOutputs : unconfirmedOutputs)(state).length > 0;
    const words = !run ? "No run" : mode === "safe" ? "Stopped" : label(mode);
    setText(node, isInDoubt ? "May be running" : words);
    node.className = `badge mode ${isInDoubt ? "unconfirmed" : run ? mode : "idle"}`;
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

/** What an interlock does to an input, or "". */
export function interlockInWords({ inputs, signals }, name) {
  const { interlocked, resumes_at } = inputs[name];
  if (!interlocked) return "";
  if (resumes_at == null) return "held by an interlock";
  return `held by an interlock, after which it returns to ${exact(resumes_at, signals[name].unit, 4)}`;
}

/** Why an input is where it is. */
export function ownerInWords(state, name) {
  const [{ owner, set_by }, interlock] = [state.inputs[name], interlockInWords(state, name)];
  const isUnsafe = !owner && unsafeOutputs(state).some((output) => state.delivered_by[name].includes(output));
  if (isUnsafe) return "may be running";
  const isLeft = !owner && state.delivered_by[name].some((output) => state.kept.includes(output));
  if (isLeft) return `left as it is${state.signals[name].quality === "good" ? "" : "; its device cannot be read"}`;
  if (state.signals[name].quality !== "good") return `not confirmed by its device${interlock && `; ${interlock}`}`;
  if (interlock) return interlock;
  const loop = loopOf(state, name);
  if (!owner) return state.mode === "automatic" ? "at its safe value; its loop is off" : "at its safe value";
  if (set_by === "loop") return `set by the ${loopLabel(loop)}`;
  if (set_by === "recipe") return "fixed by the recipe";
  return loop ? "held in manual mode" : "held, not in a loop";
}

/** "Moving", or why a set point's transition stands still. */
export const transitionVerb = ({ mode, setpoints }, signal) =>
  mode !== "automatic" ? "On hold: moving" : setpoints[signal].waiting ? "Waiting for its loop: moving" : "Moving";

export function bottleForecast({ type, hours_left }) {
  const end = type === "waste" ? "full" : "empty";
  if (hours_left == null) return "no flow";
  const step = hours_left > 120 ? 24 : hours_left > 5 ? 1 : 1 / 60; // a far forecast follows the flow's noise
  return hours_left ? `${end} in ${duration(step * Math.floor(hours_left / step))}` : end;
}
