// Everything that the trends ask the service for.
import { get, runPath } from "../api.js";

const SIGNALS_AT_ONCE = 64;
const EVENTS_AT_ONCE = 2000;

export const fetchRuns = () => get("/api/v1/runs");
export const fetchRun = (run) => get(runPath(run));
export const fetchMeasurements = (run) => get(`${runPath(run)}/measurements`);

/** Resolves to `{ slices, period, reach }` by signal. Slices further apart than `reach` hours have a gap between. */
export async function fetchSamples(run, signals, [from, to], points) {
  const found = new Map();
  for (let first = 0; first < signals.length; first += SIGNALS_AT_ONCE) {
    const query = new URLSearchParams({ from_h: from, to_h: to, points });
    for (const signal of signals.slice(first, first + SIGNALS_AT_ONCE)) query.append("signal", signal);
    for (const [signal, trend] of Object.entries(await get(`${runPath(run)}/trend?${query}`))) {
      const { low, mean, high, period_h: period } = trend;
      const slices = trend.time_h.map((time_h, at) => ({ time_h, low: low[at], mean: mean[at], high: high[at] }));
      found.set(signal, { slices, period, reach: 2 * trend.slice_h + 2.5 * period });
    }
  }
  return found;
}

const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

/** Resolves to all events of these kinds, and asks only for those after the `known` ones if it can. */
export async function fetchEvents(run, kinds, known) {
  const events = known.slice(0, -1);
  for (let page = null; !page || page.length === EVENTS_AT_ONCE; events.push(...page)) {
    const query = new URLSearchParams({ offset: events.length, limit: EVENTS_AT_ONCE });
    for (const kind of kinds) query.append("kind", kind);
    page = await get(`${runPath(run)}/events?${query}`);
    // A note about an earlier moment has pushed the later events along.
    if (events.length === known.length - 1 && !same(page[0], known.at(-1))) return fetchEvents(run, kinds, []);
  }
  return events;
}
