// A run's signals, grouped into charts: `biomass` has its estimate and set point beside it.

import { estimateOf, variableOf } from "../kit/readings.js";

const ROLES = /^(setpoint|feedforward|estimate|estimate_sd|true)\./;
const has = (run, signal) => Object.hasOwn(run.signals, signal);
const ofKind = (run, kind) => Object.keys(run.kinds).filter((signal) => run.kinds[signal] === kind);
const OWN_LABELS = { measurement: "measured", raw: "uncalibrated", calculated: "calculated", input: "applied" };
const signalsOf = (run, name) => [
  name,
  estimateOf(run.signals, name),
  ...["true", "setpoint", "feedforward"].map((role) => `${role}.${name}`),
];
const keyEstimatesOf = (run) => run.key_estimates.map((name) => quantityOf(run, `estimate.${name}`));

/** The chart that a signal belongs to. An estimate with a prefix joins its variable's, unless that has another. */
export function quantityOf(run, signal) {
  const [estimate, variable] = [signal.replace(/^estimate_sd\./, "estimate."), variableOf(signal)];
  const joins = estimate.startsWith("estimate.") && estimateOf(run.signals, variable) === estimate;
  return joins ? variable : signal.replace(ROLES, "");
}

export const unitOf = (run, name) => run.signals[signalsOf(run, name).find((signal) => has(run, signal))];
export const hasTruth = (run) => Object.keys(run.signals).some((signal) => signal.startsWith("true."));

/** Every quantity of a run once, under a heading, in the order of the charts. */
export function groupsOf(run) {
  const all = [...new Set(Object.keys(run.signals).map((signal) => quantityOf(run, signal)))];
  const left = new Set(all);
  const take = (names) => names.filter((name) => left.delete(name));
  return {
    Controlled: take(all.filter((name) => has(run, `setpoint.${name}`))),
    Measured: take(run.measurements),
    Calculated: take(ofKind(run, "calculated")),
    Inputs: take(run.inputs),
    Estimated: take([...keyEstimatesOf(run), ...all.filter((name) => estimateOf(run.signals, name))]),
    Outputs: take(ofKind(run, "output")),
    Volumes: take(ofKind(run, "volume")),
    "From controllers": take(ofKind(run, "controller").map((signal) => quantityOf(run, signal))),
    "Uncalibrated and others": take(all.filter((name) => has(run, name))),
    "Simulator only": take(all),
  };
}

export function defaultsOf(run, compact) {
  const groups = groupsOf(run);
  const all = Object.values(groups).flat();
  const first = groups.Controlled.length ? groups.Controlled : groups.Measured.slice(0, 1);
  const more = compact ? [] : [...groups.Measured, ...groups.Calculated, ...keyEstimatesOf(run)];
  const wanted = [...first, ...groups.Inputs, ...more];
  return wanted.length ? all.filter((name) => wanted.includes(name)) : all.slice(0, compact ? 2 : 4);
}

/** What one chart draws, in the order of its legend. `other` marks the lines of the run laid over. */
export function tracesOf(name, run, otherRun, truth) {
  const [own, estimate, simulated, setpoint, feedforward] = signalsOf(run, name).map((each) => has(run, each) && each);
  const spread = estimate && estimate.replace("estimate.", "estimate_sd.");
  const deviation = has(run, spread) ? spread : null;
  const kind = run.kinds[name];
  return [
    { signal: own, label: OWN_LABELS[kind] ?? "recorded", pen: "pen-1", shape: "line", held: kind === "input" },
    { signal: estimate, label: "estimate", pen: "pen-2", shape: "line", deviation },
    { signal: (truth || !(own || estimate)) && simulated, label: "true (simulated)", pen: "text", shape: "dotted" },
    { signal: setpoint, label: "set point", pen: "pen-3", shape: "dashed" },
    { signal: feedforward, label: "feedforward", pen: "pen-3", shape: "dashed" },
    ...(otherRun && unitOf(otherRun, name) === unitOf(run, name) ? overlaid(name, otherRun) : []),
  ].filter((trace) => trace.signal);
}

function overlaid(name, run) {
  const [own, estimate, simulated, setpoint] = signalsOf(run, name).map((each) => has(run, each) && each);
  const held = run.kinds[name] === "input";
  const look = { pen: "pen-4", other: true };
  return [
    { signal: own || estimate || simulated, label: `run ${run.number}`, shape: "line", held, ...look },
    { signal: setpoint, label: `set point of run ${run.number}`, shape: "dashed", ...look },
  ];
}
