"""Passivity-based feedforward and feedback control of biomass, after Jerono, Schaum and Meurer."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from controller_service.control.chemostat.feedforward import ChemostatFeedforward, chemostat_inverse
from controller_service.control.controller import Controller, ControllerSettings, Cycle, Decision
from controller_service.control.reference import Transition
from controller_service.core.key_errors import look_up
from controller_service.loop_spec import LoopSpec
from drivers.settings import in_unit

_FEEDFORWARD = "feedforward.dilution_rate"


class PassivityController(Controller):
    """D = D_d + (kappa e + v) / b_d, where v = chi + omega e estimates what the model gets wrong.

    Unsaturated, this is a PI with gains (kappa + omega) / b_d and kappa omega / b_d. The observer state chi is driven
    by the dilution rate that was applied, and never against the error, so no limit or wild reading winds it up.
    """

    inputs = ("dilution_rate",)
    needs = setpoints = ("biomass",)

    def __init__(self, feedforward: ChemostatFeedforward, kappa: float, omega: float) -> None:
        self.signals = {_FEEDFORWARD: "1/h"}
        self._feedforward = feedforward
        self._kappa = kappa  # 1/h
        self._omega = omega  # 1/h
        self._chi = 0.0  # g/(L h)
        self._previous: tuple[float, ...] = ()  # b_d, D_d and v of the last step
        self._in_doubt = False  # whether chi comes from another time

    def step(self, cycle: Cycle) -> Decision:
        self._observe(cycle)
        setpoint, feedforward = self._planned(cycle)
        self._chi, self._in_doubt = self._credible_chi(setpoint), False
        error = cycle.values["biomass"] - setpoint
        disturbance = self._chi + self._omega * error
        self._previous = (setpoint, feedforward, disturbance)
        return self._decide(feedforward, (self._kappa * error + disturbance) / setpoint)

    def open_loop(self, cycle: Cycle) -> Decision:
        """Follow the feedforward, with the correction learned so far."""
        setpoint, feedforward = self._planned(cycle)
        return self._decide(feedforward, self._credible_chi(setpoint) / setpoint)

    def engage(self, cycle: Cycle) -> None:
        # Chi is kept. Matching it to a stopped pump would starve the culture for the 1/omega hours it takes to recover.
        self._previous, self._in_doubt = (), True

    def check_transition(self, signal: str, transition: Transition) -> None:
        self._feedforward.check(transition)

    def shortest_duration(self, signal: str, origin: float, target: float) -> float | None:
        return self._feedforward.shortest_duration(origin, target)

    def state(self) -> dict[str, Any]:
        return {"chi": self._chi, "previous": list(self._previous)}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._chi, self._previous = state["chi"], tuple(state["previous"])
        self._in_doubt = True

    def _credible_chi(self, setpoint: float) -> float:
        """An old chi is dropped if it would keep the feed at a limit with the culture on target."""
        if not self._in_doubt:
            return self._chi
        low, high = self._feedforward.limits
        return self._chi if low < self._feedforward.dilution_rate(setpoint) + self._chi / setpoint < high else 0.0

    def _observe(self, cycle: Cycle) -> None:
        if self._previous:
            setpoint, feedforward, disturbance = self._previous
            explained = setpoint * (cycle.applied["dilution_rate"] - feedforward)
            if (explained - disturbance) * (disturbance - self._chi) >= 0:  # the second has the error's sign
                self._chi += cycle.elapsed_h * self._omega * (explained - disturbance)

    def _planned(self, cycle: Cycle) -> tuple[float, float]:
        setpoint, slope = cycle.references["biomass"].at(cycle.time_h)
        return setpoint, self._feedforward.dilution_rate(setpoint, slope)

    def _decide(self, feedforward: float, feedback: float) -> Decision:
        rate = self._feedforward.limits.clip(feedforward + feedback)
        return Decision({"dilution_rate": rate}, {_FEEDFORWARD: feedforward})


class PassivitySettings(ControllerSettings):
    """Steers `biomass` with `dilution_rate`. Both gains at zero leave the feedforward alone."""

    kappa: Annotated[float, in_unit("1/h"), Field(ge=0)] = 1.5
    """How fast an error in biomass is corrected."""
    omega: Annotated[float, in_unit("1/h"), Field(ge=0)] = 0.1
    """How fast a lasting error of the model is learned."""

    def build(self, spec: LoopSpec) -> Controller:
        feedforward = chemostat_inverse(spec)
        if (self.kappa + self.omega) * spec.period_h >= 2:  # each correction would overshoot by more than the error
            longest = 2 / (self.kappa + self.omega)
            raise ValueError(f"these gains need a period well below {longest:.3g} h; shorten it, or lower them")
        look_up("biomass", spec.measurements, "measurement")
        return PassivityController(feedforward, self.kappa, self.omega)
