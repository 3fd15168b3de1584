import { runPath, send } from "../api.js";
import { element, keyedList } from "../dom.js";
import { field, form, row, submitButton } from "../kit/forms.js";
import { Outcome } from "../kit/outcome.js";
import { detail, panel, problemLine } from "../kit/parts.js";
import { dateAndTime, timeField } from "../kit/time.js";
import { getOfRun, isUnderWay } from "../runs/stored.js";

const drafts = new Map(); // so that a new run, or a look at another tab, erases nothing

export function notePanel(scope, run) {
  const [owner, outcome] = [scope.reactor ?? run, new Outcome()];
  const text = element("textarea", { required: true, rows: 2, value: drafts.get(owner) ?? "" });
  text.oninput = () => drafts.set(owner, text.value);
  const time = timeField("When", { ifEmpty: isUnderWay(run) ? "now" : "the run's end" });
  const [list, [problem, showProblem]] = [element("ul", { className: "items" }), problemLine()];
  const showNotes = keyedList(list, (note) => note.key, noteRow);
  const show = (notes) =>
    showNotes(notes.map((note, at) => ({ ...note, key: `${at} ${note.time} ${note.message}` })).reverse());
  const reload = scope.poll(5, () => getOfRun(run, "/events?kind=note"), show, showProblem);
  const add = (sent) =>
    outcome.command("Adding a note", async () => {
      await send("POST", `${runPath(run)}/notes`, { text: text.value, time: time.read() });
      sent.reset();
      drafts.delete(owner);
      reload();
      return "Added the note.";
    });
  return panel(
    "Notes",
    form(add, field("Note", text), row(time.node, submitButton("Add note")), outcome.node),
    problem,
    list,
  );
}

function noteRow({ time, time_h, user, message }) {
  const about = detail(`${dateAndTime(time)} · ${time_h.toFixed(2)} h · ${user}`);
  return { node: element("li", {}, element("p", { className: "prose" }, message, about)) };
}
