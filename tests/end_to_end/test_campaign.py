"""The shipped campaign, from inoculation to report, by the commands that a user types.

Its reactor has one reading a cycle here. `make test-docs` runs it with all ten.
"""

import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from controller_service.cli.app import main
from controller_service.settings.loading import examples
from tests.support.control.adaptive import quick
from tests.support.records.reports import Report

# The example's culture and inoculum.
MAX_GROWTH, HALF_SATURATION, YIELD, MEDIUM, INOCULUM, LITRES = 2.966 * 0.1847, 0.7, 0.1847, 9.2, 0.1, 2


def batch_hours(glucose):
    """The closed solution of a Monod batch."""
    most, biomass = INOCULUM + YIELD * MEDIUM, INOCULUM + YIELD * (MEDIUM - glucose)
    share = HALF_SATURATION * YIELD / most
    return ((1 + share) * math.log(biomass / INOCULUM) - share * math.log(glucose / MEDIUM)) / MAX_GROWTH


def fermentd(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([*arguments, "--database", "campaign.db"])
    assert ended.value.code == 0


@pytest.mark.slow
def test_the_campaign_runs_from_inoculation_to_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("yeast-2l").write_text(quick("yeast-2l").text, encoding="utf-8")  # it hides the example
    shutil.copy(examples()["yeast-2l-campaign"], "campaign.toml")
    fermentd("simulate", "campaign.toml", "--csv", "campaign.csv")
    fermentd("report", "latest", "--output", "campaign.html")
    report, table = Report((tmp_path / "campaign.html").read_text(encoding="utf-8")), pd.read_csv("campaign.csv")
    hours, dilution = table["time_h"], table["dilution_rate"]
    assert "yeast-2l-campaign: finished" in report.text["summary"]
    assert "Alarms none" in report.text["summary"]

    starts = {int(row[0]): float(row[2]) for row in report.rows["recipe"]}
    switch, steady = starts[5], starts[7]
    assert switch == approx(batch_hours(0.1) + 0.25, abs=0.15)
    assert dilution[hours < switch - 0.01].max() == 0
    assert np.trapezoid(dilution[hours < steady], hours[hours < steady]) == approx(5, abs=0.01)

    samples = [float(row[2]) for row in report.rows["recipe"] if "CASY" in row[1]]
    assert samples == approx(steady + np.arange(0, 50, 10), abs=0.01)
    assert np.interp(samples, hours, table["true.biomass"]) == approx([1.61, 1.69, 1.61, 1.69, 1.61], abs=0.005)

    error = (table["biomass"] - table["setpoint.biomass"])[hours > switch]
    assert float(report.rows["tracking"][0][4]) == approx(math.sqrt((error**2).mean()), rel=0.01)
    medium = float(report.rows["medium"][0][2].removesuffix(" L"))
    assert medium == approx(LITRES * np.trapezoid(dilution, hours), rel=0.002)
