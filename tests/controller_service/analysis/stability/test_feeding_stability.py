"""The reference values come from an independent implementation. `Case` simulates without the code under test."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from controller_service.analysis.stability.equilibria import Search
from controller_service.analysis.stability.feeding_laws.verdict import verdict_of
from controller_service.analysis.stability.setups import setup_of
from controller_service.analysis.stability.system import AnalysedSetup, System
from controller_service.control.chemostat.feedforward import ChemostatFeedforward
from controller_service.control.chemostat.feeding import FeedingController
from controller_service.control.chemostat.feeding_laws import LAWS
from controller_service.loop_spec import Limits
from controller_service.settings.loading import load_config
from controller_service.studies.simulation.scenario import Scenario
from process_models.general_chemostat import GeneralChemostat, TwoSubstrateChemostat
from process_models.model import Variable, defaults

STARTS = [(0.1, 9), (0.2, 1), (4, 0.3)]
SET_POINT, WASHOUT = (4.8, 0.4), (0, 10)
TWO_MORE = {1.8526: False, 6.7474: True}
TABLE = {  # other equilibria by substrate, with their stability; and the end from each start
    "chemostat": ({1.25: False}, [WASHOUT, WASHOUT, SET_POINT]),
    "rate-proportional": ({}, [SET_POINT] * 3),
    "density-proportional": (TWO_MORE, [(1.626, 6.747), SET_POINT, SET_POINT]),
    "growth-feedback-1": (TWO_MORE, [(1.626, 6.747), SET_POINT, SET_POINT]),
    "growth-feedback-2": ({1.7266: False}, [WASHOUT, SET_POINT, SET_POINT]),
    "turbidostat-1": ({}, [SET_POINT, (0.7, 0), (4.209, 0)]),
    "turbidostat-2": ({}, [SET_POINT] * 3),
    "nutristat-1": ({}, [SET_POINT] * 3),
    "nutristat-2": ({}, [SET_POINT] * 3),
}


@pytest.mark.parametrize("law", TABLE)
def test_equilibria_and_end_points_are_the_reference_ones(law):
    others, ends = TABLE[law]
    system = System(setup_of(load_config(f"haldane-{law}").plan()))
    inside = [(each.values["substrate"], each.stable) for each in Search(system).find(system) if each.interior]
    assert inside == [(approx(substrate, abs=1e-4), stable) for substrate, stable in ({0.4: True} | others).items()]
    for (biomass, substrate), end in zip(STARTS, ends, strict=True):
        assert system.path(np.array([biomass, substrate], float), 600)[-1] == approx(end, abs=2e-3)
        plan, _ = Scenario(initial={"biomass": biomass, "substrate": substrate}).plan(load_config(f"haldane-{law}"))
        assert verdict_of(setup_of(plan)).globally_stable <= (end == SET_POINT)


GROWTH = {
    "monod": lambda x, s, p: s / (p["half_saturation"] + s),
    "haldane": lambda x, s, p: s / (p["half_saturation"] + s + s * s / p["inhibition_constant"]),
    "contois": lambda x, s, p: s / (p["contois_constant"] * x + s),
    "teissier": lambda x, s, p: -np.expm1(-s / p["saturation_constant"]),
    "moser": lambda x, s, p: 1 - 1 / (1 + (s / p["half_saturation"]) ** p["moser_exponent"]),
    "toxic": lambda x, s, p: s / (p["half_saturation"] + s) * max(0.0, 1 - s / p["toxic_substrate"]),
}


class Case:
    def __init__(self, law, start, target=4.8, kinetics="haldane", gain=1.0, limits=(0.0, 1.0), **parameters):
        model = GeneralChemostat(kinetics)
        self.law, self.start, self.target, self.gain, self.limits = law, start, target, gain, limits
        self.parameters = p = defaults(model.parameters) | parameters
        self.growth = lambda x, s: p["max_growth_rate"] * GROWTH[kinetics](x, s, p)
        self.left = p["feed_substrate"] - p["substrate_per_biomass"] * target
        controller = FeedingController(law, gain, ChemostatFeedforward(model, p, Limits(*limits)), {})
        initial = {"biomass": start[0], "substrate": start[1], "dilution_rate": 0.0}
        setpoints = {"biomass": target, "substrate": self.left}
        self.verdict = verdict_of(
            AnalysedSetup(model, p, initial, {"dilution_rate": Limits(*limits)}, [controller], setpoints)
        )

    def dilution(self, x, s, mu):
        k, xt, st, mut = self.gain, self.target, self.left, self.growth(self.target, self.left)
        d0 = mu * x / xt
        rate = {
            "chemostat": mut,
            "rate-proportional": d0,
            "density-proportional": mut * x / xt,
            "growth-feedback-1": d0 + k * x / xt * (mut - mu),
            "growth-feedback-2": d0 + k * (mut - mu),
            "turbidostat-1": d0 + k * mut / xt * (x - xt),
            "turbidostat-2": d0 + k * mu**2 * (x - xt) / (mut * xt),
            "nutristat-1": d0 + k * mut / st * (st - s),
            "nutristat-2": d0 * (1 + k * (st - s) / st),
        }[self.law]
        return min(max(rate, self.limits[0]), self.limits[1])

    def simulate(self):
        """Return the end, and the least biomass. Time runs at the culture's own pace, so slow is not taken for lost."""
        p = self.parameters

        def field(_, state):
            x, s = np.exp(state[0]), max(state[1], 0.0)
            mu = self.growth(x, s)
            d = self.dilution(x, s, mu)
            pace = max(mu, d, 1e-9)
            return [(mu - d) / pace, (d * (p["feed_substrate"] - s) - p["substrate_per_biomass"] * mu * x) / pace]

        path = solve_ivp(field, (0, 500), [np.log(self.start[0]), self.start[1]], "LSODA", rtol=1e-6, atol=1e-9).y
        return (np.exp(path[0, -1]), path[1, -1]), np.exp(path[0].min())


def random_case(source):
    def between(low, high):
        return float(np.exp(source.uniform(np.log(low), np.log(high))))

    feed, y = between(2, 30), between(1, 5)
    kinetics, toxic = source.choice(list(GROWTH)), feed * source.uniform(0.3, 1.5)
    constants = {"half_saturation": between(0.05, 3), "inhibition_constant": between(0.2, 20), "toxic_substrate": toxic}
    constants |= {"contois_constant": between(0.02, 1), "saturation_constant": between(0.1, 3)}
    constants |= {"moser_exponent": source.uniform(1, 2.5), "feed_substrate": feed, "substrate_per_biomass": y}
    known = {each.name for each in GeneralChemostat(kinetics).parameters}
    target = (feed - min(feed, toxic) * between(0.02, 0.9)) / y
    start = (feed / y * between(0.005, 1.3), feed * between(0.005, 1.2))
    limits = (source.choice([0, 0, 0, 0.02]), source.choice([0.3, 1, 3]))
    parameters = {name: value for name, value in constants.items() if name in known}
    return Case(source.choice(list(LAWS)), start, target, kinetics, between(0.2, 5), limits, **parameters)


def test_no_culture_is_lost_where_the_verdict_is_globally_stable():
    source = np.random.default_rng(7)
    cases = [random_case(source) for _ in range(400)]
    promised = [case for case in cases if case.verdict.globally_stable]
    assert 150 < len(promised) < 350
    assert {case.law for case in promised} == set(LAWS)
    for case in promised:
        assert case.simulate()[0][0] == approx(case.target, rel=0.01), vars(case)


@pytest.mark.parametrize("law", ["chemostat", "density-proportional", "growth-feedback-1", "growth-feedback-2"])
def test_these_laws_can_have_other_equilibria(law):
    case = Case(law, (0.1, 9))
    assert "also balance at" in case.verdict.text
    assert case.simulate()[0][0] < 2


@pytest.mark.parametrize("law", ["chemostat", "growth-feedback-2"])
def test_these_laws_can_wash_out(law):
    case = Case(law, (0.1, 9))
    assert not case.verdict.conditions.avoids_washout
    assert case.simulate()[0] == approx(WASHOUT, abs=1e-6)


def test_nutristat_1_thins_a_small_inoculum_where_nutristat_2_does_not():
    """The dip is the most that its washout can be: z rises to 1 as it feeds, which ends the condition's failure."""
    first, second = (
        Case(law, (0.05, 0.01), target=1.0, gain=5, kinetics="monod", half_saturation=20)
        for law in ("nutristat-1", "nutristat-2")
    )
    assert (first.verdict.conditions.avoids_washout, second.verdict.conditions.avoids_washout) == (False, True)
    assert first.simulate()[1] < 0.5 * 0.05
    assert second.simulate()[1] == approx(0.05)


def test_turbidostat_1_can_stall_in_batch_but_not_from_a_rich_start():
    case = Case("turbidostat-1", (0.2, 1))
    assert not case.verdict.conditions.avoids_batch
    assert case.simulate()[0] == approx((0.7, 0), abs=1e-3)
    assert Case("turbidostat-1", (1, 7.8)).verdict.globally_stable


def test_margins_are_the_closed_forms():
    chemostat, proportional = (Case(law, (4, 0.3)).verdict.conditions for law in ("chemostat", "rate-proportional"))
    assert chemostat.washout_margin == approx(0.8 * 10 / 110.5 - 0.301887, abs=1e-6)
    assert chemostat.strong_batch_margin == approx(0.301887, abs=1e-6)
    assert (proportional.strong_batch_margin, proportional.weak_batch_margin) == (0, approx(0.83 * (1 / 0.96 - 1)))


def test_a_toxic_feed_poisons_a_chemostat_but_not_a_nutristat():
    fixed, nutristat = (
        Case(law, (0.05, 1), kinetics="toxic", toxic_substrate=3) for law in ("chemostat", "nutristat-2")
    )
    assert "poisoned" in fixed.verdict.text
    assert fixed.simulate()[0][0] < 1e-6
    assert nutristat.verdict.globally_stable
    assert "toxic" in Case("nutristat-2", (1, 4), kinetics="toxic", toxic_substrate=3).verdict.text


def test_two_substrates_settle_where_the_model_says_and_get_no_guarantee():
    model = TwoSubstrateChemostat("monod", "haldane")
    parameters = defaults(model.parameters) | {"substrate_per_biomass_2": 4.0, "max_growth_rate_1": 0.3}
    law = FeedingController("turbidostat-2", 1.0, ChemostatFeedforward(model, parameters, Limits(0, 2)), {})
    setup = AnalysedSetup(
        model,
        parameters,
        {"biomass": 3.0, "dilution_rate": 0.0},
        {"dilution_rate": Limits(0, 2)},
        [law],
        {"biomass": 7.2},
    )
    system = System(setup)
    end = system.values(system.path(system.start, 2000)[-1])
    assert end["biomass"] + end["substrate_1"] / 2 + end["substrate_2"] / 4 == approx(7.5, rel=1e-4)
    assert (end["biomass"], end["growth_rate"]) == approx((7.2, law.target(7.2).growth_rate), rel=1e-4)
    assert any(each.stable and each.values["biomass"] == approx(7.2) for each in Search(system).find(system))
    verdict = verdict_of(setup)
    assert (verdict.conditions.avoids_washout, verdict.conditions.avoids_batch, verdict.globally_stable) == (
        True,
        True,
        False,
    )


def test_a_users_own_kinetics_are_analysed_like_any_other():
    class Blackman(GeneralChemostat):
        parameters = (Variable("slope", "L/g/h", 0.5),)

        def growth_rate(self, at):
            return at["slope"] * at["substrate"]

    model = Blackman()
    system = System(AnalysedSetup(model, defaults(model.parameters), {"dilution_rate": 0.2}, {}, [], {}))
    assert [tuple(each.vector) for each in Search(system).find(system)] == [approx((4.8, 0.4)), (0, 10)]
