// Changing a set point at once.

import { send } from "../api.js";
import { setText } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { allow, field, form, row, submitButton } from "../kit/forms.js";
import { followersOf, isClosed, loopLabel, modeInWords, outputsOf, setpointObstacle } from "../kit/loops.js";
import { numberIn, numberInput } from "../kit/numbers.js";
import { Outcome } from "../kit/outcome.js";
import { hint, panel } from "../kit/parts.js";
import { controlled, valueOf } from "../kit/readings.js";
import { exact, label, lowerLabel, withUnit } from "../labels.js";
import { transitionsUnderWay } from "../process/transition.js";
import { obstacles, scheduleEnding, transitionsEnding, withinLimits } from "./consequences.js";

export function setpointsPanel(scope) {
  const forms = controlled(scope.state).map((signal) => setpointForm(scope, signal));
  return forms.length > 0 && panel("Set points", transitionsUnderWay(scope), forms);
}

function limitsInWords({ min, max, unit }) {
  if (min == null) return max == null ? "" : `At most ${exact(max, unit)}.`;
  return max == null ? `At least ${exact(min, unit)}.` : `From ${exact(min)} to ${exact(max, unit)}.`;
}

function setpointForm(scope, signal) {
  const [limits, name] = [scope.state.setpoints[signal], `setpoint.${signal}`];
  const input = numberInput({ min: limits.min, max: limits.max });
  const [change, note, outcome] = [submitButton("Change…"), hint(), new Outcome()];
  scope.watch((state) => {
    const obstacle = state.run ? setpointObstacle(state, signal) : "Changing it needs a run.";
    for (const control of [input, change]) allow(control, !obstacle);
    setText(note, [`Now ${valueOf(state, name)}.`, limitsInWords(limits), obstacle].filter(Boolean).join(" "));
  });
  const submit = () => changeSetpoint(scope, signal, numberIn(input), outcome);
  return form(submit, row(field(withUnit(label(name), limits.unit), input), change), note, outcome.node);
}

async function changeSetpoint(scope, signal, value, outcome) {
  const [about, name] = [scope.state, `setpoint.${signal}`];
  const [wanted, followers] = [exact(value, about.setpoints[signal].unit), followersOf(about, signal)];
  const open = followers.filter((loop) => !isClosed(about.loops[loop].mode));
  const outputs = followers.filter((loop) => !open.includes(loop)).flatMap((loop) => outputsOf(about, loop));
  const facts = [
    `It jumps from ${valueOf(about, name)} to ${wanted}, with no transition.`,
    ...transitionsEnding(about, signal),
    scheduleEnding(about, signal),
    ...open.map((loop) => `The ${loopLabel(loop)} is ${modeInWords(about.loops[loop].mode)}, and does not follow it.`),
    ...(about.mode === "automatic"
      ? withinLimits(about, outputs)
      : [`The reactor is in ${about.mode} mode, so no output changes now.`]),
  ];
  const title = `Change the ${lowerLabel(name)} of ${about.name} to ${wanted}?`;
  if (!(await ask({ about, title, facts, warnings: obstacles(about, outputs), action: "Change" }))) return;
  await outcome.command(`Changing the ${lowerLabel(name)} of ${about.name}`, async () => {
    await send("PUT", `${scope.path}/setpoints/${encodeURIComponent(signal)}`, { value });
    return `Changed to ${wanted}.`;
  });
}
