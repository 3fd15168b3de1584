"""The linear MPC's keys."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from controller_service.control.controller import ControllerSettings
from controller_service.control.linear_mpc.controller import Design, LinearMpc
from controller_service.control.linear_mpc.linearised import Linearised, View
from controller_service.control.linear_mpc.observer import DisturbanceObserver
from controller_service.control.linear_mpc.orbit import open_loop_cycle
from controller_service.control.linear_mpc.regulator import Regulator, Target
from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import LoopSpec, Quantity, read_deviations, read_values
from drivers.settings import in_unit
from process_models.model import Variable
from process_models.symbolic import Array, pack, slices

_EFFORT = 0.25  # of an input's range
_STATE_DRIFT = 0.03  # in an hour, of the state's largest entry at the equilibrium
_INPUT_DRIFT = 0.01  # in an hour, of the input's range


class LinearMpcSettings(ControllerSettings):
    """Holds any model at set points near one of its equilibria, or on the cycle around it."""

    inputs: Annotated[list[str], Field(min_length=1)]
    """The inputs that it moves."""
    track: Annotated[dict[str, Quantity], Field(min_length=1)]
    """For each variable, the error that costs 1; of a profile, the root mean square. Single numbers have set points."""
    measurement_noise: Annotated[dict[str, Quantity], Field(min_length=1)]
    """The variables that the filter reads, each with its standard deviation."""
    nominal: dict[str, Quantity] = Field(default_factory=dict)
    """The inputs at which the model is linearised. By default their `initial`."""
    effort: dict[str, Quantity] = Field(default_factory=dict)
    """For each input, the distance from its steady value that costs 1. By default a quarter of its range."""
    moves: dict[str, Quantity] = Field(default_factory=dict)
    """For each input, the change in one period that costs 1. By default its `effort`."""
    free_moves: Annotated[int, Field(ge=1, le=100)] = 5
    """How many periods are planned within the limits."""
    drift: dict[str, Quantity] = Field(default_factory=dict)
    """How far each state, and the error in each moved input, may stray in an hour, as a standard deviation."""
    start_after: Annotated[float, in_unit("h"), Field(ge=0)] = 0.0
    """The inputs keep their `initial` values for this long."""
    induce: bool = False
    """Follow the model's own oscillation, in place of set points."""

    def build(self, spec: LoopSpec) -> LinearMpc:
        model = spec.model
        moved = self._moved(spec)
        variables = {each.name: each for each in (*model.states, *model.outputs)}
        with at_key("track"):
            tolerances = _read_positive(self.track, list(variables.values()), "model variable")
        with at_key("measurement_noise"):
            noise = _read_positive(self.measurement_noise, list(variables.values()), "model variable")
            sources = tuple(_source(name, spec) for name in noise)
        tracked, sensors = ([variables[name] for name in table] for table in (tolerances, noise))
        held = [each for each in tracked if each.size == 1]
        effort, moves = self._input_costs(spec, moved)
        linear = Linearised(model, spec.parameters, self._nominal(spec, moved), spec.initial, spec.period_h)
        measured, held_view = linear.view(sensors, model.read), linear.view(held, model.observe)
        positions = [model.inputs.index(each) for each in moved]
        errors = _weighted_errors(linear, tracked, tolerances, positions)
        with at_key("induce"):
            orbit = open_loop_cycle(linear) if self.induce else None
        design = Design(
            linear=linear,
            observer=DisturbanceObserver(linear, measured, pack(noise, sensors), *self._drifts(spec, linear, moved)),
            target=Target(linear, held_view, pack(tolerances, held), positions, effort),
            regulator=Regulator(
                linear.transition, linear.forcing[:, positions], errors, effort, moves, self.free_moves
            ),
            measured=measured,
            sources=sources,
            held=held_view,
            setpoints=() if self.induce else tuple(each.name for each in held),
            carried_over=_carried_over(held, held_view, sensors, measured),
            moved=positions,
            low=np.array([spec.limits[each.name].low for each in moved]),
            high=np.array([spec.limits[each.name].high for each in moved]),
            orbit=orbit,
        )
        return LinearMpc(design, self.start_after, spec.initial)

    def _moved(self, spec: LoopSpec) -> list[Variable]:
        movable = {each.name: each for each in spec.model.inputs if each.name in spec.limits}
        with at_key("inputs"):
            moved = [look_up(name, movable, "movable input of the model") for name in dict.fromkeys(self.inputs)]
            for each in moved:
                if not 0 < _range(spec, each) < math.inf:
                    raise ValueError(f"give [inputs.{each.name}] a min below a finite max")
        return moved

    def _nominal(self, spec: LoopSpec, moved: Sequence[Variable]) -> dict[str, float]:
        nominal = {each.name: spec.initial[each.name] for each in spec.model.inputs}
        with at_key("nominal"):
            nominal |= read_values(self.nominal, spec.model.inputs, "input of the model")
            for name in (each.name for each in moved):
                if spec.limits[name].clip(nominal[name]) != nominal[name]:
                    raise ValueError(f"give {name} a value between its min and max")
        return nominal

    def _input_costs(self, spec: LoopSpec, moved: Sequence[Variable]) -> tuple[Array, Array]:
        effort = {each.name: _EFFORT * _range(spec, each) for each in moved}
        with at_key("effort"):
            effort |= _read_positive(self.effort, moved, "input of this controller")
        with at_key("moves"):
            moves = effort | _read_positive(self.moves, moved, "input of this controller")
        return pack(effort, moved), pack(moves, moved)

    def _drifts(self, spec: LoopSpec, linear: Linearised, moved: Sequence[Variable]) -> tuple[Array, Array]:
        states, inputs = spec.model.states, spec.model.inputs
        sizes = {name: float(np.abs(linear.equilibrium[part]).max()) for name, part in slices(states).items()}
        drift = {name: _STATE_DRIFT * size for name, size in sizes.items()}
        drift |= {each.name: _INPUT_DRIFT * _range(spec, each) if each in moved else 0.0 for each in inputs}
        with at_key("drift"):
            drift |= _read_positive(self.drift, (*states, *moved), "state or moved input")
        return pack(drift, states), pack(drift, inputs)


def _weighted_errors(
    linear: Linearised, tracked: Sequence[Variable], tolerances: Mapping[str, float], moved: list[int]
) -> Array:
    """Return the matrix that takes the state and the moved inputs to errors whose squares are the cost."""
    view = linear.view(tracked, linear.model.observe)
    scales = pack({each.name: tolerances[each.name] * math.sqrt(each.size) for each in tracked}, tracked)
    return np.asarray(np.hstack([view.by_state, view.by_input[:, moved]]) / scales[:, None])


def _carried_over(held: Sequence[Variable], view: View, sensors: Sequence[Variable], measured: View) -> Array:
    """Return how far each held variable is from the model's, for each measurement that is.

    The sensors are trusted: a variable that is not measured moves with the least change of state that they show.
    """
    lengths = np.linalg.norm(measured.by_state, axis=1)
    lengths[lengths == 0] = 1
    carried: Array = view.by_state @ np.linalg.pinv(measured.by_state / lengths[:, None]) / lengths
    rows = np.array([each.name for each in sensors for _ in range(each.size)])
    for index, each in enumerate(held):
        if each in sensors:
            carried[index] = rows == each.name
    return carried


def _range(spec: LoopSpec, moved: Variable) -> float:
    return spec.limits[moved.name].high - spec.limits[moved.name].low


def _source(name: str, spec: LoopSpec) -> str:
    if name in spec.measurements:
        return name
    if f"estimate.{name}" in (*spec.estimates, *spec.vectors):
        return f"estimate.{name}"
    raise ValueError(f"'{name}' is neither measured nor estimated; add [measurements.{name}], or remove it here")


def _read_positive(table: Mapping[str, object], variables: Sequence[Variable], kind: str) -> dict[str, float]:
    values = read_deviations(table, {each.name: each.unit for each in variables}, kind)
    for name, value in values.items():
        with at_key(name):
            if value == 0:
                raise ValueError("must be above zero")
    return values
