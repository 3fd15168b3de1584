import { columns, stack } from "../kit/parts.js";
import { manualPanel } from "./manual.js";
import { runPanel } from "./run.js";
import { tuningPanels } from "./tuning.js";

export const controlTab = (scope) => columns(stack(runPanel(scope), manualPanel(scope)), stack(tuningPanels(scope)));
