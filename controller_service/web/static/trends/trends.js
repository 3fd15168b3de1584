import { explain } from "../api.js";
import { Choices } from "./choices.js";
import { curveOf } from "./curves.js";
import { node, watchLook } from "./look.js";
import { poll } from "./poller.js";
import { quantityOf, tracesOf, unitOf } from "./quantities.js";
import { Samples } from "./samples.js";
import { fetchRun } from "./source.js";
import { Stack } from "./stack.js";
import { Story } from "./story.js";
import { createToolbar } from "./toolbar.js";
import { View } from "./view.js";

const SETTLE_MS = 150; // a drag or a pinch is fetched for once it rests

/**
 * The linked charts of a run, given by name or number. `live` keeps them up to date until the run ends. `compact` shows
 * the controlled signals and the inputs only. `refresh()` looks again at once, as after a note on a stored run.
 */
export function createTrends(container, { run, live = false, compact = false }) {
  const trends = new Trends(container, run, live, compact);
  return { destroy: () => trends.destroy(), refresh: () => void trends.refresh() };
}

class Trends {
  #ended = new AbortController();
  #view = new View(() => this.#moved());
  #samples = new Samples();
  #other = null; // `{ run, samples }` of the run laid over
  #choices = null;
  #loads = 0; // of samples, under way or about to be
  #settling = null;
  #problem = "";
  #status = Object.assign(node("p", "trend-status", "Loading the trends…"), { role: "status" });

  constructor(container, run, live, compact) {
    const { signal } = this.#ended;
    Object.assign(this, { live, compact, story: new Story(run), toolbar: createToolbar(this.#view, compact) });
    const stack = (this.stack = new Stack(this.#view, compact ? 150 : 190, signal));
    this.head = node("div", "trend-head", this.toolbar.element, stack.when, this.#status, stack.marks.element);
    this.root = node("div", `trends waiting${compact ? " compact" : ""}`, this.head, stack.element, stack.spoken);
    container.append(this.root);
    watchLook(this.root, signal, { resized: () => this.#moved(), recoloured: () => this.#draw() });
    this.refresh = poll(() => this.#update(), (error) => this.#failed(error), signal);
  }

  destroy() {
    this.#ended.abort();
    clearTimeout(this.#settling);
    this.root.remove();
  }

  get #running() {
    return this.live && !this.story.run?.ended;
  }

  /** Resolves to whether there will be more to fetch. */
  async #update() {
    const { story } = this;
    await story.loadRun();
    if (this.#ended.signal.aborted) return false;
    if (!story.run) {
      this.#say(this.live ? "Waiting for the first samples of the run…" : `There is no run ${story.wanted}.`);
      return this.live;
    }
    this.#choices ??= this.#offerChoices();
    await this.#loadOther();
    this.#view.end = story.run.duration_h;
    await Promise.all([this.#loadSamples(), story.loadEvents()]);
    this.#problem = "";
    this.#draw();
    return this.#running;
  }

  #offerChoices() {
    const choices = new Choices(this.story.run, this.story.runs, this.compact, () => this.#chosen());
    if (!this.compact) {
      this.toolbar.element.append(choices.controls);
      this.toolbar.element.after(choices.panel);
    }
    return choices;
  }

  #chosen() {
    if (this.#choices.other === (this.#other?.run.name ?? "")) return this.#moved();
    [this.#other, this.#view.otherEnd] = [null, 0];
    this.refresh();
  }

  async #loadOther() {
    const name = this.#choices.other;
    if (!name || this.#other?.run.ended) return;
    const run = await fetchRun(name);
    if (name !== this.#choices.other) return;
    this.#other = { run, samples: this.#other?.samples ?? new Samples() };
    this.#view.otherEnd = run.duration_h;
  }

  #tracesOf(name) {
    return tracesOf(name, this.story.run, this.#other?.run, this.#choices.truth);
  }

  async #loadSamples() {
    const traces = this.#choices.names.flatMap((name) => this.#tracesOf(name));
    const load = (samples, run, wanted) => {
      const signals = wanted.flatMap((trace) => [trace.signal, trace.deviation]).filter(Boolean);
      return samples.load(run, signals, this.#view.range, this.stack.pixels);
    };
    this.#loads += 1;
    await Promise.all([
      load(this.#samples, this.story.run, traces.filter((trace) => !trace.other)),
      this.#other && load(this.#other.samples, this.#other.run, traces.filter((trace) => trace.other)),
    ]).finally(() => (this.#loads -= 1));
  }

  /** Shows the new view at once with the samples at hand, and then fetches the right ones. */
  #moved() {
    if (!this.#choices || this.#ended.signal.aborted) return;
    clearTimeout(this.#settling);
    this.#settling = setTimeout(() => {
      this.#settling = null;
      this.#loadSamples().then(() => this.#draw(), () => this.refresh()); // which says what is wrong, and tries on
    }, SETTLE_MS);
    this.#draw();
  }

  #failed(error) {
    this.#problem = `The trends are not up to date. ${explain(error)} Trying again…`;
    this.#say(this.#problem);
    this.#draw();
  }

  #draw() {
    if (!this.#choices || this.#ended.signal.aborted) return;
    const { run, marks, points } = this.story;
    const samplesOf = (trace) => (trace.other ? this.#other.samples : this.#samples);
    const charts = this.#choices.names.map((name) => ({
      name,
      unit: unitOf(run, name),
      curves: this.#tracesOf(name).map((trace) => curveOf(trace, samplesOf(trace).bySignal)),
      points: points.filter((point) => quantityOf(run, point.signal) === name),
    }));
    const busy = this.#loads > 0 || this.#settling !== null;
    const nothing = this.#running && run.duration_h < 1 / 60 ? "No samples yet" : "No good samples in this range";
    this.root.classList.remove("waiting");
    this.root.ariaBusy = String(busy);
    this.stack.draw(run, charts, marks, busy || this.#problem ? "" : nothing);
    this.toolbar.update(this.#running);
    this.#say(this.#problem || this.#remark(charts));
  }

  #remark(charts) {
    if (!charts.length) return "No signal is chosen. Choose some under Signals.";
    if (!this.#other || charts.some((chart) => chart.curves.some((curve) => curve.other))) return "";
    return `Run ${this.#other.run.number} has none of these signals in the same unit.`;
  }

  #say(text) {
    if (this.#status.textContent !== text) this.#status.textContent = text;
    this.root.classList.toggle("stale", Boolean(text) && text === this.#problem);
  }
}
