"""Estimates a cell distribution: its amount and pace from optical density, and its shape from cell counts."""

import math
from collections import deque
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from controller_service.core.curves import Curves
from controller_service.estimation.cell_distribution.count_ledger import CountLedger, FusedCount
from controller_service.estimation.cell_distribution.counts import Counted, CountFusing
from controller_service.estimation.cell_distribution.shape_filter import Forecast, ShapeFilter
from controller_service.estimation.estimator import Estimator
from drivers.casy import CellCount
from process_models.population.shape import ticks_in
from process_models.population.yeast_cells import DISTRIBUTION, YeastCells
from process_models.symbolic import Array

_MARKS = 3000  # of the culture's past, spread over the memory
_UPDATES_PER_STEP = 3  # so that a count from long ago does not make one cycle redo all those after it
_MOST_DISAGREEMENT = 1.5  # between a count's mass and the biomass, as a factor
_LEAST_SEEN = 0.5  # of the biomass, within the sizes that a count covers
_SIGNALS = ("cell_density", "cell_count", "mean_cell_mass")


class DistributionEstimator(CountFusing):
    """The distribution is biomass, from the estimator of the mass balance, times a shape."""

    vectors = (f"estimate.{DISTRIBUTION}",)

    def __init__(
        self,
        model: YeastCells,
        parameters: Mapping[str, float],
        balance: Estimator,
        shape_filter: ShapeFilter,
        start_shape: Array,
        memory_h: float,
    ) -> None:
        units = {each.name: each.unit for each in model.outputs}
        own = {f"{kind}.{name}": units[name] for kind in ("estimate", "estimate_sd") for name in _SIGNALS}
        self.needs, self.signals = balance.needs, {**balance.signals, **own}
        self._model, self._balance, self._filter, self._memory_h = model, balance, shape_filter, memory_h
        self._readout, self._mass_per_volume = model.readout(parameters), parameters["mass_per_volume"]
        self._belief = shape_filter.first_belief(start_shape)
        self._ledger = CountLedger(shape_filter, self._belief)
        self._forecast = Forecast(shape_filter, self._belief, self._readout)
        self._now = (0.0, 0.0, 0.0)  # hours, growth and biomass
        self._marks: deque[tuple[float, ...]] = deque(maxlen=_MARKS + 2)  # the same, of the past
        self._offered: set[int] = set()

    def step(self, elapsed_h: float, applied: Mapping[str, float], measured: Mapping[str, float]) -> dict[str, Any]:
        values = self._balance.step(elapsed_h, applied, measured)
        time_h, biomass = self._now[0] + elapsed_h, values["estimate.biomass"]
        growth = self._now[1] + elapsed_h * max(values["estimate.growth_rate"], 0.0)
        self._now = (time_h, growth, biomass)
        if not self._marks or time_h - self._marks[-1][0] >= self._memory_h / _MARKS:
            self._marks.append(self._now)
        self._ledger.work(_UPDATES_PER_STEP, time_h - self._memory_h)
        self._adopt_latest()
        return values | self._report(biomass, values["estimate_sd.biomass"], ticks_in(growth))

    def is_credible(self, measured: Mapping[str, float]) -> bool:
        return self._balance.is_credible(measured)

    def add_count(self, key: int, age_h: float, count: CellCount) -> None:
        self._offered.add(key)
        now_h = self._now[0]
        reach_h = min(self._memory_h, now_h - self._ledger.closed_h)
        if age_h > reach_h + 1e-6 or not self._marks:
            raise ValueError(f"it was sampled {age_h:.3g} h ago, and the estimator reaches back {reach_h:.3g} h")
        times, *past = np.array([*self._marks, self._now]).T
        time_h = now_h - max(age_h, 0.0)
        growth, biomass = (float(np.interp(time_h, times, each)) for each in past)
        counted = Counted.on_grid(count, self._model.grid, self._mass_per_volume)
        self._check(counted, biomass)
        self._ledger.remove(key)
        self._ledger.add(FusedCount(key, time_h, ticks_in(growth), counted))

    def withdraw_count(self, key: int) -> bool:
        self._offered.discard(key)
        return self._ledger.remove(key)

    def offered_counts(self) -> Collection[int]:
        return self._offered

    def hours_run(self) -> float:
        return self._now[0]

    def curves(self) -> list[Curves]:
        variable, (now_h, _, biomass) = self._model.distribution, self._now
        assert variable.axis
        lines, note = {"estimated": (biomass * self._forecast.shape).tolist()}, "There is no recent cell count."
        if self._ledger.entries:
            latest = self._ledger.entries[-1]
            lines["measured"] = latest.counted.density.tolist()
            note = f"Measured: count {latest.key}, sampled {now_h - latest.time_h:.2f} h ago."
        return [Curves(variable.name, variable.unit, variable.axis, lines, note=note)]

    def state(self) -> dict[str, Any]:
        return {
            "balance": self._balance.state(),
            "ledger": self._ledger.state(),
            "offered": sorted(self._offered),
            "now": list(self._now),
            "marks": [list(mark) for mark in self._marks],
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self._balance.restore(state["balance"])
        self._ledger.restore(state["ledger"])
        self._offered = {*state.get("offered", ()), *(entry.key for entry in self._ledger.entries)}
        self._now, self._marks = tuple(state["now"]), deque(map(tuple, state["marks"]), self._marks.maxlen)
        self._adopt_latest()

    def _adopt_latest(self) -> None:
        if (latest := self._ledger.latest) and latest is not self._belief:
            self._belief, self._forecast = latest, Forecast(self._filter, latest, self._readout)

    def _report(self, biomass: float, biomass_sd: float, tick: int) -> dict[str, Any]:
        (density, count), (density_sd, count_sd) = self._forecast.read(tick)
        outputs = self._model.shape_outputs(biomass, density, count)
        return {
            **{f"estimate.{name}": value for name, value in outputs.items()},
            "estimate_sd.cell_density": math.hypot(biomass * density_sd, biomass_sd * density),
            "estimate_sd.cell_count": math.hypot(biomass * count_sd, biomass_sd * count),
            "estimate_sd.mean_cell_mass": count_sd / count**2,
            self.vectors[0]: (biomass * self._forecast.shape).tolist(),
        }

    def _check(self, counted: Counted, biomass: float) -> None:
        dynamics, seen = self._filter.dynamics, counted.seen
        weights = dynamics.mass_weights[seen]
        if (share := weights @ dynamics.stationary[seen]) < _LEAST_SEEN:
            raise ValueError("its sizes miss most of the cells; check the debris cut-off and the size scale")
        weighed = weights @ counted.density[seen] / share
        if not biomass / _MOST_DISAGREEMENT < weighed < biomass * _MOST_DISAGREEMENT:
            raise ValueError(
                f"its cells within the model's sizes weigh {weighed:.3g} g/L, but the biomass was {biomass:.3g} g/L; "
                "check its dilution, the model's mass_per_volume and largest_mass_pg, and the calibration"
            )
