// A run's cell counts, and the size distribution of one: the latest, unless another is chosen.

import { runPath, send } from "../api.js";
import { element, keyedList } from "../dom.js";
import { ask } from "../kit/dialog.js";
import { button, commandButton, row } from "../kit/forms.js";
import { Outcome } from "../kit/outcome.js";
import { detail, hint, panel, problemLine } from "../kit/parts.js";
import { readable } from "../kit/readable.js";
import { dateAndTime } from "../kit/time.js";
import { exact, formatNumber, quantity } from "../labels.js";
import { downloadLink } from "../runs/downloads.js";
import { getOfRun } from "../runs/stored.js";
import { createPlot } from "../trends/plot.js";
import { countForm } from "./count_form.js";

export function countPanels(scope, run) {
  const path = `${runPath(run)}/counts`;
  const [list, chart, none] = [
    element("ul", { className: "items" }),
    element("div", { className: "stack" }),
    hint("None yet."),
  ];
  const [outcome, [problem, showProblem], showChart] = [new Outcome(), problemLine(), scope.slot(chart)];
  let [chosen, drawn] = [null, null];
  const actions = {
    draw: ({ id }) => ((chosen = id), reload()),
    withdraw: async ({ id, cells_per_ml }) => {
      const facts = [
        `${quantity(cells_per_ml, "cells/mL")}.`,
        "It is kept and marked as wrong, and no estimator uses it any more.",
      ];
      if (!(await ask({ title: `Withdraw count ${id}?`, facts, action: "Withdraw" }))) return;
      await outcome.command(`Withdrawing count ${id}`, () => send("POST", `${path}/${id}/withdraw`));
      reload();
    },
  };
  const showRows = keyedList(
    list,
    (count) => `${count.id} ${count.withdrawn_at}`,
    (count) => countRow(path, count, actions),
  );
  const load = async () => {
    const counts = (await getOfRun(run, "/counts")).reverse();
    const valid = counts.filter((count) => !count.withdrawn_at);
    const id = (valid.find((count) => count.id === chosen) ?? valid[0])?.id;
    if (id !== drawn?.id) drawn = id && { id, ...(await getOfRun(run, `/counts/${id}/distribution`)) };
    return [counts, drawn];
  };
  const show = ([counts, distribution]) => {
    none.hidden = counts.length > 0;
    showRows(counts.map((count) => ({ ...count, isDrawn: count.id === distribution?.id })));
    showChart(distribution?.id ?? 0, (part) => distribution && distributionPlot(part, distribution));
  };
  const reload = scope.poll(3, load, show, showProblem);
  return [
    countForm(run, () => ((chosen = null), reload())),
    panel("Cell counts", problem, none, chart, outcome.node, list),
  ];
}

function distributionPlot(scope, { id, diameters_um, cells_per_ml_by_channel }) {
  const node = element("div");
  const options = {
    title: `Size distribution of count ${id}`,
    unit: "million cells/mL per channel",
    xLabel: "Diameter (µm)",
    height: 190,
  };
  scope
    .own(createPlot(node, options))
    .show(diameters_um, [{ label: "Cells", values: cells_per_ml_by_channel.map((each) => each / 1e6) }]);
  return node;
}

function countRow(path, count, { draw, withdraw }) {
  const { id, withdrawn_at: isWithdrawn, cells_per_ml_sd: sd, replicates } = count;
  const total = element(isWithdrawn ? "s" : "b", {}, quantity(count.cells_per_ml, "cells/mL"));
  const spread = sd == null ? "1 replicate" : `SD ${formatNumber(sd, 2)} cells/mL of ${replicates.length} replicates`;
  const link = ({ number, name, is_blank }) => [
    downloadLink(is_blank ? `${name} (blank)` : name, `${path}/${id}/files/${number}`, "tall"),
    " ",
  ];
  const text = element(
    "p",
    {},
    [`Count ${id}: `, total],
    detail(`${dateAndTime(count.sampled_at)} · ${count.time_h.toFixed(2)} h · ${count.imported_by}`),
    detail(`${spread} · diluted ${exact(count.extra_dilution)}× · cut-off ${exact(count.debris_cutoff_um, "µm")}`),
    !isWithdrawn && count.warnings.map((warning) => element("small", { className: "problem" }, readable(warning))),
    element("small", { className: "files" }, count.files.map(link)),
  );
  if (isWithdrawn)
    return {
      node: element("li", {}, text, element("span", { className: "muted" }, `Withdrawn by ${count.withdrawn_by}`)),
    };
  const drawIt = button("Show", () => draw(count));
  const node = element(
    "li",
    {},
    text,
    row(
      drawIt,
      commandButton("Withdraw…", () => withdraw(count)),
    ),
  );
  return { node, show: ({ isDrawn }) => (drawIt.ariaPressed = isDrawn) };
}
