import { call, explain } from "./api.js";
import { byId, element, words } from "./dom.js";

const litres = (volume) => `${volume.toFixed(3)} L`;

function describeVessel({ volume_l, at_most_l, max_l }) {
  const doubt = at_most_l - volume_l > 0.001 ? `, or up to ${litres(at_most_l)}` : "";
  return `Vessel: ${litres(volume_l)}${doubt}${max_l == null ? "" : ` (limit ${max_l} L)`}`;
}

function describeBottle(name, { type, volume_l, capacity_l, hours_left }) {
  const end = type === "waste" ? "full" : "empty";
  const forecast = hours_left == null ? "no flow" : hours_left ? `${end} in ${hours_left.toFixed(1)} hours` : end;
  return `${words(name)}: ${volume_l.toFixed(2)} of ${capacity_l} L, ${forecast}`;
}

/** The volumes of the vessel and the bottles, and what the operator did to them by hand. */
export class Inventory {
  constructor({ name, inventory: { vessel, bottles } }) {
    this.name = name;
    this.vessel = element("p");
    this.bottles = Object.keys(bottles).map((bottle) => [bottle, element("p")]);
    this.message = element("p", { className: "problem", role: "alert" });
    const vesselParts = [
      this.vessel,
      this.form("Sample (mL)", "Take out", "POST", "vessel/samples", "volume_ml"),
      this.form("Addition (mL)", "Add", "POST", "vessel/additions", "volume_ml"),
      this.form("True volume (L)", "Correct", "PUT", "vessel", "volume_l"),
    ];
    const bottleParts = this.bottles.flatMap(([bottle, line]) => [line, this.bottleForm(bottle, bottles[bottle])]);
    const parts = [...(vessel ? vesselParts : []), ...bottleParts];
    byId("inventory").replaceChildren(element("h2", {}, "Volumes"), ...parts, this.message);
    byId("inventory").hidden = !parts.length;
  }

  show({ vessel, bottles }) {
    if (vessel) this.vessel.textContent = describeVessel(vessel);
    for (const [name, line] of this.bottles) line.textContent = describeBottle(name, bottles[name]);
  }

  bottleForm(name, { type, capacity_l }) {
    const [action, defaultValue] = type === "waste" ? ["Emptied", 0] : ["Refilled", capacity_l];
    const limits = { defaultValue, max: capacity_l };
    return this.form(`Now in ${words(name)} (L)`, action, "PUT", `bottles/${name}`, "volume_l", limits);
  }

  form(label, action, method, path, key, properties = {}) {
    const field = element("input", { type: "number", step: "any", min: 0, required: true, ...properties });
    const button = element("button", {}, action);
    const onsubmit = async (event) => {
      event.preventDefault();
      button.disabled = true; // a double click must not count a sample twice
      try {
        this.show(await call(method, `reactors/${this.name}/${path}`, { [key]: field.valueAsNumber }));
        this.message.textContent = "";
        event.target.reset();
      } catch (error) {
        this.message.textContent = explain(error);
      }
      button.disabled = false;
    };
    return element("form", { onsubmit }, element("label", {}, label, field), button);
  }
}
