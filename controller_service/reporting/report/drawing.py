"""Draws a panel as SVG, without pyplot. What people typed stays out of the picture, in the page's own text."""

import base64
import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from controller_service.core.signals import Kind
from controller_service.reporting.report.marks import Marks
from controller_service.reporting.report.panels import Panel, PlotLine
from controller_service.reporting.report.source import usable
from controller_service.reporting.report.wording import number

_INK, _SLATE, _GREY, _BLUE, _RED = "#1f2328", "#49525b", "#7d8690", "#0969da", "#c5221f"
_LINES: dict[str, dict[str, Any]] = {
    "": {"label": "measured", "color": _GREY, "linewidth": 1.0},
    "true.": {"label": "true (simulated)", "color": _INK, "linewidth": 0.9},
    "estimate.": {"label": "estimated", "color": _BLUE, "linewidth": 1.1},
    "feedforward.": {"label": "planned", "color": "#bc4c00", "linewidth": 1.2, "linestyle": "--"},
    "setpoint.": {"label": "set point", "color": "#bc4c00", "linewidth": 1.2, "linestyle": "--"},
}
_EVENTS: dict[str, dict[str, Any]] = {
    "change": {"marker": "|", "color": _INK, "markersize": 7},
    "note": {"marker": "s", "color": _BLUE, "markersize": 4},
    "alarm": {"marker": "^", "color": _RED, "markersize": 5},
}
_POINT: dict[str, Any] = {"linestyle": "", "markersize": 4.5, "markerfacecolor": "white", "zorder": 5}
_BAND_SD = 2
_FONT = 8.5  # pt
_LABEL_ROOM = 0.022  # of the time axis, for a phase's number


def draw(panel: Panel, marks: Marks) -> str:
    """Return the picture as a data URL. All have the same margins, so their time axes line up."""
    figure = Figure(figsize=(9, 2.4))
    axes = figure.add_axes((0.095, 0.17, 0.885, 0.67 if marks.phases else 0.72))
    for prefix, line in panel.lines.items():
        _draw_line(axes, line, _LINES[prefix] | ({} if prefix else _own_style(panel)))
    _draw_points(axes, panel)
    if panel.deviation and "estimate." in panel.lines:
        _draw_band(axes, panel.lines["estimate."], panel.deviation)
    _draw_marks(axes, marks)
    _dress(axes, marks)
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = picture.getvalue()
    return "data:image/svg+xml;base64," + base64.b64encode(svg[svg.index(b"<svg") :]).decode()


def _own_style(panel: Panel) -> dict[str, str]:
    if panel.kind is Kind.INPUT:
        return {"label": "as set", "color": _SLATE}
    return {"label": "calculated", "color": _SLATE} if panel.kind in (Kind.VOLUME, Kind.CALCULATED) else {}


def _draw_line(axes: Axes, line: PlotLine, style: dict[str, Any]) -> None:
    if "linestyle" not in style and (line.high > line.low).any():
        axes.fill_between(line.time_h, line.low, line.high, color=style["color"], alpha=0.22, linewidth=0)
    axes.plot(line.time_h, line.mean, **style)
    drawn = np.pad(np.isfinite(line.mean), 1)
    if (alone := drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]).any():  # a line needs two points
        axes.plot(line.time_h[alone], line.mean[alone], ".", color=style["color"], markersize=3)


def _draw_band(axes: Axes, estimate: PlotLine, deviation: PlotLine) -> None:
    """The first guess can be so unsure that its band would flatten everything else, so the axis fits its bulk."""
    if not (known := np.isfinite(deviation.mean)).any():
        return
    reach = _BAND_SD * np.interp(estimate.time_h, deviation.time_h[known], deviation.mean[known])
    low, high = estimate.mean - reach, estimate.mean + reach
    axes.update_datalim([(0, np.nanpercentile(low, 10)), (0, np.nanpercentile(high, 90))])
    axes.autoscale_view()
    axes.set_ylim(axes.get_ylim())
    label = f"± {_BAND_SD} standard deviations"
    axes.fill_between(estimate.time_h, low, high, color=_BLUE, alpha=0.13, linewidth=0, label=label, zorder=0.9)


def _draw_points(axes: Axes, panel: Panel) -> None:
    if panel.offline:
        time_h, values = usable(np.array(panel.offline)).T
        axes.plot(time_h, values, marker="D", color="#6639ba", label="off-line", **_POINT)
    if panel.counts:
        time_h, values, spread = usable(np.array(panel.counts)).T
        axes.errorbar(time_h, values, spread, marker="o", color="#1a7f37", elinewidth=1, label="CASY ± 1 SD", **_POINT)


def _draw_marks(axes: Axes, marks: Marks) -> None:
    along = axes.get_xaxis_transform()
    for start_h, end_h in marks.idle:
        axes.axvspan(start_h, end_h, color="#e4e7ea", linewidth=0, zorder=0)
    ends = [*(time_h for time_h, _ in marks.phases[1:]), marks.span_h]
    for (time_h, phase), end_h in zip(marks.phases, ends, strict=False):
        axes.axvline(time_h, color=_GREY, linewidth=0.6, linestyle=":", zorder=0.5)
        if end_h - time_h > _LABEL_ROOM * marks.span_h:
            axes.text(time_h, 1.01, str(phase), transform=along, va="bottom", fontsize=_FONT - 1, color=_SLATE)
    for sort, times in marks.events.items():
        axes.plot(times, [0.0] * len(times), transform=along, linestyle="", clip_on=False, zorder=6, **_EVENTS[sort])


def _dress(axes: Axes, marks: Marks) -> None:
    axes.set_xlim(0, marks.span_h)
    axes.set_xlabel("time since the start (h)", fontsize=_FONT, labelpad=2)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, *axes.get_ylim())))
    axes.ticklabel_format(axis="x", style="plain")
    axes.tick_params(labelsize=_FONT, color=_GREY, length=3)
    axes.grid(axis="y", color="#e4e7ea", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(_GREY)
    axes.figure.legend(loc="upper right", ncols=7, frameon=False, fontsize=_FONT, borderpad=0, columnspacing=1.2)


def _tick(value: float, low: float, high: float) -> str:
    """Each label is the whole number: a factor or an offset in a corner is easily missed."""
    return number(0.0 if abs(value) < 1e-9 * (high - low) else value, 7)
