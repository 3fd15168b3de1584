"""A run's score."""

from collections.abc import Collection

import numpy as np

from controller_service.settings.sections.simulation.score import Score
from controller_service.studies.simulation.trace import Trace
from process_models.symbolic import Array


class Tally:
    """Takes a signal piece by piece, with a row for each cycle and a column for each run."""

    def __init__(self, score: Score) -> None:
        self._statistic = score.statistic
        self._total: Array = np.zeros(1)
        self._cycles = 0

    def add(self, values: Array, setpoints: Array | float) -> None:
        if self._statistic == "last":
            self._total, self._cycles = values[-1], 1
        else:
            terms = (values - setpoints) ** 2 if self._statistic == "rms_error" else values
            self._total, self._cycles = self._total + terms.sum(axis=0), self._cycles + len(values)

    def result(self) -> Array:
        mean = self._total / self._cycles
        return np.sqrt(mean) if self._statistic == "rms_error" else mean


def score_of(trace: Trace, score: Score, inputs: Collection[str] = ()) -> float:
    """Cycles without a good value are left out, and from an error those in which no loop moved `inputs`. May be NaN."""
    values = trace[score.signal]
    good = np.isfinite(values) & trace.steered(inputs if score.statistic == "rms_error" else ())
    if not good.any():
        return np.nan
    tally = Tally(score)
    tally.add(
        values[good, None], trace[f"setpoint.{score.setpoint}"][good, None] if score.statistic == "rms_error" else 0
    )
    return float(tally.result()[0])


def describe_score(score: Score) -> str:
    words = {"last": "last value of", "mean": "mean of", "rms_error": "RMS error of"}[score.statistic]
    return f"{words} {score.signal}" + (f" ({score.unit})" if score.unit else "")
