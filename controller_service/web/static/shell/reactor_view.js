// The frame of a reactor's views: its name, its state in a line, and the tabs.

import { alarmsTab } from "../alarms/view.js";
import { calibrationTab } from "../calibration/view.js";
import { controlTab } from "../control/view.js";
import { element, setText } from "../dom.js";
import { select } from "../kit/forms.js";
import { tabs } from "../kit/parts.js";
import { modeBadge, runInWords, simulationBadge } from "../kit/status.js";
import { processTab } from "../process/view.js";
import { recipeTab } from "../recipe/view.js";
import { eventLog } from "../runs/events.js";
import { ofLatestRun } from "../runs/latest.js";
import { trendsPanel } from "../runs/trends.js";
import { samplesTab } from "../samples/view.js";
import { reactorLink } from "./links.js";
import { live } from "./live.js";

const TABS = new Map([
  ["process", ["Process", processTab]],
  ["trends", ["Trends", (scope) => ofLatestRun(scope, trendsPanel)]],
  ["recipe", ["Recipe", recipeTab]],
  ["control", ["Control", controlTab]],
  ["samples", ["Samples", samplesTab]],
  ["calibration", ["Calibration", calibrationTab]],
  ["alarms", ["Alarms", alarmsTab]],
  ["events", ["Event log", (scope) => ofLatestRun(scope, eventLog)]],
]);

export function reactorView(scope, wanted) {
  const tab = TABS.has(wanted) ? wanted : "process";
  const { name } = scope.state;
  const run = element("span", { className: "muted" });
  scope.watch((state) => setText(run, runInWords(state)));
  const heading = element(
    "div",
    { className: "heading" },
    element("h1", {}, name),
    modeBadge(scope),
    simulationBadge(scope.state),
    run,
  );
  if (live.reactors.size > 1) heading.append(switcher(name, tab));
  return [heading, tabs(name, TABS, tab, (key) => reactorLink(name, key)), TABS.get(tab)[1](scope)];
}

function switcher(name, tab) {
  const picker = select(
    [...live.reactors.keys()].map((each) => [each, each]),
    { id: "reactor", ariaLabel: "Reactor", className: "at-end" },
  );
  picker.value = name;
  picker.onchange = () => (location.hash = reactorLink(picker.value, tab));
  return picker;
}
