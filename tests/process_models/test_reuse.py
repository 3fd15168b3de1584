from pytest import approx

from process_models.model import Model, Variable, defaults
from process_models.population.budding_yeast import DISTRIBUTION, BuddingYeast
from process_models.yeast import YeastChemostat
from simulator.grid_plant import build_plant


def test_plants_of_one_model_have_their_own_parameters_and_states():
    model, start = YeastChemostat(), {"biomass": 1.0, "substrate": 0.0, "dilution_rate": 0.0}
    parameters = defaults(model.parameters) | {"max_uptake_rate": 1e-9}
    idle, fed, richer = (
        build_plant(model, parameters | {"feed_substrate": feed, "pump_gain": 1.0}, start) for feed in (10, 10, 20)
    )
    for plant in (fed, richer):
        plant.set_inputs({"dilution_rate": 1.0})
    for plant in (idle, fed, richer):
        plant.advance_to(1)
    assert [each.value("substrate") for each in (idle, fed, richer)] == approx([0, 6.32121, 12.64241], abs=1e-4)


def test_a_model_with_other_options_has_its_own_equations():
    plants = [build_plant(BuddingYeast(bins), defaults(BuddingYeast.parameters), {}) for bins in (60, 61)]
    assert [plant.value("cell_count") for plant in plants] == approx([1e4, 1e4])
    assert [plant.profile(DISTRIBUTION).size for plant in plants] == [60, 61]


class Rising(Model):
    states = (Variable("level", ""),)
    slope = 1.0

    def rates(self, at):
        return {"level": self.slope}


def test_a_plug_in_whose_equations_have_changed_is_derived_anew(monkeypatch):
    first = build_plant(Rising(), {}, {})
    monkeypatch.setattr(Rising, "slope", 2.0)
    second = build_plant(Rising(), {}, {})
    for plant in (first, second):
        plant.advance_to(1)
    assert (first.value("level"), second.value("level")) == approx((1, 2))
