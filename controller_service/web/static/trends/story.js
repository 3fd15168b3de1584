import { marksOf, NEEDED_KINDS } from "./marks.js";
import { fetchEvents, fetchMeasurements, fetchRun, fetchRuns } from "./source.js";

/** What is known of a run apart from its samples. */
export class Story {
  run = null;
  runs = [];
  marks = [];
  points = []; // off-line measurements that belong on a signal
  #events = [];
  #eventCount = 0;
  #measurements = [];

  constructor(wanted) {
    this.wanted = String(wanted);
  }

  /** Leaves `run` null while the historian has not yet stored it, as in the first moment of a run. */
  async loadRun() {
    if (this.run) return void (this.run = await fetchRun(this.run.name));
    this.runs = await fetchRuns();
    const matches = (each) => ["latest", each.name, String(each.number)].includes(this.wanted);
    const found = this.runs.findLast(matches);
    if (found) this.run = await fetchRun(found.name);
  }

  async loadEvents() {
    const { name, event_count: count } = this.run;
    if (count === this.#eventCount) return;
    const events = await fetchEvents(name, NEEDED_KINDS, this.#events);
    if (events.some((event) => event.kind === "measurement")) this.#measurements = await fetchMeasurements(name);
    this.points = this.#measurements.filter((each) => each.signal && !each.withdrawn);
    this.marks = marksOf(events, this.#measurements);
    [this.#events, this.#eventCount] = [events, count];
  }
}
