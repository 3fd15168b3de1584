// Signals, numbers and units as a person reads them.

const SPELLED = {
  kla: "kLa",
  ph: "pH",
  od: "OD",
  co2: "CO₂",
  o2: "O₂",
  casy: "CASY",
  sd: "SD",
  pid: "PID",
  mpc: "MPC",
  nmpc: "NMPC",
};
const QUALIFIED = {
  setpoint: (name) => `${name} set point`,
  estimate: (name) => `${name}, estimated`,
  estimate_sd: (name) => `${name}, SD of the estimate`,
  feedforward: (name) => `${name}, feedforward`,
  true: (name) => `${name}, true in the simulation`,
  bottle: (name) => (/bottle$/.test(name) ? name : `${name} bottle`),
  vessel: (name) => `vessel ${name}`,
};
const RAISED = { "-": "⁻", ...Object.fromEntries([..."⁰¹²³⁴⁵⁶⁷⁸⁹"].entries()) };
const UNITS = { degC: "°C", um: "µm", uL: "µL", umol: "µmol" };

const raised = (digits) => [...digits].map((each) => RAISED[each]).join("");
const known = (table, key) => (Object.hasOwn(table, key) ? table[key] : undefined);
const words = (name) =>
  name
    .split(/[_.]/)
    .map((word) => known(SPELLED, word) ?? word)
    .join(" ");

/** For the middle of a sentence: "dilution rate". */
export function lowerLabel(name) {
  const [, prefix, rest] = name.match(/^([^.]+)\.(.+)$/) ?? [];
  if (!prefix) return words(name);
  return known(QUALIFIED, prefix)?.(lowerLabel(rest)) ?? `${words(prefix)}: ${words(rest)}`;
}

/** "Dilution rate" for dilution_rate, and "Substrate, estimated" for estimate.substrate. */
export const label = (name) => lowerLabel(name).replace(/^[a-z](?![A-Z])/, (first) => first.toUpperCase());

/** Four significant digits, with a power of ten for the very large and small; a dash for no value. */
export function formatNumber(value, digits = 4) {
  if (!Number.isFinite(value)) return "–";
  if (value === 0) return "0";
  const size = Math.abs(Number(value.toPrecision(digits)));
  if (size >= 1e-4 && size < 1e6) return size >= 10 ** digits ? value.toFixed(0) : value.toPrecision(digits);
  const [mantissa, exponent] = value.toExponential(digits - 1).split("e");
  return `${mantissa}×10${raised(exponent.replace("+", ""))}`;
}

/** "h⁻¹" for 1/h, which would run into the number before it. */
export function formatUnit(unit) {
  return (unit ?? "")
    .replace(/^1\/\(([A-Za-z ]+)\)$/, (_, bases) => bases.replace(/\w+/g, "$&^-1"))
    .replace(/^1\/([A-Za-z%]+)(?:\^(\d))?$/, (_, base, power) => `${base}^-${power ?? 1}`)
    .replace(/(?:\^|\*\*)(-?\d+)/g, (_, power) => raised(power))
    .replace(/[A-Za-z]+/g, (word) => known(UNITS, word) ?? word)
    .replaceAll("*", "·");
}

/** A reading with its unit: "1.610 g/L". */
export const quantity = (value, unit, digits) => `${formatNumber(value, digits)} ${formatUnit(unit)}`.trim();

/** A number that somebody chose, without padding zeros: "1.5 g/L". */
export function exact(value, unit, digits = 6) {
  const number = formatNumber(value, digits)
    .replace(/(\.\d*?)0+(?=×|$)/, "$1")
    .replace(/\.(?=×|$)/, "");
  return `${number} ${formatUnit(unit)}`.trim();
}

/** "Target (g/L)". */
export const withUnit = (text, unit) => (unit ? `${text} (${formatUnit(unit)})` : text);
