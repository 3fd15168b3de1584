// Fitting the points, and storing the fit.

import { send } from "../api.js";
import { element } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { allow, button, commandButton, field, form, row, select } from "../kit/forms.js";
import { numberIn, numberInput } from "../kit/numbers.js";
import { Outcome } from "../kit/outcome.js";
import { hint } from "../kit/parts.js";
import { formatUnit, label, lowerLabel, quantity, withUnit } from "../labels.js";
import { createPlot } from "../trends/plot.js";

const WATER = 0.998; // g/mL at 20 °C
const FORMS = [
  ["auto", "As the points suggest"],
  ["linear", "Straight"],
  ["saturating", "Levelling off"],
];

export function curveInWords({ slope, blank, saturation }, { unit, raw_unit }) {
  const parts = [
    `${quantity(slope, unit)} per ${formatUnit(raw_unit) || "unit"}`,
    blank && `blank ${quantity(blank, raw_unit)}`,
    saturation && `levels off at ${quantity(saturation, raw_unit)}`,
  ];
  return parts.filter(Boolean).join(", ");
}

export function fitStep(scope, subject, points, reload) {
  const path = `${scope.path}/calibrations/${encodeURIComponent(subject.signal)}`;
  const option = points.isPump ? numberInput({ min: 0.1, value: WATER }) : select(FORMS);
  const [outcome, result] = [new Outcome(), element("div", { className: "stack" })];
  const showResult = scope.slot(result);
  const request = () => ({
    points: points.complete,
    ...(points.isPump ? { density: numberIn(option) } : { form: option.value }),
  });
  points.onChange = option.oninput = () => showResult("", () => null); // what is stored is always what was shown
  const store = async (body, fit) => {
    const facts = [`New: ${curveInWords(fit, subject)}.`, `Until now: ${curveInWords(subject, subject)}.`];
    const title = `Store the calibration of ${lowerLabel(subject.signal)} for ${scope.reactor}?`;
    if (!(await ask({ title, facts, warnings: fit.warnings, action: "Store" }))) return;
    await outcome.command(`Storing a calibration of ${scope.reactor}`, async () => {
      const { message, in_use } = await send("PUT", path, body);
      if (in_use) subject = { ...subject, slope: fit.slope, blank: fit.blank, saturation: fit.saturation };
      const verdict = in_use ? "Stored, and in use.\n" : "Stored, but NOT in use yet.\n";
      points.clear();
      showResult({}, () =>
        element("p", { className: "remark prose", role: "status" }, element("b", {}, verdict), message),
      );
      reload();
    });
  };
  const submit = () =>
    outcome.query(async () => {
      const body = structuredClone(request());
      const fit = await send("POST", `${path}/fit`, body);
      if (JSON.stringify(body) === JSON.stringify(request()))
        showResult({}, (part) => fitResult(part, subject, fit, () => store(body, fit)));
    });
  const fields = row(
    field(points.isPump ? "Density of the liquid (g/mL)" : "Curve", option),
    button("Fit the points", null, { type: "submit" }),
  );
  return [form(submit, fields), result, outcome.node];
}

function fitResult(scope, subject, fit, store) {
  const { quality, points, warnings } = fit;
  const [chart, save] = [element("div"), commandButton("Store calibration…", store, { className: "primary" })];
  const xLabel = withUnit(subject.kind === "pump" ? "Setting" : "Reading", subject.raw_unit);
  scope.own(createPlot(chart, { title: label(subject.signal), unit: subject.unit, xLabel })).show(
    points.map((each) => each.raw),
    [
      { label: "Measured", values: points.map((each) => each.value), points: true },
      { label: "Fitted", values: points.map((each) => each.fitted) },
    ],
  );
  scope.watch(({ run }) => allow(save, !run));
  return [
    element("p", {}, element("b", {}, curveInWords(fit, subject))),
    hint(
      `R² ${quality.r_squared.toFixed(4)}; the worst of ${points.length} points is ` +
        `${quantity(quality.largest_error, subject.unit, 2)} off the curve.`,
    ),
    element(
      "ul",
      { className: "warnings" },
      warnings.map((text) => element("li", {}, text)),
    ),
    chart,
    row(save),
  ];
}
