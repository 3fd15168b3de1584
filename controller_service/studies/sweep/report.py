"""A sweep, as figures, text and a picture."""

from pathlib import Path
from typing import Any

import numpy as np

from controller_service.studies.sweep.mapping import Sweep

_TITLES = {"swing": "remaining swing", "J": "J, virus harvested", "G1": "G1, profit", "G2": "G2, calm"}


def figures(result: Sweep) -> dict[str, Any]:
    """Return values that JSON can hold. A run that diverged has null objectives."""
    runs = [{**point, **{name: found.get(name) for name in result.open_loop}} for point, found in result.runs]
    head = {"config": result.name, "measurement": result.measurement, "imc_gain": result.imc_gain}
    return head | {"open_loop": result.open_loop, "runs": runs}


def summarise(result: Sweep) -> list[str]:
    unknown = "none, since in the model the input has no lasting effect on it"
    imc = unknown if result.imc_gain is None else f"{result.imc_gain:.4g}"
    widths = {name: max(12, len(name) + 2) for name in (*result.axes, *result.open_loop)}
    lines = [
        f"{result.name}: the swing is that of {result.measurement}; J, G1 and G2 are better when higher",
        f"IMC gain: {imc}",
    ]
    lines.append("".join(f"{name:>{width}}" for name, width in widths.items()))
    for row in (*({**point, **found} for point, found in result.runs), result.open_loop):
        missing = "open loop" if row is result.open_loop else "diverged"
        cells = (f"{row[name]:{width}.4g}" if name in row else f"{missing:>{width}}" for name, width in widths.items())
        lines.append("".join(cells))
    return lines


def plot_sweep(result: Sweep, path: Path) -> None:
    """One panel for each objective, against the first name, with a line for each value of the second."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    across, *others = result.axes
    figure = Figure(figsize=(1.6 + 4.2 * len(result.open_loop), 4.2), layout="constrained")
    panels = figure.subplots(1, len(result.open_loop), squeeze=False)[0]
    labels = [f"{name} = {value:.4g}" for name in others for value in result.axes[name]] or ["closed loop"]
    for panel, (objective, left_open) in zip(panels, result.open_loop.items(), strict=True):
        table = np.array([found.get(objective, np.nan) for _, found in result.runs]).reshape(-1, len(labels))
        for column, label, shade in zip(table.T, labels, np.linspace(0.1, 0.85, len(labels)), strict=True):
            panel.plot(result.axes[across], column, "o-", label=label, color=colormaps["viridis"](shade))
        panel.axhline(left_open, color="#8c959f", linestyle=":", label="open loop")
        if across == "gain" and result.imc_gain is not None:
            panel.axvline(result.imc_gain, color="#bc4c00", linestyle="--", label="IMC gain")
        panel.set(
            xlabel=across, title=_TITLES[objective] + (f" of {result.measurement}" if objective == "swing" else "")
        )
    panels[-1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    figure.suptitle(f"{result.name} (simulated)")
    figure.savefig(path, dpi=110)
