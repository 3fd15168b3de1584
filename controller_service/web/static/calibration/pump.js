// Running a pump into a cup. Each test that ends well becomes a point.

import { send } from "../api.js";
import { element, setText } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { allow, button, field, form, row, submitButton } from "../kit/forms.js";
import { numberIn, numberInput } from "../kit/numbers.js";
import { Outcome } from "../kit/outcome.js";
import { bar } from "../kit/parts.js";
import { exact, lowerLabel, quantity, withUnit } from "../labels.js";

export function pumpTests(scope, subject, points, reload) {
  const [setting, seconds] = [numberInput({ min: 0, max: subject.highest }), numberInput({ min: 1, value: 60 })];
  const [start, outcome, progress, status] = [
    submitButton("Run the pump…"),
    new Outcome(),
    bar("Progress of the pump test"),
    element("p", { role: "status" }),
  ];
  const pointOf = (trial) => ({ raw: trial.setting, seconds: trial.elapsed_s });
  const useLast = button("Add it as a point", () => (points.add(pointOf(subject.trial)).focus(), reload()), {
    hidden: true,
  });
  let isAwaited = false;
  const submit = async () => {
    const body = { setting: numberIn(setting), seconds: numberIn(seconds) };
    if (!(await confirmTest(scope, subject, body))) return;
    await outcome.command(`Trying a pump of ${scope.reactor}`, async () => {
      await send("POST", `${scope.path}/calibrations/${encodeURIComponent(subject.signal)}/trial`, body);
      isAwaited = true;
      reload();
    });
  };
  const show = (now) => {
    const { trial } = (subject = now);
    const hasEndedWell = Boolean(trial && !trial.running && !trial.problem && trial.elapsed_s > 0);
    const isNew = () => hasEndedWell && !points.all.some((point) => point.seconds === trial.elapsed_s);
    if (isAwaited && isNew()) points.add(pointOf(trial));
    isAwaited = Boolean(trial?.running);
    const isUnused = isNew();
    useLast.hidden = !isUnused;
    progress.show(trial?.running ? trial.elapsed_s / trial.seconds : null);
    setText(status, trial ? testInWords(trial, subject, isUnused) : "");
    status.className = trial?.problem ? "problem" : "";
    allow(start, !scope.state.run && !trial?.running);
  };
  const range = subject.highest == null ? "Setting" : `Setting, up to ${exact(subject.highest, "", 4)}`;
  const fields = row(field(withUnit(range, subject.raw_unit), setting), field("Time (s)", seconds), start);
  return {
    node: [
      form(submit, fields, outcome.node),
      progress.node,
      element("div", { className: "row between" }, status, useLast),
    ],
    show,
  };
}

function testInWords({ setting, seconds, elapsed_s, running, problem }, { raw_unit }, isUnused) {
  const at = `at ${exact(setting, raw_unit)}`;
  if (running && !elapsed_s) return `The pump has not yet confirmed its start ${at}.`;
  if (running)
    return `The pump is running ${at}: ${elapsed_s.toFixed(0)} of ${exact(seconds, "s")}. Stop ends it early.`;
  if (problem) return `The test ${at} failed: ${problem}`;
  const next = isUnused ? "" : " Weigh the cup, and type the mass below.";
  return `The pump last ran ${at} for ${elapsed_s.toFixed(1)} s.${next}`;
}

function confirmTest(scope, { signal, raw_unit, unit, slope, blank }, { setting, seconds }) {
  const flow = slope * (setting - blank);
  const volume = unit === "mL/min" ? `, or ${quantity((flow * seconds) / 60, "mL", 3)} in all` : "";
  return ask({
    about: scope.state,
    title:
      `Run the ${lowerLabel(signal)} pump of ${scope.reactor} ` +
      `at ${exact(setting, raw_unit)} for ${exact(seconds, "s")}?`,
    facts: [
      `By its present calibration that is ${quantity(flow, unit, 3)}${volume}.`,
      "Its tube must be in the cup, not in the reactor. Tare the cup now.",
    ],
    action: "Run the pump",
  });
}
