// Putting a loop back in charge that a recipe has turned off.

import { send } from "../api.js";
import { element } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { commandButton, row } from "../kit/forms.js";
import { Outcome } from "../kit/outcome.js";
import { lowerLabel } from "../labels.js";
import { obstacles, transitionsGoingOn, withinLimits } from "./consequences.js";

export function engageRow(scope, { name, inputs }, onDone) {
  const outcome = new Outcome();
  const engage = async () => {
    const [about, loop] = [scope.state, `the ${lowerLabel(name)} loop of ${scope.reactor}`];
    const facts = [
      "It takes over without a jump, and follows its set point.",
      ...transitionsGoingOn(about),
      ...withinLimits(about),
    ];
    const title = `Put ${loop} in charge?`;
    if (!(await ask({ about, title, facts, warnings: obstacles(about), action: "Put in charge" }))) return;
    const path = `${scope.path}/loops/${encodeURIComponent(name)}/engage`;
    await outcome.command(`Putting ${loop} in charge`, () => send("POST", path));
    onDone();
  };
  const node = element("div", { className: "stack" }, row(commandButton("Put in charge…", engage)), outcome.node);
  scope.watch((state) => (node.hidden = state.inputs[inputs[0]].held == null));
  return node;
}
