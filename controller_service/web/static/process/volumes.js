// The vessel and the bottles, and telling the service what they really hold.

import { Refusal, send } from "../api.js";
import { element, setText } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { commandButton, field } from "../kit/forms.js";
import { numberIn, numberInput } from "../kit/numbers.js";
import { Outcome } from "../kit/outcome.js";
import { bar, detail, panel } from "../kit/parts.js";
import { bottleForecast, interlockInWords } from "../kit/status.js";
import { exact, label, lowerLabel } from "../labels.js";

const litres = (volume) => `${volume.toFixed(3)} L`;

export function vesselInWords({ volume_l, at_least_l, at_most_l, max_l }) {
  const doubt = at_most_l - at_least_l > 0.001 ? `, or ${at_least_l.toFixed(3)} to ${litres(at_most_l)}` : "";
  return `${litres(volume_l)}${doubt}${max_l == null ? "" : ` (limit ${exact(max_l, "L")})`}`;
}

/** Resolves to whether it was recorded. What the service takes for a slip is asked about first. */
export async function recordEntry(scope, method, path, body) {
  try {
    await send(method, `${scope.path}/${path}`, body);
  } catch (error) {
    const [doubt, isQuestion] = error instanceof Refusal ? String(error.message).split("; if that is right") : [];
    if (!isQuestion) throw error;
    const warnings = [`${doubt[0].toUpperCase()}${doubt.slice(1)}.`];
    const facts = ["Pumps start and stop by this volume."];
    if (!(await ask({ title: `Is that right for ${scope.reactor}?`, warnings, facts, action: "Record it" }))) return false;
    await send(method, `${scope.path}/${path}`, { ...body, confirmed: true });
  }
  return true;
}

/** Shown while there is an entry to take back. */
export function undoButton(scope, outcome) {
  const undo = async () => {
    const facts = [`${scope.state.inventory.vessel.last_entry}.`, ...restarts(scope.state)];
    if (!(await ask({ title: `Undo the last entry of ${scope.reactor}?`, facts, action: "Undo" }))) return;
    outcome.command(`Undoing an entry of ${scope.reactor}`, async () => {
      await send("POST", `${scope.path}/vessel/undo`);
      return "Undone.";
    });
  };
  const node = commandButton("Undo…", undo);
  scope.watch(({ inventory }) => (node.hidden = !inventory.vessel.last_entry));
  return node;
}

function restarts(state) {
  const byHand = Object.keys(state.inputs).filter((name) => state.inputs[name].resumes_at);
  const values = byHand.map((name) => `${label(name)} is ${interlockInWords(state, name)}.`);
  return ["Any pump that was stopped because of it starts again.", ...values];
}

export function volumePanel(scope) {
  const { vessel, bottles } = scope.state.inventory;
  const outcome = new Outcome();
  const rows = [
    ...(vessel ? [vesselRow(scope, outcome)] : []),
    ...Object.keys(bottles).map((name) => bottleRow(scope, name, outcome)),
  ];
  const pumps = Object.keys(scope.state.outputs).map((name) => silentPumpRow(scope, name, outcome));
  return rows.length > 0 && panel("Volumes", element("ul", { className: "items" }, rows, pumps), outcome.node);
}

function silentPumpRow(scope, name, outcome) {
  const record = async () => {
    const title = `Is the pump for ${lowerLabel(name)} of ${scope.reactor} switched off?`;
    const facts = ["It is then counted as standing still, until it answers again. No other pump keeps up with it."];
    const warnings = ["If it is still running, the vessel can flood or drain."];
    if (!(await ask({ title, facts, warnings, action: "Record" }))) return;
    outcome.command(`Recording a pump of ${scope.reactor} as off`, () =>
      send("POST", `${scope.path}/outputs/${encodeURIComponent(name)}/switched-off`),
    );
  };
  const text = element("p", {}, `${label(name)} is taken to run on`);
  const row = element("li", {}, text, commandButton("Switched off…", record));
  scope.watch(({ inventory }) => (row.hidden = !inventory.may_be_running.includes(name)));
  return row;
}

function vesselRow(scope, outcome) {
  const text = detail();
  scope.watch(({ inventory }) => setText(text, vesselInWords(inventory.vessel)));
  const correct = () =>
    restate(scope, outcome, "vessel", numberInput({ min: 0 }), {
      title: `Correct the volume of ${scope.reactor}?`,
      facts: [`By the pumps' flows, the vessel holds ${text.textContent}.`, ...restarts(scope.state)],
      prompt: "True volume (L)",
    });
  const buttons = [undoButton(scope, outcome), commandButton("Correct…", correct)];
  return element("li", {}, element("p", {}, "Vessel ", text), buttons);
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
      facts: [`Until now: ${text.textContent}.`, ...restarts(scope.state)],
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
    recordEntry(scope, "PUT", path, { volume_l: numberIn(input) }),
  );
}
