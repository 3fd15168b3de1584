"""The profiles and plans that hold at this moment, as JSON."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Literal

from pydantic import BaseModel, FiniteFloat

from controller_service.control.controller import Controller
from controller_service.core.curves import Curves
from controller_service.estimation.estimator import Estimator
from controller_service.runtime.loops.loop import ControlLoop
from controller_service.runtime.reactor import Reactor
from controller_service.runtime.station import Station

_Kind = Literal["estimate", "plan"]


class AxisReply(BaseModel):
    name: str
    unit: str
    positions: list[FiniteFloat]


class CurvesReply(BaseModel):
    loop: str
    kind: _Kind
    name: str
    unit: str
    axis: AxisReply
    lines: dict[str, list[float | None]]
    stepped: bool
    note: str


def curves_reply(reactor: Reactor) -> list[CurvesReply]:
    """Estimators and controllers keep their last curves for ever, so the ones that no longer hold are left out."""
    if reactor.run is None:
        return []
    return [reply for loop in reactor.loops for reply in _of_loop(loop, reactor.station)]


def _of_loop(loop: ControlLoop, station: Station) -> Iterator[CurvesReply]:
    """A plug-in that fails to give its curves has none, and an alarm says why."""
    if loop.estimator_runner:
        estimator = loop.estimator_runner.estimator
        names = station.plan.loops[loop.name].names
        if station.signals.estimates().keys() & map(names.public, (*estimator.signals, *estimator.vectors)):
            yield from loop.estimator_runner.isolated.ask("curves", partial(_estimates, loop, estimator, station)) or ()
    if (transfer := loop.transfer) and transfer.is_closed:
        yield from transfer.isolated.ask("curves", partial(_plans, loop, transfer.controller)) or ()


def _estimates(loop: ControlLoop, estimator: Estimator, station: Station) -> list[CurvesReply]:
    return [_reply(loop, "estimate", _with_desired(each, loop, station)) for each in estimator.curves()]


def _plans(loop: ControlLoop, controller: Controller) -> list[CurvesReply]:
    return [_reply(loop, "plan", each) for each in controller.curves()]


def _with_desired(curves: Curves, loop: ControlLoop, station: Station) -> Curves:
    plan = station.plan.loops[loop.name]
    desired = plan.model.desired(station.setpoints.values(station.clock.now()), plan.parameters).get(curves.name)
    return curves if desired is None else replace(curves, lines={**curves.lines, "desired": desired})


def _reply(loop: ControlLoop, kind: _Kind, curves: Curves) -> CurvesReply:
    axis = curves.axis
    return CurvesReply(
        loop=loop.name,
        kind=kind,
        name=curves.name,
        unit=curves.unit,
        axis=AxisReply(name=axis.name, unit=axis.unit, positions=list(axis.positions)),
        lines={label: [each if math.isfinite(each) else None for each in line] for label, line in curves.lines.items()},
        stepped=curves.stepped,
        note=curves.note,
    )
