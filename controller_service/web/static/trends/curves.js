// From the slices of a signal to what is drawn and read out.
import { firstFrom, within } from "./times.js";

export const BAND_SD = 2;
const NOTHING = { slices: [], reach: 0 };
const BAND_REACH = 2; // times its median: an estimator starts out very unsure, which must not flatten its chart

/** A trace with its `slices`, and with the `sd` of each if it has a deviation. */
export function curveOf(trace, bySignal) {
  const { slices, reach } = bySignal.get(trace.signal) ?? NOTHING;
  if (!trace.deviation) return { ...trace, slices, reach };
  const deviations = new Map(bySignal.get(trace.deviation)?.slices.map((each) => [each.time_h, each.mean]));
  return { ...trace, reach, slices: slices.map((each) => ({ ...each, sd: deviations.get(each.time_h) })) };
}

export const bandEdges = ({ mean, sd }) => [mean - BAND_SD * sd, mean + BAND_SD * sd];

/** The unbroken stretches of slices that have `field`. Bad samples and missing ones both end a stretch. */
export function stretchesOf({ slices, reach }, field) {
  const stretches = [];
  let before = null;
  for (const slice of slices) {
    const good = slice.mean != null && slice[field] != null;
    if (good && before && slice.time_h - before.time_h <= reach) stretches.at(-1).push(slice);
    else if (good) stretches.push([slice]);
    before = good ? slice : null;
  }
  return stretches;
}

/** The slice nearest to an hour, or for a held value the one in force. Nothing in a gap. */
export function sliceAt({ slices, reach, held }, hours) {
  const next = firstFrom(slices, hours + 1e-9);
  const distance = (slice) => (slice ? Math.abs(slice.time_h - hours) : Infinity);
  const inForce = held && distance(slices[next - 1]) <= reach / 2;
  const nearest = inForce || distance(slices[next - 1]) < distance(slices[next]) ? slices[next - 1] : slices[next];
  return distance(nearest) <= reach / 2 && nearest.mean != null ? nearest : null;
}

/** The lowest and highest value that a chart must show. */
export function extremesOf(curves, points, [from, to]) {
  const values = within(points, [from, to]).map((point) => point.signal_value);
  for (const { slices, reach } of curves) {
    const seen = within(slices, [from - reach / 2, to + reach / 2]).filter((slice) => slice.mean != null);
    for (const { low, high } of seen) values.push(low, high);
    const banded = seen.filter((slice) => slice.sd != null);
    const median = banded.map((slice) => slice.sd).sort((one, other) => one - other)[banded.length >> 1];
    for (const { mean, sd } of banded) values.push(...bandEdges({ mean, sd: Math.min(sd, BAND_REACH * median) }));
  }
  return [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];
}
