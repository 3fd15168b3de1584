import { element, setText } from "../dom.js";
import { detail } from "../kit/parts.js";
import { controlled, ofKind, reading, shownBy, valueOf } from "../kit/readings.js";
import { ownerInWords } from "../kit/status.js";
import { label, quantity } from "../labels.js";

const BAND_SD = 2;

/** Tiles for what is controlled, for what moves it, for the estimates that no sensor shows, and for formulas. */
export function keyValues(scope) {
  const { state } = scope;
  const tile = (name, signal, explain) => {
    const note = detail();
    scope.watch((now) => setText(note, explain(now)));
    return element(
      "div",
      { role: "group", ariaLabel: label(name) },
      element("span", {}, label(name)),
      reading(scope, signal),
      note,
    );
  };
  const followed = controlled(state).map((name) => {
    const [signal, setpoint] = [shownBy(state, name), `setpoint.${name}`];
    if (!signal) return tile(setpoint, setpoint, () => "");
    return tile(signal, signal, (now) => `set point ${valueOf(now, setpoint)}`);
  });
  const measured = followed.length
    ? []
    : state.measurements.slice(0, 1).map((name) => tile(name, name, () => "measured"));
  const inputs = Object.keys(state.inputs).map((name) => tile(name, name, (now) => ownerInWords(now, name)));
  const estimates = state.key_estimates.map((name) =>
    tile(name, `estimate.${name}`, ({ signals: { [`estimate_sd.${name}`]: sd } }) =>
      sd.value == null ? "estimated" : `estimated, ± ${quantity(BAND_SD * sd.value, sd.unit, 2)}`,
    ),
  );
  const calculated = ofKind(state, "calculated")
    .filter((name) => !(name in state.setpoints))
    .map((name) => tile(name, name, () => "calculated"));
  return element("div", { className: "tiles" }, followed, measured, inputs, estimates, calculated);
}

export function allValues(scope) {
  const names = Object.keys(scope.state.signals).filter((name) => !name.startsWith("estimate_sd."));
  const line = (name) =>
    element("div", { role: "group", ariaLabel: label(name) }, element("span", {}, label(name)), reading(scope, name));
  const list = element("div", { className: "all-values" }, names.map(line));
  return element("details", { className: "panel" }, element("summary", {}, "All values"), list);
}
