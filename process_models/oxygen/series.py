"""Diffusion through a membrane into a well whose far side is closed, as a series of modes. Units are cm and s.

Dissolved oxygen is continuous at the interface, and so is its flux. The modes are orthogonal when weighted by
solubility, and each is 1 at the far side of the well, where the sensor is.
"""

import math
from dataclasses import dataclass

import casadi

from process_models.model import Expression

_BISECTIONS = 20  # with unlike layers the phase is nearly a staircase, and Newton's method must start very close
_NEWTON_STEPS = 3


@dataclass(frozen=True)
class DiffusionMode:
    decay: Expression  # 1/s
    wavenumber: Expression  # in the well, per well depth
    of_gas: Expression  # its share of a profile that is 1 everywhere
    of_sink: Expression  # and of one that is 1 in the well only

    def shape(self, depth: float) -> Expression:
        """`depth` runs from 0 at the membrane to 1 at the sensor."""
        return casadi.cos(self.wavenumber * (1 - depth))


@dataclass(frozen=True)
class Layers:
    """The values may be symbols."""

    depth: Expression
    thickness: Expression
    well_diffusivity: Expression
    membrane_diffusivity: Expression
    solubility_ratio: Expression  # well over membrane

    def resistance(self, depth: float) -> Expression:
        """Return the steady drop below the gas per unit of sink, in s. At the sensor it is 1 / kLa."""
        membrane = self.solubility_ratio * self.depth * self.thickness / self.membrane_diffusivity
        return membrane + self.depth**2 * (1 - (1 - depth) ** 2) / (2 * self.well_diffusivity)

    def mode(self, number: int) -> DiffusionMode:
        """Return a mode; the slowest is number 1."""
        in_membrane = self.thickness / casadi.sqrt(self.membrane_diffusivity)
        in_well = self.depth / casadi.sqrt(self.well_diffusivity)
        contrast = self.solubility_ratio * casadi.sqrt(self.well_diffusivity / self.membrane_diffusivity)
        root = _root(number, in_membrane, in_well, contrast)
        p, w = root * in_membrane, root * in_well
        amplitude = casadi.cos(w) * casadi.sin(p) + contrast * casadi.sin(w) * casadi.cos(p)
        membrane, well = self.thickness, self.solubility_ratio * self.depth
        norm = membrane * amplitude**2 * (1 - casadi.sin(2 * p) / (2 * p)) + well * (1 + casadi.sin(2 * w) / (2 * w))
        of_sink = 2 * well * casadi.sin(w) / w / norm
        return DiffusionMode(root**2, w, of_sink + 2 * membrane * amplitude * (1 - casadi.cos(p)) / p / norm, of_sink)


def _root(number: int, in_membrane: Expression, in_well: Expression, contrast: Expression) -> Expression:
    """Solve cos(p) cos(w) = contrast sin(p) sin(w), written as a phase that rises steadily with the root.

    The iterations are unrolled so that the root can be differentiated with respect to the parameters.
    """

    def phase_error(root: Expression) -> tuple[Expression, Expression]:
        sine, cosine = casadi.sin(root * in_well), casadi.cos(root * in_well)
        extra = casadi.atan((contrast - 1) * sine * cosine / (cosine**2 + contrast * sine**2))
        slope = in_membrane + in_well * contrast / (cosine**2 + (contrast * sine) ** 2)
        return root * (in_membrane + in_well) + extra - (number - 0.5) * math.pi, slope

    spacing = math.pi / (in_membrane + in_well)
    root = (number - 0.5) * spacing
    for halving in range(2, _BISECTIONS + 2):
        root -= casadi.sign(phase_error(root)[0]) * spacing / 2**halving
    for _ in range(_NEWTON_STEPS):
        error, slope = phase_error(root)
        root -= error / slope
    return root
