import { call } from "./api.js";
import { byId, element, figure, words } from "./dom.js";

const HEIGHT = 290;
const VALUE = { stroke: "#57606a", width: 1 };
const PLANNED = { stroke: "#0969da", width: 2, dash: [7, 4] };

/** One chart for each controlled signal against its set point, and each input against its feedforward. */
export class Trends {
  constructor(state) {
    const has = (name) => name in state.signals;
    const controlled = Object.keys(state.signals)
      .filter((name) => name.startsWith("setpoint."))
      .map((name) => name.slice("setpoint.".length));
    byId("trends").replaceChildren();
    this.charts = [
      ...controlled.map((name) => [name, has(name) ? name : `estimate.${name}`, `setpoint.${name}`, "set point"]),
      ...Object.keys(state.inputs).map((name) => [name, name, `feedforward.${name}`, "feedforward"]),
    ].map(([name, value, planned, label]) => {
      const lines = [{ signal: value, label: words(name), ...VALUE }, { signal: planned, label, ...PLANNED }];
      return createChart(name, state.signals[value].unit, lines.filter((line) => has(line.signal)));
    });
  }

  async update(run) {
    const signals = this.charts.flatMap((chart) => chart.lines.map((line) => ["signal", line.signal]));
    if (!signals.length) return;
    const trend = await call("GET", `runs/${run}/trend?${new URLSearchParams(signals)}`);
    for (const { plot, lines } of this.charts) {
      plot.setData(uPlot.join(lines.map(({ signal }) => [trend[signal].time_h, trend[signal].mean])));
    }
  }
}

function createChart(name, unit, lines) {
  const holder = element("div");
  const title = words(name) + (unit ? ` (${unit})` : "");
  const section = element("section", { ariaLabel: words(name) }, element("h2", {}, title), holder);
  byId("trends").append(section);
  const value = (_, reading) => figure(reading);
  const options = {
    width: holder.clientWidth,
    height: HEIGHT,
    scales: { x: { time: false } },
    cursor: { sync: { key: "trends" }, drag: { x: false } },
    axes: [{ label: "time in the run (h)" }, { size: 60 }],
    series: [{ label: "time (h)", value }, ...lines.map((line) => ({ ...line, value, points: { show: false } }))],
  };
  const plot = new uPlot(options, [[], ...lines.map(() => [])], holder);
  new ResizeObserver(() => plot.setSize({ width: holder.clientWidth, height: HEIGHT })).observe(holder);
  return { plot, lines };
}
