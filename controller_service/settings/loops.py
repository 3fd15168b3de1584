"""Builds the loops' estimators and controllers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from controller_service.control.controller import Controller, ControllerSettings
from controller_service.estimation.estimator import Estimator, EstimatorSettings
from controller_service.key_errors import at_key
from controller_service.loop_spec import LoopSpec
from controller_service.settings.plan import LoopPlan
from controller_service.settings.plugins import load_plugin
from controller_service.settings.schema import LoopTable, Typed

_HANDOVER_PERIODS = 30


def plan_loops(tables: Mapping[str, LoopTable], spec: LoopSpec) -> dict[str, LoopPlan]:
    """Estimators come first, because any controller may use any estimate."""
    spec = replace(spec, model=spec.model.lumped, full_model=spec.model)
    estimators: dict[str, Estimator | None] = {}
    for name, table in tables.items():
        with at_key("loops", name, "estimator"):
            estimators[name] = _build("estimator", EstimatorSettings, table.estimator, table.period, spec)
    estimates = {signal: unit for each in estimators.values() if each for signal, unit in each.signals.items()}
    vectors = tuple(name for each in estimators.values() if each for name in each.vectors)
    spec = replace(spec, estimates=estimates, vectors=vectors)
    loops = {}
    owners: dict[str, str] = {}
    for name, table in tables.items():
        with at_key("loops", name, "controller"):
            controller: Controller | None
            controller = _build("controller", ControllerSettings, table.controller, table.period, spec)
            for moved in controller.inputs if controller else ():
                if owners.setdefault(moved, name) != name:
                    raise ValueError(f"'{moved}' is already moved by the loop '{owners[moved]}'")
        handover = _HANDOVER_PERIODS * table.period if table.handover is None else table.handover
        loops[name] = LoopPlan(table.period, handover, table.open_loop_for, controller, estimators[name])
    return loops


def _build(kind: str, base: type, table: Typed | None, period: float, spec: LoopSpec) -> Any:
    if table is None:
        return None
    with at_key("type"):
        settings = load_plugin(kind, table.type, base)
    return settings.model_validate(table.model_extra).build(replace(spec, period_h=period / 3600))
