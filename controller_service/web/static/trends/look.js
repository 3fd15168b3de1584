// What all charts have in common: the theme's colours, axes that suit any magnitude, and the legend.
import { formatUnit } from "../labels.js";

export const AXIS_PX = 80;
export const DASH = [7, 5];

const colours = new Map(); // reading a style while drawing would make the browser lay the page out again
document.addEventListener("themechange", () => colours.clear());

/** The present value of a variable of theme.css, such as "pen-1". */
export function colour(name) {
  if (!colours.get(name)) colours.set(name, getComputedStyle(document.body).getPropertyValue(`--${name}`).trim());
  return colours.get(name) || "grey";
}

/** Children that are strings stay text. */
export function node(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

const isPlain = (size) => size < 1e6 && size >= 1e-3;

/** All with the same decimals and power of ten. uPlot's own have three decimals, which makes small ticks all alike. */
export function tickLabels(splits) {
  const largest = Math.max(...splits.map(Math.abs));
  const power = isPlain(largest) || !largest ? 0 : Math.floor(Math.log10(largest) + 1e-9);
  const scaled = splits.map((split) => Number((split / 10 ** power).toFixed(9)));
  let decimals = 0;
  while (scaled.some((value) => Number(value.toFixed(decimals)) !== value)) decimals += 1;
  const factor = power ? `×${formatUnit(`10^${power}`)}` : "";
  return scaled.map((value) => (value ? value.toFixed(decimals).replace("-", "−") + factor : "0"));
}

/** A margin around the data, and never so narrow a range that its ticks would outgrow the axis. */
export function paddedRange(low, high) {
  if (!Number.isFinite(low) || !Number.isFinite(high)) return [0, 1];
  const size = Math.max(Math.abs(low), Math.abs(high));
  if (size < 1e-28) return [-0.05, 1];
  const flat = high - low < 1e-9 * size;
  const margin = flat ? 0.05 * size : Math.max(0.08 * (high - low), (isPlain(size) ? 1e-4 : 1e-2) * size);
  return [low - margin, high + margin];
}

export function axis(options) {
  const font = `12px ${getComputedStyle(document.body).fontFamily}`;
  const line = { stroke: () => colour("line"), width: 1 };
  const values = (_, splits) => tickLabels(splits);
  const text = { stroke: () => colour("muted"), font, labelFont: font };
  return { ...text, grid: { ...line, width: 0.5 }, ticks: { ...line, size: 4 }, gap: 3, values, ...options };
}

/** An entry of a legend. `shape` is line, dashed, dotted, band, point or diamond. */
export function legendEntry(text, pen, shape) {
  const swatch = node("span", `swatch swatch-${shape}`);
  swatch.style.color = `var(--${pen})`;
  const value = node("span", "legend-value");
  return { element: node("li", "", swatch, node("span", "legend-name", text), value), value };
}

/** Calls back when `holder` has another width or the theme has changed, until `signal` is aborted. */
export function watchLook(holder, signal, { resized, recoloured }) {
  let width = holder.clientWidth;
  let frame;
  const observer = new ResizeObserver(() => {
    if (!holder.clientWidth || holder.clientWidth === width) return;
    width = holder.clientWidth;
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(resized); // resizing inside the observer would be reported as a loop
  });
  observer.observe(holder);
  document.addEventListener("themechange", recoloured, { signal });
  signal.addEventListener("abort", () => {
    observer.disconnect();
    cancelAnimationFrame(frame);
  });
}
