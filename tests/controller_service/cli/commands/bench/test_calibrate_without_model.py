"""Probes that no model has."""

import io
import json
from pathlib import Path

import pytest
from pytest import approx

from controller_service.service.last_use import LastUse
from controller_service.settings.loading import load_config, parse_config
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from tests.support.probes import probe_config


@pytest.mark.parametrize(
    ("raw_unit", "keys", "unit", "truth", "reading"),
    [
        ("AU", 'slope = "0.5 g/L/AU", blank = "0.04 AU"', "g/L", "1500 mg/L", 3.04),
        ("AU", 'slope = "0.5 g L-1 AU-1"', "g/L", "1.5 g/L", 3),
        ("OD", 'slope = "500 (mg/L) per AU"', "mg/L", "1.5 g/L", 3),
        ("AU", 'slope = "500 mg/L/AU", unit = "g/L"', "g/L", "1.5 g/L", 3),
        ("", 'slope = "0.5 g/L"', "g/L", "1.5 g/L", 3),
        ("V", 'slope = "0.25 mL/mV", blank = "400 mV"', "mL", "1 L", 4.4),
        ("V", 'slope = "3.5 1/V"', "", 7, 2),
        ("mV", 'slope = "-0.02 pH/mV", blank = "350 mV"', "pH", "4 pH", 150),
        ("mA", 'slope = "6.25 degC/mA", blank = "4 mA"', "degC", "25 degC", 8),
        ("degC", 'slope = 1.25, blank = "2 degC"', "degC", "25 degC", 22),
    ],
)
def test_the_unit_follows_from_the_slope(raw_unit, keys, unit, truth, reading):
    config = parse_config(probe_config(raw_unit, keys, truth))
    assert config.plan().units["probe"] == unit
    assert simulate(config, Scenario(hours=0.01))["reading"][-1] == approx(reading)


@pytest.mark.parametrize(
    ("raw_unit", "keys", "message"),
    [
        ("AU", 'slope = "0.5 g/L"', "calibration.slope: write it per AU"),
        ("", 'slope = "0.5 g/L/AU"', "`unit` that the device reports"),
        ("AU", 'slope = "-0.5 g/L/AU"', "above zero"),
        ("V", 'slope = "0 L/V"', "cannot be zero"),
        ("V", 'slope = "1 L/V", unit = "g"', "cannot be converted"),
        ("V", 'file = "new.json"', 'unit = "g/L"'),
    ],
)
def test_a_unit_that_cannot_be_told_is_refused(refused, raw_unit, keys, message):
    Path("tank.toml").write_text(probe_config(raw_unit, keys))
    assert message in refused("check", "tank.toml")


def test_a_simulated_plant_in_another_unit_is_converted(fermentd):
    text = probe_config("AU", 'slope = "500 mg/L/AU"').replace("probe", "biomass")
    Path("tank.toml").write_text(text + '[simulation]\nmodel = "chemostat"\ninitial.biomass = "2 g/L"')
    trace = simulate(load_config("tank.toml"), Scenario(hours=0.01))
    assert (trace["biomass"][0], trace["reading"][0]) == approx((2000, 4), rel=1e-4)


def test_an_electrode_is_calibrated_in_two_buffers_and_then_its_file_gives_the_unit(fermentd, monkeypatch):
    Path("tank.toml").write_text(probe_config("mV", 'file = "ph.json", unit = "pH"'))
    monkeypatch.setattr("sys.stdin", io.StringIO("174\n4\n-3\n7\ndone\n"))
    assert "True value in pH" in fermentd("calibrate", "tank.toml", "probe").stdout
    assert 1 / json.loads(Path("ph.json").read_text())["slope"] == approx(-59)
    Path("tank.toml").write_text(probe_config("V", 'file = "ph.json"', "5 pH"))
    assert simulate(load_config("tank.toml"), Scenario(hours=0.01))["reading"][-1] == approx(0.115)


def test_a_file_in_celsius_serves_kelvin_and_its_loss_does_not_keep_pumps_from_being_stopped(fermentd):
    Path("tank.toml").write_text(probe_config("mA", 'file = "t.json", unit = "degC"'))
    assert fermentd("calibrate", "tank.toml", "probe", "--point", "4=-20", "--point", "20=140").status == 0
    in_kelvin = parse_config(probe_config("mA", 'file = "t.json", unit = "K"')).plan()
    assert in_kelvin.measurements["probe"].calibration.to_value(8) == approx(293.15)
    use = LastUse.of(parse_config(probe_config("mA", 'file = "t.json"')).plan(), ["tank.toml"])
    Path("t.json").unlink()
    assert list(use.plan().actuation.outputs) == ["feed_flow"]
