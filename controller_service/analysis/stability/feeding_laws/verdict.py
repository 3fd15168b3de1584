"""The conditions in plain words, with what to change."""

from dataclasses import dataclass

from controller_service.analysis.stability.feeding_laws.conditions import Conditions, conditions_of
from controller_service.analysis.stability.system import AnalysedSetup
from controller_service.control.chemostat.feeding import FeedingController

_AT_TARGET = 1e-3  # of the biomass
_SAFEST = ("rate-proportional", "adaptive-gain", "turbidostat-2", "nutristat-2")


@dataclass(frozen=True)
class Verdict:
    law: str
    conditions: Conditions
    warnings: tuple[str, ...]

    @property
    def globally_stable(self) -> bool:
        return not self.warnings

    @property
    def text(self) -> str:
        sure = f"From this start, {self.law} reaches its set point: the culture can neither wash out nor stall."
        return " ".join(self.warnings) or f"{sure} That says nothing of how fast."


def verdict_of(setup: AnalysedSetup) -> Verdict | None:
    """Return None unless a feeding law is in charge."""
    law = next((each for each in setup.laws if isinstance(each, FeedingController)), None)
    if law is None:
        return None
    found = conditions_of(setup)
    target = law.target(setup.setpoints[law.law.setpoint]).biomass
    warnings = (_start(found), _washout(found, law.name), _batch(found, law.name), _others(found, law.name, target))
    return Verdict(law.name, found, tuple(filter(None, warnings)))


def _start(found: Conditions) -> str:
    return found.start_problem and f"The culture cannot get going: {found.start_problem}. Change the start."


def _washout(found: Conditions, law: str) -> str:
    safer = "set the least dilution rate to 0" if law in _SAFEST else "use rate-proportional or nutristat-2"
    if found.toxic_margin is not None and found.toxic_margin <= 0:
        return f"The culture can be poisoned: {law} may feed it to a toxic level. Use a weaker feed, or {safer}."
    if found.avoids_washout:
        return ""
    return (
        f"The culture can wash out: at {found.washout_at:.3g} g/L of substrate, {law} dilutes a thin culture "
        f"{-found.washout_margin:.2g} 1/h faster than it grows. Choose a set point with slower growth, or {safer}."
    )


def _batch(found: Conditions, law: str) -> str:
    if found.avoids_batch:
        return ""
    return (
        f"The culture can stall in batch: if the substrate runs out at {found.batch_at:.3g} g/L of biomass, {law} "
        "leaves the feed off for good. Start with more substrate or a lower set point, or use turbidostat-2."
    )


def _others(found: Conditions, law: str, target: float) -> str:
    if found.mixture:
        return "With two substrates, arrival at the set point cannot be guaranteed; check the equilibria."
    others = [each for each in found.balances if abs(each - target) > _AT_TARGET * target]
    if len(found.balances) == 1 and not others:
        return ""
    if len(others) == len(found.balances):
        return f"The set point is no steady state of {law}. Change it, or widen the limits of the dilution rate."
    places = " and ".join(f"{each:.4g}" for each in others) or f"very nearly {target:.4g}"
    return (
        f"The culture may not reach its set point: growth and dilution also balance at {places} g/L of biomass. "
        "Start close to the set point, or use turbidostat-2 or nutristat-2, which have only one steady state."
    )
