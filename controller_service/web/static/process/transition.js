// Moving a set point: always previewed, then confirmed.

import { send } from "../api.js";
import { element, setText } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { button, field, form, row, select } from "../kit/forms.js";
import { numberIn, numberInput, setNumber } from "../kit/numbers.js";
import { Outcome } from "../kit/outcome.js";
import { bar, hint, panel } from "../kit/parts.js";
import { predictionPlots } from "../kit/predictions.js";
import { readable } from "../kit/readable.js";
import { controlled } from "../kit/readings.js";
import { duration } from "../kit/time.js";
import { exact, formatNumber, label, lowerLabel, quantity, withUnit } from "../labels.js";

const unitOf = (state, signal) => state.signals[`setpoint.${signal}`].unit;
const move = (state, { signal, origin, target }) =>
  `${lowerLabel(signal)} from ${formatNumber(origin)} to ${exact(target, unitOf(state, signal))}`;
const roundedUp = (hours) => Math.ceil(hours * 100) / 100; // so that it is accepted when typed in

export function transitionPanel(scope) {
  const signals = controlled(scope.state);
  if (!signals.length) return null;
  const [signal, target, hours] = [
    select(signals.map((name) => [name, label(name)])),
    numberInput(),
    numberInput({ min: 0, value: 5 }),
  ];
  const [targetField, outcome, nearest] = [
    field("", target),
    new Outcome(),
    button("Fill in the nearest feasible", null, { hidden: true }),
  ];
  signal.onchange = () => {
    const name = signals.length > 1 ? "Target" : `Target ${lowerLabel(signal.value)}`;
    setText(targetField.firstChild, withUnit(name, unitOf(scope.state, signal.value)));
  };
  signal.onchange();
  const offer = (feasible) => {
    nearest.hidden = !feasible;
    nearest.onclick = () => {
      setNumber(target, feasible.target);
      setNumber(hours, feasible.duration_h);
      outcome.say("");
      offer(null);
      target.focus();
    };
  };
  const submit = () =>
    previewAndStart(
      scope,
      { signal: signal.value, target: numberIn(target), duration_h: numberIn(hours) },
      outcome,
      offer,
    );
  const fields = [signals.length > 1 && field("Set point", signal), row(targetField, field("Duration (h)", hours))];
  const preview = button("Preview transition", null, { type: "submit" });
  return panel("Transition", underWay(scope), form(submit, fields, outcome.node, row(preview, nearest)));
}

function underWay(scope) {
  const [text, progress, obstacle] = [element("p"), bar("Progress of the transition"), hint()];
  scope.watch((state) => {
    const line = (each) =>
      `${state.mode === "automatic" ? "Moving" : "On hold: moving"} ${move(state, each)}: ` +
      `${duration(each.elapsed_h)} of ${duration(each.duration_h)}`;
    const [first] = state.transitions;
    setText(text, state.transitions.map(line).join(". "));
    progress.show(first ? first.elapsed_h / first.duration_h : null);
    if (state.recipe?.status === "running") setText(obstacle, "Pause the recipe to start a transition by hand.");
    else setText(obstacle, state.mode === "automatic" ? "" : "A transition needs a run in automatic mode.");
  });
  return [text, progress.node, obstacle];
}

async function previewAndStart(scope, body, outcome, offer) {
  const path = `${scope.path}/transitions`;
  let preview;
  const refusal = await outcome.query(async () => {
    preview = await send("POST", `${path}/preview`, body, { withinS: 60 });
  });
  offer(preview?.nearest ?? refusal?.nearest);
  if (!preview || scope.ended) return;
  if (!preview.feasible) return outcome.say(readable(preview.reason), true);
  if (!(await confirmPreview(scope.child(), body, preview))) return;
  await outcome.command(`Starting a transition of ${scope.reactor}`, () =>
    send("POST", path, body).catch((error) => {
      offer(error.nearest);
      throw error;
    }),
  );
}

async function confirmPreview(scope, body, preview) {
  const { origin, medium_l, shortest_duration_h, predicted, warnings, assumptions } = preview;
  const { state } = scope;
  const inputs = Object.keys(state.inputs).filter((name) => name in predicted);
  const span = (name) => {
    const [low, high] = [Math.min(...predicted[name]), Math.max(...predicted[name])];
    return `${label(name)} stays between ${formatNumber(low, 3)} and ${quantity(high, state.signals[name].unit, 3)}.`;
  };
  const facts = [
    ...inputs.map(span),
    medium_l != null && `Medium needed: ${quantity(medium_l, "L", 3)}.`,
    shortest_duration_h != null && `Shortest feasible duration: ${roundedUp(shortest_duration_h)} h.`,
    state.run?.step && "It ends the schedule for this set point.",
    ...assumptions.map(readable),
  ];
  const content = predictionPlots(scope, predicted, [body.signal, ...inputs], "Time from now (h)");
  const title = `${state.name}: move ${move(state, { ...body, origin })} in ${exact(body.duration_h, "h")}?`;
  const question = { about: state, title, facts, warnings, content, action: "Start transition", wide: true };
  const isConfirmed = await ask(question);
  scope.end();
  return isConfirmed;
}
