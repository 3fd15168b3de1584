"""How well the estimator knows the cell density on plants that differ from its model, with and without counts."""

import argparse

import numpy as np

from benchmarks.sizes import parse_sizes
from controller_service.settings.loading import load_config, parse_config
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario

PLANTS = {
    "as modelled": "",
    "starts with a mean mass of 36 pg": '[simulation.initial]\nmean_cell_mass = "36 pg"',
    "division_mass 10 % higher": '[simulation.parameters]\ndivision_mass = "60.29 pg"',
}


def error_percent(text: str, hours: float) -> float:
    """Return the RMS error from 2 h on, when the first count has arrived."""
    trace = simulate(parse_config(text), Scenario(hours=hours))
    errors = (trace["estimate.cell_density"] / trace["true.cell_density"] - 1)[trace["time_h"] >= 2]
    return 100 * float(np.sqrt(np.mean(errors**2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=12)
    hours = parse_sizes(parser, hours=2.1).hours
    counted = load_config("yeast-2l-cells").text
    uncounted = counted.partition("[simulation.casy]")[0]
    for name, table in PLANTS.items():
        without, with_counts = (error_percent(f"{text}\n{table}", hours) for text in (uncounted, counted))
        print(f"{name}: {without:.2g} % without counts, {with_counts:.2g} % with them")


if __name__ == "__main__":
    main()
