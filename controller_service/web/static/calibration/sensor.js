// Collecting a sensor's readings.

import { setText } from "../dom.js";
import { button, field, form, row } from "../kit/forms.js";
import { numberIn, numberInput, setNumber } from "../kit/numbers.js";
import { hint } from "../kit/parts.js";
import { quantity, withUnit } from "../labels.js";

export function sensorReadings(_scope, subject, points) {
  const [raw, now] = [numberInput(), hint()];
  const take = button("Use the present reading", () => setNumber(raw, Number(subject.raw_value.toPrecision(6))));
  const add = (sent) => {
    points.add({ raw: numberIn(raw) }).focus();
    sent.reset();
  };
  const show = (latest) => {
    subject = latest;
    take.disabled = subject.raw_value == null;
    setText(
      now,
      take.disabled
        ? "The sensor gives no reading now."
        : `The sensor reads ${quantity(subject.raw_value, subject.raw_unit)} now.`,
    );
  };
  return {
    node: form(
      add,
      now,
      row(field(withUnit("Reading", subject.raw_unit), raw), take, button("Add point", null, { type: "submit" })),
    ),
    show,
  };
}
