// Every reactor at a glance. A few get their diagram; many get a tile each.

import { alarmsOf, byUrgency, priorityMark } from "../alarms/alarms.js";
import { element, setText } from "../dom.js";
import { bar, hint } from "../kit/parts.js";
import { readable } from "../kit/readable.js";
import { controlled, doubtAbout, reading, shownBy, valueOf } from "../kit/readings.js";
import { bottleForecast, modeBadge, runInWords, simulationBadge, transitionVerb } from "../kit/status.js";
import { label, lowerLabel } from "../labels.js";
import { diagram } from "../process/diagram.js";
import { isActive } from "../recipe/status.js";
import { compactTrend } from "../runs/trends.js";
import { reactorLink } from "../shell/links.js";
import { live } from "../shell/live.js";

const MOST_DIAGRAMS = 4;
const MOST_VALUES = 3;

export function overviewView(scope) {
  const count = live.reactors.size;
  const summary = element("span", { className: "muted" });
  scope.watch(() => {
    const running = [...live.reactors.values()].filter((each) => each.run).length;
    setText(summary, `${count} reactor${count === 1 ? "" : "s"}, ${running} with a run under way`);
  });
  const roomy = count <= MOST_DIAGRAMS;
  const cards = [...live.reactors.keys()].map((name) => card(scope.child(name), roomy));
  return [
    element("div", { className: "heading" }, element("h1", {}, "Overview"), summary),
    element(
      "div",
      { className: `cards ${roomy ? "roomy" : ""}` },
      cards,
      count === 1 && compactTrend(scope.child([...live.reactors.keys()][0])),
    ),
  ];
}

function card(scope, roomy) {
  const { name, description, simulated } = scope.state;
  const title = element("h2", {}, element("a", { href: reactorLink(name) }, name));
  const run = element("span", { className: "muted" });
  const node = element(
    "section",
    { ariaLabel: name },
    element("div", { className: "row" }, title, modeBadge(scope)),
    element("div", { className: "row" }, run, simulationBadge({ simulated })),
    roomy && [hint(description), diagram(scope)],
    element("div", { className: "card-facts" }, values(scope), activity(scope), trouble(scope)),
  );
  scope.watch((state) => {
    setText(run, runInWords(state));
    node.className = `panel card ${alarmsOf(state).sort(byUrgency)[0]?.priority ?? ""}`;
  });
  return node;
}

function values(scope) {
  const { state } = scope;
  const main = controlled(state).filter((name) => shownBy(state, name));
  const names = [...new Set([...(main.length ? main : state.measurements).slice(0, 2), ...Object.keys(state.inputs)])];
  const line = (name) => {
    const setpoint = main.includes(name) && element("small");
    if (setpoint) scope.watch((now) => setText(setpoint, `set point ${valueOf(now, `setpoint.${name}`)}`));
    return [
      element("dt", {}, label(shownBy(state, name))),
      element("dd", {}, reading(scope, shownBy(state, name)), setpoint),
    ];
  };
  return element("dl", { className: "values" }, names.slice(0, MOST_VALUES).map(line));
}

function activity(scope) {
  const [phase, bottle, progress] = [element("p"), hint(), bar("Progress of the phase")];
  scope.watch((state) => {
    const { recipe, mode, inventory, transitions } = state;
    const isHeld = mode !== "automatic";
    const moving = transitions.map(({ signal }) => `${transitionVerb(state, signal)} ${lowerLabel(signal)}`).join(". ");
    const isOn = isActive(recipe);
    const word = recipe?.needs.includes("resume") ? "Paused in phase" : isHeld ? "Standing still in phase" : "Phase";
    const step = isOn && `${word} ${recipe.phase} of ${recipe.phase_count}: ${recipe.phase_name}`;
    setText(phase, step || moving || (recipe ? `Recipe ${recipe.status}` : ""));
    progress.show(
      isOn ? recipe.progress : transitions.length ? transitions[0].elapsed_h / transitions[0].duration_h : null,
    );
    const flowing = Object.entries(inventory.bottles).filter(([, each]) => each.hours_left != null);
    const [first] = flowing.sort(([, one], [, other]) => one.hours_left - other.hours_left);
    setText(bottle, first ? `${label(`bottle.${first[0]}`)} ${bottleForecast(first[1])}` : "");
  });
  return [phase, progress.node, bottle];
}

function trouble(scope) {
  const node = element("div", { className: "trouble" });
  const show = scope.slot(node);
  scope.watch((state) => {
    const [worst, ...others] = alarmsOf(state).sort(byUrgency);
    const more = others.length ? ` (and ${others.length} more)` : "";
    const text = worst && `${worst.active ? "" : "Back to normal: "}${readable(worst.message)}${more}`;
    const doubted = state.measurements
      .filter((name) => doubtAbout(state, name))
      .map(lowerLabel)
      .join(", ");
    const prompt = state.recipe?.prompt;
    show(JSON.stringify([text, worst?.priority, prompt, doubted]), () => [
      worst && element("p", {}, priorityMark(worst.priority), element("span", {}, text)),
      prompt && element("p", {}, element("span", { className: "mark" }, "To do"), element("span", {}, prompt)),
      doubted && element("p", { className: "doubtful" }, `No good reading of ${doubted}`),
    ]);
  });
  return node;
}
