"""The score of a run on the simulated plant."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from controller_service.core.estimates import estimate_of, variable_of
from controller_service.core.key_errors import at_key, look_up
from controller_service.core.modes import LoopMode
from controller_service.core.signals import setpoint_in
from controller_service.settings.sections.loops.plan import LoopPlan, unprefixed
from drivers.settings import Settings
from process_models.model import Model


class ScoreTable(Settings):
    """The one number by which `study` judges a run."""

    signal: str
    """The signal that is judged."""
    statistic: Literal["last", "mean", "rms_error"]
    """`rms_error` is the distance from the signal's set point."""


@dataclass(frozen=True)
class Score:
    signal: str
    statistic: str
    unit: str
    setpoint: str  # the name that the signal's set point has, if it has one


def plan_score(
    table: ScoreTable | None, signals: Mapping[str, str], plant: Model, loops: Mapping[str, LoopPlan]
) -> Score | None:
    """Return None for a reactor that controls nothing and names no score."""
    units = {**signals, **{f"true.{variable.name}": variable.unit for variable in plant.observables}}
    if table is None:
        # The set point of an inner loop is only a means, and a loop that starts open may never follow its own.
        lesser = [each for each in loops.values() if each.mode is not LoopMode.AUTOMATIC]
        last = {name for each in lesser if each.controller for name in each.controller.setpoints}
        controlled = min(filter(None, map(setpoint_in, units)), key=last.__contains__, default=None)
        if controlled is None:
            return None
        signal = next(
            name for name in (f"true.{controlled}", controlled, estimate_of(controlled, units)) if name in units
        )
        return Score(signal, "rms_error", units[signal], controlled)
    with at_key("signal"):
        unit = look_up(table.signal, units, "signal")
        controlled = variable_of(table.signal, unprefixed(loops))
        if f"setpoint.{controlled}" not in units:  # as of "true.biomass"
            controlled = table.signal.rpartition(".")[2]
        if table.statistic == "rms_error" and f"setpoint.{controlled}" not in units:
            raise ValueError(f"rms_error needs a set point, and no controller follows one of '{controlled}'")
    return Score(table.signal, table.statistic, unit, controlled)
