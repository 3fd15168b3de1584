// What waits for the operator, above every view: the most urgent unacknowledged alarm, and the recipes' prompts.

import { acknowledge, alarmsOf, byUrgency, priorityMark } from "../alarms/alarms.js";
import { byId, element, keyedList, setText } from "../dom.js";
import { commandButton } from "../kit/forms.js";
import { Outcome } from "../kit/outcome.js";
import { readable } from "../kit/readable.js";
import { confirmPrompt } from "../recipe/commands.js";
import { currentRoute, reactorLink } from "./links.js";
import { isOperator, live, subscribe } from "./live.js";

const MOST_PROMPTS = 2;
const outcome = new Outcome({ homeless: true });
const counted = (count, what) => `${count} ${what}${count === 1 ? "" : "s"}`;
const link = (href, text) => element("a", { className: "button", href }, text);

function alarmStrip({ alarm }) {
  const [text, more] = [element("span", { ariaLive: "off" }), link("#/alarms", "")];
  const message = element("p", { role: "alert" }, element("b", {}, `${alarm.reactor}: `), text);
  // The second half of a double tap would land on the next alarm.
  const seen = commandButton("Acknowledge", (event) => event.detail < 2 && acknowledge(outcome, alarm));
  const node = element(
    "div",
    { className: `strip alarm ${alarm.priority}` },
    seen,
    priorityMark(alarm.priority),
    message,
    more,
  );
  const show = ({ alarm: { active, message }, others }) => {
    setText(text, `${active ? "" : "Back to normal: "}${readable(message)}`);
    setText(more, `${others} more`);
    more.hidden = !others;
  };
  return { node, show };
}

/** Keeps the alarm's place, so that an alarm does not move the page under a finger. */
function calmStrip() {
  const text = element("p");
  const show = ({ standing }) => {
    const known = standing ? `No new alarms. ${counted(standing, "acknowledged alarm")} still active.` : "No alarms.";
    setText(text, live.status === "connected" ? known : "Alarms are unknown without a connection.");
  };
  return { node: element("div", { className: "strip quiet" }, text), show };
}

function promptStrip({ state: { name, recipe } }) {
  const message = element(
    "p",
    { role: "alert" },
    element("a", { href: reactorLink(name, "recipe") }, name),
    `: ${recipe.prompt}`,
  );
  const done = commandButton("Done…", () => confirmPrompt(outcome, live.reactors.get(name)));
  return {
    node: element("div", { className: "strip prompt" }, done, element("span", { className: "mark" }, "To do"), message),
  };
}

function morePrompts({ count }) {
  const text = element("p", {}, `${counted(count, "more recipe")} waiting for you.`);
  return { node: element("div", { className: "strip prompt" }, link("#/overview", "Overview"), text) };
}

function waiting() {
  const states = [...live.reactors.values()];
  const alarms = states.flatMap(alarmsOf).sort(byUrgency);
  const unseen = alarms.filter((each) => !each.acknowledged);
  const isOpen = (state) => Number(state.name === currentRoute().name);
  const prompts = states.filter((state) => state.recipe?.prompt).sort((one, other) => isOpen(other) - isOpen(one));
  const [alarm, count] = [unseen[0], prompts.length - MOST_PROMPTS];
  const strips = [
    alarm
      ? { key: [alarm.reactor, alarm.id], build: alarmStrip, alarm, others: unseen.length - 1 }
      : { key: [], build: calmStrip, standing: alarms.length },
    ...prompts
      .slice(0, MOST_PROMPTS)
      .map((state) => ({ key: [state.name, state.recipe.phase, state.recipe.prompt], build: promptStrip, state })),
    ...(count > 0 ? [{ key: [count], build: morePrompts, count }] : []),
  ];
  return { strips, total: unseen.length + prompts.length };
}

export function startAttention() {
  const show = keyedList(
    byId("attention"),
    ({ key }) => JSON.stringify([isOperator(), key]),
    (item) => item.build(item),
  );
  subscribe(() => {
    const { strips, total } = waiting();
    show(strips);
    const flag = live.status === "lost" ? "(no connection) " : total ? `(${total}) ` : "";
    document.title = `${flag}${[currentRoute().name, "fermentd"].filter(Boolean).join(" · ")}`;
  });
}
