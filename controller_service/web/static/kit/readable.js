import { exact, formatUnit, lowerLabel } from "../labels.js";
import { live } from "../shell/live.js";

const isSignal = (word) => [...live.reactors.values()].some(({ signals }) => Object.hasOwn(signals, word));
const spoken = (name) => lowerLabel(name).replace(/^(.*), estimated$/, "estimated $1");

/** A message of the service, with its signals and units written as the console writes them. */
export const readable = (message) =>
  message
    .replace(/\w+(\.\w+)*/g, (word) => (isSignal(word) ? spoken(word) : word))
    .replace(/(?<=\d )1\/(h|min|s|L)\b/g, formatUnit)
    .replace(/(?<=^| )\d(\.\d+)?e[+-]\d\d(?=[ ,;]|$)/g, (number) => exact(Number(number)))
    .replace(/(?<=\d) (?=%|(h|min|s|m?L|g)\b)/g, "\u00a0") // a unit stays on its number's line
    .replace(/^[a-z](?=[a-z]*[ ,;])/, (first) => first.toUpperCase());
