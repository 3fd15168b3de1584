import { byId, element, figure } from "./dom.js";

export function showValues(state) {
  const run = state.run ? `${state.run.elapsed_h.toFixed(2)} h into the run` : "no run";
  const speed = state.speed === 1 ? "" : `, ${state.speed} times real time`;
  byId("summary").textContent = `${state.mode} · ${run}${state.simulated ? ` · simulated${speed}` : ""}`;
  const shown = Object.entries(state.signals).filter(([name]) => !name.startsWith("estimate_sd."));
  byId("values").replaceChildren(...shown.map(([name, signal]) => row(name, signal)));
}

/** Lets a long name wrap after its prefix. */
const breakable = (name) => name.split(/(?<=\.)/).flatMap((part) => [part, element("wbr")]);

function row(name, { value, unit, quality }) {
  const doubtful = quality !== "good" && value != null;
  return element(
    "tr",
    { className: doubtful ? "doubtful" : "" },
    element("th", { scope: "row" }, ...breakable(name)),
    element("td", { className: "value" }, figure(value)),
    element("td", {}, doubtful ? `${unit}, ${quality}` : unit),
  );
}
