import { call, explain } from "./api.js";
import { asTyped, byId, element, figure, words } from "./dom.js";
import { confirmPreview } from "./preview.js";
import { controlled } from "./signals.js";

export class TransitionForm {
  constructor(state) {
    const form = byId("transition");
    const { signal, target, duration } = form.elements;
    const signals = controlled(state);
    form.closest("section").hidden = !signals.length;
    signal.replaceChildren(...signals.map((name) => element("option", { value: name }, words(name))));
    signal.onchange = () => {
      const unit = state.signals[`setpoint.${signal.value}`]?.unit;
      byId("target-unit").textContent = unit ? `(${unit})` : "";
    };
    signal.onchange();
    form.onsubmit = async (event) => {
      event.preventDefault();
      const body = { signal: signal.value, target: target.valueAsNumber, duration_h: duration.valueAsNumber };
      try {
        const path = `reactors/${state.name}/transitions`;
        const preview = await call("POST", `${path}/preview`, body);
        showRefusal(preview.reason, preview.nearest);
        if (preview.feasible && (await confirmPreview(this.state, body, preview))) await call("POST", path, body);
      } catch (error) {
        showRefusal(explain(error), error.nearest);
      }
    };
    showRefusal("");
  }

  show(state) {
    this.state = state;
    const lines = state.transitions.map((each) => {
      const unit = state.signals[`setpoint.${each.signal}`].unit;
      const progress = `${each.elapsed_h.toFixed(2)} of ${each.duration_h} h`;
      return `Moving ${words(each.signal)} from ${figure(each.origin)} to ${asTyped(each.target)} ${unit}: ${progress}.`;
    });
    byId("under-way").textContent = lines.join(" ");
  }
}

function showRefusal(text, nearest) {
  byId("transition-message").textContent = text;
  byId("nearest").hidden = !nearest;
  byId("nearest").onclick = () => {
    const { target, duration } = byId("transition").elements;
    [target.value, duration.value] = [nearest.target, nearest.duration_h];
    showRefusal("");
  };
}
