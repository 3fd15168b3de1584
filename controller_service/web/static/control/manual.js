// Setting an input by hand.

import { get, send } from "../api.js";
import { element, setText } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { allow, field, form, row, submitButton } from "../kit/forms.js";
import { loopLabel, loopOf, OPERATOR } from "../kit/loops.js";
import { numberIn, numberInput } from "../kit/numbers.js";
import { Outcome } from "../kit/outcome.js";
import { hint, panel } from "../kit/parts.js";
import { reading, valueOf } from "../kit/readings.js";
import { isConfirmed, ownerInWords } from "../kit/status.js";
import { exact, label, lowerLabel, quantity, withUnit } from "../labels.js";
import { obstacles } from "./consequences.js";

export function manualPanel(scope) {
  const { inputs, outputs } = scope.state;
  const delivered = Object.keys(outputs).filter((name) => !(name in inputs));
  const flows = element(
    "dl",
    { className: "values" },
    delivered.map((name) => [element("dt", {}, label(name)), element("dd", {}, reading(scope, name))]),
  );
  const forms = Object.keys(inputs).map((name) => inputForm(scope, name));
  return panel("Manual outputs", forms.length ? [forms, flows] : hint("This reactor has no outputs."));
}

function inputForm(scope, name) {
  const { min, max } = scope.state.inputs[name];
  const { unit } = scope.state.signals[name];
  const [input, set, note, outcome] = [numberInput({ min, max }), submitButton("Set…"), hint(), new Outcome()];
  scope.watch((state) => {
    const isFree = state.inputs[name].owner === OPERATOR;
    allow(input, isFree);
    allow(set, isFree);
    const how = isFree ? `From ${exact(min)} to ${exact(max, unit)}.` : obstacle(state, name);
    setText(note, `Now ${valueOf(state, name)}, ${ownerInWords(state, name)}. ${how}`);
  });
  const submit = () => setInput(scope, name, numberIn(input), outcome);
  return form(submit, row(field(withUnit(label(name), unit), input), set), note, outcome.node);
}

function obstacle(state, name) {
  if (!state.run) return "Setting it needs a run.";
  if (state.mode === "safe") return "The reactor is stopped; switch it to Manual to set it.";
  const loop = loopOf(state, name);
  if (state.loops[loop]?.owner !== OPERATOR) return "Switch the reactor to Manual to set it.";
  return `Switch the ${loopLabel(loop)}, or the reactor, to Manual to set it.`;
}

async function setInput(scope, name, value, outcome) {
  const path = `${scope.path}/inputs/${encodeURIComponent(name)}`;
  let outputs;
  await outcome.query(async () => {
    outputs = await get(`${path}/preview?${new URLSearchParams({ value })}`);
  });
  if (!outputs || scope.ended) return;
  const { state } = scope;
  const wanted = exact(value, state.signals[name].unit);
  const change = ([output, next]) =>
    `${label(output)} goes from ${valueOf(state, output)} to ${quantity(next, state.signals[output].unit)}.`;
  const title = `Set the ${lowerLabel(name)} of ${state.name} to ${wanted}?`;
  const facts = state.inputs[name].interlocked
    ? ["While the interlock lasts, it cannot be raised, and its outputs stay where the interlock has them."]
    : Object.entries(outputs).map(change);
  const warnings = obstacles(state, Object.keys(outputs));
  if (!(await ask({ about: state, title, facts, warnings, action: "Set" }))) return;
  await outcome.command(`Setting the ${lowerLabel(name)} of ${state.name}`, async () => {
    const now = await send("PUT", path, { value });
    const silent = Object.keys(outputs).filter((output) => !isConfirmed(now, output));
    const asked = `Asked for ${wanted}`;
    if (silent.length) return outcome.say(`${asked}, but not confirmed: ${silent.map(lowerLabel).join(", ")}.`, true);
    if (now.inputs[name].interlocked) return `${asked}; an interlock holds it at ${valueOf(now, name)}.`;
    const isThere = Math.abs(now.signals[name].value - value) <= 1e-9 * Math.max(1, Math.abs(value));
    return isThere ? `Set to ${wanted}.` : `${asked}; it is at ${valueOf(now, name)} so far.`;
  });
}
