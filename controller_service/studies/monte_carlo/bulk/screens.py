"""Finds the samples in which a safeguard that every reactor has might step in. Those are left to the runtime."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from controller_service.settings.plan import ReactorPlan
from process_models.chemostat import Chemostat
from process_models.symbolic import Array

Flags = NDArray[np.bool_] | np.bool_  # one for each sample, or one for all


class LeapScreen:
    """A reading that leaps, as `Excursions` defines it: if it leaps back, the loop forgets what it learned."""

    def __init__(self) -> None:
        self._last: Array | None = None
        self._usual: Array | float = 0.0
        self._changes = 0

    def look(self, measured: Mapping[str, Array]) -> Flags:
        last, self._last = self._last, np.array(list(measured.values()))
        if last is None:
            return np.False_
        change = np.abs(self._last - last)
        leapt = (change > np.maximum(20 * self._usual, 0.2 * np.abs(last))).any(axis=0) & (self._changes >= 5)
        self._changes += 1
        self._usual += (change - self._usual) / min(self._changes, 20)
        return leapt


class SurgeScreen:
    """Biomass that rises as if its feed had failed, for which `FeedCheck` may pause the pumps.

    That check fits slopes to noisy readings. This follows the true ones, and has lower thresholds to make up for it.
    """

    def __init__(self, plan: ReactorPlan) -> None:
        model, vessel = plan.model, plan.safeguards.vessel
        is_checked = vessel and vessel.check_feed and "biomass" in plan.measurements
        self._model = model if is_checked and isinstance(model, Chemostat) else None
        self._parameters = plan.parameters
        self._level: Array | None = None  # log biomass
        self._slope = self._lowest = self._bound = np.zeros(1)

    def look(self, truths: Mapping[str, Array], applied: Mapping[str, Array], hours: float) -> Flags:
        if (model := self._model) is None:
            return np.False_
        before, self._level = self._level, np.log(np.maximum(truths["biomass"], 1e-300))
        if before is None:
            self._lowest, self._bound = self._level, self._bound + np.inf
            return np.False_
        slope, dilution = (self._level - before) / hours, applied["dilution_rate"]
        highest, gain = model.highest_biomass(self._parameters), model.pump_gain(self._parameters)
        expected = model.balanced_growth_rate(np.minimum(truths["biomass"], highest), self._parameters) / gain
        slowest = 0.8 * model.balanced_growth_rate(0.97 * highest, self._parameters) / gain  # of those that are checked
        pace = np.maximum(dilution, max(slowest, 0.06))
        self._slope = slope + (self._slope - slope) * np.exp(-pace * hours / 0.015)  # over about one stretch
        self._lowest = np.minimum(self._lowest, self._level)
        # A jump of growth by 0.4 of the dilution rate, within two stretches, leaves this bound 0.16 of it behind.
        self._bound = np.minimum(slope + dilution, self._bound + 4 * hours * pace**2)
        has_jumped = (slope + dilution - self._bound > 0.12 * dilution) & (self._level > self._lowest + 0.015)
        is_unexplained = (dilution > slowest) & (expected - np.maximum(slope, self._slope) < 0.7 * dilution)
        return np.asarray(is_unexplained & ((self._slope > 0.25 * dilution) | has_jumped))
