// One stored run.

import { element, setText } from "../dom.js";
import { emptyView, problemLine, tabs } from "../kit/parts.js";
import { simulationBadge } from "../kit/status.js";
import { dateAndTime } from "../kit/time.js";
import { runSamples } from "../samples/view.js";
import { runLink } from "../shell/links.js";
import { downloads } from "./downloads.js";
import { eventLog } from "./events.js";
import { lengthInWords } from "./list.js";
import { isUnderWay, storedRuns } from "./stored.js";
import { trendsPanel } from "./trends.js";

const TABS = new Map([
  ["trends", ["Trends", trendsPanel]],
  ["samples", ["Notes and samples", runSamples]],
  ["events", ["Event log", eventLog]],
]);

export function runView(scope, name, wanted) {
  const tab = TABS.has(wanted) ? wanted : "trends";
  const [about, simulated, content] = [element("span", { className: "muted" }), element("span"), element("div")];
  const files = element(
    "div",
    { className: "row at-end", role: "group", ariaLabel: "Download", hidden: true },
    downloads(name),
  );
  const [[problem, showProblem], showContent, showSimulated] = [
    problemLine(),
    scope.slot(content),
    scope.slot(simulated),
  ];
  const show = (runs) => {
    const run = runs.find((each) => each.name === name);
    files.hidden = !run;
    if (!run)
      return showContent("", () =>
        emptyView(isUnderWay(name) ? "This run is being stored…" : "There is no stored run of this name."),
      );
    setText(about, `Started ${dateAndTime(run.started)} · ${lengthInWords(run)}`);
    showSimulated(run.simulated, () => simulationBadge(run));
    showContent(name, (part) => TABS.get(tab)[1](part, name));
  };
  scope.poll(3, storedRuns, show, showProblem);
  const heading = element(
    "div",
    { className: "heading" },
    element("div", {}, element("h1", {}, name), about),
    simulated,
    files,
  );
  return [heading, tabs(name, TABS, tab, (key) => runLink(name, key)), problem, content];
}
