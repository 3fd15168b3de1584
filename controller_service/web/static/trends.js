import { call } from "./api.js";
import { Chart, ESTIMATED, MEASURED, PLANNED } from "./chart.js";
import { byId, words } from "./dom.js";
import { controlled } from "./signals.js";

const BAND_SD = 2;
const EDGE = { stroke: "#1a7f3760", width: 0.5 };

/** The run so far: controlled signals, inputs, key estimates with their uncertainty, and the other measurements. */
export class Trends {
  constructor(state) {
    const first = controlled(state).length ? controlled(state) : state.measurements.slice(0, 1);
    const names = new Set([...first, ...Object.keys(state.inputs), ...state.key_estimates, ...state.measurements]);
    this.panels = [...names].map((name) => {
      const panel = state.key_estimates.includes(name) ? bandPanel(state, name) : linePanel(state, name);
      const { unit } = state.signals[panel.signals[0]];
      const layout = { title: words(name), unit, x: "time in the run (h)", sync: "trends" };
      return { ...panel, chart: new Chart(byId("trends"), { ...layout, lines: panel.lines, band: panel.band }) };
    });
  }

  async update(run) {
    const signals = this.panels.flatMap((panel) => panel.signals.map((signal) => ["signal", signal]));
    if (!signals.length) return;
    const trend = await call("GET", `runs/${run}/trend?${new URLSearchParams(signals)}`);
    for (const { chart, signals, columns } of this.panels) {
      chart.draw(columns(uPlot.join(signals.map((signal) => [trend[signal].time_h, trend[signal].mean]))));
    }
  }

  remove() {
    for (const { chart } of this.panels) chart.remove();
  }
}

function linePanel(state, name) {
  const lines = [
    { signal: name, label: words(name), ...MEASURED },
    { signal: `estimate.${name}`, label: "estimate", ...ESTIMATED, width: 1.5 },
    { signal: `setpoint.${name}`, label: "set point", ...PLANNED },
    { signal: `feedforward.${name}`, label: "feedforward", ...PLANNED },
  ].filter((line) => line.signal in state.signals);
  return { signals: lines.map((line) => line.signal), lines, columns: (joined) => joined };
}

function bandPanel(state, name) {
  const { signals, lines } = linePanel(state, name);
  const edges = [`+${BAND_SD} SD`, `−${BAND_SD} SD`].map((label) => ({ label, ...EDGE }));
  const columns = ([time, deviations, ...values]) => {
    const edge = (sign) =>
      values[0].map((mean, at) => (mean == null || deviations[at] == null ? null : mean + sign * deviations[at]));
    return [time, edge(BAND_SD), edge(-BAND_SD), ...values];
  };
  return { signals: [`estimate_sd.${name}`, ...signals], lines: [...edges, ...lines], band: [0, 1], columns };
}
