import json

import numpy as np
import pytest
from pytest import approx

from controller_service.analysis.stability.imc import imc_gain
from controller_service.cli.app import main
from controller_service.historian.records import RunStarted, Sample, Samples
from controller_service.studies.simulation.trace import Trace
from controller_service.studies.sweep.objectives import nominal_values, objectives
from process_models.model import Model
from tests.support.bench import edited
from tests.support.records.pictures import PURPLE, width_drawn_in


def study(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(["study", *map(str, arguments)])
    return ended.value.code, capsys.readouterr()


@pytest.mark.slow
def test_a_sweep_gives_the_reference_harvests_of_virus(capsys, tmp_path):
    spans = ["--sweep", "gain=-1e-7:-2e-8:2", "--sweep", "bias=0.1:0.1:1"]
    status, output = study(capsys, "influenza", *spans, "--hours", 400, "--json", "--plot", tmp_path / "sweep.png")
    result = json.loads(output.out)
    assert status == 0
    assert [(run["gain"], run["J"]) for run in result["runs"]] == [
        (-1e-7, approx(2.606e10, rel=0.01)),
        (-2e-8, approx(2.955e10, rel=0.01)),
    ]
    assert result["open_loop"]["J"] == approx(2.8186e10, rel=0.005)
    assert width_drawn_in(PURPLE, tmp_path / "sweep.png") > 0.1


def test_the_objectives_of_a_sine_are_the_closed_forms():
    trace = Trace()
    trace.put(
        RunStarted(
            "run",
            "tank",
            0,
            "",
            dict.fromkeys(["true.biomass", "true.substrate", "dilution_rate", "feed_substrate"], ""),
            True,
        )
    )
    for time_h in np.linspace(0, 10, 2001):
        values = (2 + 0.5 * np.sin(2 * np.pi * time_h), 1.0, 0.4, 25.0 if time_h > 4.999 else 20.0)
        trace.put(Samples("run", round(3.6e6 * time_h), dict(zip(trace.units, map(Sample, values), strict=True))))
    expected = {"swing": 1.0, "G1": 0.4 * 3 * (1 - 20 / 25), "G2": -8 * (0.25 * 2 * np.pi) ** 2 / 2}
    assert objectives(trace, Model(), 2.0, "biomass", nominal_values(trace, Model())) == approx(expected, rel=1e-3)


def test_the_imc_gain_is_the_inverse_of_a_monod_chemostats_steady_state_gain():
    law = (
        'type = "proportional"\nmeasurement = "substrate"\ninput = "dilution_rate"\ngain = "-1 L/g/h"\nbias = "0.2 1/h"'
    )
    config = edited(
        "haldane-nutristat-2",
        ('type = "feeding-law"\nlaw = "nutristat-2"\ngain = 1', law),
        ('"haldane"', '"monod"'),
        ('inhibition_constant = "1 g/L"', ""),
        ('[setpoints]\nsubstrate = "0.4 g/L"', ""),
        ('max = "1 1/h"', 'max = "1 1/h"\ninitial = "0.2 1/h"'),
    )
    plan = config.plan()
    assert imc_gain(plan, plan.loops["feed"].controller) == approx(-((0.8 - 0.2) ** 2) / (0.5 * 0.8), rel=1e-3)


@pytest.mark.parametrize(
    ("example", "span", "cause"),
    [
        ("influenza", "gain=1:2", "LOW:HIGH:N"),
        ("influenza", "gian=1:2:3", "did you mean"),
        ("yeast-2l", "gain", "proportional"),
    ],
)
def test_a_bad_sweep_is_refused(capsys, example, span, cause):
    status, output = study(capsys, example, "--sweep", span)
    assert (status, cause in output.err) == (2, True)
