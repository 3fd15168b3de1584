import csv
import math
from pathlib import Path

import pytest
from pytest import approx

from tests.support.records.pictures import ORANGE, width_drawn_in


@pytest.fixture
def simulate(fermentd):
    """Gives the columns of the CSV."""

    def run(*options, hours=0.1):
        result = fermentd("simulate", "yeast-2l", "--hours", hours, "--csv", "run.csv", *options)
        assert (result.status, result.stderr) == (0, "")
        rows = list(csv.DictReader(Path("run.csv").read_text().splitlines()))
        return {name: [float(row[name]) for row in rows] for name in rows[0]}

    return run


def test_csv_has_a_row_for_each_control_period(simulate):
    columns = simulate()
    assert next(iter(columns)) == "time_h"
    assert columns["time_h"] == approx([cycle * 10 / 3600 for cycle in range(37)])
    assert columns.keys() >= {"biomass", "dilution_rate", "estimate.substrate", "setpoint.biomass", "true.biomass"}


def test_seed_decides_the_noise(simulate):
    assert simulate("--seed", 1) == simulate("--seed", 1) != simulate("--seed", 2)


def test_without_noise_the_sensor_reads_the_plant(simulate):
    columns = simulate("--no-noise")
    assert columns["biomass"] == approx(columns["true.biomass"], abs=1e-6)


def test_plant_initial_and_input_options_give_the_washout_of_cells_that_do_not_grow(simulate):
    columns = simulate("--plant", "max_uptake_rate=0", "--initial", "biomass=1200 mg/L", "--input", "dilution_rate=0.4")
    assert columns["dilution_rate"] == approx([0.4] * 37)
    assert columns["true.biomass"] == approx([1.2 * math.exp(-0.4 * time) for time in columns["time_h"]], rel=1e-4)


def test_plot_is_saved_in_the_format_of_its_name(simulate):
    simulate("--plot", "run.png")
    assert width_drawn_in(ORANGE, "run.png") > 0.3  # the set point and the feedforward


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--hours 0", "above zero"),
        ("--hours nan", "above zero"),
        ("--hours inf", "above zero"),
        ("--seed -1", "--seed"),
        ("--plant pump_gain", "NAME=VALUE"),
        ("--plant pump_gian=1", "pump_gain"),
        ("--plant pump_gain=1 --plant pump_gain=2", "given twice"),
        ("--plant pump_gain=nan", "--plant pump_gain"),
        ("--initial biomass=-1", "--initial biomass"),
        ("--input dilution_rate=9", "--input dilution_rate"),
        ("--csv nowhere/run.csv", "no folder nowhere"),
        ("--csv .", "is a folder"),
        ("--plot run.doc", "run.doc"),
        ("--csv run.db --database run.db", "the database itself"),
        ("--csv run.png --plot run.png", "run.png"),
    ],
)
def test_bad_option_is_refused_with_its_cause(refused, options, cause):
    assert cause in refused("simulate", "yeast-2l", *options.split())


def test_csv_never_replaces_the_config(fermentd, refused):
    fermentd("init", "yeast-2l")
    before = Path("yeast-2l.toml").read_bytes()
    assert "the config itself" in refused("simulate", "yeast-2l.toml", "--csv", "yeast-2l.toml")
    assert Path("yeast-2l.toml").read_bytes() == before
