import json

import casadi
import numpy as np
import pytest
from pytest import approx

from controller_service.cli.app import main
from controller_service.settings.loading import examples, load_config
from controller_service.studies.monte_carlo.bulk.batched import Batched
from controller_service.studies.monte_carlo.bulk.stepping import scores_in_bulk
from controller_service.studies.monte_carlo.draws import draw_plants
from controller_service.studies.monte_carlo.study import monte_carlo
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from process_models.uncertainty import Uncertainty
from tests.support.bench import edited
from tests.support.records.pictures import BLUE, ORANGE, width_drawn_in


def study(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(["study", *map(str, arguments)])
    return ended.value.code, capsys.readouterr()


def ending_of(example, folder):
    """The score is the loss at 5 h, by when filter and controller have forgotten all but the last minutes."""
    grown = f'[model.initial]\nbiomass = "{np.exp(0.5 * 4.5)} g/L"'
    config = edited(example, ('[model.initial]\nbiomass = "1 g/L"', grown), ('duration = "5 h"', 'duration = "0.5 h"'))
    (path := folder / f"{example}.toml").write_text(config.text, encoding="utf-8")
    return path


@pytest.mark.slow
def test_500_samples_give_the_papers_reduction_in_variance(capsys, tmp_path, monkeypatch):
    # Other tests keep the other cores busy, and one batch of 500 is much less work than two of 250.
    monkeypatch.setattr("controller_service.studies.monte_carlo.study.cores", lambda: 1)
    plot = tmp_path / "study.png"
    nmpc, pi = (ending_of(example, tmp_path) for example in ("micro-oxygen", "micro-oxygen-pi"))
    status, output = study(capsys, nmpc, "--samples", 500, "--compare", pi, "--json", "--plot", plot)
    result = json.loads(output.out)
    assert status == 0
    assert 0.60 < result["variance_reduction"] < 0.72
    # An independent implementation's figures; the tolerances are three standard errors.
    assert (result["mean"], result["sd"]) == (approx(0.00354, rel=0.03), approx(0.00059, rel=0.14))
    assert (result["compare"]["mean"], result["compare"]["sd"]) == (
        approx(0.00544, rel=0.035),
        approx(0.00101, rel=0.14),
    )
    assert min(width_drawn_in(colour, plot, opacity=0.6) for colour in (BLUE, ORANGE)) > 0.2
    for index in (0, 499):
        plant = result["plants"][index]
        for path, scores in ((nmpc, result["scores"]), (pi, result["compare"]["scores"])):
            trace = simulate(load_config(path), Scenario(seed=plant["seed"], plant=plant["parameters"]))
            assert scores[index] == approx(trace["true.growth_loss"][-1], rel=1e-6)


def test_bulk_agrees_with_the_runtime_where_a_cycle_has_many_readings():
    config = edited("yeast-2l", ('duration = "5 h"', 'duration = "1.2 h"'))
    plan, _ = Scenario(hours=2).plan(config)
    draws = draw_plants(plan.simulation, plan.uncertainty, 2, seed=3)
    for draw, score in zip(draws, scores_in_bulk(plan, draws, lambda done: None), strict=True):
        trace = simulate(config, Scenario(2, draw.seed, plant=draw.parameters))
        assert score == approx(np.sqrt(np.mean((trace["true.biomass"] - trace["setpoint.biomass"]) ** 2)), rel=1e-5)


def test_bulk_leaves_a_stiff_sample_to_the_runtime():
    plan, _ = Scenario(hours=0.1, plant={"half_saturation": 0.001}).plan(load_config("yeast-2l"))
    draws = draw_plants(plan.simulation, Uncertainty(({"max_uptake_rate": 0.01},)), 2, seed=3)
    assert np.isnan(scores_in_bulk(plan, draws, lambda done: None)).all()


def test_the_draws_have_the_papers_covariance():
    plan = load_config("micro-oxygen").plan()
    names = ["membrane_diffusivity", "water_diffusivity", "membrane_solubility", "water_solubility"]
    draws = draw_plants(plan.simulation, plan.uncertainty, 5000, seed=0)
    shares = np.array([[draw.parameters[name] / plan.parameters[name] for name in names] for draw in draws])
    causes = np.array([[0.02, 0.02, -0.02, -0.02], [0, -0.03, 0, -0.03]])
    expected = causes.T @ causes
    np.fill_diagonal(expected, 0.05**2)
    assert np.cov(shares.T) == approx(expected, abs=1.5e-4)


def test_the_result_depends_on_the_seed_and_not_on_the_number_of_cores():
    def scores(seed, workers):
        return monte_carlo([load_config("micro-oxygen-pi")], 3, seed, 0.1, workers=workers)[0].scores.tolist()

    assert scores(1, workers=1) == scores(1, workers=2) != scores(2, workers=1)


@pytest.mark.parametrize("example", examples())
def test_every_example_can_be_studied(example):
    config = load_config(example)
    hours = 5 * max(loop.period for loop in config.file.loops.values()) / 3600
    hours += 7 if config.recipe else 0  # a batch has no tracking error
    [outcome] = monte_carlo([config], 1, hours=hours)
    assert np.isfinite(outcome.scores).all()


def test_configs_with_different_scores_are_not_compared(capsys):
    status, output = study(capsys, "micro-oxygen", "--compare", "yeast-2l")
    assert status == 2
    assert "the same [score]" in output.err


@pytest.mark.parametrize("unusual", [casadi.sin, casadi.erf])
def test_a_batched_function_gives_what_casadi_gives(unusual):
    x, y = casadi.SX.sym("x", 2), casadi.SX.sym("y")
    branch = casadi.if_else(x[0] > 0, casadi.sqrt(x[0]), casadi.fmax(y, x[1]) ** 3)
    function = casadi.Function("f", [x, y], [casadi.vertcat(branch, x[1], 4.0), 2 * unusual(y) / casadi.exp(-x[0])])
    arguments = np.random.default_rng(0).normal(size=(3, 300))
    ours, theirs = Batched(function)(arguments[:2], arguments[2:]), function(arguments[:2], arguments[2:])
    assert np.vstack(ours) == approx(np.vstack([each.full() for each in theirs]), rel=1e-12)
