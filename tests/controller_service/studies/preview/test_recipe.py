from asyncio import sleep

import pytest
from pytest import approx

from controller_service.cli.app import main
from controller_service.runtime.timing.virtual_time import run_in_virtual_time
from controller_service.settings.loading import examples, load_config
from controller_service.studies.monte_carlo.study import monte_carlo
from controller_service.studies.preview.departure import Departure
from controller_service.studies.preview.recipe import rehearse_recipe
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from controller_service.studies.simulation.summary import recipe_steps
from tests.support.bench import bench, edited
from tests.support.recipes import HOUR, PROMPT, control, fix, hold, move, slow_yeast, text_of

BOTTLE = '\n[bottles.medium]\ntype = "medium"\ncapacity = "3 L"\noutputs = ["feed_flow"]\n'


def departure(config, hours):
    async def run():
        async with bench(config, start=hours > 0) as rig:
            await sleep(hours * HOUR)
            return Departure.of(rig.reactor)

    return run_in_virtual_time(run())


def test_a_rehearsal_goes_on_from_the_culture_and_set_point_as_they_are():
    rehearsed = rehearse_recipe(departure(slow_yeast(), 11), text_of(hold("1 h"), move(1.65, "2 h")))
    setpoint, biomass = rehearsed.predicted["setpoint.biomass"], rehearsed.predicted["biomass"]
    assert (rehearsed.problem, rehearsed.duration_h) == ("", approx(3, abs=0.02))
    assert (setpoint[0], setpoint[-1]) == (1.69, 1.65)
    assert sum(biomass[:10]) / 10 == approx(1.69, abs=0.01)


def test_a_rehearsal_tells_that_the_medium_will_run_out():
    rehearsed = rehearse_recipe(departure(slow_yeast(append=BOTTLE), 0), text_of(fix(0.25), hold("8 h")))
    assert rehearsed.medium_l == approx(3, abs=0.02)
    assert max(hour for hour, message in rehearsed.alarms if "medium" in message) == approx(3 / 0.5, abs=0.05)


@pytest.mark.parametrize("example", ["tank-oxygen", "micro-oxygen-pi", "yeast-2l-cells", "two-stage", "budding-yeast"])
def test_every_kind_of_plant_can_be_rehearsed_in_mid_run(example):
    config = load_config(example)
    period_h = max(loop.period for loop in config.file.loops.values()) / HOUR
    rehearsed = rehearse_recipe(departure(config, 2.5 * period_h), text_of(hold(f"{3 * period_h} h")))
    assert (rehearsed.problem, rehearsed.alarms) == ("", [])
    assert all(None not in path for path in rehearsed.predicted.values())


def written(tmp_path, text, config):
    (tmp_path / "mine.toml").write_text(config.text)
    (tmp_path / "plan.toml").write_text(text.replace('reactor = "yeast-2l"', 'reactor = "mine.toml"'))
    return str(tmp_path / "plan.toml")


def recipe(tmp_path, *phases):
    return written(tmp_path, text_of(*phases, head='reactor = "mine.toml"'), slow_yeast())


@pytest.mark.parametrize(
    ("plant", "lag"), [({"max_uptake_rate": 2.4}, False), ({"biomass_yield": 0.2}, False), ({}, True)]
)
def test_the_campaign_does_not_feed_before_the_glucose_is_spent(tmp_path, plant, lag):
    waking = '\n[[simulation.changes]]\nat = "3 h"\nparameters = { max_uptake_rate = "2.966 1/h" }\n'
    config = edited("yeast-2l", ('period = "1 s"', 'period = "5 s"'), append=waking * lag)
    source = written(tmp_path, examples()["yeast-2l-campaign"].read_text(), config)
    trace = simulate(load_config(source), Scenario(hours=10.5, plant={"max_uptake_rate": 0.01} if lag else plant))
    [switch] = [trace.hour_of(each) for each in recipe_steps(trace, "phase") if each.details["type"] == "controller"]
    spent = trace["time_h"][trace["true.substrate"] < 0.1][0]
    assert spent < switch < spent + 0.6


def test_simulate_fails_if_the_recipe_does_not_finish(tmp_path, capsys):
    never = 'type = "wait-until", signal = "biomass", above = "5 g/L", timeout = "1 h"'
    with pytest.raises(SystemExit) as ended:
        main(["simulate", recipe(tmp_path, PROMPT, never, hold())])
    output = capsys.readouterr()
    assert (ended.value.code, "simulated 1 h" in output.out) == (1, True)
    assert "in vain in phase 2" in output.err


def test_a_recipe_of_no_length_can_be_simulated(tmp_path, capsys):
    with pytest.raises(SystemExit) as ended:
        main(["simulate", recipe(tmp_path, PROMPT)])
    assert (ended.value.code, "Finished the recipe" in capsys.readouterr().out) == (0, True)


@pytest.mark.parametrize("changes", [{"inputs": {"dilution_rate": 0.1}}, {"initial": {"biomass": 1}}])
def test_an_option_that_the_recipe_would_overrule_is_refused(changes):
    with pytest.raises(ValueError, match="recipe"):
        Scenario(**changes).plan(load_config("yeast-2l-campaign"))


def test_a_study_scores_only_the_hours_in_which_the_loop_was_in_charge(tmp_path):
    config = load_config(recipe(tmp_path, control(), hold("1 h"), fix(0.5), hold("3 h")))
    [outcome] = monte_carlo([config], 1)
    assert outcome.scores[0] < 0.01  # while the fixed feed takes the biomass down by more than 0.1 g/L
