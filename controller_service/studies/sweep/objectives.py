"""How well a loop has calmed a culture, by the measures of Inguva, Ganko, Dubs and Braatz."""

from collections.abc import Mapping

import numpy as np

from controller_service.studies.simulation.trace import Trace

_HARVEST_H = 400.0  # over which the paper counts the virus
_SETTLED = 0.1  # the share of the controlled time, at its end, over which the swing is taken
_CYCLING = 0.2  # the same for the open loop


def _cells(trace: Trace) -> str | None:
    return next((name for name in ("true.cell_count", "true.biomass") if name in trace.units), None)


def nominal_values(open_loop: Trace) -> dict[str, float]:
    """Return the mid-range of each signal in the open loop's cycle."""
    late = open_loop["time_h"] >= (1 - _CYCLING) * open_loop["time_h"][-1]
    names = (
        name for name in (_cells(open_loop), "true.substrate", "feed_substrate") if name and name in open_loop.units
    )
    return {name: float(open_loop[name][late].max() + open_loop[name][late].min()) / 2 for name in names}


def objectives(trace: Trace, since_h: float, measurement: str, nominal: Mapping[str, float]) -> dict[str, float]:
    """Return the remaining `swing` of the measurement, and J, G1 and G2 where the model has their signals."""
    during = trace["time_h"] >= since_h - 1e-9
    time_h = trace["time_h"][during]
    watched = trace[f"true.{measurement}" if f"true.{measurement}" in trace.units else measurement][during]
    found = {"swing": float(np.ptp(watched[time_h >= time_h[-1] - _SETTLED * (time_h[-1] - time_h[0])]))}
    if "dilution_rate" not in trace.units:
        return found
    # An input is held from its cycle to the next.
    changes = trace["dilution_rate"][during][:-1] * np.diff(time_h)
    if "true.standard_virus" in trace.units:
        virus = (trace["true.standard_virus"] + trace["true.defective_virus"])[during]
        counted = time_h[1:] <= since_h + _HARVEST_H + 1e-9
        found["J"] = float(changes[counted] @ (virus[1:] + virus[:-1])[counted] / 2)
    if (cells := _cells(trace)) and nominal.get(cells) and nominal.get("true.substrate"):
        count, substrate = (trace[name][during] / nominal[name] for name in (cells, "true.substrate"))
        feed = trace["feed_substrate"][during][:-1] / nominal["feed_substrate"] if nominal.get("feed_substrate") else 1
        found["G1"] = float(changes @ ((count[1:] + count[:-1]) / 2 - feed))
        found["G2"] = -float((np.diff(count) ** 2 + np.diff(substrate) ** 2) @ (1 / np.diff(time_h)))
    return found
