import { element, figure } from "./dom.js";

export const MEASURED = { stroke: "#57606a", width: 1 };
export const ESTIMATED = { stroke: "#1a7f37", width: 2 };
export const PLANNED = { stroke: "#0969da", width: 2, dash: [7, 4] };
const BAND = "#1a7f3730";

// uPlot rounds to three decimals, which makes the ticks of a young run or a small signal all alike.
const short = (value) => (Math.abs(value) < 1e6 ? String(value) : value.toExponential().replace("+", ""));
const ticks = (_, splits) => splits.map((each) => short(Number(each.toPrecision(6))));

export const withUnit = (text, unit) => (unit ? `${text} (${unit})` : text);

/**
 * A titled line chart that keeps to its parent's width. `lines` are uPlot series, `band` is the pair of their indices
 * (upper, lower) to shade between, and charts with the same `sync` share a cursor.
 */
export class Chart {
  constructor(parent, { title, unit, x, lines, band, sync, height = 220 }) {
    const holder = element("div");
    this.section = element("section", { ariaLabel: title }, element("h2", {}, withUnit(title, unit)), holder);
    parent.append(this.section);
    const value = (_, reading) => figure(reading);
    const options = {
      width: holder.clientWidth,
      height,
      scales: { x: { time: false } },
      cursor: { sync: { key: sync }, drag: { x: false } },
      axes: [{ label: x, size: 30, labelSize: 20, values: ticks }, { size: 76, values: ticks }],
      series: [{ label: x, value }, ...lines.map((line) => ({ value, points: { show: false }, ...line }))],
      bands: band ? [{ series: band.map((index) => index + 1), fill: BAND }] : [],
    };
    this.plot = new uPlot(options, [[], ...lines.map(() => [])], holder);
    this.resizing = new ResizeObserver(() => this.plot.setSize({ width: holder.clientWidth, height }));
    this.resizing.observe(holder);
  }

  /** `columns` are the positions, then the values of each line. */
  draw(columns) {
    this.plot.setData(columns);
  }

  remove() {
    this.resizing.disconnect();
    this.plot.destroy();
    this.section.remove();
  }
}
