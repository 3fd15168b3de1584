// A reactor's main view: what it is doing now.

import { alarmPanel } from "../alarms/lists.js";
import { runPanel } from "../control/run.js";
import { element } from "../dom.js";
import { hint, stack } from "../kit/parts.js";
import { recipeStatus } from "../recipe/status.js";
import { compactTrend } from "../runs/trends.js";
import { curvePanels } from "./curves.js";
import { diagram } from "./diagram.js";
import { transitionPanel } from "./transition.js";
import { allValues, keyValues } from "./values.js";
import { volumePanel } from "./volumes.js";

export function processTab(scope) {
  const plant = element(
    "section",
    { className: "panel stack", ariaLabel: "Process" },
    keyValues(scope),
    diagram(scope),
    hint(scope.state.description),
  );
  const side = [
    alarmPanel(scope, { brief: true }),
    runPanel(scope),
    recipeStatus(scope),
    transitionPanel(scope),
    volumePanel(scope),
    curvePanels(scope),
  ];
  const below = stack(compactTrend(scope), allValues(scope));
  return element("div", { className: "process" }, plant, element("div", { className: "side" }, side), below);
}
