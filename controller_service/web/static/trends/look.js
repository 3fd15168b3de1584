// What all charts have in common: the theme's colours, axes that suit any magnitude, and the legend.

export const DASH = [7, 5];
const FONT = "12px system-ui, sans-serif";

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

/** uPlot's own labels have three decimals, which makes the ticks of a small signal all alike. */
export function tickLabels(splits) {
  const largest = Math.max(...splits.map(Math.abs));
  const plain = largest < 1e6 && largest >= 1e-3;
  return splits.map((split) => {
    const value = Math.abs(split) < 1e-10 * largest ? 0 : Number(split.toPrecision(10));
    return (plain || !value ? String(value) : value.toExponential().replace("+", "")).replace(/^-/, "−");
  });
}

/** A margin around the data. A signal that differs only by rounding is drawn flat. */
export function paddedRange(low, high) {
  if (!Number.isFinite(low) || !Number.isFinite(high)) return [0, 1];
  const size = Math.max(Math.abs(low), Math.abs(high));
  if (size < 1e-28) return [-0.05, 1];
  const margin = high - low > 1e-5 * size ? 0.08 * (high - low) : 0.05 * size;
  return [low - margin, high + margin];
}

export function axis(options) {
  const line = { stroke: () => colour("line"), width: 1 };
  const values = (_, splits) => tickLabels(splits);
  const text = { stroke: () => colour("muted"), font: FONT, labelFont: FONT };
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
