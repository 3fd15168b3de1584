// The lists of alarms and of shelved alarms, for one reactor or for all.

import { element, keyedList, setText } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { commandButton, field, row, select } from "../kit/forms.js";
import { Outcome } from "../kit/outcome.js";
import { detail, hint, panel } from "../kit/parts.js";
import { readable } from "../kit/readable.js";
import { dateAndTime } from "../kit/time.js";
import { reactorLink } from "../shell/links.js";
import { live } from "../shell/live.js";
import { acknowledge, alarmsOf, byUrgency, priorityMark, sendAboutAlarm } from "./alarms.js";

const SHELF_HOURS = [1, 8, 24, 72];
const statesOf = (scope) => (scope.reactor ? [scope.state] : [...live.reactors.values()]);
const keyOf = ({ reactor, id }) => JSON.stringify([reactor, id]);
const whose = (scope, { reactor }) => !scope.reactor && [element("a", { href: reactorLink(reactor) }, reactor), ": "];

/** A `brief` one is for the side of another view: it cannot shelve, and is hidden while it is empty. */
export function alarmPanel(scope, { brief = false } = {}) {
  const [list, none, outcome] = [element("ul", { className: "items" }), hint("No alarms."), new Outcome()];
  const node = panel("Alarms", none, list, outcome.node);
  const show = keyedList(list, keyOf, (alarm) => alarmRow(scope, alarm, outcome, brief));
  scope.watch(() => {
    const alarms = statesOf(scope).flatMap(alarmsOf).sort(byUrgency);
    show(alarms);
    none.hidden = alarms.length > 0;
    node.hidden = brief && !alarms.length;
  });
  return node;
}

function alarmRow(scope, alarm, outcome, brief) {
  const [message, state] = [element("span"), detail()];
  const seen = commandButton("Acknowledge", () => acknowledge(outcome, alarm));
  const actions =
    !brief &&
    row(
      seen,
      commandButton("Shelve…", () => shelve(outcome, { ...alarm, message: message.textContent })),
    );
  const node = element(
    "li",
    {},
    priorityMark(alarm.priority),
    element("p", {}, whose(scope, alarm), message, state),
    actions,
  );
  const show = ({ active, acknowledged, since, ...now }) => {
    setText(message, readable(now.message));
    setText(
      state,
      `${active ? "Active" : "Back to normal"}, ${acknowledged ? "" : "not "}acknowledged` +
        ` · raised ${dateAndTime(since)}`,
    );
    if (acknowledged && document.activeElement === seen) seen.nextSibling.focus();
    seen.hidden = acknowledged;
    node.className = `${active ? "" : "returned"} ${acknowledged ? "" : "unseen"}`;
  };
  return { node, show };
}

async function shelve(outcome, { reactor, id, message }) {
  const hours = select(SHELF_HOURS.map((each) => [each, `${each} h`]));
  const reason = element("input", { maxLength: 200 });
  const facts = [
    message,
    "It is not shown or sent for this long. It is still recorded, and whatever it has stopped stays stopped.",
  ];
  const content = row(field("Shelve for", hours), field("Reason (optional)", reason, "broad"));
  if (!(await ask({ title: `Shelve this alarm of ${reactor}?`, facts, content, action: "Shelve" }))) return;
  const body = { id, duration_h: Number(hours.value), reason: reason.value };
  outcome.command(`Shelving ${id} of ${reactor}`, () => sendAboutAlarm(reactor, "shelve", body));
}

export function shelfPanel(scope) {
  const [list, none, outcome] = [element("ul", { className: "items" }), hint("Nothing is shelved."), new Outcome()];
  const show = keyedList(list, keyOf, (shelf) => shelfRow(scope, shelf, outcome));
  scope.watch(() => {
    const shelves = statesOf(scope).flatMap(({ name, alarm_list }) =>
      alarm_list.shelved.map((each) => ({ ...each, reactor: name })),
    );
    show(shelves);
    none.hidden = shelves.length > 0;
  });
  return panel("Shelved", none, list, outcome.node);
}

function shelfRow(scope, { reactor, id }, outcome) {
  const [message, terms] = [element("span"), detail()];
  const unshelve = () =>
    outcome.command(`Unshelving ${id} of ${reactor}`, () => sendAboutAlarm(reactor, "unshelve", { id }));
  const node = element(
    "li",
    {},
    element("p", {}, whose(scope, { reactor }), message, terms),
    commandButton("Unshelve", unshelve),
  );
  const show = ({ until, user, reason, active, message: was }) => {
    setText(message, readable(live.reactors.get(reactor).alarms.find((each) => each.id === id)?.message ?? was));
    setText(
      terms,
      `${active ? "Still active" : "Back to normal"} · shelved until ${dateAndTime(until)}` +
        ` by ${user}${reason && `: ${reason}`}`,
    );
  };
  return { node, show };
}
