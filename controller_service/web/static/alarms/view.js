import { send } from "../api.js";
import { element } from "../dom.js";
import { commandButton, row } from "../kit/forms.js";
import { Outcome } from "../kit/outcome.js";
import { hint, panel, stack } from "../kit/parts.js";
import { alarmPanel, shelfPanel } from "./lists.js";

export const alarmsTab = (scope) => stack(alarmPanel(scope), shelfPanel(scope), notificationPanel(scope));

export const allAlarmsView = (scope) => [
  element("div", { className: "heading" }, element("h1", {}, "All alarms")),
  stack(alarmPanel(scope), shelfPanel(scope)),
];

function notificationPanel(scope) {
  const count = scope.state.alarm_list.destinations;
  if (!count)
    return panel(
      "Notifications",
      hint("Alarms are shown only here: this reactor's config names nowhere to send them."),
    );
  const outcome = new Outcome();
  const sendTest = async () => {
    await send("POST", `${scope.path}/notifications/test`, null, { withinS: 60 });
    return "Sent.";
  };
  const test = commandButton("Send a test message", () => outcome.command("Sending a test message", sendTest));
  return panel(
    "Notifications",
    hint(`Alarms are also sent to ${count} destination${count > 1 ? "s" : ""}.`),
    row(test),
    outcome.node,
  );
}
