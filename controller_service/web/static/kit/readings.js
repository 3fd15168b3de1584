// Live values. One that cannot be trusted says so in a word, as well as by its look.

import { element, setText } from "../dom.js";
import { formatNumber, formatUnit, quantity } from "../labels.js";
import { steeredOutputs } from "./loops.js";

/** The names of the signals that follow a set point. */
export const controlled = (state) => Object.keys(state.setpoints);

export const ofKind = ({ signals }, kind) => Object.keys(signals).filter((name) => signals[name].kind === kind);

/** What an estimate is of: `kla` for estimate.kla, and for estimate.oxygen.kla from an estimator with a prefix. */
export const variableOf = (estimate) => estimate.split(".").at(-1);

/** A variable's estimate, plain or with a prefix. One that has a true value of its own is another model's. */
export function estimateOf(signals, name) {
  const has = (signal) => Object.hasOwn(signals, signal);
  const isOfIt = (each) =>
    each.startsWith("estimate.") && variableOf(each) === name && !has(each.replace("estimate.", "true."));
  return has(`estimate.${name}`) ? `estimate.${name}` : Object.keys(signals).find(isOfIt);
}

/** The signal that shows a variable: its measurement, or else its estimate. */
export const shownBy = (state, name) => (name in state.signals ? name : estimateOf(state.signals, name));

/** "1.610 g/L", or "1.610 g/L (stale)". */
export function valueOf(state, name) {
  const [{ value, unit }, doubt] = [state.signals[name], doubtAbout(state, name)];
  return `${quantity(value, unit)}${doubt && ` (${doubt})`}`;
}

/** "stale", "bad", "uncertain" or "unconfirmed"; "" for a good value, and for an estimate not yet made. */
export function doubtAbout(state, name) {
  const { value, quality, kind } = state.signals[name];
  // A running loop always has a write on its way, and a mark for each would only flicker.
  const isSteered = () => state.mode === "automatic" && steeredOutputs(state).includes(name);
  if (quality === "good") return name in state.unconfirmed && !isSteered() ? "unconfirmed" : "";
  // Between runs, a formula of an estimate has no value either.
  return value != null || kind === "measurement" || (kind === "calculated" && state.run) ? quality : "";
}

export function reading(scope, name) {
  const [number, unit, flag] = ["number", "unit", "flag"].map((className) => element("span", { className }));
  const node = element("span", { className: "reading" }, number, " ", unit, " ", flag);
  scope.watch((state) => {
    const doubt = doubtAbout(state, name);
    setText(number, formatNumber(state.signals[name].value));
    setText(unit, formatUnit(state.signals[name].unit));
    setText(flag, doubt);
    node.classList.toggle("doubtful", Boolean(doubt));
  });
  return node;
}
