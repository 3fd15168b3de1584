"""How often the 95 % intervals of `fermentd fit` cover the truth, on closed-loop runs of the real runtime.

Run it from the project's root, as `python -m benchmarks.fit_coverage`.
"""

import argparse
import time
from dataclasses import replace

import numpy as np

from benchmarks.sizes import parse_sizes
from controller_service.analysis.fitting.data import TimeSeries
from controller_service.analysis.fitting.fit import fit_model
from controller_service.settings.loading import load_config, parse_config
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from tests.support.models.fitting import TRUTH, data_of, errors, quick_yeast

ALL_FIVE = TRUTH | {"half_saturation": 0.8, "biomass_yield": 0.19}
FIRST_SEED = 1000  # beyond those of the tests


def with_substrate(data, trace, seed):
    """Eight off-line values, with a noise of 0.02 g/L."""
    rng = np.random.default_rng(seed)
    rows = np.sort(rng.choice(len(trace["time_h"]), 8, replace=False))
    substrate = TimeSeries(trace["time_h"][rows], trace["true.substrate"][rows] + rng.normal(0, 0.02, 8))
    return replace(data, measurements={**data.measurements, "substrate": substrate})


def cases():
    tank = load_config("tank-oxygen-pi").text.partition("[[simulation.changes]]")[0]
    return {
        "short": (quick_yeast(), TRUTH, None),
        "substrate": (quick_yeast(), ALL_FIVE, with_substrate),
        "tank": (parse_config(tank), {"oxygen_uptake_rate": 42.0, "kla": 150.0}, None),
        "yeast-2l": (load_config("yeast-2l"), TRUTH | {"half_saturation": 0.8}, None),
    }


def measure(config, truth, extend, runs):
    plan, shares, misfits, seconds = config.plan(), [], 0, []
    for seed in range(FIRST_SEED, FIRST_SEED + runs):
        trace = simulate(config, Scenario(seed=seed, plant=truth))
        data = extend(data_of(plan, trace), trace, seed) if extend else data_of(plan, trace)
        began = time.process_time()
        fit = fit_model(plan, data, list(truth))
        seconds.append(time.process_time() - began)
        shares.append(errors(fit, truth))
        misfits += any(noise.misfit for noise in fit.solution.noise.values())
    print(f"  {misfits} false warnings of a misfit; a fit takes {np.median(seconds):.2f} s of CPU (median)")
    for name, column in zip(truth, np.transpose(shares), strict=True):
        print(f"  {name}: covered {np.sum(np.abs(column) <= 1)} of {np.isfinite(column).sum()} intervals", flush=True)


def main():
    known = cases()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=known)
    parser.add_argument("--runs", type=int, default=200)
    arguments = parse_sizes(parser, runs=1)
    for name in arguments.case or known:
        print(f"{name}, {arguments.runs} runs")
        measure(*known[name], arguments.runs)


if __name__ == "__main__":
    main()
