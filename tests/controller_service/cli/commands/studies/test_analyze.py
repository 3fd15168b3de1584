import json

import pytest
from pytest import approx

from controller_service.analysis.stability.structure import structure_of
from controller_service.analysis.stability.system import AnalysedSetup
from controller_service.settings.loading import examples
from process_models.model import Model, Variable
from tests.support.records.pictures import GREEN, ORANGE, width_drawn_in


@pytest.fixture
def analyze(fermentd):
    def run(*arguments):
        result = fermentd("analyze", *arguments, "--json")
        assert result.status == 0, result.stderr
        return json.loads(result.stdout)

    return run


@pytest.mark.parametrize(("rate", "biomass", "substrate"), [(0.2, 1.62490, 0.40251), (0.3, 1.54273, 0.84739)])
def test_the_cell_distribution_is_stable_and_structurally_controllable(analyze, rate, biomass, substrate):
    result = analyze("yeast-2l-cells", "--input", f"dilution_rate={rate}")
    productive, washout = result["equilibria"]
    assert productive["state"] == approx({"biomass": biomass, "substrate": substrate}, abs=1e-5)
    assert (len(productive["eigenvalues"]), productive["stable"], washout["stable"]) == (151, True, False)
    assert max(real for real, _ in productive["eigenvalues"]) < 0
    assert [approx(-rate), approx(0, abs=1e-9)] in productive["eigenvalues"]  # that of the mass balance's invariant
    assert result["structurally_controllable"]


def test_a_scan_finds_washout_and_the_fold_of_haldane_kinetics(analyze):
    result = analyze("haldane-chemostat", "--scan", "dilution_rate=0.01:0.5", "--plot", "scan.png")
    found = [(each["kind"], each["value"]) for each in result["bifurcations"]]
    assert found == [("washout", approx(8 / 110.5, abs=1e-5)), ("fold", approx(0.8 / (1 + 2 * 0.5**0.5), abs=1e-5))]
    assert (result["unstable"], result["avoids_washout"], result["avoids_batch"]) == ([], False, True)
    assert min(width_drawn_in(colour, "scan.png") for colour in (GREEN, ORANGE)) > 0.1  # stable, and not


class Brusselator(Model):
    """Its equilibrium (a, b / a) loses its stability in a Hopf bifurcation at b = 1 + a²."""

    states = (Variable("x", "", 1.0), Variable("y", "", 1.0), Variable("apart", "", 1.0))
    inputs = (Variable("a", "", 1.0),)
    parameters = (Variable("b", "", 1.0),)

    def rates(self, at):
        made = at["x"] ** 2 * at["y"] - at["b"] * at["x"]
        return {"x": at["a"] + made - at["x"], "y": -made, "apart": 1 - at["apart"]}


BRUSSELATOR = AnalysedSetup(Brusselator(), {"b": 1.0}, {"a": 1.5}, {}, [], {})


def test_a_scan_finds_a_hopf_point_and_the_unstable_range():
    from controller_service.analysis.stability.scan import scan

    result = scan(BRUSSELATOR, "b", 1, 5, lambda done: None)
    assert [(each.kind, each.value) for each in result.bifurcations] == [("hopf", approx(3.25, abs=1e-4))]
    assert result.unstable == [approx((3.25, 5), abs=1e-4)]


def test_a_state_that_nothing_reaches_is_neither_controllable_nor_observable():
    assert structure_of(BRUSSELATOR, ["a"], ["x"]) == (False, False)
    assert structure_of(BRUSSELATOR, ["a"], ["x", "apart"]) == (False, True)


def test_open_loop_holds_the_rate_of_the_set_point(analyze):
    result = analyze("haldane-turbidostat-2", "--open-loop")
    assert [each["state"]["substrate"] for each in result["equilibria"]] == approx([0.4, 1.25, 10])
    assert "globally_stable" not in result


@pytest.mark.parametrize("example", [name for name in examples() if not name.startswith("haldane")])
def test_every_example_but_a_fed_batch_has_an_equilibrium(analyze, example):
    assert bool(analyze(example)["equilibria"]) != example.endswith("fed-batch")


@pytest.mark.parametrize(
    ("span", "cause"),
    [
        ("dilution_rate=0.3:0.1", "LOW below HIGH"),
        ("dilution=0:1", "did you mean"),
        ("half_saturation=-1:1", "at least"),
    ],
)
def test_a_bad_scan_is_refused(refused, span, cause):
    assert cause in refused("analyze", "haldane-chemostat", "--scan", span)
