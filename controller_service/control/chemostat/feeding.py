"""A feeding law as a controller."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any

from pydantic import Field

from controller_service.control.chemostat.feedforward import ChemostatFeedforward, chemostat_inverse
from controller_service.control.chemostat.feeding_laws import LAWS, CultureState
from controller_service.control.controller import Controller, ControllerSettings, Cycle, Decision, Infeasible
from controller_service.control.reference import Transition
from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import Limits, LoopSpec
from drivers.units import convert
from process_models.model import Symbols

_FEEDFORWARD = "feedforward.dilution_rate"
_GAMMA = "gamma"
_LAWS = {**LAWS, "adaptive-gain": LAWS["rate-proportional"]}


class FeedingController(Controller):
    """The target's other values follow from the set point by the model, with the feed as estimated, if it is."""

    inputs = ("dilution_rate",)
    tunable = ("gain",)

    def __init__(
        self,
        name: str,
        gain: float,
        inverse: ChemostatFeedforward,
        sources: Mapping[str, str],
    ) -> None:
        """`sources` names the signal for each value that it needs."""
        self.name, self.gain, self.law = name, gain, LAWS[name]
        self.needs = tuple(sources.values())
        self.setpoints = (self.law.setpoint,)
        self.signals = {_FEEDFORWARD: "1/h"}
        self._inverse = inverse
        self._sources = sources
        self._feed: float | None = None  # g/L, as last estimated
        self._pump_gain = inverse.model.pump_gain(inverse.parameters)
        self._target = lru_cache(maxsize=2)(self._find_target)

    def target(self, setpoint: float) -> CultureState:
        return self._target(setpoint, self._feed)

    def step(self, cycle: Cycle) -> Decision:
        self._learn(cycle)
        now = CultureState(
            *(cycle.values[self._sources[name]] if name in self._sources else math.nan for name in CultureState._fields)
        )
        target = self._target_of(cycle)
        return self._decide(self._rate(now, target, cycle), target)

    def open_loop(self, cycle: Cycle) -> Decision:
        """Keep the feed as it is, but no faster than the target's, which could wash a young culture out."""
        target = self._target_of(cycle)
        return self._decide(min(cycle.applied["dilution_rate"] * self._pump_gain, target.growth_rate), target)

    def static_law(self, at: Symbols, setpoints: Mapping[str, float]) -> Symbols:
        now, target = (
            CultureState(*(at[name] for name in CultureState._fields)),
            self.target(setpoints[self.law.setpoint]),
        )
        return {"dilution_rate": self.law.rate(now, target, self.gain) / self._pump_gain}

    def check_transition(self, signal: str, transition: Transition) -> None:
        """The laws follow a set point at their own pace, so only the target has to be one that can be held."""
        inverse = self._inverse_for(self._feed)
        biomass = self._biomass_at(transition.target, inverse)
        try:
            inverse.check(Transition(biomass, biomass, 1.0))
        except Infeasible as refusal:
            if signal == "biomass":
                raise
            raise Infeasible(
                f"A substrate of {transition.target:g} {inverse.unit_of('substrate', 'g/L')} means a biomass of "
                f"{biomass:.4g} {inverse.unit}. {refusal}"
            ) from None

    def engage(self, cycle: Cycle) -> None:
        """There is nothing to prepare: the law has no memory of its own moves."""

    def state(self) -> dict[str, Any]:
        return {"feed": self._feed}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._feed = state["feed"]

    def _rate(self, now: CultureState, target: CultureState, cycle: Cycle) -> float:
        return float(self.law.rate(now, target, self.gain))

    def _decide(self, rate: float, target: CultureState) -> Decision:
        command = self._inverse.limits.clip(rate / self._pump_gain)
        return Decision({"dilution_rate": command}, {_FEEDFORWARD: target.growth_rate / self._pump_gain})

    def _target_of(self, cycle: Cycle) -> CultureState:
        return self.target(cycle.references[self.law.setpoint].at(cycle.time_h)[0])

    def _learn(self, cycle: Cycle) -> None:
        self._feed = cycle.values.get("estimate.feed_substrate", self._feed)

    @property
    def parameters(self) -> Mapping[str, float]:
        """The model's, with the feed as last estimated."""
        return self._inverse_for(self._feed).parameters

    def _inverse_for(self, feed: float | None) -> ChemostatFeedforward:
        inverse = self._inverse
        return inverse if feed is None else replace(inverse, parameters={**inverse.parameters, "feed_substrate": feed})

    def _biomass_at(self, setpoint: float, inverse: ChemostatFeedforward) -> float:
        if self.law.setpoint == "biomass":
            return setpoint
        model, parameters = inverse.model, inverse.parameters
        return model.highest_biomass(parameters) * (1 - setpoint / model.feed_substrate(parameters))

    def _find_target(self, setpoint: float, feed: float | None) -> CultureState:
        inverse = self._inverse_for(feed)
        model, parameters, biomass = inverse.model, inverse.parameters, self._biomass_at(setpoint, inverse)
        substrate = model.feed_substrate(parameters) * (1 - biomass / model.highest_biomass(parameters))
        if biomass <= 0 or substrate <= 0:
            unit = inverse.unit_of(self.law.setpoint, "g/L")
            raise ValueError(f"the feed cannot sustain the set point of {setpoint:g} {unit}")
        return CultureState(biomass, substrate, float(model.balanced_growth_rate(biomass, parameters)))


class AdaptiveGainController(FeedingController):
    """D = gamma mu x, with x the biomass as a share of the most that the feed gives.

    Integral action moves 1 / gamma, counted in volume changes so that it waits while nothing is fed. The loop is then
    linear in that time, and stable for any gain. A gamma above 1 keeps the culture from stalling in batch.
    """

    def __init__(
        self,
        gain: float,
        gammas: Limits,
        inverse: ChemostatFeedforward,
        sources: Mapping[str, str],
    ) -> None:
        super().__init__("rate-proportional", gain, inverse, sources)
        self.name, self.gammas = "adaptive-gain", gammas
        self.signals = {**self.signals, _GAMMA: ""}
        self._correction = 0.0  # of 1 / gamma
        self._gamma = math.nan

    def step(self, cycle: Cycle) -> Decision:
        decision = super().step(cycle)
        return decision._replace(signals={**decision.signals, _GAMMA: self._gamma})

    def static_law(self, at: Symbols, setpoints: Mapping[str, float]) -> Symbols:
        """With gamma frozen where it settles."""
        highest = self._inverse.model.highest_biomass(self.parameters)
        gamma = self.gammas.clip(highest / setpoints["biomass"])
        return {"dilution_rate": gamma * at["growth_rate"] * at["biomass"] / highest / self._pump_gain}

    def state(self) -> dict[str, Any]:
        return {"correction": self._correction}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._correction = state["correction"]

    def _learn(self, cycle: Cycle) -> None:
        """The gain itself makes up for the feed."""

    def _rate(self, now: CultureState, target: CultureState, cycle: Cycle) -> float:
        highest = self._inverse.model.highest_biomass(self.parameters)
        wanted, changes = target.biomass / highest, cycle.applied["dilution_rate"] * self._pump_gain * cycle.elapsed_h
        moved = wanted + self._correction + self.gain * (wanted - now.biomass / highest) * changes
        share = Limits(1 / self.gammas.high, 1 / self.gammas.low).clip(moved)
        self._correction, self._gamma = share - wanted, 1 / share
        return float(self._gamma * now.growth_rate * now.biomass / highest)


class FeedingSettings(ControllerSettings):
    """Steers `biomass`, or for a nutristat `substrate`, with `dilution_rate`."""

    law: Annotated[str, Field(json_schema_extra={"enum": list(_LAWS)})]
    """Which feeding law."""
    gain: Annotated[float, Field(gt=0)] = 1.0
    """k; for `adaptive-gain`, the integral gain per volume change."""
    least_gamma: Annotated[float, Field(gt=1)] = 1.01
    """The lower limit of the gain that `adaptive-gain` learns."""
    most_gamma: Annotated[float, Field(gt=1)] = 20.0
    """The upper limit of the gain that `adaptive-gain` learns."""

    def build(self, spec: LoopSpec) -> FeedingController:
        with at_key("law"):
            law = look_up(self.law, _LAWS, "feeding law")
        inverse = chemostat_inverse(spec)
        if not inverse.unit_of("substrate", "") or not _is_per_hour(inverse.unit_of("growth_rate", "")):
            raise ValueError(
                'the feeding laws need a model with the state substrate and the output growth_rate, with unit = "1/h"; '
                'give yours those, or use type = "passivity" or "nmpc"'
            )
        sources = {name: _source(name, spec) for name in law.needs}
        if not (law.setpoint in spec.measurements or f"estimate.{law.setpoint}" in spec.estimates):
            raise ValueError(f"this law has a set point of {law.setpoint}, which is neither measured nor estimated")
        if self.law != "adaptive-gain":
            if unused := self.model_fields_set & {"least_gamma", "most_gamma"}:
                raise ValueError(f"{min(unused)} is only for the law adaptive-gain")
            return FeedingController(self.law, self.gain, inverse, sources)
        if self.least_gamma >= self.most_gamma:
            raise ValueError("least_gamma must be below most_gamma")
        return AdaptiveGainController(self.gain, Limits(self.least_gamma, self.most_gamma), inverse, sources)


def _is_per_hour(unit: str) -> bool:
    return bool(unit) and convert(1.0, unit, "1/h") == 1


def _source(name: str, spec: LoopSpec) -> str:
    for signal in (f"estimate.{name}", f"estimate.filtered_{name}", name):
        if signal in spec.estimates or signal in spec.measurements:
            return signal
    raise ValueError(f'this law needs {name}; add an estimator, such as type = "ekf"')
