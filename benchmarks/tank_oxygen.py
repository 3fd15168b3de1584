"""The NMPC of `tank-oxygen` against the best PI that a grid search finds for the same run and the same noise."""

import argparse
import statistics
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

from benchmarks.sizes import parse_sizes
from controller_service.settings.loading import Config, load_config, parse_config
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from controller_service.studies.simulation.summary import tracking_error, travel

GAINS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0)
INTEGRAL_TIMES = (20, 30, 40, 50, 60, 75, 90, 120, 180)  # s
PID_GRID = ((1.0, 2.0, 3.0, 5.0), (10, 20, 30, 50), (5, 10, 20, 30))  # gain, integral and derivative time
MISMATCHES = (
    {"kla": "144 1/h"},
    {"kla": "216 1/h"},
    {"probe_lag": "14 s"},
    {"probe_lag": "26 s"},
    {"gas_lag": "12 s"},
)


class Result(NamedTuple):
    """Means over the seeds, in % of air saturation."""

    error: float  # RMS, of the true dissolved oxygen
    lowest: float
    travel: float

    def __str__(self) -> str:
        return f"RMS error {self.error:.2f} %, lowest {self.lowest:.1f} %, travel {self.travel:.0f} %"


def measure(config: Config, seeds: Sequence[int], plant: Mapping[str, str] | None = None) -> Result:
    traces = [simulate(config, Scenario(seed=seed, plant=plant or {})) for seed in seeds]
    return Result(
        statistics.mean(tracking_error(trace, "dissolved_oxygen") for trace in traces),
        statistics.mean(trace["true.dissolved_oxygen"].min() for trace in traces),
        statistics.mean(travel(trace, "inlet_oxygen") for trace in traces),
    )


def pi_with(gain: float, integral_time: float, derivative_time: float = 0) -> Config:
    """Return `tank-oxygen-pi` with another tuning, and without the estimator that the PI does not use."""
    text = load_config("tank-oxygen-pi").text
    return parse_config(
        text[: text.index("[loops.oxygen.estimator]")]
        + text[text.index("[loops.oxygen.controller]") : text.index("gain =")]
        + f'gain = {gain}\nintegral_time = "{integral_time} s"\nderivative_time = "{derivative_time} s"\n'
        + text[text.index("[setpoints]") :]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    sizes = parse_sizes(parser, seeds=1)
    seeds, tunings, pid_tunings = range(sizes.seeds), list(product(GAINS, INTEGRAL_TIMES)), list(product(*PID_GRID))
    if sizes.tiny:  # one of each, from the middle of its grid
        tunings, pid_tunings = ([each[len(each) // 2]] for each in (tunings, pid_tunings))
    grid = {tuning: measure(pi_with(*tuning), seeds) for tuning in tunings}
    gain, integral_time = best = min(grid, key=grid.__getitem__)
    if gain in (GAINS[0], GAINS[-1]) or integral_time in (INTEGRAL_TIMES[0], INTEGRAL_TIMES[-1]):
        raise SystemExit(f"the best tuning, {best}, is on the edge of the grid; widen the grid")
    nmpc, pi = load_config("tank-oxygen"), pi_with(*best)
    print(f"Best PI of {len(grid)}: gain {gain:g}, integral time {integral_time} s")
    print(f"All seeds\n  NMPC: {measure(nmpc, seeds)}\n  PI:   {grid[best]}")
    for seed in seeds:
        print(f"Seed {seed}\n  NMPC: {measure(nmpc, [seed])}\n  PI:   {measure(pi, [seed])}")
    for plant in MISMATCHES:
        print(f"Plant with {plant}\n  NMPC: {measure(nmpc, seeds, plant)}\n  PI:   {measure(pi, seeds, plant)}")
    pids = {tuning: measure(pi_with(*tuning), seeds) for tuning in pid_tunings}
    best_pid = min(pids, key=pids.__getitem__)
    print(f"Best PID of {len(pids)}, with gain, integral and derivative time {best_pid}: {pids[best_pid]}")
    eager = parse_config(nmpc.text.replace('"0.25 mmol/L/h"', '"1 mmol/L/h"'))
    print(f"NMPC with four times the drift in its EKF: {measure(eager, seeds)}")


if __name__ == "__main__":
    main()
