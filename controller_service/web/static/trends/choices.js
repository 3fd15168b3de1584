// Which charts are shown, and which other run is laid over them.
import { label, withUnit } from "../labels.js";
import { node } from "./look.js";
import { defaultsOf, groupsOf, hasTruth, unitOf } from "./quantities.js";
import { startText } from "./times.js";

const keyOf = (run) => `fermentd.trends.${run.reactor}`;

function recall(run) {
  try {
    const names = JSON.parse(localStorage.getItem(keyOf(run)));
    return Array.isArray(names) ? names : [];
  } catch {
    return [];
  }
}

function remember(run, names) {
  try {
    localStorage.setItem(keyOf(run), JSON.stringify(names));
  } catch {
    // Storage is switched off or full, so the choice lasts as long as the page.
  }
}

function checkbox(text, onchange) {
  const input = Object.assign(node("input"), { type: "checkbox", onchange });
  return { input, element: node("label", "", input, text) };
}

/** The choice is kept for each reactor, in this browser. */
export class Choices {
  #boxes = new Map();
  #select = Object.assign(node("select"), { ariaLabel: "Compare with" });
  #truth = checkbox("Add the simulator's true values", () => this.changed());
  panel = Object.assign(node("div", "trend-choices"), { hidden: true });

  constructor(run, runs, compact, changed) {
    Object.assign(this, { run, compact, changed });
    const filled = Object.entries(groupsOf(run)).filter(([, names]) => names.length);
    const fields = filled.map((each) => this.#field(...each));
    const reset = Object.assign(node("button", "", "Usual signals"), { type: "button", onclick: () => this.#reset() });
    this.panel.append(...fields, node("div", "trend-choices-end", reset, hasTruth(run) ? this.#truth.element : ""));
    const recalled = compact ? [] : recall(run).filter((name) => this.#boxes.has(name));
    this.#tick(recalled.length ? recalled : defaultsOf(run, compact));
    this.#offer(runs);
    const toggle = Object.assign(node("button", "", "Signals"), { type: "button", ariaExpanded: "false" });
    toggle.onclick = () => {
      this.panel.hidden = !this.panel.hidden;
      toggle.ariaExpanded = String(!this.panel.hidden);
    };
    this.controls = node("div", "trend-pickers", this.#select, toggle);
  }

  get names() {
    return [...this.#boxes].filter(([, box]) => box.checked).map(([name]) => name);
  }

  get truth() {
    return this.#truth.input.checked;
  }

  /** The name of the run to lay over, or "". */
  get other() {
    return this.#select.value;
  }

  #field(heading, names) {
    const boxes = names.map((name) => {
      const box = checkbox(withUnit(label(name), unitOf(this.run, name)), () => this.#chosen(this.names));
      this.#boxes.set(name, box.input);
      return box.element;
    });
    return node("fieldset", "", node("legend", "", heading), ...boxes);
  }

  #offer(runs) {
    const others = runs.filter((each) => each.name !== this.run.name).reverse();
    const groups = [...new Set([this.run.reactor, ...others.map((each) => each.reactor)])].map((reactor) => {
      const own = others.filter((each) => each.reactor === reactor);
      const options = own.map((each) => new Option(`Run ${each.number}, ${startText(each)}`, each.name));
      return Object.assign(node("optgroup", "", ...options), { label: reactor });
    });
    this.#select.append(new Option("No comparison", ""), ...groups.filter((group) => group.children.length));
    Object.assign(this.#select, { hidden: !others.length, onchange: () => this.changed() });
  }

  #tick(names) {
    for (const [name, box] of this.#boxes) box.checked = names.includes(name);
  }

  #reset() {
    this.#tick(defaultsOf(this.run, this.compact));
    this.#truth.input.checked = false;
    this.#chosen([]);
  }

  #chosen(names) {
    remember(this.run, names);
    this.changed();
  }
}
