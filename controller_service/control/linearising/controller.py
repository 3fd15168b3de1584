"""Input-output linearising control on a corrected copy of the model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from controller_service.control.controller import Controller, Cycle, Decision
from controller_service.control.linearising.law import LinearisingLaw, Local
from controller_service.control.linearising.observer import ModelCopy
from controller_service.loop_spec import LoopSpec
from process_models.model import Model
from process_models.symbolic import pack

_WILD = 10.0  # times the output and its set point, for what is remembered of the output
_FASTEST = 5.0  # time constants of the culture's answer in one period; the law takes it to be slower than that


@dataclass(frozen=True)
class LinearisingTuning:
    time_constants_h: tuple[float, ...]
    integral_time_h: float | None
    margin: float


class LinearisingController(Controller):
    """Integral action estimates the offset between the response that was measured and the one that the model expected.

    The expectation is for the input that was really applied, so nothing winds up at a limit or at the singularity,
    and a right model keeps exactly the chosen response.
    """

    def __init__(
        self,
        spec: LoopSpec,
        model: Model,
        pairing: tuple[str, str],
        needs: tuple[str, ...],
        law: LinearisingLaw,
        copy: ModelCopy,
        tuning: LinearisingTuning,
    ) -> None:
        """`pairing` is the output and the input."""
        self._output, self._moved = pairing
        self.setpoints, self.inputs, self.needs = (self._output,), (self._moved,), needs
        self._sensitivity = f"sensitivity.{self._moved}"
        self.signals = {self._sensitivity: ""}
        self._estimate = f"estimate.{self._output}"
        if self._estimate not in spec.estimates:
            self.signals[self._estimate] = next(each.unit for each in model.observables if each.name == self._output)
        self._law, self._copy, self._tuning = law, copy, tuning
        self._model_inputs, self._initial, self._limits = model.inputs, spec.initial, spec.limits[self._moved]
        self._period_h = spec.period_h
        self._braking_h = max(min(tuning.time_constants_h) / 4, 3 * spec.period_h)
        self._measured: list[float] = []  # the output, and what it is after each of a row of lags
        self._expected: list[float] = []  # the same for the demand
        self._held: list[float] = []  # the inputs when those were last added to
        self._followed = False  # whether this cycle's step has advanced the copy

    def step(self, cycle: Cycle) -> Decision:
        local, estimate = self._follow(cycle)
        self._followed = True
        applied, stuck = cycle.applied[self._moved], local.sensitivity < 1.5 * self._tuning.margin
        if self._copy.has_failed:
            held = self.open_loop(cycle)
            return held._replace(
                problem=f"{self._moved} is held: the model gives no accurate prediction from this state"
            )
        if local.sensitivity == 0:  # the pumps have not started, say: be ready for when they do
            local = self._law.at(self._copy.vector, pack(self._initial, self._model_inputs))
            applied, stuck = self._initial[self._moved], cycle.elapsed_h > 0
        margin, setpoint = self._tuning.margin, cycle.references[self._output].at(cycle.time_h)[0]
        move = self._law.move(local, setpoint - self._offset(), margin, self._braking_h)
        values = {self._sensitivity: local.sensitivity, self._estimate: estimate}
        signals = {name: values[name] for name in self.signals}
        return Decision({self._moved: self._limits.clip(applied + move)}, signals, self._problem(local, stuck))

    def _problem(self, local: Local, is_stuck: bool) -> str:
        if is_stuck:
            return f"{self._moved} has almost no effect on {self._output} here; the set point may be out of reach"
        if local.fading * self._period_h > _FASTEST:
            return (
                f"the culture answers {self._moved} much faster than the loop's period, so {self._output} will not "
                "keep to its time_constants; shorten the period, or use NMPC"
            )
        return ""

    def diagnose(self, cycle: Cycle, in_charge: bool) -> Mapping[str, str]:
        """Keep the copy running while something else sets the input, or a sensor is lost."""
        if not self._followed:
            self._follow(cycle)
        self._followed = False
        return {}

    def engage(self, cycle: Cycle) -> None:
        """There is nothing to prepare: the copy and the offset have followed the applied input."""

    def state(self) -> dict[str, Any]:
        return {"copy": self._copy.state(), "measured": self._measured, "expected": self._expected, "held": self._held}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._copy.restore(state["copy"])
        self._measured, self._expected, self._held = (list(state[key]) for key in ("measured", "expected", "held"))
        self._followed = False

    def _follow(self, cycle: Cycle) -> tuple[Local, float]:
        inputs = pack({**self._initial, **cycle.applied}, self._model_inputs)
        output = self._copy.follow(inputs, cycle.elapsed_h, cycle.values)
        local = self._law.at(self._copy.vector, inputs)
        estimate = self._copy.output(inputs, self._copy.vector)
        if self._tuning.integral_time_h and cycle.elapsed_h > 0 and math.isfinite(local.demand):
            usual = _WILD * (abs(output) + abs(cycle.references[self._output].at(cycle.time_h)[0]))
            if not all(abs(each) <= usual for each in (*self._measured, *self._expected[1:])):
                self._measured, self._expected = [], []
            at_rest = [output] * (len(self._tuning.time_constants_h) + 1)
            # Another input may move the output at once, as the dilution rate does a productivity. That is no offset.
            jump = estimate - self._copy.output(np.array(self._held), self._copy.vector) if self._held else 0.0
            share = cycle.elapsed_h / (self._tuning.integral_time_h + cycle.elapsed_h)
            self._measured = _lagged([each + jump for each in self._measured] or at_rest, output, share)
            self._expected = _lagged([each + jump for each in self._expected] or at_rest, local.demand, share)
            self._held = inputs.tolist()
        return local, estimate

    def _offset(self) -> float:
        """The difference across a lag is its slope, so the measurement is never differentiated bare."""
        lag_h, row = self._tuning.integral_time_h, self._measured
        if not (lag_h and row):
            return 0.0
        for hours in self._tuning.time_constants_h:
            row = [after + hours * (before - after) / lag_h for before, after in pairwise(row)]
        return row[0] - self._expected[-1]


def _lagged(row: list[float], newest: float, share: float) -> list[float]:
    moved = [newest]
    for value in row[1:]:
        moved.append(value + share * (moved[-1] - value))
    return moved
