// Fields for numbers. A browser's own drops a decimal comma in silence, and so turns 1,58 into 158.

import { element } from "../dom.js";
import { exact } from "../labels.js";

const NUMBER = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i;
const MAYBE_THOUSANDS = /^[+-]?[1-9]\d{0,2},\d{3}$/;

/** NaN unless the field holds one number beyond doubt. */
export function numberIn({ value }) {
  const text = value.trim();
  return NUMBER.test(text) && !MAYBE_THOUSANDS.test(text) ? Number(text.replace(",", ".")) : NaN;
}

function objection(input, min, max) {
  const [text, number] = [input.value.trim(), numberIn(input)];
  if (input.value === "") return ""; // for `required` to judge
  if (MAYBE_THOUSANDS.test(text)) return `Write ${text.replace(",", ".")} or ${text.replace(",", "")}.`;
  if (!Number.isFinite(number)) return "Write a number, such as 1.5, without its unit.";
  if (number < min) return `The least is ${exact(min)}.`;
  return number > max ? `The most is ${exact(max)}.` : "";
}

export function numberInput({ min, max, ...properties } = {}) {
  const input = element("input", { inputMode: "decimal", autocomplete: "off", required: true, ...properties });
  input.addEventListener("input", () => input.setCustomValidity(objection(input, min ?? -Infinity, max ?? Infinity)));
  input.addEventListener("change", () => input.validity.customError && input.reportValidity());
  return input;
}

/** As if it had been typed. */
export function setNumber(input, number) {
  input.value = number;
  input.dispatchEvent(new Event("input"));
}
