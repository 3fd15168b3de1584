// Choosing a recipe, which is checked at once; then rehearsing and starting it.

import { get, send } from "../api.js";
import { withinLimits } from "../control/consequences.js";
import { element } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { button, commandButton, field, row, select } from "../kit/forms.js";
import { Outcome } from "../kit/outcome.js";
import { columns, emptyView, hint, panel, problemLine, stack } from "../kit/parts.js";
import { readable } from "../kit/readable.js";
import { duration } from "../kit/time.js";
import { phaseInWords } from "./commands.js";
import { phaseList } from "./phases.js";
import { rehearsalInWords, rehearsalPanel, rehearsedAlarms } from "./rehearsal.js";

const LARGEST_FILE = 1e6; // bytes
const [CHECK_WITHIN, REHEARSE_WITHIN] = [{ withinS: 120 }, { withinS: 620 }];

export function recipeChooser(scope, above) {
  const [choice, result] = [element("div", { className: "stack" }), element("div", { className: "stack" })];
  const [showChoice, showResult] = [scope.slot(choice), scope.slot(result)];
  const onChoice = (text) => {
    showResult({}, () => emptyView("A recipe's phases appear here once it has passed the check."));
    showChoice({}, (part) => text != null && candidate(part, text, showResult));
  };
  onChoice(null);
  return columns(stack(above, panel("Choose a recipe", sources(scope, onChoice)), choice), result);
}

function sources(scope, onChoice) {
  const [offered, file] = [select([["", "Choose…"]]), element("input", { type: "file", accept: ".toml,text/plain" })];
  const [outcome, [problem, showProblem], texts] = [new Outcome(), problemLine(), new Map()];
  const show = (offers) => {
    for (const { name, text } of offers) {
      if (!texts.has(name)) offered.append(element("option", { value: name }, name));
      texts.set(name, text);
    }
    offered.options[0].text = texts.size ? "Choose…" : "None for this reactor";
  };
  scope.poll(30, () => get(`${scope.path}/recipes`, CHECK_WITHIN), show, showProblem);
  offered.onchange = () => {
    file.value = "";
    outcome.say("");
    onChoice(texts.get(offered.value));
  };
  file.onclick = () => (file.value = ""); // so that a file that was mended can be opened again
  file.onchange = async () => {
    const [chosen] = file.files;
    const text = chosen?.size <= LARGEST_FILE ? await chosen.text().catch(() => null) : null;
    offered.value = "";
    outcome.say(
      chosen && text == null ? "This file cannot be read as a recipe, which is a short text file." : "",
      true,
    );
    onChoice(text);
  };
  return [
    row(field("On offer", offered, "broad"), field("Or open a file (.toml)", file, "broad")),
    problem,
    outcome.node,
  ];
}

function candidate(scope, text, showResult) {
  const [node, outcome] = [panel("Check"), new Outcome()];
  let [recipe, rehearsal] = [null, null];
  const show = () => {
    const startOf = new Map(rehearsal?.phases.map(({ number, start_h }) => [number, `at ${start_h.toFixed(1)} h`]));
    showResult({}, () =>
      panel(`Phases of ${recipe.name}`, phaseList(recipe.phases, (number) => startOf.get(number)).node),
    );
  };
  const [rehearsed, waiting] = [
    element("div", { className: "stack" }),
    element("progress", { hidden: true, ariaLabel: "Rehearsing" }),
  ];
  const showRehearsal = scope.slot(rehearsed);
  const rehearse = () =>
    outcome.query(async () => {
      waiting.hidden = false;
      rehearsal = await send("POST", `${scope.path}/recipe/rehearsal`, { text }, REHEARSE_WITHIN).finally(
        () => (waiting.hidden = true),
      );
      if (scope.ended) return;
      showRehearsal({}, (part) => rehearsalPanel(part, rehearsal));
      show();
    });
  node.append(outcome.node);
  outcome.query(async () => {
    recipe = await send("POST", `${scope.path}/recipe/check`, { text }, CHECK_WITHIN);
    if (scope.ended) return;
    const start = commandButton("Start recipe…", () => startRecipe(scope, { text, recipe, rehearsal }, outcome), {
      className: "primary",
    });
    const verdict = element("p", {}, element("b", {}, recipe.name), ` fits ${scope.reactor}.`);
    outcome.node.before(
      verdict,
      hint(recipe.description),
      element(
        "ul",
        { className: "warnings" },
        recipe.warnings.map((warning) => element("li", {}, readable(warning))),
      ),
      row(button("Rehearse on the simulator", rehearse), start),
      waiting,
    );
    show();
  });
  return [node, rehearsed];
}

async function startRecipe(scope, { text, recipe, rehearsal }, outcome) {
  const { state } = scope;
  const facts = [
    state.run
      ? `It takes over the run, after ${duration(state.run.elapsed_h)}.`
      : "It starts a run, and pumps will move.",
    phaseInWords(recipe.phases[0]),
    ...withinLimits(state),
    rehearsal ? rehearsal.finished && rehearsalInWords(rehearsal) : "It has not been rehearsed.",
  ];
  const warnings = [
    ...(state.run ? [] : state.warnings),
    ...recipe.warnings.map(readable),
    rehearsal?.finished === false && rehearsalInWords(rehearsal),
    ...(rehearsal ? rehearsedAlarms(rehearsal) : []),
  ];
  const title = `Start ${recipe.name} on ${state.name}?`;
  if (!(await ask({ about: state, title, facts, warnings, action: "Start recipe" }))) return;
  outcome.command(`Starting a recipe on ${state.name}`, () =>
    send("POST", `${scope.path}/recipe`, { text }, CHECK_WITHIN),
  );
}
