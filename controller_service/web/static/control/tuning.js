// The controllers' settings, for the length of a run.

import { get, send } from "../api.js";
import { element, keyedList, setText } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { allow, commandButton, field, form, row, submitButton } from "../kit/forms.js";
import { listed, outputsOf } from "../kit/loops.js";
import { numberIn, numberInput, setNumber } from "../kit/numbers.js";
import { Outcome } from "../kit/outcome.js";
import { detail, hint, panel, problemLine } from "../kit/parts.js";
import { exact, label, lowerLabel, withUnit } from "../labels.js";
import { withinLimits } from "./consequences.js";

export function tuningPanels(scope) {
  const [list, [problem, showProblem]] = [element("div", { className: "stack" }), problemLine()];
  const keyOf = ({ name, controller }) =>
    JSON.stringify([name, controller.type, controller.settings.map(({ key }) => key)]);
  const show = keyedList(list, keyOf, (loop) => loopPanel(scope.child(), loop, () => reload()));
  const reload = scope.poll(
    3,
    () => get(`${scope.path}/loops`),
    (loops) => show(loops.filter((loop) => loop.controller)),
    showProblem,
  );
  return [list, problem];
}

function loopPanel(scope, loop, reload) {
  const [about, outcome] = [hint(), new Outcome()];
  const fields = loop.controller.settings.map(settingField);
  const apply = submitButton("Apply…");
  const restore = commandButton("Fill in the config's values", () => fields.forEach((each) => each.restore()));
  const submit = () =>
    tune(
      scope,
      loop.name,
      fields.flatMap((each) => each.change()),
      outcome,
    ).then(reload);
  const needsRun = hint();
  scope.watch(({ run }) => setText(needsRun, run ? "New values last until the run ends." : "Tuning needs a run."));
  const body = fields.length
    ? form(
        submit,
        fields.map((each) => each.node),
        row(apply, restore),
        needsRun,
        outcome.node,
      )
    : hint("It has nothing to tune.");
  scope.watch(({ run }) => [apply, restore, ...fields.map((each) => each.input)].forEach((each) => allow(each, run)));
  const show = ({ controller, inputs, period_s }) => {
    setText(about, `${label(controller.type)} controller, for the ${listed(inputs)} every ${exact(period_s, "s")}.`);
    controller.settings.forEach((setting, at) => fields[at].show(setting));
  };
  const node = panel(`Tuning of the ${lowerLabel(loop.name)} loop`, about, body);
  return { node, show, destroy: () => scope.end() };
}

function besideConfig({ value, configured, unit }) {
  if (configured == null) return ", from the recipe";
  return value === configured ? ", as in the config" : `; the config has ${exact(configured, unit)}`;
}

/** The field follows the service's value only for as long as nobody has typed another. */
function settingField(setting) {
  const [input, note] = [numberInput(), detail()];
  const asTyped = (value) => String(Number(value.toPrecision(10)));
  let shown = "";
  return {
    input,
    node: element(
      "div",
      { className: "setting" },
      field(withUnit(label(setting.key), setting.unit), input),
      element("p", {}, setting.description, note),
    ),
    show(now) {
      setting = now;
      if (input.value === shown && shown !== asTyped(now.value)) input.value = asTyped(now.value);
      shown = asTyped(now.value);
      setText(note, `Now ${exact(now.value, now.unit)}${besideConfig(now)}`);
    },
    restore: () => setNumber(input, asTyped(setting.configured ?? setting.value)),
    change: () => (numberIn(input) === Number(shown) ? [] : [{ ...setting, wanted: numberIn(input) }]),
  };
}

async function tune(scope, loop, changes, outcome) {
  if (!changes.length) return outcome.say("Nothing differs from the present settings.");
  const line = ({ key, value, wanted, unit }) => `${label(key)} goes from ${exact(value)} to ${exact(wanted, unit)}.`;
  const facts = [
    ...changes.map(line),
    "It takes over without a jump, and lasts until the run ends.",
    ...withinLimits(scope.state, outputsOf(scope.state, loop)),
  ];
  const title = `Retune the ${lowerLabel(loop)} loop of ${scope.reactor}?`;
  if (!(await ask({ about: scope.state, title, facts, action: "Apply" }))) return;
  const settings = Object.fromEntries(changes.map(({ key, wanted }) => [key, wanted]));
  await outcome.command(`Tuning ${scope.reactor}`, async () => {
    await send("PUT", `${scope.path}/loops/${encodeURIComponent(loop)}/tuning`, { settings }, { withinS: 60 });
    return "Applied.";
  });
}
