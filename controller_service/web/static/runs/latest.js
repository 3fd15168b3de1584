import { element, setText } from "../dom.js";
import { emptyView, hint, problemLine } from "../kit/parts.js";
import { storedRuns } from "./stored.js";

/** Shows `build(scope, runName)` for the run under way, or else the last one; without any, `otherwise(scope)`. */
export function ofLatestRun(scope, build, otherwise = () => null) {
  const [holder, remark, [problem, showProblem]] = [element("div", { className: "stack" }), hint(), problemLine()];
  const fillWith = scope.slot(holder);
  let latest; // null once it is known that there is none
  const show = () => {
    const { run } = scope.state;
    latest = run?.name ?? latest;
    setText(remark, latest && !run ? `No run is under way. This is the last one, ${latest}.` : "");
    if (latest) fillWith(latest, (part) => build(part, latest));
    if (latest === null)
      fillWith("", (part) => [emptyView("This reactor has had no run yet. Start one under Process."), otherwise(part)]);
  };
  const lastStored = async () =>
    latest === undefined ? (await storedRuns()).findLast((run) => run.reactor === scope.reactor) : null;
  scope.watch(show);
  scope.poll(
    3,
    lastStored,
    (run) => {
      latest ??= run?.name ?? null;
      show();
    },
    showProblem,
  );
  return element("div", { className: "stack" }, remark, problem, holder);
}
