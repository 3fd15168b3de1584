"""Monod cultures from mild to very stiff, with SciPy's solution as the truth."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from controller_service.estimation.ekf.equations import EkfTuning
from controller_service.estimation.ekf.filter import Ekf
from process_models.general_chemostat import GeneralChemostat
from process_models.integration.integrator import Integrator
from process_models.model import defaults
from simulator.plant import Plant

MODEL = GeneralChemostat()
FASTEST = 0.6  # 1/h
NAMES = ("biomass", "substrate")


@dataclass(frozen=True)
class Culture:
    half_saturation: float  # g/L
    biomass: float  # g/L, in the steady state at 0.2 1/h
    period_s: float

    @property
    def period_h(self):
        return self.period_s / 3600

    @property
    def steady(self):
        return np.array([self.biomass, self.half_saturation / 2])

    @property
    def feed(self):
        return 2 * self.biomass + self.half_saturation / 2

    @property
    def parameters(self):
        own = {"max_growth_rate": FASTEST, "half_saturation": self.half_saturation, "feed_substrate": self.feed}
        return defaults(MODEL.parameters) | own | {"substrate_per_biomass": 2.0}

    def growth_rate(self, substrate):
        return FASTEST * substrate / (self.half_saturation + substrate)

    def solve(self, start, dilution, times_h):
        """Return a row of states for each time."""

        def rates(_, state):
            growth = self.growth_rate(max(state[1], -self.half_saturation / 2)) * state[0]
            return [growth - dilution * state[0], dilution * (self.feed - state[1]) - 2 * growth]

        tolerances = {"rtol": 1e-8, "atol": 1e-8 * self.half_saturation}
        return solve_ivp(rates, (0, times_h[-1]), start, "Radau", times_h, **tolerances).y.T

    def ekf(self, start, doubt=0.01, kind=Ekf, **more):
        """Its start is uncertain by `doubt`, and its readings by 0.2 %, of the biomass."""
        size = self.biomass
        spread, drift = dict.fromkeys(NAMES, doubt * size), dict.fromkeys(NAMES, 1e-3 * size)
        tuning = EkfTuning({"biomass": 2e-3 * size}, spread, drift, **more)
        return kind(MODEL, self.parameters, dict(zip(NAMES, start, strict=True)), tuning, self.period_h)


def step_errors(culture):
    """Return the largest error of one step, for integrator, plant and EKF.

    Each state's scale is its own value at the step's end, plus the half-saturation.
    """
    hours, errors = culture.period_h, []
    eaten = 2 * FASTEST * culture.biomass * hours  # in one period, at most
    integrator = Integrator(MODEL, culture.parameters)
    steady = culture.steady[1]
    for substrate, dilution in [(steady, 0.2), (steady, 0.55), (steady, 0.0), (0.0, 0.3), (eaten / 2, 0.0), (5.0, 0.1)]:
        start = [culture.biomass, substrate]
        [truth] = culture.solve(start, dilution, [hours])
        plant = Plant(MODEL, culture.parameters, dict(zip(NAMES, start, strict=True)) | {"dilution_rate": dilution})
        plant.advance_to(hours)
        estimate = culture.ekf(start, doubt=0.0).step(hours, {"dilution_rate": dilution}, {})
        found = [
            integrator.advance(start, [dilution], hours),
            [plant.value(name) for name in NAMES],
            [estimate[f"estimate.{name}"] for name in NAMES],
        ]
        errors.append((np.abs(found - truth) / (np.abs(truth) + culture.half_saturation)).max(axis=1))
    return np.max(errors, axis=0)


def feed_steps(culture, hours):
    """Return the errors of the growth rate, and their bands, as the feed steps from 0.2 to 0.4 and 0.05 1/h."""
    stages = [(dilution, hours / 3) for dilution in (0.2, 0.4, 0.05)]
    return _filtered(culture, culture.ekf(culture.steady), culture.steady, stages)


def wrong_start(culture, hours):
    """The same at 0.2 1/h, from a fifth too little biomass and as much too much substrate."""
    ekf = culture.ekf(culture.steady + np.array([-0.2, 0.2]) * culture.biomass, doubt=0.2)
    return _filtered(culture, ekf, culture.steady, [(0.2, hours)])


def batch(culture, hours):
    """The same in a batch whose substrate lasts, at the fastest growth, for less than half of the time."""
    biomass = culture.biomass * math.exp(-FASTEST * 0.45 * hours)
    start = [biomass, 2 * (culture.biomass - biomass)]
    return _filtered(culture, culture.ekf(start, doubt=1e-3), start, [(0.0, hours)])


def _filtered(culture, ekf, state, stages):
    random, errors, bands = np.random.default_rng(0), [], []

    def step(hours, dilution, truth):
        reading = truth[0] + 2e-3 * culture.biomass * random.normal()
        found = ekf.step(hours, {"dilution_rate": dilution}, {"biomass": reading})
        errors.append(abs(found["estimate.growth_rate"] - culture.growth_rate(truth[1])))
        bands.append(found["estimate_sd.growth_rate"])

    step(0.0, stages[0][0], state)
    for dilution, hours in stages:
        truths = culture.solve(state, dilution, culture.period_h * np.arange(1, round(hours / culture.period_h) + 1))
        for state in truths:
            step(culture.period_h, dilution, state)
    return np.array(errors), np.array(bands)
