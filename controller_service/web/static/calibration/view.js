// The calibrations in use, and the guide for making a new one.

import { get } from "../api.js";
import { element, keyedList, setText } from "../dom.js";
import { button } from "../kit/forms.js";
import { detail, emptyView, hint, panel, problemLine } from "../kit/parts.js";
import { dateAndTime } from "../kit/time.js";
import { label } from "../labels.js";
import { curveInWords } from "./fit.js";
import { guide } from "./guide.js";

export function calibrationTab(scope) {
  const [list, holder, none] = [element("ul", { className: "items" }), element("div", { className: "stack" }), hint()];
  const [[problem, showProblem], showGuide] = [problemLine(), scope.slot(holder)];
  let [subjects, chosen, current] = [[], null, null];
  const choose = (signal) => {
    chosen = signal;
    show(subjects);
  };
  const showRows = keyedList(
    list,
    (subject) => subject.signal,
    (subject) => subjectRow(subject, choose),
  );
  const show = (loaded) => {
    subjects = loaded;
    chosen ??= subjects.find((each) => each.trial?.running)?.signal;
    const subject = subjects.find((each) => each.signal === chosen);
    showRows(subjects.map((each) => ({ ...each, isChosen: each === subject })));
    setText(none, subjects.length ? "" : "This reactor has none that can be calibrated.");
    if (!subject)
      return showGuide("", () => subjects.length > 0 && emptyView("Choose a pump or a sensor to calibrate."));
    showGuide(subject.signal, (part) => (current = guide(part, subject, reload)).node);
    current.show(subject);
  };
  const reload = scope.poll(1, () => get(`${scope.path}/calibrations`), show, showProblem);
  return element("div", { className: "columns narrow-first" }, panel("Pumps and sensors", problem, none, list), holder);
}

function subjectRow({ signal, kind }, choose) {
  const [curve, origin] = [detail(), detail()];
  const start = button("Calibrate", () => choose(signal), { ariaLabel: `Calibrate ${label(signal)}` });
  const show = (subject) => {
    setText(curve, curveInWords(subject, subject));
    setText(origin, subject.date ? `Calibrated ${dateAndTime(subject.date)}` : "No stored calibration");
    start.ariaPressed = subject.isChosen;
  };
  return {
    node: element("li", {}, element("p", {}, element("b", {}, label(signal)), ` ${kind}`, curve, origin), start),
    show,
  };
}
