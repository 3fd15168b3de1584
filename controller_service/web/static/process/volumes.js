// The vessel and the bottles, and telling the service what they really hold.

import { send } from "../api.js";
import { element, setText } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { commandButton, field } from "../kit/forms.js";
import { numberIn, numberInput } from "../kit/numbers.js";
import { Outcome } from "../kit/outcome.js";
import { bar, detail, panel } from "../kit/parts.js";
import { bottleForecast } from "../kit/status.js";
import { exact, label, lowerLabel } from "../labels.js";

const RESTART = "Any pump that was stopped because of it starts again.";
const litres = (volume) => `${volume.toFixed(3)} L`;

export function vesselInWords({ volume_l, at_most_l, max_l }) {
  const doubt = at_most_l - volume_l > 0.001 ? `, or up to ${litres(at_most_l)}` : "";
  return `${litres(volume_l)}${doubt}${max_l == null ? "" : ` (limit ${exact(max_l, "L")})`}`;
}

export function volumePanel(scope) {
  const { vessel, bottles } = scope.state.inventory;
  const outcome = new Outcome();
  const rows = [
    ...(vessel ? [vesselRow(scope, outcome)] : []),
    ...Object.keys(bottles).map((name) => bottleRow(scope, name, outcome)),
  ];
  return rows.length > 0 && panel("Volumes", element("ul", { className: "items" }, rows), outcome.node);
}

function vesselRow(scope, outcome) {
  const text = detail();
  scope.watch(({ inventory }) => setText(text, vesselInWords(inventory.vessel)));
  const correct = () =>
    restate(scope, outcome, "vessel", numberInput({ min: 0 }), {
      title: `Correct the volume of ${scope.reactor}?`,
      facts: [`By the pumps' flows, the vessel holds ${text.textContent}.`, RESTART],
      prompt: "True volume (L)",
    });
  return element("li", {}, element("p", {}, "Vessel ", text), commandButton("Correct…", correct));
}

function bottleRow(scope, name, outcome) {
  const { type, capacity_l } = scope.state.inventory.bottles[name];
  const [text, level, spoken] = [detail(), bar(`Level of ${name}`), lowerLabel(`bottle.${name}`)];
  scope.watch(({ inventory: { bottles } }) => {
    setText(
      text,
      `${bottles[name].volume_l.toFixed(2)} of ${exact(capacity_l, "L")}, ${bottleForecast(bottles[name])}`,
    );
    level.show(bottles[name].volume_l / capacity_l);
  });
  const [verb, value] = type === "waste" ? ["Emptied", 0] : ["Refilled", capacity_l];
  const renew = () =>
    restate(scope, outcome, `bottles/${encodeURIComponent(name)}`, numberInput({ min: 0, max: capacity_l, value }), {
      title: `${verb} the ${spoken} of ${scope.reactor}?`,
      facts: [`Until now: ${text.textContent}.`, RESTART],
      prompt: `Now in the ${spoken} (L)`,
    });
  return element(
    "li",
    {},
    element("p", {}, `${label(`bottle.${name}`)} `, text, level.node),
    commandButton(`${verb}…`, renew),
  );
}

async function restate(scope, outcome, path, input, { title, facts, prompt }) {
  if (!(await ask({ title, facts, content: field(prompt, input), action: "Record" }))) return;
  outcome.command(`Recording a volume of ${scope.reactor}`, () =>
    send("PUT", `${scope.path}/${path}`, { volume_l: numberIn(input) }),
  );
}
