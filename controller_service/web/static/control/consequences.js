// What a command does to the pumps, in numbers, for its confirmation.

import { controlled, valueOf } from "../kit/readings.js";
import { exact, label, lowerLabel } from "../labels.js";

const eachOutput = (state, describe) =>
  Object.entries(state.outputs).map(([name, output]) => describe(name, output, state.signals[name].unit));

export const toSafeValues = (state) =>
  eachOutput(
    state,
    (name, { safe }, unit) => `${label(name)} goes from ${valueOf(state, name)} to ${exact(safe, unit)}.`,
  );

export const stayingPut = (state) => eachOutput(state, (name) => `${label(name)} stays at ${valueOf(state, name)}.`);

export const withinLimits = (state) =>
  eachOutput(
    state,
    (name, { highest }, unit) =>
      `${label(name)}, now ${valueOf(state, name)}, may go up to ${exact(highest, unit, 4)}.`,
  );

export const followingSetpoints = (state) =>
  controlled(state).map((name) =>
    state.unsteered.includes(name)
      ? `The loop that steers ${lowerLabel(name)} is off.`
      : `The controller steers ${lowerLabel(name)} to ${valueOf(state, `setpoint.${name}`)}.`,
  );

export const toHeldValues = (state) =>
  Object.entries(state.inputs)
    .filter(([, { held }]) => held != null)
    .map(
      ([name, { held }]) =>
        `${label(name)}, now ${valueOf(state, name)}, is fixed at ${exact(held, state.signals[name].unit, 4)}.`,
    );
