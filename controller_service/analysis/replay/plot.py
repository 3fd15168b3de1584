"""The picture of a replayed log."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller_service.analysis.replay.replaying import Replay

_BLUE, _GREY, _ORANGE = "#0969da", "#8c959f", "#bc4c00"


def plot_replay(replay: Replay, title: str, path: Path) -> None:
    figure = Figure(figsize=(10, 6), layout="constrained")
    readings, rates = figure.subplots(2, sharex=True)
    _draw_readings(readings, replay)
    _draw_rates(rates, replay)
    for panel in (readings, rates):
        panel.grid(alpha=0.25)
        panel.margins(x=0)
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    figure.suptitle(title, parse_math=False)
    figure.savefig(path, dpi=110)


def _draw_readings(panel: Axes, replay: Replay) -> None:
    used = replay.rejected == 0
    panel.plot(replay.time_h[used], replay.od[used], ".", color=_GREY, markersize=2, label="used", rasterized=True)
    panel.plot(replay.time_h[~used], replay.od[~used], "x", color=_ORANGE, markersize=4, label="rejected")
    panel.plot(replay.time_h[used], replay.filtered[used], color=_BLUE, linewidth=1, label="filtered")
    panel.set_ylabel("optical density")


def _draw_rates(panel: Axes, replay: Replay) -> None:
    rate, reach = replay.growth_rate, 2 * replay.growth_rate_sd
    label = "± 2 standard deviations"
    panel.fill_between(replay.time_h, rate - reach, rate + reach, color=_BLUE, alpha=0.2, linewidth=0, label=label)
    panel.plot(replay.time_h, rate, color=_BLUE, linewidth=1, label="estimate")
    # The first estimates are so uncertain that they would flatten all others.
    usual = float(np.nanmedian(reach))
    known = rate[reach <= 2 * usual]
    panel.set_ylim(min(known.min(), 0) - 2 * usual, known.max() + 2 * usual)
    panel.set(xlabel="time (h)", ylabel="growth rate (1/h)")
