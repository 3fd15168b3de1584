// The stored runs, newest first.

import { element, keyedList, setText } from "../dom.js";
import { field, row } from "../kit/forms.js";
import { cell, detail, hint, problemLine, table, tableRow } from "../kit/parts.js";
import { dateAndTime, duration } from "../kit/time.js";
import { runLink } from "../shell/links.js";
import { live } from "../shell/live.js";
import { downloads } from "./downloads.js";
import { isUnderWay, storedRuns } from "./stored.js";

export function lengthInWords({ name, started, ended }) {
  const until = (end) => duration(Math.max(0, end - Date.parse(started)) / 3.6e6);
  if (isUnderWay(name)) return `Under way for ${until(live.time)}`;
  return ended ? `Lasted ${until(Date.parse(ended))}` : "Not ended";
}

export function runListView(scope) {
  const [node, body] = table(["Run", "Reactor", "Started", ""]);
  const [search, none, [problem, showProblem]] = [element("input", { type: "search" }), hint(), problemLine()];
  const showRows = keyedList(body, (run) => run.name, runRow);
  let runs = [];
  search.oninput = () => {
    const words = search.value.toLowerCase().split(/\s+/);
    const found = runs.filter((run) =>
      words.every((word) => `${run.name} ${dateAndTime(run.started)}`.toLowerCase().includes(word)),
    );
    showRows(found);
    node.hidden = !found.length;
    setText(none, found.length ? "" : runs.length ? "No run matches." : "No run has been stored yet.");
  };
  scope.poll(
    5,
    storedRuns,
    (stored) => {
      runs = stored.reverse();
      search.oninput();
    },
    showProblem,
  );
  return [
    element("div", { className: "heading" }, element("h1", {}, "Runs")),
    element(
      "section",
      { className: "panel stack", ariaLabel: "Stored runs" },
      row(field("Find by reactor or date", search, "search")),
      problem,
      none,
      node,
    ),
  ];
}

function runRow(run) {
  const length = detail();
  const node = tableRow(
    cell(element("a", { href: runLink(run.name), className: "tall" }, `${run.number}. ${run.name}`)),
    cell(run.reactor, run.simulated && detail("Simulated")),
    cell(dateAndTime(run.started), length),
    element("td", { className: "actions" }, downloads(run.name, ["Report"])),
  );
  return { node, show: (now) => setText(length, lengthInWords(now)) };
}
