"""The growth-rate estimator on simulated logs of 12 h with a reading a minute: python -m benchmarks.growth_rate"""

import argparse
import time

import numpy as np

from benchmarks.sizes import parse_sizes
from tests.support.records.growth_logs import covered, culture, noisy, replayed, times, turbidostat

TIME = times(12)


def report(name, logs):
    """Each log is its readings, the true rate and the logged dilution."""
    results = [(replayed(TIME, od, dilution), rate) for od, rate, dilution in logs]
    errors = np.array([(result.growth_rate - rate)[TIME > 1] for result, rate in results])
    share = np.mean([covered(result, rate) for result, rate in results])
    print(f"{name:40} bias {errors.mean():+.3f}  RMS {np.sqrt(np.mean(errors**2)):.3f} 1/h  covered {share:.0%}")
    return [result for result, _ in results]


def drifting(seed):
    return 0.2 + np.cumsum(np.random.default_rng(100 + seed).normal(0, 0.05 / 60**0.5, len(TIME)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parse_sizes(parser, seeds=1).seeds)
    for name, rate in (("constant", lambda _: 0.2), ("drifting", drifting)):
        report(name, [(noisy(culture(TIME, rate(seed)), seed=seed), rate(seed), 0) for seed in seeds])
    step = np.where(TIME < 6, 0.4, 0.1)
    for noise in (0.001, 0.01, 0.05):
        logs = [(noisy(culture(TIME, step), noise, seed), step, 0) for seed in seeds]
        minutes = [np.argmax(each.growth_rate[TIME >= 6] < 0.25) for each in report(f"step, noise {noise}", logs)]
        print(f"  half way after {np.median(minutes):g} min")
    for drop, rows, logged in ((0.05, 1, True), (0.1, 1, False), (0.2, 5, False), (0.05, 1, False)):
        od, dilution = turbidostat(TIME, 0.4, drop, rows)
        logs = [(noisy(od, seed=seed), 0.4, dilution * logged) for seed in seeds]
        report(f"drops of {drop} in {rows} min, logged: {logged}", logs)
    started = time.process_time()
    replayed(TIME, noisy(culture(TIME, 0.2)))
    print(f"{(time.process_time() - started) / len(TIME) * 1e6:.0f} µs a reading")


if __name__ == "__main__":
    main()
