import { Chart, ESTIMATED, PLANNED } from "./chart.js";
import { asTyped, byId, element, figure, words } from "./dom.js";

const roundedUp = (hours) => Math.ceil(hours * 100) / 100; // so that it is accepted when typed in

/** Shows a feasible transition's preview, and resolves to whether the operator confirmed it. */
export function confirmPreview(state, body, preview) {
  const dialog = byId("preview");
  const unit = state.signals[`setpoint.${body.signal}`].unit;
  const move = `from ${figure(preview.origin)} to ${asTyped(body.target)} ${unit} in ${body.duration_h} h`;
  byId("preview-title").textContent = `Move ${words(body.signal)} ${move}?`;
  const facts = [
    preview.medium_l != null && `Medium needed: ${preview.medium_l.toPrecision(3)} L`,
    preview.shortest_duration_h != null && `Shortest feasible duration: ${roundedUp(preview.shortest_duration_h)} h`,
    state.run?.step && "It ends the schedule.",
  ];
  byId("preview-facts").replaceChildren(
    ...facts.filter(Boolean).map((text) => element("li", {}, text)),
    ...preview.warnings.map((text) => element("li", { className: "problem" }, text)),
  );
  dialog.returnValue = "";
  dialog.show(); // not modal, which would put the stop button out of reach
  dialog.onkeydown = (event) => event.key === "Escape" && dialog.close();
  const names = [body.signal, ...Object.keys(state.inputs)].filter((name) => name in preview.predicted);
  const charts = names.map((name) => chart(name, state, preview.predicted));
  byId("transition").inert = true;
  return new Promise((resolve) => {
    dialog.onclose = () => {
      byId("transition").inert = false;
      charts.forEach((each) => each.remove());
      resolve(dialog.returnValue === "confirm");
    };
  });
}

function chart(name, state, predicted) {
  const setpoint = predicted[`setpoint.${name}`];
  const lines = [{ label: "predicted", ...ESTIMATED }, ...(setpoint ? [{ label: "set point", ...PLANNED }] : [])];
  const { unit } = state.signals[setpoint ? `setpoint.${name}` : name];
  const options = { title: `predicted ${words(name)}`, unit, x: "time from now (h)", lines, height: 170 };
  const drawn = new Chart(byId("preview-charts"), options);
  drawn.draw([predicted.time_h, predicted[name], ...(setpoint ? [setpoint] : [])]);
  return drawn;
}
