// What a command does to the pumps, in numbers, for its confirmation.

import { readable } from "../kit/readable.js";
import { controlled, valueOf } from "../kit/readings.js";
import { interlockInWords } from "../kit/status.js";
import { duration } from "../kit/time.js";
import { exact, label, lowerLabel } from "../labels.js";

const eachOutput = (state, describe) =>
  Object.entries(state.outputs).map(([name, output]) => describe(name, output, state.signals[name].unit));

export const toSafeValues = (state) =>
  eachOutput(state, (name, { safe }, unit) =>
    state.kept.includes(name)
      ? `${label(name)} is left at ${valueOf(state, name)}.`
      : `${label(name)} goes from ${valueOf(state, name)} to ${exact(safe, unit)}.`,
  );

export const stayingPut = (state) => eachOutput(state, (name) => `${label(name)} stays at ${valueOf(state, name)}.`);

export const withinLimits = (state) =>
  eachOutput(
    state,
    (name, { highest }, unit) =>
      `${label(name)}, now ${valueOf(state, name)}, may go up to ${exact(highest, unit, 4)}.`,
  );

/** Warnings of what will keep a command from taking effect. */
export const obstacles = (state) => [
  ...Object.keys(state.outputs)
    .filter((name) => state.signals[name].quality !== "good")
    .map((name) => `The device of ${lowerLabel(name)} does not confirm, so it may stay as it is.`),
  ...Object.keys(state.inputs)
    .filter((name) => state.inputs[name].interlocked)
    .map((name) => `${label(name)} is ${interlockInWords(state, name)}.`),
];

const setpointOf = (state, signal, value) => exact(value, state.signals[`setpoint.${signal}`].unit);

/** Phases that act one straight after the other. `lead` is as "Next comes". */
export const phasesInWords = (lead, phases) =>
  phases.map(
    ({ number, name, text }, at) => `${at ? "Then at once" : lead} phase ${number}, ${name}: ${readable(text)}`,
  );

/** A recipe that `isResumed` takes over the set point of its phase. */
export const transitionsGoingOn = (state, isResumed = false) =>
  state.transitions.map(
    ({ signal, target, duration_h, elapsed_h }) =>
      `The transition of ${lowerLabel(signal)} goes on, to ${setpointOf(state, signal, target)} ` +
      `in the remaining ${duration(duration_h - elapsed_h)}` +
      (isResumed ? ", unless the recipe moves that set point." : "."),
  );

export const transitionsEnding = (state) =>
  state.transitions.map(
    ({ signal }) => `The transition of ${lowerLabel(signal)} ends at ${valueOf(state, `setpoint.${signal}`)}.`,
  );

export const scheduledMoves = (state) =>
  state.scheduled.map(
    ({ signal, target, duration_h, after_h }) =>
      `${after_h > 0 ? `After ${duration(after_h)}` : "At once"}, the schedule moves ${lowerLabel(signal)} ` +
      `to ${setpointOf(state, signal, target)} in ${duration(duration_h)}.`,
  );

export const followingSetpoints = (state) =>
  controlled(state).map((name) => {
    if (state.unsteered.includes(name)) return `The loop that steers ${lowerLabel(name)} is off.`;
    const [steers, now] = [`The controller steers ${lowerLabel(name)}`, valueOf(state, `setpoint.${name}`)];
    return state.transitions.length ? `${steers} along its set point, which is now ${now}.` : `${steers} to ${now}.`;
  });

const toHeldValues = (state) =>
  Object.entries(state.inputs)
    .filter(([, { held }]) => held != null)
    .map(
      ([name, { held }]) =>
        `${label(name)}, now ${valueOf(state, name)}, is fixed at ${exact(held, state.signals[name].unit, 4)}.`,
    );

/** What follows from going to automatic mode, with or without a recipe that then acts. */
export function inAutomatic(state, recipeActs) {
  const { recipe } = state;
  const asItStands = [...followingSetpoints(state), ...toHeldValues(state)];
  const ofRecipe = recipeActs
    ? phasesInWords("The recipe goes on with", recipe.on_resume)
    : [recipe?.needs.length > 0 && "The recipe stays paused until you resume it."];
  const isResumed = recipeActs && recipe.needs.includes("resume");
  return [
    ...ofRecipe,
    ...transitionsGoingOn(state, isResumed),
    ...scheduledMoves(state),
    ...(recipeActs && asItStands.length ? [`Unless the recipe changes it: ${asItStands.join(" ")}`] : asItStands),
    ...withinLimits(state),
  ];
}
