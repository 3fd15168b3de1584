import { listen } from "./gestures.js";
import { node } from "./look.js";
import { Marks } from "./marks.js";
import { LEFT_PX, RIGHT_PX, Strip } from "./strip.js";
import { clockText, hoursText, momentText, within } from "./times.js";

const KEYS = "Arrows move the cursor, and with Shift the view. Plus and minus zoom. Home shows the whole run.";

/** The charts, one above the other, with their events and their one cursor. */
export class Stack {
  hours = null; // of the cursor
  element = node("div", "trend-stack");
  when = node("p", "trend-when");
  spoken = Object.assign(node("p", "trend-spoken"), { ariaLive: "polite" });
  #strips = new Map();

  constructor(view, height, signal) {
    Object.assign(this, { view, height, marks: new Marks(view, signal) });
    Object.assign(this.element, { tabIndex: 0, role: "group", ariaLabel: "Charts", ariaDescription: KEYS });
    Object.assign(this.marks.element.style, { paddingLeft: `${LEFT_PX}px`, paddingRight: `${RIGHT_PX}px` });
    listen(this.element, view, this);
    signal.addEventListener("abort", () => this.#arrange([]));
  }

  /** The width of the plotting area. */
  get pixels() {
    return Math.max(200, this.element.clientWidth - LEFT_PX - RIGHT_PX);
  }

  /** A chart is `{ name, unit, curves, points }`. */
  draw(run, charts, marks, emptyText) {
    this.run = run;
    const { pixels, view: { range } } = this;
    const events = within(marks, range);
    this.#arrange(charts);
    for (const { name, curves, points } of charts) {
      this.#strips.get(name).draw({ curves, points, events, range }, pixels + LEFT_PX + RIGHT_PX, emptyText);
    }
    this.marks.draw(run, events, pixels);
    this.move(this.hours);
  }

  #arrange(charts) {
    for (const [name, strip] of this.#strips) {
      if (!charts.some((chart) => chart.name === name) && this.#strips.delete(name)) strip.destroy();
    }
    let before = this.element.firstChild; // the selection
    for (const { name, unit } of charts) {
      if (!this.#strips.has(name)) {
        this.#strips.set(name, new Strip(name, unit, this.height));
        before.after(this.#strips.get(name).element);
      }
      before = this.#strips.get(name).element;
    }
  }

  /** Puts the cursor at an hour, or away for null. `speak` has a screen reader say the values. */
  move(hours, speak = false) {
    if (!this.run) return;
    const { run, view: { range: [from, to], span } } = this;
    this.hours = hours != null && hours >= from && hours <= to ? hours : null;
    const readings = [...this.#strips.values()].map((strip) => strip.point(this.hours));
    const hoursShown = `${hoursText(from, span)} to ${hoursText(to, span)}`;
    const shown = `Run time ${hoursShown} · ${clockText(run, from)} to ${clockText(run, to)}`;
    this.when.textContent = this.hours == null ? shown : `Cursor at ${momentText(run, this.hours, span)}`;
    this.when.classList.toggle("pointing", this.hours != null);
    if (speak) this.spoken.textContent = `${this.when.textContent}. ${readings.join(" ")}`;
  }
}
