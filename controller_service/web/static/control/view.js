import { columns, stack } from "../kit/parts.js";
import { loopsPanel } from "./loops.js";
import { manualPanel } from "./manual.js";
import { runPanel } from "./run.js";
import { setpointsPanel } from "./setpoints.js";
import { tuningPanels } from "./tuning.js";

export const controlTab = (scope) =>
  columns(
    stack(runPanel(scope), loopsPanel(scope), manualPanel(scope)),
    stack(setpointsPanel(scope), tuningPanels(scope)),
  );
