// Choosing a recipe, which is checked at once; then rehearsing and starting it.

import { get, send } from "../api.js";
import { obstacles, phasesInWords, transitionsEnding, withinLimits } from "../control/consequences.js";
import { element, fill } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { button, commandButton, field, row, select } from "../kit/forms.js";
import { Outcome } from "../kit/outcome.js";
import { columns, emptyView, hint, panel, problemLine, stack } from "../kit/parts.js";
import { readable } from "../kit/readable.js";
import { duration } from "../kit/time.js";
import { phaseList } from "./phases.js";
import { rehearsalInWords, rehearsalPanel, rehearsedAlarms } from "./rehearsal.js";

const LARGEST_FILE = 1e6; // bytes
const [CHECK_WITHIN, REHEARSE_WITHIN] = [{ withinS: 120 }, { withinS: 620 }];

export function recipeChooser(scope, above) {
  const [choice, result] = [element("div", { className: "stack" }), element("div", { className: "stack" })];
  const [showChoice, showResult] = [scope.slot(choice), scope.slot(result)];
  /** Takes `{ origin, text, problem, isCurrent }`, or nothing. */
  const onChoice = (chosen) => {
    showResult({}, () => emptyView("A recipe's phases appear here once it has passed the check."));
    showChoice({}, (part) => chosen && candidate(part, chosen, showResult));
  };
  onChoice();
  return columns(stack(above, panel("Choose a recipe", sources(scope, onChoice)), choice), result);
}

const originOf = ({ file, bundled }) => (bundled ? `${file}, which comes with fermentd` : `${file}, beside the config`);

/** A name that several offers share stays with the one file beside the config that has it. */
function nameOf(offer, offers) {
  const isRival = (each) => each !== offer && each.name === offer.name && (offer.bundled || !each.bundled);
  return offers.some(isRival) ? `${offer.name} (${offer.bundled ? "bundled" : offer.file})` : offer.name;
}

function sources(scope, onChoice) {
  const [offered, file] = [select([["", "Choose…"]]), element("input", { type: "file", accept: ".toml,text/plain" })];
  const [outcome, [problem, showProblem]] = [new Outcome(), problemLine()];
  const load = () => get(`${scope.path}/recipes`, CHECK_WITHIN);
  let [offers, picked, listed] = [[], null, ""];
  const pick = (offer) => {
    picked = offer;
    const isCurrent = async () => {
      show(await load());
      return picked === offer;
    };
    onChoice(offer && { ...offer, origin: originOf(offer), isCurrent });
  };
  const show = (now) => {
    offers = now;
    const same = picked && offers.find((each) => originOf(each) === originOf(picked));
    const names = offers.map((each) => [nameOf(each, offers), each.problem ? " (cannot be used)" : ""]);
    if (listed !== JSON.stringify(names)) {
      listed = JSON.stringify(names);
      const options = names.map(([value, remark]) => element("option", { value }, value + remark));
      fill(offered, element("option", { value: "" }, offers.length ? "Choose…" : "None for this reactor"), options);
    }
    if (offered.selectedIndex !== offers.indexOf(same) + 1) offered.selectedIndex = offers.indexOf(same) + 1;
    if (!picked || (same?.text === picked.text && same.problem === picked.problem)) return;
    const news = same ? "has changed, and is shown below as it is now" : "is no longer on offer";
    outcome.say(`The file ${picked.file} ${news}. Nothing was started.`, true);
    pick(same);
  };
  const reload = scope.poll(30, load, show, showProblem);
  offered.onchange = () => {
    file.value = "";
    outcome.say("");
    pick(offers[offered.selectedIndex - 1]);
    reload(); // the list may be half a minute old
  };
  file.onclick = () => (file.value = ""); // so that a file that was mended can be opened again
  file.onchange = async () => {
    const [chosen] = file.files;
    const read = () => (chosen?.size <= LARGEST_FILE ? chosen.text().catch(() => null) : null);
    const text = await read();
    [offered.value, picked] = ["", null];
    outcome.say(
      chosen && text == null ? "This file cannot be read as a recipe, which is a short text file." : "",
      true,
    );
    // A browser cannot read a file again once it has been edited.
    const isCurrent = async () => {
      if ((await read()) === text) return true;
      outcome.say(`The file ${chosen.name} has changed or moved; open it again. Nothing was started.`, true);
      file.value = "";
      onChoice();
      return false;
    };
    onChoice(text != null && { origin: `${chosen.name}, as you opened it`, text, isCurrent });
  };
  return [
    row(field("On offer", offered, "broad"), field("Or open a file (.toml)", file, "broad")),
    problem,
    outcome.node,
  ];
}

const check = (scope, text) => send("POST", `${scope.path}/recipe/check`, { text }, CHECK_WITHIN);

function candidate(scope, chosen, showResult) {
  const { origin, text, problem } = chosen;
  const [node, outcome] = [panel("Check", hint(`From ${origin}.`)), new Outcome()];
  node.append(outcome.node);
  if (problem) {
    outcome.say(problem, true);
    return node;
  }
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
  outcome.query(async () => {
    recipe = await check(scope, text);
    if (scope.ended) return;
    const start = commandButton("Start recipe…", () => startRecipe(scope, chosen, rehearsal, outcome), {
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

/** The text that was shown is the one that is sent, and only while its file still has it. */
async function startRecipe(scope, { origin, text, isCurrent }, rehearsal, outcome) {
  let recipe;
  await outcome.query(async () => {
    if (await isCurrent()) recipe = await check(scope, text); // against the reactor as it is by now
  });
  if (!recipe || scope.ended) return;
  const { state } = scope;
  const facts = [
    state.run
      ? `It takes over the run, after ${duration(state.run.elapsed_h)}.`
      : "It starts a run, and pumps will move.",
    `It is the file ${origin}.`,
    ...phasesInWords("It begins with", recipe.on_start),
    ...Object.entries(state.setpoints)
      .filter(([name, each]) => each.followed === name && (each.scheduled || recipe.setpoints.includes(name)))
      .flatMap(([name]) => transitionsEnding(state, name)),
    state.run && state.scheduled.length > 0 && "It ends the schedule.",
    ...withinLimits(state),
    rehearsal ? rehearsal.finished && rehearsalInWords(rehearsal) : "It has not been rehearsed.",
  ];
  const warnings = [
    state.run && state.mode !== "automatic" && `It will be refused in ${state.mode} mode; switch to automatic first.`,
    ...obstacles(state),
    ...(state.run ? [] : state.warnings),
    ...recipe.warnings.map(readable),
    rehearsal?.finished === false && rehearsalInWords(rehearsal),
    ...(rehearsal ? rehearsedAlarms(rehearsal) : []),
  ];
  const title = `Start ${recipe.name} on ${state.name}?`;
  if (!(await ask({ about: state, title, facts, warnings, action: "Start recipe" }))) return;
  const options = { ...CHECK_WITHIN, stops: state.stops }; // a Stop may come while the file is read again
  outcome.command(`Starting a recipe on ${state.name}`, async () => {
    if (await isCurrent()) await send("POST", `${scope.path}/recipe`, { text }, options);
  });
}
