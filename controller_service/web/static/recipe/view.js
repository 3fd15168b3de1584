// The recipe under way with its phases, or else the choice of one.

import { get } from "../api.js";
import { element } from "../dom.js";
import { columns, panel, problemLine, stack } from "../kit/parts.js";
import { recipeChooser } from "./chooser.js";
import { phaseList } from "./phases.js";
import { isActive, recipeStatus } from "./status.js";

export function recipeTab(scope) {
  const node = element("div");
  const show = scope.slot(node);
  scope.watch(({ recipe }) => {
    if (isActive(recipe)) show(recipe.start_id, underWay);
    else show("", (part) => recipeChooser(part, recipeStatus(part)));
  });
  return node;
}

function underWay(scope) {
  const [holder, [problem, showProblem]] = [element("div"), problemLine()];
  const showList = scope.slot(holder);
  const list = (part, phases) => {
    const { node, mark } = phaseList(phases);
    part.watch(({ recipe }) => mark(recipe?.phase, isActive(recipe)));
    return node;
  };
  const show = ({ phases }) => showList(JSON.stringify(phases), (part) => list(part, phases));
  scope.poll(20, () => get(`${scope.path}/recipe`), show, showProblem);
  return columns(stack(recipeStatus(scope)), panel("Phases", problem, holder));
}
