// Moving a set point: always previewed, then confirmed.

import { send } from "../api.js";
import { scheduleEnding, transitionsEnding } from "../control/consequences.js";
import { element, keyedList, setText } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { button, commandButton, field, form, row, select } from "../kit/forms.js";
import { setpointObstacle } from "../kit/loops.js";
import { numberIn, numberInput, setNumber } from "../kit/numbers.js";
import { Outcome } from "../kit/outcome.js";
import { bar, hint, panel, stack } from "../kit/parts.js";
import { predictionPlots } from "../kit/predictions.js";
import { readable } from "../kit/readable.js";
import { controlled, valueOf } from "../kit/readings.js";
import { transitionVerb } from "../kit/status.js";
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
  const [preview, obstacle] = [button("Preview transition", null, { type: "submit" }), hint()];
  const show = (state) => {
    const name = signals.length > 1 ? "Target" : `Target ${lowerLabel(signal.value)}`;
    const owned = setpointObstacle(state, signal.value);
    setText(targetField.firstChild, withUnit(name, unitOf(state, signal.value)));
    setText(obstacle, state.mode === "automatic" ? owned : "A transition needs a run in automatic mode.");
    preview.disabled = state.mode === "automatic" && Boolean(owned);
  };
  signal.onchange = () => show(scope.state);
  scope.watch(show);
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
  const starting = form(submit, fields, obstacle, outcome.node, row(preview, nearest));
  return panel("Transition", transitionsUnderWay(scope), starting);
}

export function transitionsUnderWay(scope) {
  const [list, outcome] = [stack(), new Outcome()];
  const show = keyedList(
    list,
    ({ signal }) => signal,
    ({ signal }) => transitionRow(scope, signal, outcome),
  );
  scope.watch(({ transitions }) => {
    show(transitions);
    list.hidden = !transitions.length;
  });
  return [list, outcome.node];
}

function transitionRow(scope, signal, outcome) {
  const [text, progress] = [element("p"), bar("Progress of the transition")];
  const end = commandButton("End transition…", () => endTransition(scope, signal, outcome));
  const show = (each) => {
    const [{ state }, howFar] = [scope, `${duration(each.elapsed_h)} of ${duration(each.duration_h)}`];
    setText(text, `${transitionVerb(state, signal)} ${move(state, each)}: ${howFar}`);
    progress.show(each.elapsed_h / each.duration_h);
    end.hidden = Boolean(setpointObstacle(state, signal));
  };
  return { node: stack(text, progress.node, row(end)), show };
}

async function endTransition(scope, signal, outcome) {
  const [about, transition] = [scope.state, `the transition of ${lowerLabel(signal)}`];
  const facts = [
    `The set point stays where it is, now ${valueOf(about, `setpoint.${signal}`)}. No pump is stopped.`,
    scheduleEnding(about, signal),
  ];
  if (!(await ask({ about, title: `${about.name}: end ${transition}?`, facts, action: "End transition" }))) return;
  const path = `${scope.path}/transitions/${encodeURIComponent(signal)}`;
  await outcome.command(`Ending ${transition} of ${about.name}`, () => send("DELETE", path));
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
    ...transitionsEnding(state, body.signal),
    scheduleEnding(state, body.signal),
    state.setpoints[body.signal].waiting && "It waits, and begins only when its loop is back in automatic mode.",
    ...assumptions.map(readable),
  ];
  const content = predictionPlots(scope, predicted, [body.signal, ...inputs], "Time from now (h)");
  const title = `${state.name}: move ${move(state, { ...body, origin })} in ${exact(body.duration_h, "h")}?`;
  const question = { about: state, title, facts, warnings, content, action: "Start transition", wide: true };
  const isConfirmed = await ask(question);
  scope.end();
  return isConfirmed;
}
