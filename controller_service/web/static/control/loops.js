// Each loop's own mode.

import { send } from "../api.js";
import { element, setText } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { modeSwitch } from "../kit/forms.js";
import {
  followersOf,
  isClosed,
  listed,
  loopLabel,
  modeInWords,
  OPERATOR,
  outerLoops,
  outputsOf,
} from "../kit/loops.js";
import { Outcome } from "../kit/outcome.js";
import { hint, panel, stack } from "../kit/parts.js";
import { valueOf } from "../kit/readings.js";
import { stillRunning } from "../kit/status.js";
import { label, lowerLabel } from "../labels.js";
import {
  loopInWords,
  obstacles,
  stayingPut,
  toSafeValues,
  transitionGoingOn,
  transitionsEnding,
  withinLimits,
} from "./consequences.js";

export function loopsPanel(scope) {
  const names = Object.keys(scope.state.loops);
  return names.length > 0 && panel("Loops", ...names.map((name) => loopRow(scope, name)));
}

function loopRow(scope, name) {
  const [note, doubt, outcome] = [hint(), element("p", { className: "problem", role: "status" }), new Outcome()];
  const modes = modeSwitch(scope, scope.state.loops[name].modes, {
    of: `the ${loopLabel(name)}`,
    current: (state) => state.loops[name].mode,
    fits: (state) => state.run && state.loops[name].owner === OPERATOR,
    choose: (mode) => changeMode(scope, name, mode, outcome),
  });
  scope.watch((state) => {
    const silent = listed(stillRunning(state, name));
    setText(note, standing(state, name));
    setText(doubt, silent && `Not confirmed, and may still be running: ${silent}.`);
  });
  return stack(element("b", {}, `${label(name)} loop`), modes, note, doubt, outcome.node);
}

function standing(state, name) {
  if (!state.run) return "A run starts it in this mode. Changing that needs a run.";
  const now = state.mode === "automatic" ? loopInWords(state, name) : untilAutomatic(state);
  return state.loops[name].owner === OPERATOR ? now : `${now} The recipe owns its mode; pause the recipe to change it.`;
}

const untilAutomatic = ({ mode }) => `The reactor is in ${mode} mode, so this has no effect until Automatic.`;

/** Of an output that another input has a share in, only the delivery knows where it goes. */
function switchingOff(state, name) {
  const inputs = state.loops[name].inputs.filter((input) => input in state.inputs);
  const others = Object.keys(state.inputs).filter((input) => !inputs.includes(input));
  const outputs = inputs.flatMap((input) => state.delivered_by[input]);
  const shared = outputs.filter((output) => others.some((input) => state.delivered_by[input].includes(output)));
  const own = outputs.filter((output) => !shared.includes(output));
  const ofInnerLoops = outputsOf(state, name).filter((output) => !outputs.includes(output));
  return [
    ...toSafeValues(state, own),
    shared.length > 0 && `Other inputs may still move ${listed([...new Set(shared)])}.`,
    ...withinLimits(state, ofInnerLoops),
  ];
}

function goingManual(state, name) {
  const { inputs } = state.loops[name];
  const outputs = inputs.flatMap((input) => state.delivered_by[input] ?? []);
  const setpoints = inputs.filter((input) => !(input in state.inputs));
  return [
    ...stayingPut(state, outputs),
    ...setpoints.map((setpoint) => `${label(setpoint)} stays at ${valueOf(state, setpoint)}.`),
  ];
}

function takingOver(after, name) {
  const { mode, setpoints } = after.loops[name];
  const outerModes = mode === "cascade" ? outerLoops(after, name).map((each) => after.loops[each].mode) : [];
  const isOverridden = outerModes.some((each) => each !== "manual");
  const ofTransition = (signal) => (isOverridden ? transitionsEnding(after, signal) : transitionGoingOn(after, signal));
  return [
    "It takes over without a jump.",
    ...setpoints.flatMap(ofTransition),
    ...withinLimits(after, outputsOf(after, name)),
  ];
}

function consequences(state, name, mode) {
  const loop = state.loops[name];
  const after = { ...state, loops: { ...state.loops, [name]: { ...loop, mode } } };
  const outer = [loop.mode, mode].includes("cascade") ? outerLoops(state, name) : [];
  const roles = [name, ...outer].map((each) => loopInWords(after, each));
  const waits = loop.setpoints
    .filter((signal) => !followersOf(after, signal).some((each) => isClosed(after.loops[each].mode)))
    .map((signal) => `Any transition or schedule of ${lowerLabel(signal)} waits until the loop returns.`);
  if (state.mode !== "automatic") {
    const staysSafe = mode === "manual" && state.mode === "safe" && "Its outputs will stay at their safe values.";
    return [`${untilAutomatic(state)} No output changes now.`, `From then on: ${roles.join(" ")}`, staysSafe, ...waits];
  }
  const effects = { off: switchingOff, manual: goingManual }[mode] ?? takingOver;
  return [...roles, ...effects(after, name), ...waits];
}

async function changeMode(scope, name, mode, outcome) {
  const [about, loop] = [scope.state, `the ${loopLabel(name)} of ${scope.reactor}`];
  const outputs = outputsOf(about, name);
  const title = mode === "off" ? `Switch ${loop} off?` : `Put ${loop} ${modeInWords(mode)}?`;
  const [facts, action] = [consequences(about, name, mode), mode === "off" ? "Switch off" : `Switch to ${mode}`];
  if (!(await ask({ about, title, facts, warnings: obstacles(about, outputs), action }))) return;
  const path = `${scope.path}/loops/${encodeURIComponent(name)}/mode`;
  await outcome.command(`Switching ${loop} to ${mode}`, () => send("PUT", path, { mode }));
}
