// The start and end of a run, and the mode.

import { send } from "../api.js";
import { element, setText } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { commandButton, modeSwitch } from "../kit/forms.js";
import { steeredOutputs } from "../kit/loops.js";
import { Outcome } from "../kit/outcome.js";
import { detail, hint, panel } from "../kit/parts.js";
import { readable } from "../kit/readable.js";
import { keptInWords, mayRunInWords } from "../kit/status.js";
import { dateAndTime, duration } from "../kit/time.js";
import { runLink } from "../shell/links.js";
import { sendStop } from "../shell/stop.js";
import {
  inAutomatic,
  loopsInWords,
  obstacles,
  phasesInWords,
  scheduledMoves,
  stayingPut,
  toSafeValues,
  withinLimits,
} from "./consequences.js";

const MODES = {
  safe: {
    meaning: (state) =>
      `${mayRunInWords(state) || "The outputs stay at their safe values"}. ` +
      `${state.kept.length ? `${keptInWords(state)}. ` : ""}Choose Automatic or Manual to go on.`,
    facts: (state) => [...toSafeValues(state), "The run goes on recording."],
  },
  manual: {
    meaning: () => "No controller is acting. You set the outputs, under Control.",
    facts: (state) => ["The controllers, and any recipe or schedule, stand still.", ...stayingPut(state)],
  },
  automatic: {
    meaning: ({ run }) => run.step && readable(`Schedule ${run.step}`),
    facts: (state) => inAutomatic(state, state.recipe?.needs.join() === "automatic"),
  },
};

export function runPanel(scope) {
  const outcome = new Outcome();
  const [name, since, meaning] = [element("span"), detail(), hint()];
  const toggle = commandButton("", () => (scope.state.run ? endRun : startRun)(scope, outcome));
  const showName = scope.slot(name);
  scope.watch((state) => {
    const { run, mode, start_recipe } = state;
    showName(run?.name ?? "", () =>
      run ? element("a", { href: runLink(run.name) }, run.name) : "No run is under way.",
    );
    setText(
      since,
      run ? `Started ${dateAndTime(run.started)}` : start_recipe ? `A run follows the recipe ${start_recipe}.` : "",
    );
    setText(meaning, run ? MODES[mode].meaning(state) : "");
    setText(toggle, run ? "End run…" : "Start run…");
    toggle.classList.toggle("primary", !run);
  });
  const current = element("ul", { className: "items" }, element("li", {}, element("p", {}, name, since), toggle));
  const modes = modeSwitch(scope, Object.keys(MODES), {
    current: (state) => state.mode,
    fits: (state) => state.run,
    choose: (mode) => changeMode(scope, mode, outcome),
  });
  return panel("Run and mode", current, modes, meaning, outcome.node);
}

async function changeMode(scope, mode, outcome) {
  const [about, title] = [scope.state, `Put ${scope.reactor} in ${mode} mode?`];
  const [facts, request] = [MODES[mode].facts(about), ["PUT", `${scope.path}/mode`, { mode }]];
  if (!(await ask({ about, title, facts, warnings: obstacles(about), action: `Switch to ${mode}` }))) return;
  outcome.command(`Switching ${scope.reactor} to ${mode}`, () =>
    mode === "safe" ? sendStop(scope.reactor, ...request) : send(...request),
  );
}

async function startRun(scope, outcome) {
  const { state } = scope;
  const plan = state.start_recipe
    ? [
        `It follows the recipe ${state.start_recipe}, as its file was when the service started.`,
        ...phasesInWords("It begins with", state.on_start),
        ...withinLimits(state),
      ]
    : [...loopsInWords(state), ...scheduledMoves(state), ...withinLimits(state, steeredOutputs(state))];
  const facts = ["It starts in automatic mode, and pumps will move.", ...plan];
  const [title, warnings] = [`Start a run of ${state.name}?`, [...state.warnings, ...obstacles(state)]];
  if (!(await ask({ about: state, title, facts, warnings, action: "Start run" }))) return;
  outcome.command(`Starting a run of ${state.name}`, () => send("POST", `${scope.path}/run`));
}

async function endRun(scope, outcome) {
  const { state } = scope;
  const facts = [
    ...toSafeValues(state),
    "Recording ends, and so does any recipe. An ended run cannot be taken up again.",
  ];
  const title = `End the run of ${state.name} after ${duration(state.run.elapsed_h)}?`;
  if (!(await ask({ about: state, title, facts, warnings: obstacles(state), action: "End run" }))) return;
  outcome.command(`Ending the run of ${state.name}`, () => sendStop(state.name, "DELETE", `${scope.path}/run`));
}
