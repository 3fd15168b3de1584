// A question before a command. It is not a modal <dialog>, which would put the stop button out of reach.

import { byId, element } from "../dom.js";
import { live, refresh, subscribe } from "../shell/live.js";
import { notify } from "../shell/notices.js";
import { button, commandButton } from "./forms.js";

let answerOpen = null;

export const closeDialog = () => answerOpen?.(false);

function shield(isUp) {
  document.body.classList.toggle("asking", isUp);
  for (const part of document.querySelectorAll(".behind-dialog")) part.inert = isUp;
}

const situation = ({ run, mode, stops, recipe, loops } = {}) =>
  JSON.stringify([run?.name, mode, stops, loops, recipe?.start_id, recipe?.status, recipe?.needs, recipe?.phase]);

function closeIfOvertaken(about, title) {
  if (!about || situation(about) === situation(live.reactors.get(about.name))) return;
  closeDialog();
  const lines = [`The run, a mode or the recipe of ${about.name} changed while you were asked: ${title}`];
  notify("overtaken", { title: "Nothing was done.", lines, tone: "doubt" });
}

/**
 * Resolves to whether the operator chose `action`. `facts` say what will happen, `warnings` what may go wrong, and
 * `content` is anything more, such as charts or fields. Empty entries are left out.
 * `about` is the state of the reactor that the facts were taken from: the question lapses once it no longer holds.
 */
export function ask({ about, title, facts = [], warnings = [], content, action, wide = false }) {
  closeDialog();
  const opener = document.activeElement;
  const list = (texts, className) =>
    element(
      "ul",
      { className },
      texts.filter(Boolean).map((text) => element("li", {}, text)),
    );
  const cancel = button("Cancel", closeDialog);
  const body = element(
    "div",
    { className: "dialog-body stack" },
    list(warnings, "warnings"),
    list(facts, "facts"),
    content,
  );
  const choices = element(
    "div",
    { className: "choices" },
    cancel,
    commandButton(action, null, { type: "submit", className: "primary" }),
  );
  const form = element("form", {}, element("h2", { id: "question" }, title), body, choices);
  const dialog = element("dialog", { open: true, className: wide ? "wide" : "", "aria-labelledby": "question" }, form);
  const backdrop = element("div", { className: "backdrop" }, dialog);
  const onKey = (event) => event.key === "Escape" && closeDialog();
  document.body.append(backdrop);
  document.addEventListener("keydown", onKey);
  shield(true);
  (body.querySelector("input, select") ?? cancel).focus({ preventScroll: true });
  return new Promise((resolve) => {
    const unsubscribe = subscribe(() => closeIfOvertaken(about, title));
    answerOpen = (isYes) => {
      answerOpen = null;
      unsubscribe();
      document.removeEventListener("keydown", onKey);
      const keepsFocus = document.activeElement === byId("stop");
      backdrop.remove();
      shield(false);
      if (!keepsFocus) (opener.isConnected ? opener : byId("view")).focus({ preventScroll: true });
      resolve(isYes);
    };
    form.onsubmit = async (event) => {
      event.preventDefault();
      if (about) await refresh(); // the last news may be a second old
      if (backdrop.isConnected) answerOpen(true);
    };
  });
}
