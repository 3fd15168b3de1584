// What is done by hand at the bench: notes, samples and what was measured in them.

import { columns, stack } from "../kit/parts.js";
import { ofLatestRun } from "../runs/latest.js";
import { countPanels } from "./counts.js";
import { measurementPanel } from "./measurements.js";
import { notePanel } from "./notes.js";
import { portionPanel } from "./portions.js";

export function runSamples(scope, run, extra = null) {
  return columns(stack(notePanel(scope, run), extra, measurementPanel(scope, run)), stack(countPanels(scope, run)));
}

export function samplesTab(scope) {
  const portions = (part) => part.state.inventory.vessel && portionPanel(part);
  return ofLatestRun(scope, (part, run) => runSamples(part, run, portions(part)), portions);
}
