import { element } from "../dom.js";
import { label } from "../labels.js";
import { createPlot } from "../trends/plot.js";
import { estimateOf } from "./readings.js";

/** A chart for each of `names` that `predicted` has, with its set point. They end with the scope. */
export function predictionPlots(scope, predicted, names, xLabel) {
  const { signals } = scope.state;
  const node = element("div", { className: "plots" });
  for (const name of names.filter((each) => each in predicted || `setpoint.${each}` in predicted)) {
    const { unit } = signals[name] ?? signals[`setpoint.${name}`] ?? signals[estimateOf(signals, name)] ?? {};
    const lines = [
      { label: "Predicted", values: predicted[name] },
      { label: "Set point", values: predicted[`setpoint.${name}`], dashed: true },
    ];
    const plot = scope.own(createPlot(node, { title: label(name), unit, xLabel, height: 190 }));
    plot.show(
      predicted.time_h,
      lines.filter((line) => line.values),
    );
  }
  return node;
}
