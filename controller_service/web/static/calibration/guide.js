// The three steps of a calibration: prepare, measure, and check and store.

import { element, setText } from "../dom.js";
import { panel } from "../kit/parts.js";
import { lowerLabel } from "../labels.js";
import { fitStep } from "./fit.js";
import { Points } from "./points.js";
import { pumpTests } from "./pump.js";
import { sensorReadings } from "./sensor.js";

const KINDS = {
  pump: {
    measure: pumpTests,
    prepare: [
      "Take the pump's tube out of the reactor, fill it with water, and lead it into a cup on a balance.",
      "Try three settings that span what a run will need. Tare the cup before each.",
    ],
    duringRun: "A run is under way. End it before you try a pump or store its calibration.",
  },
  sensor: {
    measure: sensorReadings,
    prepare: [
      "For biomass, start with the blank: medium without cells, whose true value is 0. Then take three or more samples.",
      "For a pH, a level or a temperature, take two or more standards that span what a run will need.",
      "Add each reading when you draw the sample. Its true value, such as a dry weight, can follow later.",
      "This browser keeps the points until they are stored.",
    ],
    duringRun: "A run is under way. You can collect points now, and store the calibration once it has ended.",
  },
};

/** `show(subject)` takes each new state of the pump or sensor. */
export function guide(scope, subject, reload) {
  const kind = KINDS[subject.kind];
  const [points, obstacle] = [new Points(scope.reactor, subject), element("p", { className: "remark" })];
  const measuring = kind.measure(scope, subject, points, reload);
  scope.watch(({ run }) => setText(obstacle, run ? kind.duringRun : ""));
  const node = [
    panel(
      `1. Prepare the ${lowerLabel(subject.signal)} ${subject.kind}`,
      obstacle,
      kind.prepare.map((text) => element("p", {}, text)),
    ),
    panel("2. Measure", measuring.node, points.node),
    panel("3. Check and store", fitStep(scope, subject, points, reload)),
  ];
  return { node, show: measuring.show };
}
