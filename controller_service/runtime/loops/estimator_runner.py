"""Feeds an estimator with what was measured and what was applied."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from controller_service.core.failures import explain
from controller_service.estimation.cell_distribution.counts import CountFusing
from controller_service.estimation.estimator import Estimator
from controller_service.historian.records import Sample
from controller_service.runtime.cell_counts.feed import CountFeed
from controller_service.runtime.io.sensors import Measured
from controller_service.runtime.loops.isolation import Isolated
from controller_service.runtime.station import Station
from controller_service.runtime.timing.solver_thread import caught
from drivers.contract import Quality

_UNKNOWN = Sample(math.nan, Quality.BAD)


class EstimatorRunner:
    """An estimate is uncertain, and kept from the controllers, while none of its measurements is good."""

    def __init__(self, loop: str, estimator: Estimator, station: Station) -> None:
        self.estimator = estimator
        self.isolated = Isolated(estimator, loop)
        self._loop = loop
        self._names, self._period = station.plan.loops[loop].names, station.plan.loops[loop].period
        self._signals = [self._names.public(name) for name in (*estimator.signals, *estimator.vectors)]
        self._alarm_id = f"estimator.{loop}"
        self._station = station
        self._counts = CountFeed(loop, estimator, station) if isinstance(estimator, CountFusing) else None
        self._resets = 0  # so that a step can tell that it was overtaken by one
        self._findings: Mapping[str, str] = {}
        self.failures = 0  # of its steps, in a row
        self.reset()

    def reset(self, state: Mapping[str, Any] | None = None) -> None:
        """Start again: from `state`, or else from the config's start."""
        self.isolated.restore(state)
        self.mark: dict[str, Any] | None = None  # a state to go back to, and the hours and mean inputs since
        self._resets += 1
        self._integrals: Mapping[str, float] = {}
        self._integrated_at = 0.0
        self._was_finite = False
        if state is None or not self.failures:  # a failure's alarm stands until a step succeeds
            self.fall_silent()
        if self._counts:
            self._counts.reset()

    def fall_silent(self) -> None:
        """Withdraw its estimates and clear its alarms, since their run or their culture is over."""
        self._publish(None, self._station.clock.now())
        self.isolated.forget_findings()
        self._report(dict.fromkeys(self._findings, ""), "")
        self._findings = {}

    def is_credible(self, readings: Mapping[str, float]) -> bool:
        own = {name: readings[name] for name in self.estimator.needs if name in readings}
        return self.isolated.ask("is_credible", partial(self.estimator.is_credible, own)) is not False

    def set_mark(self, wanted: bool) -> None:
        self.mark = {"state": self.isolated.state(), "hours": 0.0, "inputs": {}} if wanted else None

    async def step(
        self,
        moment: float,
        elapsed_h: float,
        measured: Mapping[str, Measured],
        unmoved: Mapping[str, float],
        *,
        rewind: bool,
    ) -> None:
        """Put its estimates in the table of signals. `unmoved` has the model's inputs that no output delivers.

        With `rewind`, it goes back to the mark, and comes from there as if there had been no readings.
        """
        needed = {name: measured[name] for name in self.estimator.needs}
        fresh = {name: each.value for name, each in needed.items() if each.fresh}
        watching = any(each.quality == Quality.GOOD for each in needed.values())
        inputs, resets = {**unmoved, **self._mean_inputs()}, self._resets
        if self.mark:
            self.mark = _extended(self.mark, elapsed_h, inputs)
            if rewind:
                self.isolated.restore(self.mark["state"])
                elapsed_h, inputs = self.mark["hours"], self.mark["inputs"]
        outcome = await self.isolated.call(partial(self._step, elapsed_h, inputs | self._setpoints(), fresh, watching))
        if resets != self._resets:
            return None
        if isinstance(outcome, Exception):
            return self._fail(outcome, moment)
        values, findings = outcome
        if self._counts and isinstance(error := caught(self._counts.deliver), Exception):
            return self._fail(error, moment)
        unknown = [name for name in self.estimator.signals if not math.isfinite(values[name])]
        self._was_finite, self.failures = self._was_finite or not unknown, 0
        self._report(findings, f"The estimator gives no number for {', '.join(unknown)}" if unknown else "")
        quality = Quality.GOOD if watching else Quality.UNCERTAIN
        samples = {name: Sample(value, quality) for name, value in values.items()}
        return self._publish(samples | dict.fromkeys(unknown, _UNKNOWN), moment)

    def _step(
        self, elapsed_h: float, applied: Mapping[str, float], fresh: Mapping[str, float], watching: bool
    ) -> tuple[dict[str, Any], Mapping[str, str]]:
        """This may run in a thread, so it changes nothing but the estimator."""
        estimator = self.estimator
        values = estimator.step(elapsed_h, applied, fresh)
        if self.isolated.is_plug_in:
            if lacking := [name for name in estimator.signals if name not in values]:
                raise ValueError(f"its step gives no value for {lacking[0]}")
            values = {**values, **{name: float(values[name]) for name in estimator.signals}}
            if self._was_finite and not any(math.isfinite(values[name]) for name in estimator.signals):
                raise ArithmeticError("the estimate is no longer finite")
        return values, self.isolated.diagnose(estimator.diagnose, watching=watching)

    def _fail(self, error: Exception, moment: float) -> None:
        self.isolated.restore(None)
        self._was_finite = False
        self.failures += 1
        self._report(self._findings, f"The estimator failed and starts again ({explain(error)})")
        self._publish(dict.fromkeys(self.estimator.signals, _UNKNOWN), moment)

    def _report(self, findings: Mapping[str, str], problem: str) -> None:
        self._station.alarms.report(self._alarm_id, problem)
        for kind, message in findings.items():
            self._station.alarms.report(f"{kind}.{self._loop}", message)
        self._findings = findings

    def _setpoints(self) -> dict[str, float]:
        setpoints = self._station.setpoints.values(self._station.clock.now())
        return {f"setpoint.{name}": value for name, value in setpoints.items()}

    def _publish(self, samples: Mapping[str, Sample] | None, moment: float) -> None:
        samples = samples and self._names.published(samples)
        self._station.signals.publish_estimates([*self._signals, *(samples or ())], samples, moment, self._period)

    def _mean_inputs(self) -> dict[str, float]:
        gate, now = self._station.gate, self._station.clock.now()
        before, span = self._integrals, now - self._integrated_at
        self._integrals, self._integrated_at = gate.integrals(), now
        means = {name: (self._integrals[name] - total) / span for name, total in before.items() if span > 0}
        return {**gate.applied, **means}


def _extended(mark: Mapping[str, Any], hours: float, inputs: Mapping[str, float]) -> dict[str, Any]:
    total, means = mark["hours"] + hours, mark["inputs"]
    share = mark["hours"] / total if total else 0.0
    moved = {name: value + share * (means[name] - value) if name in means else value for name, value in inputs.items()}
    return {"state": mark["state"], "hours": total, "inputs": moved}
