import { Chart, ESTIMATED, PLANNED, withUnit } from "./chart.js";
import { byId, words } from "./dom.js";

const KINDS = { estimate: { word: "estimated", style: ESTIMATED }, plan: { word: "planned", style: PLANNED } };
const DASHES = [[], [7, 4], [2, 3]];

/** Estimated profiles and planned inputs. A chart stays only while the service offers its curves. */
export class Curves {
  charts = new Map();

  show(offered) {
    const current = new Map(offered.map((each) => [[each.loop, each.kind, each.name].join("/"), each]));
    for (const [key, chart] of this.charts) {
      if (current.has(key)) continue;
      chart.remove();
      this.charts.delete(key);
    }
    for (const [key, each] of current) {
      if (!this.charts.has(key)) this.charts.set(key, createChart(each));
      this.charts.get(key).draw([each.axis.positions, ...Object.values(each.lines)]);
    }
  }

  remove() {
    this.show([]);
  }
}

function createChart({ kind, name, unit, axis, lines, stepped }) {
  const { word, style } = KINDS[kind];
  const shape = stepped ? { paths: uPlot.paths.stepped({ align: 1 }) } : {};
  return new Chart(byId("curves"), {
    title: `${word} ${words(name)}`,
    unit,
    x: withUnit(axis.name, axis.unit),
    lines: Object.keys(lines).map((label, at) => ({ label, ...style, ...shape, dash: DASHES[at % DASHES.length] })),
    height: 190,
  });
}
