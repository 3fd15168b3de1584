// A run's event log, newest first.

import { priorityMark } from "../alarms/alarms.js";
import { element, keyedList, setText } from "../dom.js";
import { button, field, row, select } from "../kit/forms.js";
import { cell, detail, hint, problemLine, table, tableRow } from "../kit/parts.js";
import { readable } from "../kit/readable.js";
import { dateAndTime } from "../kit/time.js";
import { label } from "../labels.js";
import { getOfRun } from "./stored.js";

const PAGE = 100;
const AS_TYPED = /^(note$|measurement)/;
const GROUPS = {
  Everything: /./,
  Alarms: /^(alarm|warning|unsent|notification)/,
  "Run, mode and stops": /^(run|mode|held|stop|recovery|pause)$/,
  "Recipe and set points": /^(recipe|schedule|transition|setpoint)/,
  "Outputs, tuning and calibration": /^(input|tuning|calibration|trial)/,
  "Notes and samples": /^(note$|measurement|count|sample)/,
  "Vessel and bottles": /^(bottle|vessel|volume|sample|addition)/,
};

const KINDS = { held: "Loop mode", setpoint: "Set point" };
const kindInWords = (kind) => KINDS[kind] ?? label(kind.replaceAll("-", " "));

export function eventLog(scope, run) {
  const [group, search] = [
    select(Object.keys(GROUPS).map((each) => [each, each])),
    element("input", { type: "search" }),
  ];
  const [[node, body], summary, [problem, showProblem]] = [
    table(["Time", "Kind", "What happened", "By"]),
    hint(),
    problemLine(),
  ];
  const showRows = keyedList(body, (event) => event.key, eventRow);
  let [loaded, wanted] = [{ total: 0, events: [] }, PAGE];
  const isFiltered = () => group.selectedIndex > 0 || search.value.trim() !== "";
  const load = async () => {
    const total = (await getOfRun(run, "", { event_count: 0 })).event_count;
    const offset = isFiltered() ? 0 : Math.max(0, total - wanted); // a filter looks at the whole run
    if (total === loaded.total && loaded.events.length >= total - offset) return loaded;
    const events = await getOfRun(run, `/events?offset=${offset}&limit=${total - offset}`);
    return {
      total,
      events: events.map((each, at) => ({ ...each, key: `${offset + at} ${each.time} ${each.message}` })).reverse(),
    };
  };
  const show = (now) => {
    loaded = now;
    const found = loaded.events.filter((event) => matches(event, GROUPS[group.value], search.value));
    const count = isFiltered() ? found.length : loaded.total;
    showRows(found.slice(0, wanted));
    [node.hidden, more.hidden] = [!count, count <= wanted];
    setText(summary, `${isFiltered() ? `${count} of ` : ""}${loaded.total} event${loaded.total === 1 ? "" : "s"}`);
  };
  const more = button("Show earlier events", () => ((wanted += 5 * PAGE), reload()), { hidden: true });
  const reload = scope.poll(3, load, show, showProblem);
  group.onchange = search.oninput = () => (loaded.events.length < loaded.total ? reload() : show(loaded));
  const filters = row(field("Show", group, "search"), field("Containing", search, "search"));
  return element(
    "section",
    { className: "panel stack events", ariaLabel: "Event log" },
    filters,
    problem,
    summary,
    node,
    row(more),
  );
}

function matches({ kind, message, user }, kinds, words) {
  const text = `${message} ${readable(message)} ${user} ${kindInWords(kind)}`.toLowerCase();
  return (
    kinds.test(kind) &&
    words
      .toLowerCase()
      .split(/\s+/)
      .every((word) => text.includes(word))
  );
}

function eventRow({ time, time_h, kind, message, user, details }) {
  const what = kind === "alarm" && details.priority ? priorityMark(details.priority, " alarm") : kindInWords(kind);
  const when = cell(dateAndTime(time, { seconds: true }), detail(`${time_h.toFixed(2)} h into the run`));
  return {
    node: tableRow(
      when,
      cell(what),
      element("td", { className: "prose" }, AS_TYPED.test(kind) ? message : readable(message)),
      cell(user),
    ),
  };
}
