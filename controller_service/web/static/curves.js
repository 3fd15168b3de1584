import { Chart, ESTIMATED, MEASURED, PLANNED, withUnit } from "./chart.js";
import { byId, element, words } from "./dom.js";

const KINDS = { estimate: { word: "estimated", style: ESTIMATED }, plan: { word: "planned", style: PLANNED } };
const DOTS = { ...MEASURED, paths: () => null, points: { show: true, size: 4, fill: MEASURED.stroke } };
const NAMED = { desired: PLANNED, measured: DOTS };
const DASHES = [[], [7, 4], [2, 3]];

/** Estimated profiles and planned inputs. A chart stays only while the service offers its curves. */
export class Curves {
  charts = new Map();

  show(offered) {
    const keyOf = ({ loop, kind, name, lines }) => [loop, kind, name, ...Object.keys(lines)].join("/");
    const current = new Map(offered.map((each) => [keyOf(each), each]));
    for (const [key, chart] of this.charts) {
      if (current.has(key)) continue;
      chart.remove();
      this.charts.delete(key);
    }
    for (const [key, each] of current) {
      if (!this.charts.has(key)) this.charts.set(key, createChart(each));
      const chart = this.charts.get(key);
      chart.draw([each.axis.positions, ...Object.values(each.lines)]);
      if (each.note) chart.section.querySelector("p").textContent = each.note;
    }
  }

  remove() {
    this.show([]);
  }
}

function createChart({ kind, name, unit, axis, lines, stepped, note }) {
  const { word, style } = KINDS[kind];
  const shape = stepped ? { paths: uPlot.paths.stepped({ align: 1 }) } : {};
  const plain = (at) => ({ ...style, ...shape, dash: DASHES[at % DASHES.length] });
  const line = (label, at) => ({ label, ...(NAMED[label] ?? plain(at)) });
  const compared = Object.keys(lines).some((label) => label in NAMED);
  const chart = new Chart(byId("curves"), {
    title: compared ? words(name) : `${word} ${words(name)}`,
    unit,
    x: withUnit(axis.name, axis.unit),
    lines: Object.keys(lines).map(line),
    height: compared ? 240 : 190,
  });
  if (note) chart.section.append(element("p"));
  return chart;
}
