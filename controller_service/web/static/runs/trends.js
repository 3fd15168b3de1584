import { element } from "../dom.js";
import { createTrends } from "../trends/trends.js";
import { isUnderWay } from "./stored.js";

export function trendsPanel(scope, run, { compact = false } = {}) {
  const node = element("section", { className: "panel", ariaLabel: "Trends" });
  scope.own(createTrends(node, { run, live: isUnderWay(run), compact }));
  return node;
}

/** Of the run under way; nothing without one. */
export function compactTrend(scope) {
  const node = element("div", { className: "stack" });
  const show = scope.slot(node);
  scope.watch(({ run }) => show(run?.name ?? "", (part) => run && trendsPanel(part, run.name, { compact: true })));
  return node;
}
