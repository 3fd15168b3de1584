// What a command does to the pumps, in numbers, for its confirmation.

import {
  followersOf,
  innerLoops,
  isClosed,
  listed,
  loopLabel,
  loopOf,
  outputsOf,
  steeredOutputs,
} from "../kit/loops.js";
import { readable } from "../kit/readable.js";
import { valueOf } from "../kit/readings.js";
import { interlockInWords } from "../kit/status.js";
import { duration } from "../kit/time.js";
import { exact, label, lowerLabel } from "../labels.js";

/** `only` is a list of outputs, here and below. Without it, all are meant. */
const outputsAmong = (state, only) => Object.keys(state.outputs).filter((name) => !only || only.includes(name));

const eachOutput = (state, only, describe) =>
  outputsAmong(state, only).map((name) => describe(name, state.outputs[name], state.signals[name].unit));

export const toSafeValues = (state, only) =>
  eachOutput(state, only, (name, { safe }, unit) =>
    state.kept.includes(name)
      ? `${label(name)} is left at ${valueOf(state, name)}.`
      : `${label(name)} goes from ${valueOf(state, name)} to ${exact(safe, unit)}.`,
  );

export const stayingPut = (state, only) =>
  eachOutput(state, only, (name) => `${label(name)} stays at ${valueOf(state, name)}.`);

export const withinLimits = (state, only) =>
  eachOutput(
    state,
    only,
    (name, { highest }, unit) =>
      `${label(name)}, now ${valueOf(state, name)}, may go up to ${exact(highest, unit, 4)}.`,
  );

/** Warnings of what will keep a command from taking effect. */
export const obstacles = (state, only) => [
  ...outputsAmong(state, only)
    .filter((name) => state.signals[name].quality !== "good")
    .map((name) => `The device of ${lowerLabel(name)} does not confirm, so it may stay as it is.`),
  ...Object.keys(state.inputs)
    .filter((name) => state.inputs[name].interlocked)
    .filter((name) => !only || state.delivered_by[name].some((output) => only.includes(output)))
    .map((name) => `${label(name)} is ${interlockInWords(state, name)}.`),
];

const setpointOf = (state, signal, value) => exact(value, state.signals[`setpoint.${signal}`].unit);

/** Phases that act one straight after the other. `lead` is as "Next comes". */
export const phasesInWords = (lead, phases) =>
  phases.map(
    ({ number, name, text }, at) => `${at ? "Then at once" : lead} phase ${number}, ${name}: ${readable(text)}`,
  );

const transitionsOf = ({ transitions, setpoints }, only) =>
  transitions.filter(({ signal }) => !only || setpoints[signal].followed === setpoints[only].followed);

/** A recipe that `isResumed` takes over the set point of its phase. */
export const transitionGoingOn = (state, only, isResumed = false) =>
  transitionsOf(state, only).map(
    ({ signal, target, duration_h, elapsed_h }) =>
      `The transition of ${lowerLabel(signal)} goes on, to ${setpointOf(state, signal, target)} ` +
      `in the remaining ${duration(duration_h - elapsed_h)}` +
      (isResumed ? ", unless the recipe moves that set point." : "."),
  );

export const transitionsGoingOn = (state, isResumed) =>
  state.transitions.flatMap(({ signal }) =>
    state.setpoints[signal].waiting
      ? `The transition of ${lowerLabel(signal)} waits for its loop.`
      : transitionGoingOn(state, signal, isResumed),
  );

export const transitionsEnding = (state, only) =>
  transitionsOf(state, only).map(
    ({ signal }) => `The transition of ${lowerLabel(signal)} ends at ${valueOf(state, `setpoint.${signal}`)}.`,
  );

export const scheduleEnding = (state, signal) =>
  state.run?.step && `It ends any schedule for ${lowerLabel(signal)}.`;

/** Before a run, the set point of a loop that starts open does not wait yet. */
function willWait(state, signal) {
  const modes = followersOf(state, signal).map((name) => state.loops[name].mode);
  return !state.run && modes.length > 0 && !modes.some(isClosed);
}

export const scheduledMoves = (state) =>
  state.scheduled
    .filter(({ signal }) => !willWait(state, signal))
    .map(
      ({ signal, target, duration_h, after_h }) =>
        `${after_h > 0 ? `After ${duration(after_h)}` : "At once"}, the schedule moves ${lowerLabel(signal)} ` +
        `to ${setpointOf(state, signal, target)} in ${duration(duration_h)}.`,
    );

function aimOf(state, loop, signal) {
  const [setpoint, steered] = [`setpoint.${signal}`, lowerLabel(signal)];
  const [outer, now] = [loop.mode === "cascade" && loopOf(state, setpoint), valueOf(state, setpoint)];
  const outerMode = outer && state.loops[outer].mode;
  if (isClosed(outerMode)) return `${steered} to the set point that the ${loopLabel(outer)} gives it`;
  if (outerMode === "off") return `${steered} to the config's set point`;
  return transitionsOf(state, signal).length ? `${steered} along its set point, now ${now}` : `${steered} to ${now}`;
}

/** What a loop does while the reactor is in automatic mode. */
export function loopInWords(state, name) {
  const [loop, subject, inner] = [state.loops[name], `The ${loopLabel(name)}`, innerLoops(state, name)];
  const cascaded = inner.filter((each) => state.loops[each].mode === "cascade");
  const goesOn = cascaded.map((each) => ` The ${loopLabel(each)} goes on, with the config's set point.`);
  if (loop.mode === "off") return `${subject} is off.${goesOn.join("")}`;
  if (loop.mode === "manual") return `${subject} is in manual mode: you set the ${listed(loop.inputs)}.`;
  if (inner.length && !outputsOf(state, name).length)
    return `${subject} moves nothing until the ${listed(inner, loopLabel)} is in cascade mode.`;
  if (!loop.setpoints.length) return `${subject} sets the ${listed(loop.inputs)}.`;
  return `${subject} steers ${listed(loop.setpoints, (signal) => aimOf(state, loop, signal))}.`;
}

export const loopsInWords = (state) => Object.keys(state.loops).map((name) => loopInWords(state, name));

/** Where automatic mode puts the inputs that no controller moves. */
const toManualValues = (state) =>
  Object.entries(state.inputs)
    .filter(([name]) => !isClosed(state.loops[loopOf(state, name)]?.mode))
    .map(([name, { held }]) => {
      const isKept = state.delivered_by[name].some((output) => state.kept.includes(output));
      const rest = isKept ? "is left as it is" : `${state.mode === "safe" ? "stays at" : "goes to"} its safe value`;
      const fate = held == null ? rest : `is fixed at ${exact(held, state.signals[name].unit, 4)}`;
      return `${label(name)}, now ${valueOf(state, name)}, ${fate}.`;
    });

/** What follows from going to automatic mode, with or without a recipe that then acts. */
export function inAutomatic(state, recipeActs) {
  const { recipe } = state;
  const asItStands = [...loopsInWords(state), ...toManualValues(state)];
  const ofRecipe = recipeActs
    ? phasesInWords("The recipe goes on with", recipe.on_resume)
    : [recipe?.needs.length > 0 && "The recipe stays paused until you resume it."];
  const isResumed = recipeActs && recipe.needs.includes("resume");
  return [
    ...ofRecipe,
    ...transitionsGoingOn(state, isResumed),
    ...scheduledMoves(state),
    ...(recipeActs && asItStands.length ? [`Unless the recipe changes it: ${asItStands.join(" ")}`] : asItStands),
    ...withinLimits(state, recipeActs ? undefined : steeredOutputs(state)),
  ];
}
