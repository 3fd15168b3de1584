"""How well a loop has calmed a culture, by the measures of Inguva, Ganko, Dubs and Braatz."""

from collections.abc import Mapping

import numpy as np

from controller_service.studies.simulation.trace import Trace
from process_models.model import Model

_HARVEST_H = 400.0  # over which the paper counts the virus
_SETTLED = 0.1  # the share of the controlled time, at its end, over which the swing is taken
_CYCLING = 0.2  # the same for the open loop


def _signals(trace: Trace, model: Model) -> tuple[str, str, str]:
    """Return those of the cells, the substrate and the feed's substrate. The run may lack them."""
    names = model.culture_names
    cells = names.cell_count if f"true.{names.cell_count}" in trace.units else model.amount
    return f"true.{cells}", f"true.{names.substrate}", names.feed_substrate


def nominal_values(open_loop: Trace, model: Model) -> dict[str, float]:
    """Return the mid-range of each signal in the open loop's cycle."""
    late = open_loop["time_h"] >= (1 - _CYCLING) * open_loop["time_h"][-1]
    names = (name for name in _signals(open_loop, model) if name in open_loop.units)
    return {name: float(open_loop[name][late].max() + open_loop[name][late].min()) / 2 for name in names}


def objectives(
    trace: Trace, model: Model, since_h: float, signal: str, nominal: Mapping[str, float]
) -> dict[str, float]:
    """Return the remaining `swing` of the loop's signal, and J, G1 and G2 where the model has their variables."""
    names, during = model.culture_names, trace["time_h"] >= since_h - 1e-9
    time_h, watched = trace["time_h"][during], trace.best(signal)[during]
    found = {"swing": float(np.ptp(watched[time_h >= time_h[-1] - _SETTLED * (time_h[-1] - time_h[0])]))}
    if names.dilution_rate not in trace.units:
        return found
    # An input is held from its cycle to the next.
    changes = trace[names.dilution_rate][during][:-1] * np.diff(time_h)
    if names.products:
        product = np.sum([trace[f"true.{name}"][during] for name in names.products], axis=0)
        counted = time_h[1:] <= since_h + _HARVEST_H + 1e-9
        found["J"] = float(changes[counted] @ (product[1:] + product[:-1])[counted] / 2)
    *culture, fed = _signals(trace, model)
    if all(map(nominal.get, culture)):
        count, substrate = (trace[name][during] / nominal[name] for name in culture)
        feed = trace[fed][during][:-1] / nominal[fed] if nominal.get(fed) else 1
        found["G1"] = float(changes @ ((count[1:] + count[:-1]) / 2 - feed))
        found["G2"] = -float((np.diff(count) ** 2 + np.diff(substrate) ** 2) @ (1 / np.diff(time_h)))
    return found
