import { fetchSamples } from "./source.js";

const MARGIN = 0.1; // of the view, on each side, so that lines reach the edges and a short drag shows no blank
const OLDEST_MS = 30_000; // in a view of weeks a pixel takes half an hour, and a new spike must not wait for it

/** The samples of one run at the resolution of the view. */
export class Samples {
  bySignal = new Map();
  #asked = 0;
  #have = null;
  #longestPeriod = 0;

  /** Fetches only if something new could be seen. A reply that a later call has overtaken is dropped. */
  async load(run, signals, [from, to], pixels) {
    const ticket = ++this.#asked;
    const key = JSON.stringify([run.name, run.ended, signals, pixels]);
    const wanted = { key, from, to, end: run.duration_h, at: performance.now() };
    if (this.#suffices(wanted, (to - from) / pixels)) return;
    const margin = Math.max(MARGIN * (to - from), 1.5 * this.#longestPeriod);
    const range = [Math.max(0, from - margin), to + margin];
    const covered = Math.min(range[1], run.duration_h) - range[0];
    const points = Math.min(5000, Math.max(1, Math.round((pixels * covered) / (to - from))));
    const found = await fetchSamples(run.name, signals, range, points).catch((error) => {
      if (ticket === this.#asked) throw error;
    });
    if (ticket !== this.#asked) return;
    [this.bySignal, this.#have] = [found, wanted];
    this.#longestPeriod = Math.max(0, ...[...found.values()].map((each) => each.period));
  }

  #suffices({ key, from, to, end, at }, pixel) {
    const have = this.#have;
    if (have?.key !== key || Math.abs(from - have.from) + Math.abs(to - have.to) > pixel) return false;
    if (end === have.end || have.end > to + this.#longestPeriod) return true;
    return end - have.end < pixel && at - have.at < OLDEST_MS;
  }
}
