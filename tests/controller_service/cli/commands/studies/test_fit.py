import csv
import json
import re
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from controller_service.historian.tables import QUALITIES
from controller_service.settings.loading import load_config, parse_config
from drivers.contract import Quality
from tests.support.models.fitting import quick_yeast_text
from tests.support.records.pictures import BLUE, ORANGE, width_drawn_in

CHOSEN = ["--parameter", "max_uptake_rate", "--parameter", "pump_gain"]


@pytest.fixture
def recorded(fermentd):
    Path("quick.toml").write_text(quick_yeast_text(), encoding="utf-8")
    plant = ["--plant", "max_uptake_rate=2.6", "--plant", "pump_gain=0.9"]
    assert fermentd("simulate", "quick.toml", *plant, "--csv", "run.csv", "--database", "fermentd.db").status == 0


@pytest.fixture
def fitted(fermentd):
    def run(*arguments):
        result = fermentd("fit", *arguments, "--json")
        assert result.status == 0, result.stderr
        return json.loads(result.stdout)

    return run


def values(result):
    return {name: each["value"] for name, each in result["parameters"].items()}


def test_simulated_csv_stored_run_and_export_all_give_the_plants_parameters(fermentd, recorded, fitted):
    fermentd("export", "--csv", "export.csv")
    direct = fitted("quick.toml", "run.csv", *CHOSEN)
    assert values(direct) == pytest.approx({"max_uptake_rate": 2.6, "pump_gain": 0.9}, rel=0.03)
    assert direct["measurements"]["biomass"]["noise_sd"] == pytest.approx(0.002 / 3**0.5, rel=0.2)
    assert direct["warnings"] == []
    for source in (["export.csv"], ["--run", 1, "--database", "fermentd.db"]):
        assert values(fitted("quick.toml", *source, *CHOSEN)) == pytest.approx(values(direct))


def test_samples_that_are_not_good_are_left_out_of_a_run_and_its_export(fermentd, recorded, fitted):
    with closing(sqlite3.connect("fermentd.db")) as database, database:
        spoil = "UPDATE samples SET value = 9, quality = ? WHERE value > 1.68 AND series_id IN "
        biomass = "(SELECT id FROM series WHERE name = 'biomass')"
        spoiled = database.execute(spoil + biomass, [QUALITIES.index(Quality.STALE)]).rowcount
    fermentd("export", "--csv", "export.csv")
    assert spoiled > 10
    for source in ([], ["export.csv"]):
        result = fitted("quick.toml", *source, *CHOSEN)
        assert result["measurements"]["biomass"]["count"] == 100 - spoiled
        assert values(result)["max_uptake_rate"] == pytest.approx(2.6, rel=0.05)


def test_default_fit_says_what_it_fixed_and_prints_lines_that_work_in_the_config(fermentd, recorded):
    text = fermentd("fit", "quick.toml", "run.csv", "--plot", "fit.png").stdout
    assert re.search(r"cannot determine .*feed_substrate", text)
    assert min(width_drawn_in(colour, "fit.png") for colour in (BLUE, ORANGE)) > 0.3  # the fit and the config
    snippet = text[text.index("# Set these") :]
    assert "feed_substrate" not in tomllib.loads(snippet)["model"]["parameters"]
    pasted = re.sub(r"\[model.parameters]\n(.+\n)+", snippet, quick_yeast_text())
    assert parse_config(pasted).plan().parameters["max_uptake_rate"] == pytest.approx(2.6, rel=0.1)


def test_snippet_leaves_out_what_the_data_cannot_determine(recorded, fitted):
    confounded = ["max_uptake_rate", "half_saturation", "biomass_yield", "feed_substrate"]
    result = fitted("quick.toml", "run.csv", *(f"--parameter={name}" for name in [*confounded, "pump_gain"]))
    assert list(tomllib.loads(result["snippet"])["model"]["parameters"]) == ["pump_gain"]


def test_labs_sparse_file_with_its_own_names_and_units_is_fitted(fitted):
    def rates(_, state):
        uptake = 2.2 * state[1] / (0.7 + state[1]) * state[0]
        return [0.16 * uptake - 0.1 * state[0], 0.1 * (9.2 - state[1]) - uptake]

    rng = np.random.default_rng(2)
    minutes = np.cumsum(rng.integers(20, 70, 22))
    biomass, substrate = solve_ivp(rates, (0, 30), [0.2, 8], t_eval=minutes / 60, rtol=1e-9).y
    rows = [["Elapsed (min)", "OD600", "Glucose (mg/L)"]]
    for row, minute in enumerate(minutes):
        glucose = f"{1000 * substrate[row] + rng.normal(0, 50):.0f}" if row % 4 == 0 else ""
        rows.append([minute, f"{0.04 + 2 * biomass[row] + rng.normal(0, 0.02):.4f}", glucose])
    with Path("lab.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    columns = ["--time", "Elapsed:min", "--column", "optical_density=OD600", "--column", "substrate=Glucose"]
    wanted = ["--parameter", "max_uptake_rate", "--parameter", "biomass_yield"]
    result = fitted("yeast-2l", "lab.csv", *columns, "--input", "dilution_rate=0.1", *wanted)
    assert values(result) == pytest.approx({"max_uptake_rate": 2.2, "biomass_yield": 0.16}, rel=0.03)
    assert [each["count"] for each in result["measurements"].values()] == [22, 6]
    assert "the config needs another change" in result["warnings"][0]  # this strain cannot reach 1.61 g/L


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("time_h,true.biomass,dilution_rate", [], "no usable values of biomass"),
        ("time_h,true.biomass,dilution_rate", ["--column", "biomass=true.biomass"], "computed, not measured"),
        ("time_h,biomass,flow", [], "--input dilution_rate=VALUE"),
        ("when,biomass,dilution_rate", [], "--time COLUMN"),
        ("time_h,biomass (mL),dilution_rate", [], "mL cannot be converted to g/L"),
        ("time_h,biomass,dilution_rate", [], "3 measured values are too few"),
        ("time_h,biomass,dilution_rate", ["--parameter", "pump_gian"], "pump_gain"),
        ("time_h,biomass,dilution_rate", ["--run", "1"], "not both"),
    ],
)
def test_bad_input_is_refused_with_the_fix(refused, header, options, message):
    Path("lab.csv").write_text(f"{header}\n0,1.5,0.1\n1,1.6,0.1\n2,1.7,0.1\n")
    assert message in refused("fit", "yeast-2l", "lab.csv", *options)


def test_model_that_is_too_large_is_refused_before_any_data_is_read(refused):
    large = load_config("micro-oxygen-pi").text.replace("modes = 3", "modes = 39")
    Path("large.toml").write_text(large, encoding="utf-8")
    assert "this model has 41 states" in refused("fit", "large.toml", "absent.csv")
