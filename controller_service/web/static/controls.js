import { call, explain } from "./api.js";
import { byId, element, words } from "./dom.js";

/** Stop, mode, manual inputs, and the start and end of a run. */
export class Controls {
  constructor(state) {
    this.name = state.name;
    byId("stop").onclick = () => this.send("POST", "stop");
    for (const button of byId("modes").children) {
      button.onclick = () => this.send("PUT", "mode", { mode: button.dataset.mode });
    }
    this.inputs = Object.entries(state.inputs).map(([name, limits]) => [name, this.inputForm(name, limits, state)]);
    byId("inputs").replaceChildren(...this.inputs.map(([, form]) => form));
  }

  show(state) {
    for (const button of byId("modes").children) {
      button.ariaPressed = button.dataset.mode === state.mode;
      button.disabled = !state.run && button.dataset.mode !== "safe";
    }
    for (const [name, form] of this.inputs) form.hidden = state.inputs[name].owner !== "the operator";
    byId("step").textContent = state.run?.step ? `Schedule ${state.run.step}` : "";
    byId("run").textContent = state.run ? "End run" : "Start run";
    byId("run").onclick = () => {
      const starting = [...state.warnings, "Start a run? Pumps will move."].join("\n\n");
      const question = state.run ? "End the run? The outputs go to their safe values." : starting;
      if (confirm(question)) this.send(state.run ? "DELETE" : "POST", "run");
    };
    if (state.run) Object.assign(byId("export"), { hidden: false, href: `api/v1/runs/${state.run.name}/samples.csv` });
  }

  inputForm(name, { min, max }, state) {
    const field = element("input", { type: "number", step: "any", required: true, min, max });
    const label = element("label", {}, `${words(name)} (${state.signals[name].unit})`, field);
    const onsubmit = (event) => {
      event.preventDefault();
      this.send("PUT", `inputs/${name}`, { value: field.valueAsNumber });
    };
    return element("form", { onsubmit }, label, element("button", {}, "Set"));
  }

  async send(method, path, body) {
    try {
      this.show(await call(method, `reactors/${this.name}/${path}`, body));
      byId("mode-message").textContent = "";
    } catch (error) {
      byId("mode-message").textContent = explain(error);
    }
  }
}
