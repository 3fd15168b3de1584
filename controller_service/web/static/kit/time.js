// Times are shown and typed in the browser's time zone.

import { element } from "../dom.js";
import { live } from "../shell/live.js";
import { button, field } from "./forms.js";

const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", year: "numeric" });

export const clockTime = (time) => CLOCK.format(new Date(time));
export const dateAndTime = (time, { seconds = false } = {}) =>
  `${DAY.format(new Date(time))}, ${clockTime(time).slice(0, seconds ? 8 : 5)}`;

/** As "2 h 42 min", never broken over two lines. */
export const duration = (hours) => spelled(hours).replaceAll(" ", "\u00a0");

function spelled(hours) {
  const seconds = Math.round(hours * 3600);
  if (seconds < 90) return `${seconds} s`;
  const minutes = Math.round(hours * 60);
  if (minutes < 60) return `${minutes} min`;
  if (hours < 48) return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
  const whole = Math.round(hours);
  return `${Math.floor(whole / 24)} d${whole % 24 ? ` ${whole % 24} h` : ""}`;
}

/**
 * A field for a moment. With `ifEmpty`, which says what that means, it may be left empty; with `withNow` it has a
 * button for the service's present time, which runs ahead of the browser's in a demo.
 */
export function timeField(text, { ifEmpty = "", withNow = false } = {}) {
  const input = element("input", { type: "datetime-local", step: 1, required: !ifEmpty });
  const fillNow = () => {
    input.value = new Date(live.time - 60_000 * new Date(live.time).getTimezoneOffset()).toISOString().slice(0, 19);
  };
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  return {
    node: [
      field(`${text} (${zone}${ifEmpty && `; ${ifEmpty} if left empty`})`, input, "broad"),
      withNow && button("Now", fillNow),
    ],
    input,
    read: () => (input.value ? new Date(input.value).toISOString() : undefined),
  };
}
