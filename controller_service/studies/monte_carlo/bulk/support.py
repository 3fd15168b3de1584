"""What bulk stepping supports. Anything that is not listed here, a new key above all, is left to the runtime.

List a key only if bulk stepping does with it what the runtime does, or if it cannot change a score.
"""

import math
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from controller_service.control.nmpc.controller import Nmpc
from controller_service.control.nmpc.newton import ProjectedNewton
from controller_service.estimation.ekf.filter import Ekf
from controller_service.settings.plan import ReactorPlan


class _Kinds(NamedTuple):
    """A table whose other keys depend on this one."""

    key: str
    tables: Mapping[str, Mapping[str, Any]]


def _keys(plain: str = "", /, **others: Any) -> dict[str, Any]:
    """A plain key takes any value but a table. Another takes a table, `_Kinds`, or what matches a pattern."""
    return {key: {} for key in plain.split()} | others


def _each(table: Any) -> dict[str, Any]:
    """A table whose keys are names that the user chooses."""
    return {"*": table}


_VALUES = _each({})
_RANGED = _each(_keys("value min max"))
_MODELS = (
    "aerated-tank|chemostat|haldane-chemostat|influenza|influenza-tube|lumped-microbioreactor|membrane-microbioreactor"
    "|two-stage|two-substrate-chemostat|variable-yield|yeast-chemostat|zymomonas"
)
_DEVICE = "period refresh"  # a study puts the simulator in place of each
_MODBUS = "url device_id timeout read_back profile word_order direction full_scale device_unit slowest pulse_period"
_OPCUA = "url timeout read_back tolerance max_age server_certificate client_certificate allow_unencrypted_password"
_DRIVERS = {
    "simulator": _keys(_DEVICE),
    "modbus": _keys(f"{_DEVICE} {_MODBUS}"),
    "opcua": _keys(f"{_DEVICE} {_OPCUA} username", password=_VALUES),
}
_DELIVERIES = {
    "feed-and-harvest": _keys("input feed harvest harvest_ratio"),
    "gas-blend": _keys("input air oxygen total_flow"),
}
_PID = "measurement input gain integral_time derivative_time"
_CONTROLLERS = {
    "pid": _keys(_PID),
    "passivity": _keys("kappa omega"),
    "nmpc": _keys("inputs horizon step deadline", solver="auto", fallback=_keys(f"{_PID} setpoint"))
    | _keys(track=_VALUES, minimise=_VALUES, moves=_VALUES, soft_limits=_each(_keys("min max tolerance"))),
}
_ESTIMATORS = {
    "ekf": _keys("parameters parameter_noise drift_over outlier_gate outlier_patience")
    | _keys(measurement_noise=_VALUES, initial_uncertainty=_VALUES, drift=_VALUES),
    "growth-rate": _keys("measurement dilution"),
    "oscillation": _keys("measurement least_amplitude"),
}
_LOOP = {"controller": _Kinds("type", _CONTROLLERS), "estimator": _Kinds("type", _ESTIMATORS)}
_PLANT = _keys(options=_VALUES, parameters=_VALUES, initial=_VALUES)
_HANDLING = "priority on_delay off_delay"
_SUPPORTED = _keys(
    "name description volume",
    model=_keys(type=f"{_MODELS}|equations", options=_VALUES, parameters=_RANGED, initial=_RANGED, rates=_VALUES)
    | _keys(outputs=_each(_keys("formula unit")), uncertainty=_keys(independent=_VALUES, causes=_each(_VALUES))),
    devices=_each(_Kinds("driver", _DRIVERS)),
    measurements=_each(_keys("device address unit", calibration=_keys("raw file slope blank saturation"))),
    inputs=_each(_keys("min max initial")),
    delivery=_Kinds("type", _DELIVERIES),
    outputs=_each(_keys("device address unit max", safe=r"\s*[-+.\d].*", calibration=_keys("file slope"))),
    vessel=_keys("check_feed"),
    loops=_each(_keys("period handover open_loop_for") | _LOOP),
    setpoints=_RANGED,
    schedule=_Kinds("type", {"hold": _keys("duration"), "transition": _keys("duration signal target")}),
    alarms=_keys(
        limits=_each(_keys(f"{_HANDLING} signal above below deviation deadband when message")),
        built_in=_each(_keys(_HANDLING)),
    ),
    notifications=_keys("priority", url=_VALUES),
    recovery=_keys("restart longest_gap on_shutdown"),
    simulation=_PLANT | _keys("duration seed", model=_MODELS, noise=_VALUES),
    score=_keys("signal", statistic="last|mean|rms_error"),
)


def why_not_in_bulk(plan: ReactorPlan) -> str:
    """Return what the plan has that bulk stepping does not support, or nothing."""
    unlisted = dict.fromkeys(_unlisted(tomllib.loads(plan.config_text), _SUPPORTED, ""))
    return ", ".join(unlisted) or next(_misfits(plan), "")


def _unlisted(value: Any, supported: Any, path: str) -> Iterator[str]:
    if isinstance(value, list):
        for each in value:
            yield from _unlisted(each, supported, path)
    elif isinstance(supported, _Kinds):
        key, kinds = supported
        yield from _unlisted(value[key], "|".join(kinds), f"{path}.{key}")
        if value[key] in kinds:
            yield from _unlisted(value, {key: {}, **kinds[value[key]]}, path)
    elif isinstance(supported, str):
        if not re.fullmatch(supported, str(value)):
            yield f'{path} = "{value}"'
    elif isinstance(value, dict):
        for key, each in value.items():
            inner, place = supported.get(key, supported.get("*")), f"{path}.{key}".removeprefix(".")
            yield from [place] if inner is None else _unlisted(each, inner, place)


def _misfits(plan: ReactorPlan) -> Iterator[str]:
    """Yield what listed keys can add up to that is not supported either."""
    (loop, *others), controller = plan.loops.values(), next(iter(plan.loops.values())).controller
    modelled = {each.name for each in plan.simulation.model.observables}
    readings = {loop.period / plan.devices[each.device].period for each in plan.measurements.values()}
    if plan.recipe:
        yield "a recipe"
    if others:
        yield "several loops"
    if len(readings) != 1 or not math.isclose(min(readings), round(min(readings))):
        yield "sensors that are not all read the same whole number of times in a cycle"
    if outside := plan.measurements.keys() - modelled:
        yield f"a measurement that the plant lacks ({min(outside)})"
    if not plan.score or plan.score.signal not in {f"true.{name}" for name in modelled}:
        yield "a score that is not on one of the plant's own true.* variables"
    if controller is None:
        yield "a loop without a controller"
    elif isinstance(controller, Nmpc):
        if type(controller) is not Nmpc or not isinstance(controller.solver, ProjectedNewton):
            yield "NMPC of a chemostat's biomass, or off the fast path"
        if type(loop.estimator) is not Ekf or not plan.measurements.keys() >= set(controller.needs):
            yield "NMPC without an EKF, or with a fallback that takes no measurement"
    elif not plan.measurements.keys() >= {*controller.needs, *controller.uses}:
        yield "a controller that takes a signal other than a measurement"
