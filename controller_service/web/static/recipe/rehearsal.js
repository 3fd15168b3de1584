// What a rehearsal on the simulator found.

import { element } from "../dom.js";
import { hint, panel } from "../kit/parts.js";
import { predictionPlots } from "../kit/predictions.js";
import { readable } from "../kit/readable.js";
import { duration } from "../kit/time.js";
import { quantity } from "../labels.js";

export function rehearsalInWords({ finished, problem, duration_h, medium_l }) {
  const medium = medium_l == null ? "" : ` and used ${quantity(medium_l, "L", 3)} of medium`;
  return finished
    ? `In rehearsal it finished after ${duration(duration_h)}${medium}.`
    : `In rehearsal it did not finish: ${readable(problem)}`;
}

export const rehearsedAlarms = ({ alarms }) =>
  alarms.map(({ time_h, message }) => `${readable(message)} (in rehearsal, at ${time_h.toFixed(1)} h)`);

export function rehearsalPanel(scope, rehearsal) {
  const { finished, alarms, predicted } = rehearsal;
  const names = new Set(
    Object.keys(predicted)
      .filter((name) => name !== "time_h")
      .map((name) => name.replace(/^setpoint\./, "")),
  );
  return panel(
    "Rehearsal",
    element("p", { className: finished ? "" : "problem" }, element("b", {}, rehearsalInWords(rehearsal))),
    hint(`Simulated on the model, with every prompt answered at once.${alarms.length ? "" : " No alarm came."}`),
    element(
      "ul",
      { className: "warnings" },
      rehearsedAlarms(rehearsal).map((text) => element("li", {}, text)),
    ),
    predictionPlots(scope, predicted, [...names], "Time from the start (h)"),
  );
}
