"""The accuracy of one step, and of the EKF's growth rate, for Monod cultures from mild to very stiff."""

import argparse
import itertools
import time

import numpy as np

from benchmarks.sizes import parse_sizes
from tests.support.models.monod import Culture, batch, feed_steps, step_errors, wrong_start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half-saturation", type=float, nargs="+", default=[0.001, 0.01, 0.1, 1.0], help="in g/L")
    parser.add_argument("--biomass", type=float, nargs="+", default=[1.0, 10.0, 100.0], help="in g/L")
    parser.add_argument("--period", type=float, nargs="+", default=[1.0, 10.0, 60.0, 600.0], help="in s")
    parser.add_argument("--cycles", type=int, default=1500, help="of each run, which lasts at most 6 h")
    sizes = parse_sizes(parser, half_saturation=[0.01], biomass=[10.0], period=[60.0], cycles=12)
    print("Step: the largest error against Radau, of integrator, plant and EKF.")
    print("Runs: the largest error of the growth rate in 1/h, that in the run's last third, the number of cycles above")
    print("0.02 1/h, and how many of those are outside three standard deviations.")
    for values in itertools.product(sizes.half_saturation, sizes.biomass, sizes.period):
        culture = Culture(*values)
        cells = ["{:5g} g/L {:3g} g/L {:3g} s".format(*values), "{:.0e} {:.0e} {:.0e}".format(*step_errors(culture))]
        for run in (feed_steps, wrong_start, batch):
            errors, bands = run(culture, min(6.0, sizes.cycles * culture.period_h))
            late, far = errors[-errors.size // 3 :].max(), errors > 0.02
            unsaid = np.sum(far & (errors > 3 * bands))
            cells.append(f"{run.__name__} {errors.max():.4f} {late:.4f} {far.sum():3} {unsaid:3}")
        print(*cells, sep=" | ", flush=True)
    culture = Culture(0.001, 100.0, 60.0)
    ekf, cycle = culture.ekf(culture.steady), (culture.period_h, {"dilution_rate": 0.2}, {"biomass": 100.0})
    ekf.step(*cycle)
    started = time.process_time()
    for _ in range(sizes.cycles):
        ekf.step(*cycle)
    print(f"A stiff cycle of the EKF: {(time.process_time() - started) / sizes.cycles * 1e3:.2f} ms of CPU time")


if __name__ == "__main__":
    main()
