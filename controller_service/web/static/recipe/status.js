// Where the recipe stands, and the buttons that steer it.

import { element, setText } from "../dom.js";
import { commandButton, row } from "../kit/forms.js";
import { Outcome } from "../kit/outcome.js";
import { bar, detail, hint, panel } from "../kit/parts.js";
import { readable } from "../kit/readable.js";
import { label } from "../labels.js";
import { abort, confirmPrompt, pause, resume, skip } from "./commands.js";

export const isActive = (recipe) => ["running", "paused"].includes(recipe?.status);

/** Hidden while the run has no recipe. */
export function recipeStatus(scope) {
  const [name, status, phase, text] = [element("span"), element("span"), element("b"), detail()];
  const [progress, howFar, problem, outcome] = [
    bar("Progress of the phase"),
    hint(),
    element("p", { className: "problem" }),
    new Outcome(),
  ];
  const steer = (words, command, properties) => commandButton(words, () => command(outcome, scope.state), properties);
  const done = steer("Done…", confirmPrompt, { className: "primary" });
  const [goOn, halt] = [steer("Resume…", resume), steer("Pause", pause)];
  const current = element("div", { className: "stack" }, element("p", {}, phase, text), progress.node, howFar, problem);
  current.append(row(done, goOn, halt, steer("Skip…", skip), steer("Abort…", abort)));
  const node = panel("Recipe", element("div", { className: "row between" }, name, status), current, outcome.node);
  scope.watch(({ recipe }) => {
    node.hidden = !recipe;
    if (!recipe) return;
    const standing = recipe.needs.join() === "automatic" ? "standing still" : recipe.status;
    setText(name, recipe.name);
    setText(status, recipe.prompt && standing === "running" ? "Waiting for you" : label(standing));
    status.className = `badge ${["paused", "standing still"].includes(standing) ? "manual" : ""}`;
    current.hidden = !isActive(recipe);
    setText(phase, `Phase ${recipe.phase} of ${recipe.phase_count}: ${recipe.phase_name}`);
    setText(text, readable(recipe.phase_text));
    progress.show(recipe.progress);
    setText(howFar, readable(recipe.detail));
    setText(problem, readable(recipe.problem));
    goOn.hidden = !recipe.needs.length;
    halt.hidden = recipe.needs.includes("resume");
    done.hidden = !recipe.prompt;
  });
  return node;
}
