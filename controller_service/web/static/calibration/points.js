import { element, fill } from "../dom.js";
import { button } from "../kit/forms.js";
import { numberIn, numberInput } from "../kit/numbers.js";
import { cell, table, tableRow } from "../kit/parts.js";
import { exact, withUnit } from "../labels.js";

/**
 * The points so far: `{ raw, seconds, grams }` for a pump, `{ raw, value }` for a sensor. The last of these is typed in
 * the table. They are kept in the browser, since a dry weight takes a day.
 */
export class Points {
  onChange = () => {};

  constructor(reactor, subject) {
    this.subject = subject;
    this.key = `fermentd-calibration ${reactor} ${subject.signal} ${subject.raw_unit}`;
    this.isPump = subject.kind === "pump";
    this.measured = this.isPump ? "grams" : "value";
    this.heading = this.isPump ? "Mass delivered (g)" : withUnit("True value", subject.unit);
    [this.node, this.body] = table(
      this.isPump ? ["Setting", "Ran for", this.heading, ""] : ["Reading", this.heading, ""],
    );
    this.all = this.#remembered();
    fill(
      this.body,
      this.all.map((point) => this.#row(point)),
    );
    this.node.hidden = !this.all.length;
  }

  get complete() {
    return this.all.filter((point) => point[this.measured] != null);
  }

  /** Returns the field for what is still to be measured. */
  add(point) {
    this.all.push(point);
    this.body.append(this.#row(point));
    this.#changed();
    return this.body.lastChild.querySelector("input");
  }

  clear() {
    this.all = [];
    fill(this.body);
    this.#changed();
  }

  #row(point) {
    const raw = exact(point.raw, this.subject.raw_unit);
    const input = numberInput({
      ...(this.isPump && { min: 0 }),
      required: false,
      value: point[this.measured] ?? "",
      ariaLabel: `${this.heading} at ${raw}`,
    });
    input.oninput = () => {
      point[this.measured] = input.value && input.validity.valid ? numberIn(input) : null;
      this.#changed();
    };
    const remove = button("Remove", () => {
      this.all = this.all.filter((each) => each !== point);
      node.remove();
      this.#changed();
    });
    const node = tableRow(
      cell(raw),
      this.isPump && cell(`${point.seconds.toFixed(1)} s`),
      cell(input),
      element("td", { className: "actions" }, remove),
    );
    return node;
  }

  #remembered() {
    try {
      return JSON.parse(localStorage.getItem(this.key)) ?? [];
    } catch {
      return []; // a browser may forbid storage
    }
  }

  #changed() {
    this.node.hidden = !this.all.length;
    this.onChange();
    try {
      localStorage.setItem(this.key, JSON.stringify(this.all));
    } catch {
      // they then last until the view is left
    }
  }
}
