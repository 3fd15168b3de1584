"""Runs the growth-rate estimator over a log."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from controller_service.estimation.growth_rate.estimator import GrowthRate
from process_models.symbolic import Array


@dataclass(frozen=True)
class Replay:
    """One value for each row of the log. A row with no time has no estimate."""

    time_h: Array
    od: Array
    filtered: Array
    growth_rate: Array
    growth_rate_sd: Array
    rejected: Array  # 1 where the row gave no reading that was used, else 0

    def csv_lines(self) -> Iterator[str]:
        names = ("time_h", "od", "growth_rate", "growth_rate_sd", "rejected")
        yield ",".join(names) + "\n"
        for row in zip(*(getattr(self, name) for name in names), strict=True):
            yield ",".join("" if math.isnan(value) else f"{value:.9g}" for value in row) + "\n"


def replay_log(time_h: Array, od: Array, dilution: Array, progress: Callable[[float], None] | None = None) -> Replay:
    """A dilution rate, in 1/h, holds from its row until the next row that has one. It is zero before the first."""
    estimator = GrowthRate("od", "dilution")
    results = np.tile([math.nan, math.nan, math.nan, 1.0], (len(time_h), 1))
    rows = np.argsort(time_h, kind="stable")[: np.isfinite(time_h).sum()]
    before_h, pumping = float(time_h[rows[0]]), 0.0
    for done, row in enumerate(rows):
        hours, reading = float(time_h[row]), float(od[row])
        values = estimator.step(hours - before_h, {"dilution": pumping}, {"od": reading})
        rate, deviation = values["estimate.growth_rate"], values["estimate_sd.growth_rate"]
        results[row] = values["estimate.filtered_od"], rate, deviation, values["outliers.growth_rate"] > 0
        before_h, pumping = hours, pumping if math.isnan(dilution[row]) else float(dilution[row])
        if progress and done % 1000 == 0:
            progress(done / len(rows))
    return Replay(time_h, od, *results.T)
