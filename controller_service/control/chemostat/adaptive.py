"""Control of biomass by inverting the chemostat model that an estimator is learning."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from controller_service.control.chemostat.diagnosis import ESTIMATES, CultureDiagnosis
from controller_service.control.chemostat.feedforward import chemostat_inverse
from controller_service.control.chemostat.learned import LEAST_GROWTH_RATE, LearnedChemostat
from controller_service.control.controller import Controller, ControllerSettings, Cycle, Decision
from controller_service.control.reference import Transition
from controller_service.core.key_errors import at_key
from controller_service.loop_spec import LoopSpec, Quantity
from drivers.settings import in_unit
from drivers.units import parse_quantity

_GENTLE_KAPPA = 0.75  # 1/h
_EVIDENCE_H = 0.03  # for which an error of twice the tolerance must last


class AdaptiveController(Controller):
    """D = (mu + (kappa e − db_d/dt) / b_d) / p, with growth rate mu, error e and pump gain p all as estimated.

    If the estimates are right the error decays at the rate kappa. The estimator supplies the integral action.

    That law believes the probe, with its noise and lag. So until the error shows that the configured model is wrong,
    the feedforward of that model is followed instead, with gentle feedback.
    """

    inputs = ("dilution_rate",)
    needs = ESTIMATES
    setpoints = ("biomass",)

    def __init__(self, culture: LearnedChemostat, kappa: float, tolerance: float) -> None:
        self._culture = culture
        self._diagnosis = CultureDiagnosis(culture)
        self._kappa = kappa  # 1/h
        self._tolerance = tolerance  # of biomass
        self._evidence = 0.0  # error beyond the tolerance, summed over time, in g h/L

    def step(self, cycle: Cycle) -> Decision:
        self._culture.learn(cycle.values)
        biomass, growth_rate = cycle.values["estimate.biomass"], self._culture.growth_rate(cycle.values)
        setpoint, slope = cycle.references["biomass"].at(cycle.time_h)
        if self._trusts_model(abs(setpoint - biomass), cycle):
            configured = self._culture.configured
            feedback = _GENTLE_KAPPA * (biomass - setpoint) / setpoint
            return Decision(
                {"dilution_rate": configured.limits.clip(configured.dilution_rate(setpoint, slope) + feedback)}
            )
        return self._decide(growth_rate, (slope + self._kappa * (setpoint - biomass)) / setpoint)

    def open_loop(self, cycle: Cycle) -> Decision:
        """Follow the feedforward of the model as learned so far."""
        setpoint, slope = cycle.references["biomass"].at(cycle.time_h)
        return self._decide(self._culture.planned_growth(setpoint), slope / setpoint)

    def engage(self, cycle: Cycle) -> None:
        """There is nothing to prepare: the law has no memory of its own moves."""

    def diagnose(self, cycle: Cycle, in_charge: bool) -> Mapping[str, str]:
        return self._diagnosis.review(cycle, in_charge)

    def check_transition(self, signal: str, transition: Transition) -> None:
        self._culture.check(transition)

    def shortest_duration(self, signal: str, origin: float, target: float) -> float | None:
        return self._culture.shortest_duration(origin, target)

    def state(self) -> dict[str, Any]:
        return {"culture": self._culture.state(), "diagnosis": self._diagnosis.state(), "evidence": self._evidence}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._culture.restore(state["culture"])
        self._diagnosis.restore(state["diagnosis"])
        self._evidence = state["evidence"]

    def _trusts_model(self, error: float, cycle: Cycle) -> bool:
        """A cumulative-sum test. Once the model has failed it, it is not trusted again in this run."""
        enough = self._tolerance * _EVIDENCE_H
        if self._culture.is_plainly_different:
            self._evidence = enough
        elif self._evidence < enough:
            excess = error - self._tolerance - cycle.values.get("estimate_sd.biomass", 0.0)
            self._evidence = max(0.0, self._evidence + excess * cycle.elapsed_h)
        return self._evidence < enough

    def _decide(self, growth_rate: float, net_growth_rate: float) -> Decision:
        wanted = self._culture.command(growth_rate - net_growth_rate)
        return Decision({"dilution_rate": max(wanted, self._culture.least_command(growth_rate))})


class AdaptiveSettings(ControllerSettings):
    """Steers `biomass` with `dilution_rate`, from an estimator's biomass, growth rate and parameters."""

    kappa: Annotated[float, in_unit("1/h"), Field(gt=0)] = 4.0
    """How fast an error in biomass is corrected."""
    least_growth_rate: Annotated[float, in_unit("1/h"), Field(gt=0)] = LEAST_GROWTH_RATE
    """The culture is fed enough to grow this fast, whatever the set point."""
    trust_model_within: Quantity = "0 g/L"
    """The configured model is followed until biomass strays further than this. At 0 the estimates are used at once."""

    def build(self, spec: LoopSpec) -> Controller:
        inverse = chemostat_inverse(spec, self.least_growth_rate)
        if not inverse.unit_of("growth_rate", "") and ESTIMATES[1] not in spec.estimates:
            raise ValueError("this controller needs the growth rate; add growth_rate to the model's outputs")
        if not all(name in spec.estimates for name in ESTIMATES):
            raise ValueError('this controller needs estimates; add an estimator, such as type = "ekf"')
        if self.kappa * spec.period_h >= 1:
            raise ValueError(f"this kappa needs a period well below {1 / self.kappa:.3g} h; shorten it, or lower kappa")
        with at_key("trust_model_within"):
            is_given = "trust_model_within" in self.model_fields_set  # biomass need not be a mass
            if (tolerance := parse_quantity(self.trust_model_within, inverse.unit) if is_given else 0.0) < 0:
                raise ValueError("should be greater than or equal to 0")
        return AdaptiveController(LearnedChemostat(inverse), self.kappa, tolerance)
