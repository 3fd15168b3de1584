const DAY = { weekday: "short", day: "numeric", month: "short" };
const CLOCK = new Intl.DateTimeFormat("en-GB", { ...DAY, hour: "2-digit", minute: "2-digit", second: "2-digit" });
const DATE = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });

const TICK_STEPS_S = [5, 10, 15, 30, 60, 120, 300, 600, 900, 1800];
const TICK_STEPS_H = [1, 2, 4, 6, 12, 24, 48, 96, 168, 336, 720, 2160];
const FINE_H = 1.5; // a shorter view counts minutes and seconds, not parts of an hour

/** "489 h 20 min", leaving out what is zero. */
export function elapsedText(hours) {
  const seconds = Math.round(3600 * hours);
  const parts = [[Math.floor(seconds / 3600), "h"], [Math.floor(seconds / 60) % 60, "min"], [seconds % 60, "s"]];
  return parts.filter(([count]) => count).flat().join(" ") || "0";
}

/** As precise as a view of `span` hours can tell apart. */
export function hoursText(hours, span) {
  return span < FINE_H ? elapsedText(hours) : `${hours.toFixed(span < 100 ? 2 : 1)} h`;
}

/** Round times within a range, far enough apart for their labels. */
export function timeTicks([from, to], pixels) {
  const steps = [...TICK_STEPS_S.map((seconds) => seconds / 3600), ...TICK_STEPS_H];
  const roomFor = (step) => (step >= 1 ? 70 : step >= 1 / 60 ? 100 : 130);
  const step = steps.find((each) => (pixels * each) / (to - from) >= roomFor(each)) ?? Math.ceil((to - from) / 4);
  const [first, last] = [Math.ceil(from / step - 1e-6), Math.floor(to / step + 1e-6)];
  return Array.from({ length: last - first + 1 }, (_, index) => Math.max(from, Math.min(to, (first + index) * step)));
}

/** The time of day, in the browser's time zone, that many hours into the run. */
export const clockText = (run, hours) => CLOCK.format(Date.parse(run.started) + Math.round(hours * 3.6e6));
export const momentText = (run, hours, span) => `${hoursText(hours, span)} · ${clockText(run, hours)}`;
export const startText = (run) => DATE.format(Date.parse(run.started));

/** The index of the first item whose `time_h` is not before `hours`. */
export function firstFrom(items, hours) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (items[middle].time_h < hours) low = middle + 1;
    else high = middle;
  }
  return low;
}

export const within = (items, [from, to]) => items.slice(firstFrom(items, from), firstFrom(items, to + 1e-9));
