"""The error and pump travel of the adaptive examples next to those of yeast-2l, on plants unlike the model."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from benchmarks.sizes import parse_sizes
from controller_service.settings.loading import load_config, parse_config
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario

PLANTS = {  # lines for [simulation], which is each example's last table
    "nominal": "",
    "max_uptake_rate +2 %": 'parameters.max_uptake_rate = "3.0253 1/h"',
    "max_uptake_rate +15 %": 'parameters.max_uptake_rate = "3.4109 1/h"',
    "max_uptake_rate −15 %": 'parameters.max_uptake_rate = "2.5211 1/h"',
    "pump_gain 0.8": "parameters.pump_gain = 0.8",
    "feed_substrate +3 %": 'parameters.feed_substrate = "9.476 g/L"',
    "Haldane kinetics": 'model = "haldane-chemostat"',
    "2 min sensor lag": 'lag.biomass = "2 min"',
    "2 min sensor lag, pump_gain 0.8": 'lag.biomass = "2 min"\nparameters.pump_gain = 0.8',
    "bubbles": 'bubbles.biomass = { every = "1 min", height = "0.2 g/L" }',
}


def figures(example: str, plant: str, seed: int, hours: float) -> list[float]:
    """Return RMS error and travel over the whole run, the same after its first fifth, and the number of alarms."""
    trace = simulate(parse_config(load_config(example).text + PLANTS[plant]), Scenario(hours, seed))
    error, rate = trace["true.biomass"] - trace["setpoint.biomass"], trace["dilution_rate"]
    found = []
    for span in (trace["time_h"] >= start_h for start_h in (0, hours / 5)):
        found += [np.sqrt(np.mean(error[span] ** 2)), np.abs(np.diff(rate[span])).sum()]
    return [*found, sum(event.kind == "alarm" for event in trace.events)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=["yeast-2l-adaptive"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--hours", type=float, default=25)
    arguments = parse_sizes(parser, seeds=1, hours=0.1)
    examples, seeds = ["yeast-2l", *arguments.examples], range(arguments.seeds)
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(figures, *zip(*product(examples, PLANTS, seeds, [arguments.hours]), strict=True)))
    published, *others = np.reshape(runs, (len(examples), len(PLANTS), len(seeds), -1))
    late = f"{arguments.hours / 5:g} h"
    for example, results in zip(arguments.examples, others, strict=True):
        print(f"{example}: mean RMS error of yeast-2l and its own; worst ratios of error, error from {late}, travel,")
        print(f"travel from {late}; alarms")
        for plant, theirs, own in zip(PLANTS, published, results, strict=True):
            ratios = " | ".join(f"{each:.3f}" for each in (own[:, :4] / theirs[:, :4]).max(axis=0)[[0, 2, 1, 3]])
            print(f"| {plant} | {theirs[:, 0].mean():.5f} | {own[:, 0].mean():.5f} | {ratios} | {own[:, 4].sum():g} |")


if __name__ == "__main__":
    main()
