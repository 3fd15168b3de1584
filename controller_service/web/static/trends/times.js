const DAY = { weekday: "short", day: "numeric", month: "short" };
const CLOCK = new Intl.DateTimeFormat("en-GB", { ...DAY, hour: "2-digit", minute: "2-digit", second: "2-digit" });
const DATE = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });

/** With as many decimals as a view of `span` hours can tell apart. */
export function hoursText(hours, span) {
  return `${hours.toFixed(Math.min(4, Math.max(1, Math.ceil(2.5 - Math.log10(span)))))} h`;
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
