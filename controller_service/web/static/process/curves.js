// Estimated profiles and planned inputs. A chart stays only while the service offers its curves.

import { get } from "../api.js";
import { element, keyedList, setText } from "../dom.js";
import { hint } from "../kit/parts.js";
import { label, lowerLabel, withUnit } from "../labels.js";
import { createPlot } from "../trends/plot.js";

const KINDS = { estimate: "Estimated", plan: "Planned" };

export function curvePanels(scope) {
  const node = element("div", { className: "curves" });
  const keyOf = ({ loop, kind, name }) => [loop, kind, name].join("/");
  const show = keyedList(node, keyOf, curvePanel);
  scope.own({ destroy: () => show([]) });
  scope.poll(2, () => get(`${scope.path}/curves`), show);
  return node;
}

function curvePanel({ kind, name, unit, axis, lines }) {
  const isCompared = "measured" in lines || "desired" in lines;
  const title = isCompared ? label(name) : `${KINDS[kind]} ${lowerLabel(name)}`;
  const [node, note] = [element("section", { className: "panel", ariaLabel: title }), hint()];
  const plot = createPlot(node, { title, unit, xLabel: withUnit(label(axis.name), axis.unit), height: 200 });
  node.append(note);
  const show = (now) => {
    const line = ([key, values]) => ({
      label: label(key),
      values,
      stepped: now.stepped,
      dashed: key === "desired",
      points: key === "measured",
    });
    plot.show(now.axis.positions, Object.entries(now.lines).map(line));
    setText(note, now.note);
  };
  return { node, show, destroy: plot.destroy };
}
