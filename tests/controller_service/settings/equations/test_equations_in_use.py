"""`yeast-chemostat`, retyped as equations in other units, gives what the built-in model gives."""

import json
import tomllib
from asyncio import sleep
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from controller_service.settings.loading import load_config, parse_config
from controller_service.studies.monte_carlo.bulk.support import why_not_in_bulk
from controller_service.studies.monte_carlo.study import monte_carlo
from tests.support.bench import bench, in_virtual_time
from tests.support.models.equations import YEAST, retyped
from tests.support.previews import previewer_of

PER_BUILT_IN_UNIT = {"biomass": 1000, "growth_rate": 24, "max_uptake_rate": 1 / 60}
QUICK = [('period = "1 s"', 'period = "1 min"'), ('period = "10 s"', 'period = "1 min"'), ('"5 h"', '"2 h"')]
QUICK += [('{ biomass = "0.01 g/L" }  # of one', '{ biomass = "0.0032 g/L" }  # of one')]  # which is now a cycle's mean


def built_in(example):
    """With its substrate stated, as equations must."""
    start = '[model.initial]\nsubstrate = "0.4831618841364375 g/L"'
    return load_config(example).text.replace("[model.initial]", start)


def saved(text, name="lab.toml"):
    for old, new in QUICK:
        text = text.replace(old, new)
    Path(name).write_text(text, "utf-8")
    return name


def run_of(fermentd, text, *options):
    result = fermentd("simulate", saved(text), "--hours", 3, "--csv", "run.csv", *options)
    assert result.status == 0, result.stderr
    return pd.read_csv("run.csv")


def assert_same(found, expected, factors):
    for name, column in expected.items():
        converted = found[name] / factors.get(name.rpartition(".")[2], 1)
        assert list(converted) == approx(list(column), abs=1e-5 * column.abs().max(), nan_ok=True), name


@pytest.mark.parametrize("example", ["yeast-2l", "yeast-2l-adaptive", "yeast-2l-nmpc"])
def test_only_the_model_is_retyped_and_the_run_is_the_same(fermentd, example):
    expected = run_of(fermentd, built_in(example), "--plant", "max_uptake_rate=3.12")
    found = run_of(fermentd, retyped(example), "--plant", "max_uptake_rate=0.052")

    assert expected["true.biomass"].max() > 1.63
    assert "estimate.substrate" in expected
    assert_same(found, expected, PER_BUILT_IN_UNIT)


def test_the_plant_can_be_built_in_while_the_model_is_typed_and_the_reverse(fermentd):
    change = 'seed = 0\nchanges = [{ at = "1 h", parameters = { half_saturation = "0.5 g/L" } }]'
    text = built_in("yeast-2l").replace("seed = 0", change)
    expected = run_of(fermentd, text)
    typed_model = retyped("yeast-2l", ("seed = 0", f'model = "yeast-chemostat"\n{change}'))

    assert_same(run_of(fermentd, typed_model), expected, PER_BUILT_IN_UNIT)
    assert_same(run_of(fermentd, text + YEAST.replace("[model", "[simulation.model")), expected, {})


def test_a_fit_finds_the_plant_and_offers_text_that_keeps_a_stated_range(fermentd):
    run_of(fermentd, retyped(), "--plant", "pump_gain=0.9", "--database", "lab.db")
    result = fermentd("fit", "lab.toml", "--database", "lab.db", "--parameter", "pump_gain", "--json")

    offered = tomllib.loads(json.loads(result.stdout)["snippet"])["model"]["parameters"]
    assert offered == {"pump_gain": {"value": approx(0.9, abs=0.02), "max": 2}}


def test_a_study_steps_it_in_bulk_and_scores_the_same_plant():
    spread = '[model.uncertainty]\nindependent = { max_uptake_rate = "5 %" }\n'
    typed, given = (parse_config(text + spread) for text in (retyped(), built_in("yeast-2l")))
    [in_mg], [in_g] = (monte_carlo([each], 1, hours=0.5) for each in (typed, given))

    assert why_not_in_bulk(typed.plan()) == ""
    assert in_mg.scores[0] == approx(1000 * in_g.scores[0], rel=1e-5)


@in_virtual_time
async def test_a_transition_is_previewed_and_refused_in_the_models_unit():
    async with bench(parse_config(retyped("yeast-2l", *QUICK))) as rig:
        await sleep(120)
        preview, refused = [await previewer_of(rig).preview("biomass", target, 2) for target in (1690, 1800)]

    assert preview.predicted["biomass"][-1] == approx(1690, abs=1)
    assert "all of its substrate gives 1699.2 mg/L" in str(refused.refusal)
