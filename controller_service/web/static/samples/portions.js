// Liquid that was taken out or added by hand, for the volume balance.

import { element, setText } from "../dom.js";
import { field, form, row, submitButton } from "../kit/forms.js";
import { numberIn, numberInput } from "../kit/numbers.js";
import { Outcome } from "../kit/outcome.js";
import { hint, panel } from "../kit/parts.js";
import { exact } from "../labels.js";
import { recordEntry, undoButton, vesselInWords } from "../process/volumes.js";

export function portionPanel(scope) {
  const [volume, outcome] = [hint(), new Outcome()];
  scope.watch(({ inventory }) => setText(volume, `The vessel holds ${vesselInWords(inventory.vessel)}.`));
  const portion = (what, action, route) => {
    const input = numberInput({ min: 0 });
    const submit = (sent) =>
      outcome.command(`Recording a change of volume of ${scope.reactor}`, async () => {
        const volume_ml = numberIn(input);
        if (!(await recordEntry(scope, "POST", `vessel/${route}`, { volume_ml }))) return "Nothing was recorded.";
        sent.reset();
        return `Recorded ${exact(volume_ml, "mL")}.`;
      });
    return form(submit, row(field(`${what} (mL)`, input), submitButton(action)));
  };
  return panel(
    "Taken or added by hand",
    volume,
    element(
      "div",
      { className: "pair" },
      portion("Sample", "Record sample", "samples"),
      portion("Addition", "Record addition", "additions"),
    ),
    row(undoButton(scope, outcome)),
    outcome.node,
  );
}
