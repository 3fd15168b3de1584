"""The nine laws of De Battista, Jamilis, Garelli and Picó. They take numbers or symbols, and give a dilution rate."""

from collections.abc import Callable
from typing import NamedTuple

from process_models.model import Expression


class CultureState(NamedTuple):
    """A culture, as it is or as it should be."""

    biomass: Expression  # g/L
    substrate: Expression  # g/L
    growth_rate: Expression  # 1/h


class Law(NamedTuple):
    setpoint: str
    needs: tuple[str, ...]
    rate: Callable[[CultureState, CultureState, float], Expression]  # of the culture, its target and the gain


def _base(now: CultureState, target: CultureState, _gain: float = 0.0) -> Expression:
    """Feed in proportion to what is being consumed."""
    return now.growth_rate * now.biomass / target.biomass


def _growth_feedback_1(now: CultureState, target: CultureState, gain: float) -> Expression:
    return _base(now, target) + gain * now.biomass / target.biomass * (target.growth_rate - now.growth_rate)


def _growth_feedback_2(now: CultureState, target: CultureState, gain: float) -> Expression:
    return _base(now, target) + gain * (target.growth_rate - now.growth_rate)


def _turbidostat_1(now: CultureState, target: CultureState, gain: float) -> Expression:
    return _base(now, target) + gain * target.growth_rate * (now.biomass / target.biomass - 1)


def _turbidostat_2(now: CultureState, target: CultureState, gain: float) -> Expression:
    return _base(now, target) + gain * now.growth_rate**2 / target.growth_rate * (now.biomass / target.biomass - 1)


def _nutristat_1(now: CultureState, target: CultureState, gain: float) -> Expression:
    return _base(now, target) + gain * target.growth_rate * (1 - now.substrate / target.substrate)


def _nutristat_2(now: CultureState, target: CultureState, gain: float) -> Expression:
    return _base(now, target) * (1 + gain * (1 - now.substrate / target.substrate))


_GROWTH = ("biomass", "growth_rate")
LAWS = {
    "chemostat": Law("biomass", (), lambda _now, target, _gain: target.growth_rate),
    "rate-proportional": Law("biomass", _GROWTH, _base),
    "density-proportional": Law(
        "biomass", ("biomass",), lambda now, target, _: _base(now._replace(growth_rate=target.growth_rate), target)
    ),
    "growth-feedback-1": Law("biomass", _GROWTH, _growth_feedback_1),
    "growth-feedback-2": Law("biomass", _GROWTH, _growth_feedback_2),
    "turbidostat-1": Law("biomass", _GROWTH, _turbidostat_1),
    "turbidostat-2": Law("biomass", _GROWTH, _turbidostat_2),
    "nutristat-1": Law("substrate", (*_GROWTH, "substrate"), _nutristat_1),
    "nutristat-2": Law("substrate", (*_GROWTH, "substrate"), _nutristat_2),
}
