"""A microbioreactor that gets its oxygen through a membrane, from a small gas reservoir.

After Hong and Braatz, Computers and Chemical Engineering 147 (2021) 107255. As there, growth and uptake do not depend
on oxygen: the growth loss is only a score, and dissolved oxygen goes negative if demand exceeds supply.
"""

import math

import casadi

from process_models.equipment.gas import AIR
from process_models.model import Axis, Expression, Model, Symbols, Variable
from process_models.oxygen.growth_loss import LOSS_PARAMETERS, growth_loss, smooth_growth_loss
from process_models.oxygen.series import Layers
from process_models.symbolic import smooth_quotient

_DEPTHS = tuple(index / 10 for index in range(11))
_DEPTH_AXIS = Axis("depth from membrane to sensor", "%", tuple(100 * depth for depth in _DEPTHS))
_GAS = Variable("gas_oxygen", "%", AIR)
_BIOMASS = Variable("biomass", "g/L", 1.0)
_DISSOLVED = Variable("dissolved_oxygen", "%", AIR, low=-math.inf)
_UPTAKE = Variable("oxygen_uptake_rate", "mmol/L/h")


class _Microbioreactor(Model):
    inputs = (Variable("inlet_oxygen", "%", AIR),)
    parameters = (
        Variable("growth_rate", "1/h", 0.5),
        Variable("specific_oxygen_uptake", "mmol/g/h", 20.0),
        Variable("well_depth", "cm", 0.05, low=1e-4),
        Variable("membrane_thickness", "cm", 0.007, low=1e-5),
        Variable("membrane_diffusivity", "cm^2/s", 2.14e-5, low=1e-9),
        Variable("water_diffusivity", "cm^2/s", 2.19e-5, low=1e-9),
        Variable("mixing_factor", "", 13.0, low=1e-3),
        Variable("membrane_solubility", "mmol/L", 0.9, low=1e-3),  # at air saturation
        Variable("water_solubility", "mmol/L", 0.27, low=1e-3),
        Variable("gas_flow", "L/h", 3.9),
        Variable("reservoir_volume", "mL", 0.75, low=1e-6),
        *LOSS_PARAMETERS,
    )
    longest_step_h = math.inf

    def advance(self, at: Symbols, hours: Expression) -> Symbols:
        gap = at["gas_oxygen"] - at["inlet_oxygen"]
        return {
            "gas_oxygen": at["inlet_oxygen"] + gap * casadi.exp(-_flushing(at) * 3600 * hours),
            "biomass": at["biomass"] * casadi.exp(at["growth_rate"] * hours),
        }


class MembraneMicrobioreactor(_Microbioreactor):
    """The profile through the well, with an exact step. The modes that are left out are taken as settled."""

    outputs = (
        _DISSOLVED,
        Variable("interface_oxygen", "%", low=-math.inf),
        _UPTAKE,
        Variable("growth_loss", ""),
        Variable("oxygen_profile", "%", low=-math.inf, size=len(_DEPTHS), axis=_DEPTH_AXIS),
    )

    def __init__(self, modes: int = 3) -> None:
        if not 2 <= modes <= 400:
            raise ValueError("modes must be from 2 to 400")
        self._numbers = range(1, modes + 1)
        self.states = (_GAS, Variable("modes", "%", low=-math.inf, size=modes), _BIOMASS)

    def advance(self, at: Symbols, hours: Expression) -> Symbols:
        layers = layers_of(at)
        modes = (layers.mode(number) for number in self._numbers)
        after = [
            _relaxed(at["modes"][index], mode.decay, mode.of_gas, mode.of_sink, at, 3600 * hours)
            for index, mode in enumerate(modes)
        ]
        return {**super().advance(at, hours), "modes": casadi.vertcat(*after)}

    def derive(self, at: Symbols) -> Symbols:
        layers, sink = layers_of(at), _sink(at)
        modes = [layers.mode(number) for number in self._numbers]
        profile = []
        for depth in _DEPTHS:
            left_out = layers.resistance(depth) - sum(mode.of_sink * mode.shape(depth) / mode.decay for mode in modes)
            moving = sum(at["modes"][index] * mode.shape(depth) for index, mode in enumerate(modes))
            profile.append(at["gas_oxygen"] - sink * left_out + moving)
        return {
            "dissolved_oxygen": profile[-1],
            "interface_oxygen": profile[0],
            "oxygen_uptake_rate": _uptake(at),
            # The tiny term keeps the slope finite where there is no loss at all.
            "growth_loss": casadi.sqrt(sum(growth_loss(each, at) ** 2 for each in profile) / len(profile) + 1e-300),
            "oxygen_profile": casadi.vertcat(*profile),
        }

    def costs(self, at: Symbols) -> Symbols:
        return {"squared_growth_loss": smooth_growth_loss(at["oxygen_profile"], at) ** 2}


class LumpedMicrobioreactor(_Microbioreactor):
    """The same reactor with one concentration, and the kLa that gives the same steady state at the sensor."""

    states = (_GAS, _DISSOLVED, _BIOMASS)
    outputs = (_UPTAKE,)

    def advance(self, at: Symbols, hours: Expression) -> Symbols:
        after, kla = super().advance(at, hours), 1 / layers_of(at).resistance(1.0)
        below_gas = _relaxed(at["dissolved_oxygen"] - at["gas_oxygen"], kla, 1.0, 1.0, at, 3600 * hours)
        return {**after, "dissolved_oxygen": after["gas_oxygen"] + below_gas}

    def derive(self, at: Symbols) -> Symbols:
        return {"oxygen_uptake_rate": _uptake(at)}


def layers_of(at: Symbols) -> Layers:
    """Return the membrane and well that these parameters describe."""
    return Layers(
        at["well_depth"],
        at["membrane_thickness"],
        at["mixing_factor"] * at["water_diffusivity"],
        at["membrane_diffusivity"],
        at["water_solubility"] / at["membrane_solubility"],
    )


def _uptake(at: Symbols) -> Expression:
    return at["specific_oxygen_uptake"] * at["biomass"]


def _sink(at: Symbols) -> Expression:
    """In %/s."""
    return _uptake(at) * (AIR / 3600 / at["water_solubility"])


def _flushing(at: Symbols) -> Expression:
    """In 1/s."""
    return at["gas_flow"] / 3.6 / at["reservoir_volume"]


def _relaxed(
    value: Expression, decay: Expression, of_gas: Expression, of_sink: Expression, at: Symbols, seconds: Expression
) -> Expression:
    """Solve dv/dt = −decay v − of_gas dG/dt − of_sink × sink, while the gas G settles and the cells grow."""
    flushing = _flushing(at)
    from_gas = of_gas * flushing * _overlap(decay, flushing, seconds) * (at["gas_oxygen"] - at["inlet_oxygen"])
    from_cells = of_sink * _overlap(decay, -at["growth_rate"] / 3600, seconds) * _sink(at)
    return casadi.exp(-decay * seconds) * value + from_gas - from_cells


def _overlap(one: Expression, other: Expression, seconds: Expression) -> Expression:
    """Return (exp(−other t) − exp(−one t)) / (one − other), also where the two rates are equal."""
    slower, faster = casadi.fmin(one, other), casadi.fmax(one, other)
    return seconds * casadi.exp(-slower * seconds) * smooth_quotient((slower - faster) * seconds)
