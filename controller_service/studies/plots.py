"""Pictures of a run. Matplotlib's pyplot is avoided, so no window system is needed."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from controller_service.settings.plan import ReactorPlan
from controller_service.studies.trace import Trace

_STYLES = {
    "": {"color": "#8c959f", "linewidth": 0.6},
    "estimate.": {"color": "#0969da", "linewidth": 1.0},
    "true.": {"color": "#1f2328", "linewidth": 1.2},
    "setpoint.": {"color": "#bc4c00", "linewidth": 1.4, "linestyle": "--"},
    "feedforward.": {"color": "#bc4c00", "linewidth": 1.4, "linestyle": "--"},
}
_MOST_PANELS = 8


def check_plot_path(path: Path) -> None:
    """Raise ValueError, before any long work, if no picture can be saved under this name."""
    if path.suffix.lower().lstrip(".") not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{path}: a plot's name must end in .png, .svg or .pdf")


def plot_trace(trace: Trace, plan: ReactorPlan, path: Path) -> None:
    """Save one panel for each controlled signal, input and other variable of the model."""
    observables = (variable.name for variable in plan.model.observables)
    names = list(dict.fromkeys([*plan.schedule.references, *plan.actuation.inputs, *plan.measurements, *observables]))
    figure = Figure(figsize=(10, 0.6 + 2.1 * len(names[:_MOST_PANELS])), layout="constrained")
    panels: Sequence[Axes] = list(figure.subplots(len(names[:_MOST_PANELS]), sharex=True, squeeze=False)[:, 0])
    for name, panel in zip(names, panels, strict=False):
        _draw(panel, trace, name)
    panels[-1].set_xlabel("time (h)")
    figure.suptitle(f"{plan.name} (simulated)")
    figure.savefig(path, dpi=110)


def _draw(panel: Axes, trace: Trace, name: str) -> None:
    time_h = trace["time_h"]
    shown = {prefix + name: style for prefix, style in _STYLES.items() if prefix + name in trace.units}
    for signal, style in shown.items():
        panel.plot(time_h, trace[signal], label=signal, **style)  # type: ignore[arg-type]
    unit = trace.units[next(iter(shown))]
    panel.set_ylabel(name.replace("_", " ") + (f" ({unit})" if unit else ""))
    panel.grid(alpha=0.25)
    panel.margins(x=0)
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
