"""A picture of a fit. Matplotlib's pyplot is avoided, so no window system is needed."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller_service.analysis.fitting.fit import Fit

_DATA, _FITTED, _CONFIGURED = "#8c959f", "#0969da", "#bc4c00"
_MANY = 200  # values, from which they are drawn small and with a mean of their residuals
_BLOCKS = 50


def plot_fit(fit: Fit, title: str, path: Path) -> None:
    """Save each measurement with the model and the residuals, then each input."""
    model, data, time_h = fit.problem.model, fit.problem.data, fit.problem.grid.time_h
    units = {each.name: f"\n({each.unit})" if each.unit else "" for each in (*model.observables, *model.inputs)}
    heights = [2.4, 1.2] * len(data.measurements) + [1.2] * len(data.inputs)
    figure = Figure(figsize=(10, 0.8 + sum(heights)), layout="constrained")
    panels = iter(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    before = fit.problem.evaluate(fit.problem.unknowns.guess(data))
    for name in data.measurements:
        panel = _labelled(next(panels), name, units[name])
        _draw_measurement(panel, fit, name)
        if before:
            panel.set_ylim(panel.get_ylim())  # a config that is far off must not flatten the data
            panel.plot(time_h, before.curves[name][:, 0], "--", color=_CONFIGURED, linewidth=1, label="config")
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
        _draw_residuals(_labelled(next(panels), "data − fit", units[name]), fit, name)
    for name, series in data.inputs.items():
        panel = _labelled(next(panels), name, units[name])
        panel.step(time_h, series.held_at(time_h), where="post", color="#1f2328", linewidth=0.7)
    figure.axes[-1].set_xlabel("time (h)")
    figure.suptitle(title, parse_math=False)
    figure.savefig(path, dpi=110)


def _labelled(panel: Axes, name: str, unit: str) -> Axes:
    panel.set_ylabel(name.replace("_", " ") + unit)
    panel.grid(alpha=0.25)
    panel.margins(x=0.01)
    return panel


def _draw_measurement(panel: Axes, fit: Fit, name: str) -> None:
    series = fit.problem.data.measurements[name]
    size = 1 if len(series.values) >= _MANY else 4
    panel.plot(series.time_h, series.values, "o", color=_DATA, markersize=size, label="data", rasterized=True)
    panel.plot(fit.problem.grid.time_h, fit.solution.at.curves[name][:, 0], color=_FITTED, label="fit")


def _draw_residuals(panel: Axes, fit: Fit, name: str) -> None:
    time_h, residuals = fit.problem.data.measurements[name].time_h, -fit.solution.at.residuals[name]
    many = len(residuals) >= _MANY
    panel.plot(time_h, residuals, "o", color=_DATA, markersize=1 if many else 4, rasterized=True)
    panel.axhline(0, color="#1f2328", linewidth=0.6)
    if many:
        means = ([part.mean() for part in np.array_split(each, _BLOCKS)] for each in (time_h, residuals))
        panel.plot(*means, color=_FITTED, label="local mean")
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
