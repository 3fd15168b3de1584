import { formatNumber, label, quantity, withUnit } from "../labels.js";
import { BAND_SD, extremesOf, sliceAt } from "./curves.js";
import { axis, AXIS_PX, legendEntry, node, paddedRange } from "./look.js";
import { paint } from "./paint.js";
import { elapsedText, timeTicks, within } from "./times.js";

export const [LEFT_PX, RIGHT_PX] = [AXIS_PX, 40]; // beside the plotting area; all strips have the same, so they line up
const POINT_REACH_PX = 12;

/** One chart of the stack. */
export class Strip {
  #content = { curves: [], points: [], events: [], range: [0, 1], values: [0, 1] };
  #legend = node("ul", "plot-legend");
  #holder = node("div", "plot-holder");
  #cursor = node("div", "trend-cursor");
  #readOut = node("ul", "trend-readout");
  #empty = node("p", "trend-empty");
  #legendKey = "";

  constructor(name, unit, height) {
    Object.assign(this, { unit, height, title: label(name) });
    const caption = node("figcaption", "", node("span", "plot-title", withUnit(this.title, unit)), this.#legend);
    this.element = node("figure", "plot trend-strip", caption, this.#holder);
    this.element.ariaLabel = this.title;
    this.element.dataset.quantity = name;
    const splits = (plot) => timeTicks(this.#content.range, plot.width - LEFT_PX - RIGHT_PX);
    const values = (_, ticks) => ticks.map(elapsedText);
    const options = {
      width: 300,
      height,
      legend: { show: false },
      cursor: { show: false },
      padding: [6, RIGHT_PX, 0, 0],
      scales: { x: { time: false, range: () => this.#content.range }, y: { range: () => this.#content.values } },
      axes: [axis({ size: 24, splits, values }), axis({ size: LEFT_PX, space: 28 })],
      series: [{}, { paths: () => null, points: { show: false } }],
      hooks: { draw: [(plot) => paint(plot, this.#content)] },
    };
    this.plot = new uPlot(options, [[0, 1], [0, 1]], this.#holder);
    this.plot.over.append(this.#empty, this.#cursor, this.#readOut);
  }

  /** `emptyText` stands in the chart if it has nothing to show. */
  draw({ curves, points, events, range }, width, emptyText) {
    const extremes = extremesOf(curves, points, range);
    this.#content = { curves, points, events, range, values: paddedRange(...extremes) };
    this.#empty.textContent = Number.isFinite(extremes[0]) ? "" : emptyText;
    this.#showLegend(curves, points);
    if (width !== this.plot.width) this.plot.setSize({ width, height: this.height });
    this.plot.setData([range, this.#content.values]);
  }

  #showLegend(curves, points) {
    const entries = curves.flatMap(({ label: text, pen, shape, deviation }) => [
      [text, pen, shape],
      ...(deviation ? [[`± ${BAND_SD} SD`, pen, "band"]] : []),
    ]);
    if (points.length) entries.push(["off-line", "text", "diamond"]);
    if (JSON.stringify(entries) === this.#legendKey) return;
    this.#legendKey = JSON.stringify(entries);
    this.#legend.replaceChildren(...entries.map((entry) => legendEntry(...entry).element));
  }

  /** Puts the cursor at an hour, or away for null, and returns the read-out in words. */
  point(hours) {
    const [from, to] = this.#content.range;
    const share = (hours - from) / (to - from);
    this.#cursor.hidden = this.#readOut.hidden = hours == null || share < 0 || share > 1;
    if (this.#cursor.hidden) return "";
    const rows = this.#rowsAt(hours, (POINT_REACH_PX * (to - from)) / (this.plot.width - LEFT_PX - RIGHT_PX));
    this.#cursor.style.left = this.#readOut.style.left = `${100 * share}%`;
    this.#readOut.classList.toggle("leftwards", share > 0.5);
    const { curves, values: [low, high] } = this.#content;
    const level = curves.map((curve) => sliceAt(curve, hours)).find(Boolean)?.mean;
    this.#readOut.classList.toggle("low", level > (low + high) / 2); // out of the curve's way
    this.#readOut.replaceChildren(...rows.map(readOutRow));
    return `${this.title}: ${rows.map(({ name, text }) => `${name} ${text}`).join(", ")}.`;
  }

  #rowsAt(hours, reach) {
    const lines = this.#content.curves.map((curve) => {
      return { name: curve.label, pen: curve.pen, shape: curve.shape, text: this.#describe(curve, hours) };
    });
    const points = within(this.#content.points, [hours - reach, hours + reach]).slice(0, 3).map((point) => {
      return { name: point.name, pen: "text", shape: "diamond", text: quantity(point.signal_value, this.unit) };
    });
    return [...lines, ...points];
  }

  #describe(curve, hours) {
    const slice = sliceAt(curve, hours);
    if (!slice) return "no value";
    const [mean, low, high] = [slice.mean, slice.low, slice.high].map((value) => formatNumber(value));
    if (slice.sd != null) return `${mean} ± ${quantity(BAND_SD * slice.sd, this.unit, 2)}`;
    return quantity(slice.mean, this.unit) + (low === high || curve.shape !== "line" ? "" : ` (${low} to ${high})`);
  }

  destroy() {
    this.plot.destroy();
    this.element.remove();
  }
}

function readOutRow({ name, pen, shape, text }) {
  const { element, value } = legendEntry(name, pen, shape);
  value.textContent = text;
  return element;
}
