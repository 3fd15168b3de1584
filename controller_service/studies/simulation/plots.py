"""Pictures of a run. Matplotlib's pyplot is avoided, so no window system is needed."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from controller_service.core.estimates import chart_of, deviation_of, estimate_of
from controller_service.settings.plan import ReactorPlan
from controller_service.studies.simulation.trace import Trace

_STYLES = {
    "": {"color": "#8c959f", "linewidth": 0.6},
    "estimate.": {"color": "#0969da", "linewidth": 1.0},
    "true.": {"color": "#1f2328", "linewidth": 1.2},
    "setpoint.": {"color": "#bc4c00", "linewidth": 1.4, "linestyle": "--"},
    "feedforward.": {"color": "#bc4c00", "linewidth": 1.4, "linestyle": "--"},
}
_MOST_PANELS = 8
_BAND_SD = 2


def check_plot_path(path: Path) -> None:
    """Raise ValueError, before any long work, if no picture can be saved under this name."""
    if path.suffix.lower().lstrip(".") not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{path}: a plot's name must end in .png, .svg or .pdf")


def plot_trace(trace: Trace, plan: ReactorPlan, path: Path) -> None:
    """Save one panel for each controlled signal, input, measurement, formula, key estimate and model variable."""
    names = _panel_names(trace, plan)
    figure = Figure(figsize=(10, 0.6 + 2.1 * len(names)), layout="constrained")
    panels: Sequence[Axes] = list(figure.subplots(len(names), sharex=True, squeeze=False)[:, 0])
    for name, panel in zip(names, panels, strict=True):
        _draw(panel, trace, name, band=name in _key_charts(plan))
    panels[-1].set_xlabel("time (h)")
    figure.suptitle(f"{plan.name} (simulated)")
    figure.savefig(path, dpi=110)


def _panel_names(trace: Trace, plan: ReactorPlan) -> list[str]:
    """In order of interest, since only the first few fit."""
    scored = [plan.score.setpoint] if plan.score else []
    operated = [*plan.schedule.references, *plan.actuation.inputs, *plan.measurements, *plan.calculated]
    names = [
        *operated,
        *scored,
        *_key_charts(plan),
        *(variable.name for variable in plan.variables.observables),
    ]
    drawable = [name for name in dict.fromkeys(names) if _lines(trace, name)]
    more = 4 * max(len(plan.models) - 1, 0) + 2 * (len(plan.loops) - 1) + len(plan.calculated)
    return drawable[: _MOST_PANELS + more]


def _key_charts(plan: ReactorPlan) -> list[str]:
    return [chart_of(f"estimate.{name}", plan.units) for name in plan.key_estimates]


def _lines(trace: Trace, name: str) -> dict[str, str]:
    """Return the key of each signal's style."""
    signals = {estimate_of(name, trace.units) if kind == "estimate." else kind + name: kind for kind in _STYLES}
    return {signal: kind for signal, kind in signals.items() if signal in trace.units}


def _draw(panel: Axes, trace: Trace, name: str, *, band: bool) -> None:
    time_h = trace["time_h"]
    shown = _lines(trace, name)
    for signal, kind in shown.items():
        panel.plot(time_h, trace[signal], label=signal, **_STYLES[kind])  # type: ignore[arg-type]
    if band:
        _draw_band(panel, trace, name)
    unit = trace.units[next(iter(shown))]
    panel.set_ylabel(name.replace("_", " ") + (f"\n({unit})" if unit else ""))
    panel.grid(alpha=0.25)
    panel.margins(x=0)
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def _draw_band(panel: Axes, trace: Trace, name: str) -> None:
    estimate = estimate_of(name, trace.units)
    mean, reach = trace[estimate], _BAND_SD * trace[deviation_of(estimate)]
    color, label = _STYLES["estimate."]["color"], f"± {_BAND_SD} standard deviations"
    panel.fill_between(trace["time_h"], mean - reach, mean + reach, color=color, alpha=0.2, linewidth=0, label=label)
