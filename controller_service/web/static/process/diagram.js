// The process diagram, laid out from the config: what goes in on the left; sensors, and what comes out, on the right.

import { svg } from "../dom.js";
import { actuator, bottle, sensor, vessel } from "./symbols.js";

const WIDTH = 820;
const [LEFT, RIGHT, TOP, SURFACE] = [335, 485, 52, 96];
const [FIRST_ROW, PLAIN_ROW, BOTTLE_ROW, SENSOR_ROW] = [118, 98, 116, 54];
const LEAST_BOTTOM = 226;

const pipe = (d) => svg("path", { class: "pipe", d });
const arrow = (x, y, turn = 0) =>
  svg("path", { class: "arrow", d: "M0 0L-11 -6V6z", transform: `translate(${x} ${y}) rotate(${turn})` });

/** Gives each output the height of its row, from `first` on. */
function inRows(outputs, first) {
  let y = first;
  return outputs.map((output) => {
    const placed = { ...output, y };
    y += output.bottle ? BOTTLE_ROW : PLAIN_ROW;
    return placed;
  });
}

export function diagram(scope) {
  const { outputs, measurements, signals, name } = scope.state;
  const having = (...roles) =>
    roles.flatMap((role) =>
      Object.entries(outputs).flatMap(([key, each]) => (each.role === role ? [{ name: key, ...each }] : [])),
    );
  const incoming = inRows(having("inflow", "other", "gas"), FIRST_ROW);
  const outgoing = inRows(having("outflow"), FIRST_ROW + SENSOR_ROW * measurements.length + 30);
  const rows = [...incoming, ...outgoing];
  const lastSensor = FIRST_ROW + SENSOR_ROW * (measurements.length - 1);
  const bottom = Math.max(LEAST_BOTTOM, lastSensor + 50, ...rows.map(({ y }) => y + 50));
  const height = Math.max(bottom + 6, ...rows.map(({ y, bottle }) => y + (bottle ? 68 : 0)));
  const inflows = having("inflow").length;
  const top = inflows ? 0 : TOP - 16;
  // A gas that is set as a flow bubbles through the culture; one set as a share may pass a membrane.
  const isSparged = (output) => output.role === "gas" && signals[output.name].unit.includes("/");
  return svg(
    "svg",
    {
      class: "diagram",
      viewBox: `0 ${top} ${WIDTH} ${height - top}`,
      role: "group",
      "aria-label": `Diagram of ${name}`,
    },
    vessel(scope, { left: LEFT, right: RIGHT, top: TOP, bottom, surface: SURFACE }),
    incoming.map((output, index) =>
      supply(
        scope,
        output,
        output.role === "inflow" ? overLid(output, index / inflows) : throughWall(output, bottom, isSparged(output)),
      ),
    ),
    having("gas").some(isSparged) && sparger(bottom),
    measurements.map((each, index) => probe(scope, each, FIRST_ROW + SENSOR_ROW * index)),
    outgoing.map((output) => drain(scope, output)),
  );
}

/** Later tubes run inside the earlier ones, so that none cross. */
function overLid({ y }, share) {
  const [rise, crest, drop] = [LEFT - 46 + 32 * share, 10 + 28 * share, LEFT + 62 - 48 * share];
  return [pipe(`M205 ${y}H${rise}V${crest}H${drop}V${SURFACE - 20}`), arrow(drop, SURFACE - 10, 90)];
}

function throughWall({ y }, bottom, toSparger) {
  if (toSparger) return pipe(`M205 ${y}H${LEFT - 30}V${bottom - 26}H${LEFT + 40}`);
  return [pipe(`M205 ${y}H${LEFT - 10}`), arrow(LEFT, y)];
}

function supply(scope, { name, role, y, bottle: source }, route) {
  const origin = source ? [pipe(`M86 ${y}H205`), bottle(scope, 64, y, source)] : [pipe(`M110 ${y}H205`), arrow(118, y)];
  return [origin, route, actuator(scope, 205, y, name, role)];
}

function sparger(bottom) {
  const bubble = (index) =>
    svg("circle", { class: "bubble", cx: LEFT + 48 + 14 * index, cy: bottom - 38 - 11 * (index % 2), r: 3 });
  return [
    svg("path", { class: "pipe sparger", d: `M${LEFT + 40} ${bottom - 26}H${RIGHT - 38}` }),
    [0, 1, 2, 3, 4].map(bubble),
  ];
}

function probe(scope, name, y) {
  const tip = svg("rect", { class: "lid", x: RIGHT - 22, y: y - 4, width: 34, height: 8, rx: 4 });
  return [svg("path", { class: "wire", d: `M${RIGHT} ${y}H${RIGHT + 50}` }), tip, sensor(scope, RIGHT + 62, y, name)];
}

function drain(scope, { name, role, y, bottle: sink }) {
  const end = sink ? 733 : 720;
  return [
    pipe(`M${RIGHT} ${y}H${end - 9}`),
    arrow(end, y),
    sink && bottle(scope, 756, y, sink),
    actuator(scope, 610, y, name, role),
  ];
}
