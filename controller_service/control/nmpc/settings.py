"""The NMPC's keys."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field

from controller_service.control.chemostat.feedforward import chemostat_inverse
from controller_service.control.chemostat.learned import LEAST_GROWTH_RATE, LearnedChemostat
from controller_service.control.controller import ControllerSettings
from controller_service.control.nmpc.chemostat import ChemostatNmpc
from controller_service.control.nmpc.controller import Nmpc
from controller_service.control.nmpc.ipopt import Ipopt
from controller_service.control.nmpc.newton import ProjectedNewton
from controller_service.control.nmpc.problem import Horizon, Objective, Problem, SoftLimit, Solver
from controller_service.control.nmpc.sqp import Sqp
from controller_service.control.nmpc.stiff import Prediction, StiffPath, starts_stiff
from controller_service.control.pid import Pid, PidSettings
from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import Limits, LoopSpec, Quantity
from drivers.settings import Seconds, Settings, in_unit
from drivers.units import parse_quantity
from process_models.chemostat import Chemostat
from process_models.integration.explicit import steps_itself
from process_models.model import Model
from process_models.reuse import reused
from process_models.symbolic import declare

_MOST_MODEL_STEPS = 2000  # over the horizon; they are unrolled into one expression


class SoftLimitSettings(Settings):
    """Going beyond a limit by `tolerance` costs 1 a step, and twice as far 4."""

    min: Quantity = None
    """The lower limit."""
    max: Quantity = None
    """The upper limit."""
    tolerance: Quantity
    """The excess that costs 1."""

    def read(self, unit: str) -> SoftLimit:
        with at_key("min"):
            low = -math.inf if self.min is None else parse_quantity(self.min, unit)
        with at_key("max"):
            high = math.inf if self.max is None else parse_quantity(self.max, unit)
        if low >= high or (self.min is None and self.max is None):
            raise ValueError("give a min, a max, or a min below a max")
        with at_key("tolerance"):
            return SoftLimit(Limits(low, high), _positive(self.tolerance, unit))


class FallbackSettings(PidSettings):
    """The PID that takes over when no plan is left."""

    setpoint: Quantity = None
    """Only for a measurement that is not tracked."""


class NmpcSettings(ControllerSettings):
    """The cost is the sum of the terms below over the horizon."""

    inputs: Annotated[list[str], Field(min_length=1)]
    """The inputs that it moves."""
    horizon: Annotated[int, Field(ge=1, le=100)] = 10
    """How many steps it plans ahead."""
    step: Annotated[float, in_unit("h"), Field(gt=0)] | None = None
    """The length of one step. By default the loop's period."""
    track: dict[str, Quantity] = Field(default_factory=dict)
    """For each signal that follows a set point, the error that costs 1."""
    minimise: dict[str, float] = Field(default_factory=dict)
    """Weights of the model's costs, states, outputs or inputs, in its units. A negative one maximises."""
    moves: dict[str, Quantity] = Field(default_factory=dict)
    """For each input, the change from one step to the next that costs 1."""
    max_move: dict[str, Quantity] = Field(default_factory=dict)
    """The most that an input may change in one step. Its `max_rate` is kept too."""
    soft_limits: dict[str, SoftLimitSettings] = Field(default_factory=dict)
    solver: Literal["auto", "ipopt"] = "auto"
    """`auto` takes the fast path unless moves are limited."""
    deadline: Seconds | None = None
    """How long a solve may take, in real time. By default half the loop's period."""
    least_growth_rate: Annotated[float, in_unit("1/h"), Field(gt=0)] | None = None
    """Where a chemostat's biomass is tracked: the culture is fed enough to grow this fast, whatever the set point."""
    fallback: FallbackSettings
    """The PID that takes over when no plan is left."""

    def build(self, spec: LoopSpec) -> Nmpc:
        modelled = {each.name: each.unit for each in spec.model.inputs if each.name in spec.limits}
        with at_key("inputs"):
            units = {name: look_up(name, modelled, "movable input of the model") for name in self.inputs}
        with at_key("deadline"):
            if self.deadline and self.deadline > 3600 * spec.period_h * (1 + 1e-9):
                raise ValueError("cannot be longer than the loop's period")
        horizon, objective, sources = self._horizon(spec), self._objective(spec, units), _sources(spec)
        with at_key("max_move"):
            max_moves = _read_positive(self.max_move, units, "input of this controller")
        for name in units.keys() & spec.max_rates.keys():
            max_moves[name] = min(max_moves.get(name, math.inf), spec.max_rates[name] * 3600 * horizon.step_h)
        with at_key("fallback"):
            fallback, setpoint = self._fallback(spec, units)
        limits = {name: spec.limits[name] for name in units}
        posed = (spec.model, spec.parameters, list(sources), limits, objective, horizon)
        problem = reused(lambda: Problem(*posed), "nmpc", *posed)
        solver, stiff_path = self._solvers(spec, problem, max_moves)
        parts = (problem, solver, sources, fallback, setpoint, self.deadline or 1800 * spec.period_h, stiff_path)
        culture = self._culture(spec)
        return ChemostatNmpc(culture, *parts) if culture else Nmpc(*parts)

    def _solvers(
        self, spec: LoopSpec, problem: Problem, max_moves: Mapping[str, float]
    ) -> tuple[Solver, StiffPath | None]:
        share = spec.period_h / problem.horizon.step_h  # the first move is made anew in every period of a longer step
        sqp = None
        if not steps_itself(spec.model):
            sqp = Sqp(
                problem, Prediction(problem, spec.model, spec.parameters), problem.largest_moves(max_moves, share)
            )
            if _is_too_long(spec.model, problem.horizon) or starts_stiff(spec, problem.horizon.step_h):
                return sqp, None
        solver = Ipopt(problem, max_moves, share) if max_moves or self.solver == "ipopt" else ProjectedNewton(problem)
        return solver, StiffPath(problem, sqp) if sqp else None

    def _culture(self, spec: LoopSpec) -> LearnedChemostat | None:
        if isinstance(spec.model, Chemostat) and "biomass" in self.track and "dilution_rate" in self.inputs:
            return LearnedChemostat(chemostat_inverse(spec, self.least_growth_rate or LEAST_GROWTH_RATE))
        with at_key("least_growth_rate"):
            if self.least_growth_rate:
                raise ValueError("remove this; it is only for tracking a chemostat's biomass with dilution_rate")
        return None

    def _horizon(self, spec: LoopSpec) -> Horizon:
        step_h = self.step or spec.period_h
        with at_key("step"):
            if step_h < spec.period_h * (1 - 1e-9):
                raise ValueError("cannot be shorter than the loop's period")
            if steps_itself(spec.model) and _is_too_long(spec.model, Horizon(self.horizon, step_h)):
                longest = _MOST_MODEL_STEPS * spec.model.longest_step_h
                raise ValueError(f"this model cannot be predicted over more than {longest:g} h; look less far ahead")
        return Horizon(self.horizon, step_h)

    def _objective(self, spec: LoopSpec, inputs: Mapping[str, str]) -> Objective:
        model = spec.model
        units = {each.name: each.unit for each in model.observables}
        known = {
            name: unit
            for name, unit in units.items()
            if name in spec.measurements or f"estimate.{name}" in spec.estimates
        }
        costs = model.costs(declare("at", (*model.states, *model.inputs, *model.parameters, *model.outputs))[1])
        if not (self.track or self.minimise):
            raise ValueError("there is nothing to aim at; give `track` or `minimise`")
        with at_key("track"):
            track = _read_positive(self.track, known, "measured or estimated model variable")
        with at_key("moves"):
            moves = _read_positive(self.moves, inputs, "input of this controller")
        for name in self.minimise:
            with at_key("minimise", name):
                look_up(name, {**costs, **units, **inputs}, "cost or variable of the model")
        soft_limits = {}
        for name, table in self.soft_limits.items():
            with at_key("soft_limits", name):
                soft_limits[name] = table.read(look_up(name, units, "model variable"))
        return Objective(track, self.minimise, moves, soft_limits)

    def _fallback(self, spec: LoopSpec, inputs: Mapping[str, str]) -> tuple[Pid, float | None]:
        pid = self.fallback.build(spec)
        with at_key("input"):
            look_up(self.fallback.input, inputs, "input of this controller")
        with at_key("setpoint"):
            if pid.setpoints[0] in self.track:
                if self.fallback.setpoint is not None:
                    raise ValueError(f"remove this; the PID follows the same set point of {pid.setpoints[0]}")
                return pid, None
            if self.fallback.setpoint is None:
                raise ValueError(f"this key is required, because {pid.setpoints[0]} is not tracked")
            return pid, parse_quantity(self.fallback.setpoint, spec.unit_of(pid.needs[0]))


def _is_too_long(model: Model, horizon: Horizon) -> bool:
    return horizon.steps * model.steps_in(horizon.step_h) > _MOST_MODEL_STEPS


def _sources(spec: LoopSpec) -> dict[str, str]:
    """Return where each state, and each parameter that is estimated, comes from."""
    sources = {}
    for state in spec.model.states:
        estimate = f"estimate.{state.name}"
        if estimate not in (*spec.estimates, *spec.vectors) and state.name not in spec.measurements:
            raise ValueError(f"the state '{state.name}' is not measured; add an estimator, such as type = \"ekf\"")
        sources[state.name] = estimate if estimate in (*spec.estimates, *spec.vectors) else state.name
    learned = (each.name for each in spec.model.parameters if f"estimate.{each.name}" in spec.estimates)
    return sources | {name: f"estimate.{name}" for name in learned}


def _read_positive(table: Mapping[str, object], units: Mapping[str, str], kind: str) -> dict[str, float]:
    values = {}
    for name, written in table.items():
        with at_key(name):
            values[name] = _positive(written, look_up(name, units, kind))
    return values


def _positive(written: object, unit: str) -> float:
    if (value := parse_quantity(written, unit, difference=True)) <= 0:
        raise ValueError("must be above zero")
    return value
