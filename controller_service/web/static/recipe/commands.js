// Steering a recipe. Whatever lets it go on can move a pump, and so is confirmed first.

import { get, reactorPath, send } from "../api.js";
import { withinLimits } from "../control/consequences.js";
import { ask } from "../kit/dialog.js";
import { readable } from "../kit/readable.js";
import { controlled, valueOf } from "../kit/readings.js";
import { exact, label, lowerLabel } from "../labels.js";

export const phaseInWords = ({ number, name, text }) => `Phase ${number}, ${name}: ${readable(text)}`;

const post = (outcome, what, state, action, body) =>
  outcome.command(`${what} of ${state.name}`, () => send("POST", `${reactorPath(state.name)}/recipe/${action}`, body));

/** Resolves to the facts about what follows the present phase, or to nothing if they could not be read. */
async function whatFollows(outcome, state) {
  let facts;
  await outcome.query(async () => {
    const next = (await get(`${reactorPath(state.name)}/recipe`)).phases[state.recipe.phase];
    facts = next
      ? [`Next comes ${phaseInWords(next).replace("P", "p")}`, ...withinLimits(state)]
      : ["This ends the recipe. The run goes on as it is."];
  });
  return facts;
}

export const pause = (outcome, state) => post(outcome, "Pausing the recipe", state, "pause");

export async function resume(outcome, state) {
  const { phase, phase_name, phase_text } = state.recipe;
  const facts = [phaseInWords({ number: phase, name: phase_name, text: phase_text }), ...withinLimits(state)];
  if (await ask({ about: state, title: `Resume the recipe of ${state.name}?`, facts, action: "Resume" }))
    post(outcome, "Resuming the recipe", state, "resume");
}

export async function skip(outcome, state) {
  const [{ phase, phase_name }, facts] = [state.recipe, await whatFollows(outcome, state)];
  const title = `Skip phase ${phase} of ${state.name}, ${phase_name}?`;
  if (!facts || !(await ask({ about: state, title, facts, action: "Skip" }))) return;
  post(outcome, "Skipping a phase", state, "skip", { phase });
}

export async function confirmPrompt(outcome, state) {
  const [{ phase, prompt }, facts] = [state.recipe, await whatFollows(outcome, state)];
  const title = `Is this done at ${state.name}?`;
  if (!facts || !(await ask({ about: state, title, facts: [prompt, ...facts], action: "Confirm and go on" }))) return;
  post(outcome, "Confirming a prompt", state, "confirm", { phase });
}

export async function abort(outcome, state) {
  const byHand = state.recipe.status === "paused" ? state.transitions : [];
  const setpoints = controlled(state).map((name) => {
    const [setpoint, move] = [`setpoint.${name}`, byHand.find(({ signal }) => signal === name)];
    if (move) return `${label(setpoint)} goes on moving to ${exact(move.target, state.signals[setpoint].unit)}.`;
    if (state.unsteered.includes(name)) return `The loop that steers ${lowerLabel(name)} stays off; see Control.`;
    return `${label(setpoint)} stays at ${valueOf(state, setpoint)}.`;
  });
  const flows = Object.keys(state.outputs).map((name) => `${label(name)} is now ${valueOf(state, name)}.`);
  const facts = ["It cannot be resumed. The run goes on, and the pumps are not stopped.", ...setpoints, ...flows];
  if (await ask({ about: state, title: `Abort the recipe of ${state.name}?`, facts, action: "Abort recipe" }))
    post(outcome, "Aborting the recipe", state, "abort");
}
