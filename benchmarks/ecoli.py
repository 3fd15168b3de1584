"""The growth rate of `ecoli-fed-batch` under NMPC, a PI and an open-loop feed, on plants that are not all its model.

The PI has the same EKF. The open-loop feed is the one that NMPC gives the model without noise: an exponential that also
allows for induction and for the limit on acetate.
"""

import argparse
import re

import numpy as np

from benchmarks.sizes import parse_sizes
from controller_service.settings.loading import load_config, parse_config
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from simulator.plant import Plant

SETPOINT, DENSEST = 0.2, 50.0  # 1/h, g/L
SETTLED_H, INDUCED_H = 0.05, 8.0  # the first minutes show only the start value of glucose
PLANTS = {
    "the model": {},
    "poorer": {"biomass_yield": 0.45, "feed_glucose": 460.0, "half_saturation": 40.0, "maintenance": 0.05},
    "richer": {"biomass_yield": 0.55, "feed_glucose": 540.0, "half_saturation": 10.0, "max_uptake": 1.5},
    "early overflow": {"critical_uptake": 0.54, "burden": 0.33},
}
JUDGED = ("growth_rate", "biomass", "acetate")


def with_pi(config, gain=None, integral_time=None):
    """Return the config with its fallback as the controller."""
    table = r"\[loops\.growth\.controller\].*\[loops\.growth\.controller\.fallback\]"
    text = re.sub(table, '[loops.growth.controller]\ntype = "pid"', config.text, flags=re.DOTALL)
    if gain:
        tuning = f'gain = "{gain} mL*h/min"\nintegral_time = "{integral_time} min"'
        text = re.sub(r'gain = "\S+ mL\*h/min"\nintegral_time = ".*"', tuning, text)
    return parse_config(text)


def closed_loop(config, plant, seed, hours):
    trace = simulate(config, Scenario(hours=hours, seed=seed, plant=plant))
    failed = np.count_nonzero(trace["solver_status.feed_flow"]) if "nmpc" in config.text else 0
    return (*figures(trace["time_h"], *(trace[f"true.{name}"] for name in JUDGED)), failed)


def open_loop(config, changed, nominal):
    simulation, rows = config.plan().simulation, []
    plant = Plant(simulation.model, simulation.parameters | changed, simulation.initial)
    for index, time_h in enumerate(nominal["time_h"]):
        plant.advance_to(time_h)
        rows.append([plant.value(name) for name in JUDGED])
        plant.set_inputs({name: nominal[name][index] for name in ("feed_flow", "inducer_flow")})
    return (*figures(nominal["time_h"], *np.transpose(rows)), 0)


def figures(time_h, growth_rate, biomass, acetate):
    judged = (time_h >= SETTLED_H) & (biomass <= DENSEST)
    errors, induced = 100 * (growth_rate[judged] / SETPOINT - 1), time_h[judged] > INDUCED_H
    before, after = (np.sqrt(np.sum(each**2) / max(each.size, 1)) for each in (errors[~induced], errors[induced]))
    return before, after, np.abs(errors).max(), acetate.max(), biomass[-1]


def show(label, runs):
    before, after, worst, acetate, biomass, failed = np.transpose(runs)
    rms = f"{before.mean():7.1f}{after.mean():9.1f}"
    numbers = f"{rms}{worst.max():9.1f}{acetate.max():13.2f}{biomass.mean():13.1f}{failed.sum():8.0f}"
    print(f"{label:28}{numbers}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--hours", type=float)
    parser.add_argument("--plants", nargs="+", choices=list(PLANTS), default=list(PLANTS))
    parser.add_argument("--tune", action="store_true", help="try gains and integral times of the PI on the model")
    arguments = parse_sizes(parser, seeds=1, hours=0.1, plants=["poorer"])
    config, hours = load_config("ecoli-fed-batch"), arguments.hours
    print(f"{'':28}{'RMS %':>7}{'induced':>9}{'worst %':>9}{'acetate g/L':>13}{'biomass g/L':>13}{'failed':>8}")
    if arguments.tune:
        for gain in (0.05, 0.2, 0.4):
            for per_cycle in (0.4, 0.7, 1.0, 1.4):
                minutes = round(2 * gain / per_cycle, 3)
                show(f"{gain} mL*h/min, {minutes} min", [closed_loop(with_pi(config, gain, minutes), {}, 0, hours)])
        return
    nominal = simulate(config, Scenario(hours=hours, noise=False))
    for name in arguments.plants:
        for law, each in (("NMPC", config), ("PI", with_pi(config))):
            show(f"{name}, {law}", [closed_loop(each, PLANTS[name], seed, hours) for seed in range(arguments.seeds)])
        show(f"{name}, open loop", [open_loop(config, PLANTS[name], nominal)])


if __name__ == "__main__":
    main()
