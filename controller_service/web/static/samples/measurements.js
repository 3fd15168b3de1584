// Off-line measurements, such as a dry weight.

import { runPath, send } from "../api.js";
import { element, fill, keyedList } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { commandButton, field, form, row, submitButton } from "../kit/forms.js";
import { numberIn, numberInput } from "../kit/numbers.js";
import { Outcome } from "../kit/outcome.js";
import { variableOf } from "../kit/readings.js";
import { detail, hint, panel, problemLine } from "../kit/parts.js";
import { dateAndTime, timeField } from "../kit/time.js";
import { exact, lowerLabel } from "../labels.js";
import { getOfRun, isUnderWay } from "../runs/stored.js";

export function measurementPanel(scope, run) {
  const path = `${runPath(run)}/measurements`;
  const [list, outcome, [problem, showProblem]] = [element("ul", { className: "items" }), new Outcome(), problemLine()];
  const withdraw = async (entry) => {
    const facts = [`${entry.name}: ${exact(entry.value, entry.unit)}`, "It is kept, and marked as wrong."];
    if (!(await ask({ title: "Withdraw this measurement?", facts, action: "Withdraw" }))) return;
    await outcome.command("Withdrawing a measurement", () => send("POST", `${path}/${entry.number}/withdraw`));
    reload();
  };
  const showEntries = keyedList(
    list,
    (entry) => `${entry.number} ${entry.withdrawn}`,
    (entry) => entryRow(entry, withdraw),
  );
  const entryForm = createForm(scope, run, (body, done) =>
    outcome.command("Adding a measurement", async () => {
      await send("POST", path, body);
      done();
      reload();
      return "Added the measurement.";
    }),
  );
  const show = (entries) => {
    entryForm.suggest(entries);
    showEntries(entries.reverse());
  };
  const reload = scope.poll(5, () => getOfRun(run, "/measurements"), show, showProblem);
  const about = hint("They are not used for control. One that is named after a signal is drawn on its trend.");
  return panel("Off-line measurements", about, entryForm.node, outcome.node, problem, list);
}

/** It suggests the reactor's variables and the names used before, and fills in their unit. */
function createForm(scope, run, add) {
  const [names, units] = [element("datalist", { id: "measured-names" }), new Map()];
  const [name, value, unit, note] = [
    element("input", { required: true }),
    numberInput(),
    element("input"),
    element("input"),
  ];
  const time = timeField("Sampled at", { ifEmpty: isUnderWay(run) ? "now" : "" });
  name.setAttribute("list", names.id);
  name.onchange = () => (unit.value = units.get(name.value) ?? unit.value);
  unit.autocapitalize = "none";
  for (const [signal, each] of Object.entries(scope.state?.signals ?? {})) {
    if (scope.state.measurements.includes(signal) || signal.startsWith("estimate."))
      units.set(lowerLabel(variableOf(signal)), each.unit);
  }
  const suggest = (entries) => {
    for (const entry of entries) units.set(entry.name, entry.unit);
    if (names.children.length !== units.size)
      fill(
        names,
        [...units.keys()].map((each) => element("option", { value: each })),
      );
  };
  const submit = () => {
    const body = {
      name: name.value,
      value: numberIn(value),
      unit: unit.value,
      sampled_at: time.read(),
      note: note.value,
    };
    add(body, () => (value.value = note.value = time.input.value = ""));
  };
  const fields = [
    row(field("What", name), field("Value", value), field("Unit", unit)),
    field("Remark (optional)", note),
  ];
  return { node: form(submit, names, fields, row(time.node, submitButton("Add measurement"))), suggest };
}

function entryRow(entry, withdraw) {
  const { name, value, unit, sampled_at, time_h, note, user, withdrawn, signal } = entry;
  const finding = element(withdrawn ? "s" : "span", {}, `${name}: `, element("b", {}, exact(value, unit)));
  const about = [dateAndTime(sampled_at), `${time_h.toFixed(2)} h`, user, signal && !withdrawn && "on the trend"];
  const text = element(
    "p",
    { className: "prose" },
    finding,
    note && ` · ${note}`,
    detail(about.filter(Boolean).join(" · ")),
  );
  return {
    node: element(
      "li",
      {},
      text,
      withdrawn
        ? element("span", { className: "muted" }, "Withdrawn")
        : commandButton("Withdraw…", () => withdraw(entry)),
    ),
  };
}
