// What every view of alarms shares.

import { reactorPath, send } from "../api.js";
import { element, svg } from "../dom.js";
import { label } from "../labels.js";

const RANKS = ["high", "medium", "low"];
const SHAPES = { high: "M2 2h20v20H2z", medium: "M12 1l12 21H0z", low: "M12 0l12 12-12 12L0 12z" };

/** A recipe's prompt is an alarm too, for the sake of notifications. The console shows it as a prompt. */
export const alarmsOf = (state) =>
  state.alarm_list.alarms
    .filter(({ id, active }) => !(id === "prompt" && active && state.recipe?.prompt))
    .map((alarm) => ({ ...alarm, reactor: state.name }));

export const byUrgency = (one, other) =>
  other.active - one.active ||
  RANKS.indexOf(one.priority) - RANKS.indexOf(other.priority) ||
  Date.parse(one.since) - Date.parse(other.since);

/** The priority as colour, shape, number and word. */
export function priorityMark(priority, suffix = "") {
  const rank = svg("text", { x: 12, y: priority === "medium" ? 19.5 : 17 }, String(RANKS.indexOf(priority) + 1));
  const shape = svg("svg", { viewBox: "-1 -1 26 26", "aria-hidden": true }, svg("path", { d: SHAPES[priority] }), rank);
  return element("span", { className: `priority ${priority}` }, shape, label(priority) + suffix);
}

export const sendAboutAlarm = (reactor, action, body) => send("POST", `${reactorPath(reactor)}/alarms/${action}`, body);

export const acknowledge = (outcome, { reactor, id }) =>
  outcome.command(`Acknowledging ${id} of ${reactor}`, () => sendAboutAlarm(reactor, "acknowledge", { id }));
