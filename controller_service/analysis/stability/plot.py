"""The phase portrait, and the bifurcation diagram."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller_service.analysis.stability.report import Analysis
from controller_service.analysis.stability.scan import ParameterScan
from controller_service.analysis.stability.system import System
from process_models.model import Variable
from process_models.symbolic import slices

_HOURS = 600.0
_STABLE, _UNSTABLE, _PATH = "#1a7f37", "#bc4c00", "#0969da"
_MARKERS = {"washout": "v", "fold": "s", "hopf": "D", "branch": "^"}


def plot_analysis(analysis: Analysis, path: Path) -> None:
    setup = analysis.system.setup
    system = System(replace(setup, model=setup.model.lumped))
    shown = [each for each in system.setup.model.states if each.size == 1]
    figure = Figure(figsize=(12 if analysis.scan else 7, 5.2), layout="constrained")
    panels = figure.subplots(1, 2 if analysis.scan else 1, squeeze=False)[0]
    _portrait(panels[0], analysis, system, shown[0], shown[min(1, len(shown) - 1)])
    if analysis.scan:
        _diagram(panels[1], analysis.scan, shown[0])
    figure.suptitle(f"{analysis.name}, {'closed' if setup.laws else 'open'} loop")
    figure.savefig(path, dpi=110)


def _label(variable: Variable) -> str:
    return variable.name.replace("_", " ") + (f" ({variable.unit})" if variable.unit else "")


def _portrait(panel: Axes, analysis: Analysis, system: System, across: Variable, up: Variable) -> None:
    x, y = (slices(system.setup.model.states)[each.name].start for each in (across, up))
    path = system.path(system.start, _HOURS)
    if system.start.size == 2 and x != y:
        reach = 1.15 * np.abs(np.vstack([path, *(each.vector for each in analysis.equilibria)])).max(axis=0) + 1e-9
        grid = np.array(np.meshgrid(np.linspace(0, reach[0], 120), np.linspace(0, reach[1], 120)))
        field = system.field(grid.reshape(2, -1)).full().reshape(grid.shape)
        panel.streamplot(grid[0], grid[1], field[0], field[1], color="#afb8c1", linewidth=0.7, density=1.1)
    panel.plot(path[:, x], path[:, y], color=_PATH, label=f"from the start, for up to {_HOURS:g} h")
    panel.plot(path[0, x], path[0, y], "x", color=_PATH)
    for stable, colour, label in ((True, _STABLE, "stable"), (False, _UNSTABLE, "not stable")):
        if points := [each.vector[[x, y]] for each in analysis.equilibria if each.stable == stable]:
            panel.plot(
                *np.transpose(points),
                "o",
                color=colour,
                mfc=colour if stable else "white",
                ms=8,
                label=label,
                clip_on=False,
                zorder=5,
            )
    panel.set(xlabel=_label(across), ylabel=_label(up), title="phase portrait")
    panel.legend(fontsize="small", loc="upper right")


def _diagram(panel: Axes, scan: ParameterScan, up: Variable) -> None:
    for stable, colour, label in ((True, _STABLE, "stable"), (False, _UNSTABLE, "not stable")):
        points = [
            (value, each.values[up.name]) for value, found in scan.cuts for each in found if each.stable == stable
        ]
        if points:
            panel.plot(*np.transpose(points), ".", color=colour, ms=4 if stable else 2, label=label)
    for kind, value, values in scan.bifurcations:
        panel.plot(value, values[up.name], _MARKERS[kind], color="#1f2328", label=f"{kind} at {value:.4g}")
    panel.set(xlabel=scan.name, ylabel=_label(up), title="equilibria")
    panel.legend(fontsize="small")
