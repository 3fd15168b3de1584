"""Builds the loops' estimators and controllers."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from controller_service.control.controller import Controller, ControllerSettings
from controller_service.core.key_errors import at_key
from controller_service.estimation.estimator import Estimator, EstimatorSettings
from controller_service.loop_spec import LoopSpec
from controller_service.settings.plan import Actuation, LoopPlan
from controller_service.settings.plugins import load_plugin
from controller_service.settings.sections.actuation.roles import Role, roles_of
from controller_service.settings.tables import LoopTable

_HANDOVER_PERIODS = 30
_OPEN_LOOP_FOR = 1800.0  # s


def plan_loops(tables: Mapping[str, LoopTable], spec: LoopSpec, actuation: Actuation) -> dict[str, LoopPlan]:
    """Estimators come first, because any controller may use any estimate."""
    spec = replace(spec, model=spec.model.lumped, full_model=spec.model)
    builders = {name: partial(_build_estimator, table, spec) for name, table in tables.items()}
    estimators = {}
    for name, build in builders.items():
        with at_key("loops", name, "estimator"):
            estimators[name] = build({})
    estimates = {signal: unit for each in estimators.values() if each for signal, unit in each.signals.items()}
    vectors = tuple(name for each in estimators.values() if each for name in each.vectors)
    spec = replace(spec, estimates=estimates, vectors=vectors)
    loops = {}
    owners: dict[str, str] = {}
    for name, table in tables.items():
        written = table.controller.model_dump() if table.controller else {}
        build_controller = partial(_build, "controller", ControllerSettings, table.period, spec)
        with at_key("loops", name, "controller"):
            controller: Controller | None = build_controller(written) if written else None
            for moved in controller.inputs if controller else ():
                if owners.setdefault(moved, name) != name:
                    raise ValueError(f"'{moved}' is already moved by the loop '{owners[moved]}'")
        dosing = frozenset(moved for moved, role in roles_of(controller, actuation).items() if role is Role.DOSING)
        loops[name] = LoopPlan(
            period=table.period,
            handover=_HANDOVER_PERIODS * table.period if table.handover is None else table.handover,
            open_loop_for=_OPEN_LOOP_FOR if table.open_loop_for is None else table.open_loop_for,
            controller=controller,
            estimator=estimators[name],
            controller_table=written,
            build_controller=build_controller,
            build_estimator=builders[name],
            dosing=dosing if table.open_loop_for is None else frozenset(),
        )
    return loops


def _build_estimator(table: LoopTable, spec: LoopSpec, initial: Mapping[str, float]) -> Estimator | None:
    if table.estimator is None:
        return None
    spec = replace(spec, initial={**spec.initial, **initial})
    estimator: Estimator = _build("estimator", EstimatorSettings, table.period, spec, table.estimator.model_dump())
    return estimator


def _build(kind: str, base: type, period: float, spec: LoopSpec, table: Mapping[str, Any]) -> Any:
    keys = dict(table)
    with at_key("type"):
        settings = load_plugin(kind, str(keys.pop("type")), base)
    return settings.model_validate(keys).build(replace(spec, period_h=period / 3600))
