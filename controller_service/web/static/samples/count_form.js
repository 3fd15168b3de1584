// Uploads the CASY files of one sample.

import { runPath, upload } from "../api.js";
import { element } from "../dom.js";
import { field, form, row, submitButton } from "../kit/forms.js";
import { numberIn, numberInput } from "../kit/numbers.js";
import { Outcome } from "../kit/outcome.js";
import { panel } from "../kit/parts.js";
import { timeField } from "../kit/time.js";
import { isUnderWay } from "../runs/stored.js";

const LIMIT_MB = 20; // the service's own; a browser shows its early refusal as a lost connection

export function countForm(run, onImport) {
  const files = element("input", { name: "files", type: "file", multiple: true, required: true });
  const blank = element("input", { name: "blank", type: "file" });
  const [time, outcome] = [timeField("Sampled at", { withNow: isUnderWay(run) }), new Outcome()];
  const submit = (sent) => {
    const size = [...files.files, ...blank.files].reduce((sum, file) => sum + file.size, 0);
    if (size > LIMIT_MB * 1e6) return outcome.say(`The files are larger than the limit of ${LIMIT_MB} MB.`, true);
    const body = new FormData(sent);
    body.set("sampled_at", time.read());
    for (const name of ["extra_dilution", "debris_cutoff_um"]) body.set(name, numberIn(sent.elements[name]));
    if (!blank.files.length) body.delete("blank");
    outcome.command("Importing a count", async () => {
      const { reply, created } = await upload(`${runPath(run)}/counts`, body);
      files.value = time.input.value = ""; // the other options usually hold for the next sample
      onImport();
      return created ? `Imported as count ${reply.id}.` : `Nothing changed: this is already count ${reply.id}.`;
    });
  };
  const options = row(
    field("Extra dilution (×)", numberInput({ name: "extra_dilution", min: 1, value: 1 })),
    field("Debris cut-off (µm)", numberInput({ name: "debris_cutoff_um", min: 0, value: 0 })),
  );
  const chosen = row(field("Replicates (.raw or .TXT)", files, "broad"), field("Blank (optional)", blank, "broad"));
  return panel(
    "Import a CASY count",
    form(submit, chosen, row(time.node), options, row(submitButton("Import")), outcome.node),
  );
}
