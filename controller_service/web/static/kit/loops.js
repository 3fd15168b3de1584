// How a reactor's loops, inputs and set points hang together. An outer loop's input is a set point: `setpoint.jacket`.

import { lowerLabel } from "../labels.js";

export const OPERATOR = "the operator";

export const isClosed = (mode) => mode === "automatic" || mode === "cascade";
export const loopLabel = (name) => `${lowerLabel(name)} loop`;
export const modeInWords = (mode) => (mode === "off" ? "off" : `in ${mode} mode`);
export const listed = (names, word = lowerLabel) => new Intl.ListFormat("en-GB").format(names.map(word));

export const loopsWhere = (state, fits) => Object.keys(state.loops).filter((name) => fits(state.loops[name]));
export const loopOf = (state, input) => loopsWhere(state, ({ inputs }) => inputs.includes(input))[0];
export const followersOf = (state, signal) =>
  loopsWhere(state, ({ setpoints }) => setpoints.includes(state.setpoints[signal].followed));

export const outerLoops = (state, name) =>
  state.loops[name].setpoints.flatMap((signal) => loopOf(state, `setpoint.${signal}`) ?? []);

export const innerLoops = (state, name) =>
  Object.keys(state.loops).filter((inner) => outerLoops(state, inner).includes(name));

/** The outputs that a loop's controller moves, also through its inner loops. */
export const outputsOf = (state, name) => [
  ...state.loops[name].inputs.flatMap((input) => state.delivered_by[input] ?? []),
  ...innerLoops(state, name)
    .filter((inner) => state.loops[inner].mode === "cascade")
    .flatMap((inner) => outputsOf(state, inner)),
];

/** The outputs that controllers move while the reactor is in automatic mode. */
export const steeredOutputs = (state) =>
  loopsWhere(state, ({ mode }) => isClosed(mode)).flatMap((name) => outputsOf(state, name));

/** Why the operator cannot change a set point now, or "". */
export function setpointObstacle(state, signal) {
  const { owner, followed } = state.setpoints[signal];
  if (owner === OPERATOR) return "";
  if (owner === "the recipe") return "The recipe owns this set point; pause the recipe to change it.";
  const outer = loopOf(state, `setpoint.${followed}`);
  return `The ${loopLabel(outer)} owns this set point; put that loop in manual mode to change it.`;
}
