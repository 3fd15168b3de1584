import { formatNumber, quantity, withUnit } from "../labels.js";
import { axis, AXIS_PX, colour, DASH, legendEntry, node, paddedRange, watchLook } from "./look.js";

const PENS = 4;
const penOf = (index) => `pen-${(index % PENS) + 1}`;
const orGap = (value) => (Number.isFinite(value) ? value : null);

/**
 * A small chart with a legend, which follows the theme and its container's width.
 *
 * `show(xValues, lines)` replaces what is drawn. A line is `{ label, values, dashed, stepped, points }`; `points` draws
 * dots and no line, and a null is a gap. `xValues` may come in any order.
 */
export function createPlot(container, { xLabel = "", unit = "", title = "", height = 220 } = {}) {
  const [holder, legend] = [node("div", "plot-holder"), node("ul", "plot-legend")];
  const heading = withUnit(title, unit).trim();
  const figure = node("figure", "plot", node("figcaption", "", node("span", "plot-title", heading), legend), holder);
  figure.ariaLabel = title || null;
  container.append(figure);
  const ended = new AbortController();
  const size = () => ({ width: holder.clientWidth || 300, height });
  let [plot, shape] = [null, null];
  watchLook(holder, ended.signal, { resized: () => plot?.setSize(size()), recoloured: () => plot?.redraw(false) });

  function show(xValues, lines) {
    const order = [...xValues.keys()].filter((at) => Number.isFinite(xValues[at]));
    order.sort((one, other) => xValues[one] - xValues[other]);
    const data = [xValues, ...lines.map((line) => line.values)].map((values) => order.map((at) => orGap(values[at])));
    const newShape = JSON.stringify(lines.map(({ values, ...look }) => look));
    if (newShape === shape) return plot.setData(data);
    shape = newShape;
    plot?.destroy();
    const hooks = readOut(legend, lines, unit, xLabel);
    plot = new uPlot({ ...size(), ...options(lines, xLabel), hooks }, data, holder);
  }

  function destroy() {
    ended.abort();
    plot?.destroy();
    figure.remove();
  }

  return { show, destroy };
}

function options(lines, xLabel) {
  const margins = lines.some((line) => line.points);
  const xRange = (_, low, high) => (margins || !(high > low) ? paddedRange(low, high) : [low, high]);
  return {
    legend: { show: false },
    padding: [8, 28, 0, 0],
    cursor: { y: false, drag: { x: false, y: false } },
    scales: { x: { time: false, range: xRange }, y: { range: (_, low, high) => paddedRange(low, high) } },
    axes: [axis({ label: xLabel || null, size: 24, labelSize: 20, space: 80 }), axis({ size: AXIS_PX })],
    series: [{}, ...lines.map(series)],
  };
}

function series(line, index) {
  const stroke = () => colour(penOf(index));
  if (line.points) return { stroke, paths: () => null, points: { show: true, size: 9, fill: stroke } };
  return {
    stroke,
    width: 1.75,
    dash: line.dashed ? DASH.map((length) => length * devicePixelRatio) : [],
    paths: line.stepped ? uPlot.paths.stepped({ align: 1 }) : uPlot.paths.linear(),
    points: { show: false, size: 5, fill: stroke, filter: (plot, at) => alone(plot.data[at]) },
  };
}

/** The indices of values between two gaps, which no line would show. */
function alone(values) {
  const isGap = (at) => values[at] == null;
  const found = [...values.keys()].filter((at) => !isGap(at) && isGap(at - 1) && isGap(at + 1));
  return found.length ? found : null;
}

function readOut(legend, lines, unit, xLabel) {
  const shapeOf = (line) => (line.points ? "point" : line.dashed ? "dashed" : "line");
  const entries = lines.map((line, index) => legendEntry(line.label, penOf(index), shapeOf(line)));
  const position = node("li", "legend-position");
  legend.replaceChildren(...entries.map((entry) => entry.element), position);
  const update = ({ cursor: { idx }, data: [xValues, ...columns] }) => {
    position.textContent = idx == null ? "" : `${xLabel}: ${formatNumber(xValues[idx])}`;
    entries.forEach(({ value }, at) => (value.textContent = idx == null ? "" : quantity(columns[at][idx], unit)));
  };
  return { setCursor: [update] };
}
