"""An EKF that also follows sudden changes of one parameter: a pump that stalls, or a new bottle of medium.

Drift large enough for such a change would make every estimate noisy, and would spread the change over all parameters.
So when the readings stop fitting, the recent past is filtered again on each guess of what jumped and when, and the
likeliest guess is kept. This is a generalised likelihood ratio test.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

from controller_service.estimation.ekf.equations import EkfTuning
from controller_service.estimation.ekf.filter import Ekf
from process_models.model import Model
from process_models.symbolic import slices

_MEMORY = 360  # cycles
_AGES = (*range(2, 25), *(round(_MEMORY / 1.3**power) for power in range(11)))  # at which a jump is looked for
_SLACK, _SUSPICIOUS = 0.4, 10.0  # of the cumulative sums of innovations, in standard deviations
_CONVINCING = 10.0  # log of the likelihood ratio that a jump needs


class _Past(NamedTuple):
    """One cycle: the state before it, all that the filter was given, and how badly the readings fitted."""

    state: Mapping[str, Any]
    given: tuple[float, Mapping[str, float], Mapping[str, float]]
    misfit: float


class JumpEkf(Ekf):
    """Between jumps it gives exactly what the plain filter does."""

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, float],
        initial: Mapping[str, float],
        tuning: EkfTuning,
        period_h: float,
    ) -> None:
        super().__init__(model, parameters, initial, tuning, period_h)
        places, size = slices(self.equations.estimated), self._mean.size
        self._jumps = [(places[name].start * (size + 1), each**2) for name, each in tuning.jumps.items()]
        self._gate, self._patience = tuning.outlier_gate, tuning.outlier_patience
        self._past: deque[_Past] = deque(maxlen=_MEMORY)
        self._sums = [0.0] * (2 * len(self.needs))  # upward and downward, for each measurement

    def step(self, elapsed_h: float, applied: Mapping[str, float], measured: Mapping[str, float]) -> dict[str, Any]:
        before, given = super().state(), (elapsed_h, dict(applied), dict(measured))
        values = super().step(*given)
        self._past.append(_Past(before, given, self._misfit()))
        if not self._is_suspicious():
            return values
        self._sums = [0.0] * len(self._sums)
        self._revise()
        super().restore(self._past[-1].state)
        return super().step(*given)

    def state(self) -> dict[str, Any]:
        past = [[each.state, list(each.given), each.misfit] for each in self._past]
        return {**super().state(), "past": past, "sums": list(self._sums)}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._past = deque((_Past(before, tuple(given), misfit) for before, given, misfit in state["past"]), _MEMORY)
        self._sums = list(state["sums"])

    def _innovations(self) -> Iterator[tuple[float, float]]:
        return zip(self._results[5][::2], self._results[5][1::2], strict=True)

    def _misfit(self) -> float:
        """Return minus the log likelihood of the last readings. An outlier counts as if it lay at the gate."""
        return sum(min(surprise**2, self._gate**2) / 2 + math.log(spread) for surprise, spread in self._innovations())

    def _is_suspicious(self) -> bool:
        for index, (surprise, _) in enumerate(self._innovations()):
            if surprise and abs(surprise) <= self._gate:
                for place, signed in ((2 * index, surprise), (2 * index + 1, -surprise)):
                    self._sums[place] = max(0.0, self._sums[place] + signed - _SLACK)
        return max(self._sums) > _SUSPICIOUS or self._patience in self._outliers.tolist()

    def _revise(self) -> None:
        """Replace the recent past by its likeliest account, if that is convincing."""
        best: list[_Past] = []
        most = _CONVINCING
        for age in {min(age, len(self._past)) for age in _AGES}:
            recent = list(islice(self._past, len(self._past) - age, None))
            misfit = sum(each.misfit for each in recent)
            for place, variance in self._jumps:
                try:
                    account = list(self._retold(recent, place, variance))
                except ArithmeticError:
                    continue
                if (gain := misfit - sum(each.misfit for each in account)) > most:
                    best, most = account, gain
        for _ in best:
            self._past.pop()
        self._past.extend(best)

    def _retold(self, recent: list[_Past], place: int, variance: float) -> Iterator[_Past]:
        super().restore(recent[0].state)
        self._covariance[place] += variance
        for each in recent:
            before = super().state()
            super().step(*each.given)
            yield _Past(before, each.given, self._misfit())
