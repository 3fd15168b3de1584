import { element } from "../dom.js";
import { detail } from "../kit/parts.js";
import { readable } from "../kit/readable.js";

/** A recipe's phases. `mark(number)` shows which one is under way; `remarkOf(number)` may add a word to each. */
export function phaseList(phases, remarkOf = () => "") {
  const item = ({ number, name, text }) =>
    element(
      "li",
      {},
      element("span", { className: "step" }, String(number)),
      element("p", {}, name, detail(readable(text))),
      element("span", { className: "muted" }, remarkOf(number)),
    );
  const node = element("ol", { className: "items phases", ariaLabel: "Phases" }, phases.map(item));
  const mark = (current, isUnderWay) =>
    [...node.children].forEach((each, at) => {
      each.classList.toggle("passed", at + 1 < current);
      each.ariaCurrent = isUnderWay && at + 1 === current ? "step" : null;
    });
  return { node, mark };
}
