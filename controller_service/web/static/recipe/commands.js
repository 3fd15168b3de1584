// Steering a recipe. Whatever lets it go on can move a pump, and so is confirmed first.

import { reactorPath, send } from "../api.js";
import { inAutomatic, obstacles, phasesInWords, transitionsGoingOn, withinLimits } from "../control/consequences.js";
import { ask } from "../kit/dialog.js";
import { isClosed, loopLabel, loopsWhere, modeInWords } from "../kit/loops.js";
import { controlled, valueOf } from "../kit/readings.js";
import { exact, label } from "../labels.js";

/** Names the start of the recipe that was shown, so that the command cannot reach another. */
const post = (outcome, what, { name, recipe: { start_id } }, action, body) =>
  outcome.command(`${what} of ${name}`, () =>
    send("POST", `${reactorPath(name)}/recipe/${action}`, { start_id, ...body }),
  );

/** What confirming or skipping the present phase leads to. A pause that the phase caused ends with it. */
function whatFollows(state) {
  const { mode, recipe } = state;
  const isLast = !recipe.on_skip.length;
  const staysPaused = !isLast && recipe.needs.includes("resume") && !recipe.paused_itself;
  const goesOn = mode === "automatic" && !staysPaused;
  const next = isLast
    ? ["This ends the recipe. The run goes on as it is."]
    : phasesInWords("Next comes", recipe.on_skip);
  const waits = [
    staysPaused && "The recipe stays paused until you resume it.",
    mode !== "automatic" &&
      `The reactor stays in ${mode} mode. Nothing goes on until you ` +
        (isLast ? "switch to automatic." : "press Resume."),
  ];
  const acts = goesOn && !isLast;
  return { goesOn, facts: [...next, ...(acts ? withinLimits(state) : [])], warnings: acts ? obstacles(state) : waits };
}

export const pause = (outcome, state) => post(outcome, "Pausing the recipe", state, "pause");

export async function resume(outcome, state) {
  const { mode, name, recipe } = state;
  const automatic = mode !== "automatic";
  const title = `Resume the recipe of ${name}${automatic ? ", and switch to automatic mode" : ""}?`;
  const facts = automatic
    ? [`The reactor leaves ${mode} mode, and pumps may move.`, ...inAutomatic(state, true)]
    : [
        ...phasesInWords("The recipe goes on with", recipe.on_resume),
        ...transitionsGoingOn(state, true),
        ...withinLimits(state),
      ];
  if (recipe.prompt) facts.push("It then still waits for you to press Done.");
  if (await ask({ about: state, title, facts, warnings: obstacles(state), action: "Resume" }))
    post(outcome, "Resuming the recipe", state, "resume", { phase: recipe.phase, automatic });
}

export async function skip(outcome, state) {
  const [{ phase, phase_name }, { facts, warnings }] = [state.recipe, whatFollows(state)];
  const title = `Skip phase ${phase} of ${state.name}, ${phase_name}?`;
  if (await ask({ about: state, title, facts, warnings, action: "Skip" }))
    post(outcome, "Skipping a phase", state, "skip", { phase });
}

export async function confirmPrompt(outcome, state) {
  if (!state.recipe?.prompt) return;
  const [{ phase, prompt }, { goesOn, facts, warnings }] = [state.recipe, whatFollows(state)];
  const [title, action] = [`Is this done at ${state.name}?`, goesOn ? "Confirm and go on" : "Confirm"];
  if (await ask({ about: state, title, facts: [prompt, ...facts], warnings, action }))
    post(outcome, "Confirming a prompt", state, "confirm", { phase });
}

export async function abort(outcome, state) {
  const isPaused = state.recipe.needs.includes("resume");
  const setpoints = controlled(state).flatMap((name) => {
    const [setpoint, { owner, waiting, unit }] = [`setpoint.${name}`, state.setpoints[name]];
    if (owner.startsWith("the loop")) return [];
    const move = (isPaused || owner !== "the recipe") && state.transitions.find(({ signal }) => signal === name);
    if (move && !waiting) return `${label(setpoint)} goes on moving to ${exact(move.target, unit)}.`;
    return `${label(setpoint)} stays at ${valueOf(state, setpoint)}.`;
  });
  const loops = loopsWhere(state, ({ mode }) => !isClosed(mode)).map(
    (name) => `The ${loopLabel(name)} stays ${modeInWords(state.loops[name].mode)}; see Control.`,
  );
  const flows = Object.keys(state.outputs).map((name) => `${label(name)} is now ${valueOf(state, name)}.`);
  const rest = state.mode === "safe" ? "and the reactor stays in safe mode" : "and the pumps are not stopped";
  const facts = [`It cannot be resumed. The run goes on, ${rest}.`, ...loops, ...setpoints, ...flows];
  if (await ask({ about: state, title: `Abort the recipe of ${state.name}?`, facts, action: "Abort recipe" }))
    post(outcome, "Aborting the recipe", state, "abort");
}
