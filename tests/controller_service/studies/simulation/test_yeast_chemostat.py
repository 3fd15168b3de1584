"""`fermentd simulate yeast-2l` against values from an independent implementation of the published model and law."""

import numpy as np
import pytest

from controller_service.cli.app import main
from tests.support.control.adaptive import quick

MISMATCHES = [  # the plant, then the RMS error in g/L with the published tuning and with feedforward alone
    (f"max_uptake_rate={2.966 * 1.15}", 0.00576, 0.01180),
    (f"max_uptake_rate={2.966 * 0.85}", 0.00675, 0.01940),
    ("pump_gain=0.8", 0.00914, 0.01739),
    (f"feed_substrate={9.2 * 1.03}", 0.02402, 0.05097),
]
NO_FEEDBACK = (('"1.5 1/h"', '"0 1/h"'), ('"0.1 1/h"', '"0 1/h"'))


@pytest.fixture(scope="module")
def simulate(tmp_path_factory):
    path = tmp_path_factory.mktemp("simulate") / "run.csv"

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(["simulate", *arguments, "--csv", str(path)])
        assert ended.value.code == 0
        return np.genfromtxt(path, delimiter=",", names=True, deletechars="")

    return run


@pytest.fixture(scope="module")
def nominal(simulate):
    return simulate("yeast-2l", "--no-noise")


@pytest.fixture(scope="module")
def sampled_every(tmp_path_factory):
    """The reference is in continuous time, and without noise there is nothing for more readings to average."""

    def config(seconds, *changes):
        path = tmp_path_factory.mktemp("config") / "yeast.toml"
        path.write_text(quick("yeast-2l", *changes, period=seconds).text, encoding="utf-8")
        return str(path)

    return config


def at(run, time_h):
    return run[round(time_h * 360)]


def rms_error(run):
    return np.sqrt(np.mean((run["true.biomass"] - run["setpoint.biomass"])[run["time_h"] >= 5] ** 2))


def test_there_is_a_row_every_10_s_for_25_h(nominal):
    assert nominal["time_h"] == pytest.approx(np.arange(9001) / 360, abs=1e-6)


@pytest.mark.parametrize(
    ("time_h", "biomass", "substrate", "rate", "flow"),
    [(4.9, 1.61, 0.48316, 0.22371, 7.457), (14.9, 1.69, 0.05003, 0.03654, 1.218), (25, 1.61, 0.48316, 0.22371, 7.457)],
)
def test_holds_settle_at_the_steady_states(nominal, time_h, biomass, substrate, rate, flow):
    row = at(nominal, time_h)
    assert row["true.biomass"] == pytest.approx(biomass, abs=1e-5)
    assert [row["true.substrate"], row["estimate.substrate"]] == pytest.approx([substrate] * 2, abs=2e-5)
    assert [row["dilution_rate"], row["estimate.growth_rate"]] == pytest.approx([rate] * 2, abs=1e-5)
    assert [row["feed_flow"], row["harvest_flow"]] == pytest.approx([flow] * 2, abs=1e-3)
    assert row["optical_density"] == pytest.approx(biomass / 0.5 + 0.04, abs=1e-4)


@pytest.mark.parametrize(("rate", "substrate", "biomass"), [(0.2, 0.40251, 1.62490), (0.3, 0.84739, 1.54273)])
def test_a_fixed_dilution_rate_settles_at_its_steady_state(simulate, sampled_every, rate, substrate, biomass):
    end = simulate(sampled_every(60), "--no-noise", "--hours", "10", "--input", f"dilution_rate={rate}")[-1]
    assert [end["true.substrate"], end["true.biomass"]] == pytest.approx([substrate, biomass], abs=1e-5)


@pytest.mark.parametrize(
    ("start_h", "rates"),
    [
        (5, [0.22371, 0.20139, 0.16170, 0.10905, 0.05637, 0.03654]),
        (15, [0.03654, 0.07464, 0.13678, 0.18983, 0.22037, 0.22371]),
    ],
)
def test_feedforward_has_the_reference_values_at_each_hour(nominal, start_h, rates):
    found = [at(nominal, start_h + hour)["feedforward.dilution_rate"] for hour in range(6)]
    assert found == pytest.approx(rates, abs=1e-5)


def test_the_nominal_plant_follows_with_and_without_feedback(nominal, simulate, sampled_every):
    assert rms_error(nominal) < 0.0002
    assert rms_error(simulate(sampled_every(30, *NO_FEEDBACK), "--no-noise")) < 0.0002


@pytest.mark.parametrize(("plant", "published", "alone"), MISMATCHES)
def test_a_mismatched_plant_has_the_reference_errors(simulate, sampled_every, plant, published, alone):
    configs = (sampled_every(60), sampled_every(60, *NO_FEEDBACK))
    errors = [rms_error(simulate(each, "--no-noise", "--plant", plant)) for each in configs]
    print(f"RMS error with {plant}: {errors[0]:.5f} g/L; feedforward alone {errors[1]:.5f} g/L")
    assert errors == pytest.approx([published, alone], rel=0.05)


def test_the_same_seed_gives_the_same_run_and_another_does_not(simulate):
    first, again, other = (simulate("yeast-2l", "--hours", "0.2", "--seed", seed) for seed in "778")
    assert first.tobytes() == again.tobytes()
    assert np.all(first["biomass"] != other["biomass"])


def test_a_cycle_averages_ten_noisy_readings_and_the_estimate_is_better_still(simulate):
    run = simulate("yeast-2l", "--hours", "3")[60:]
    assert np.std(run["biomass"] - run["true.biomass"]) == pytest.approx(0.01 / np.sqrt(10), rel=0.1)
    assert np.std(run["estimate.biomass"] - run["true.biomass"]) < 0.001
