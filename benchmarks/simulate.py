"""How many times faster than real time `fermentd simulate` runs, as a whole command with its start-up."""

import argparse
import statistics
import subprocess
import sys
import time

from benchmarks.sizes import parse_sizes
from controller_service.settings.loading import load_config


def seconds_for(example: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "controller_service", "simulate", example], check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=["yeast-2l"])
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parse_sizes(parser, examples=["tank-oxygen-pi"], repeats=1)
    for example in arguments.examples:
        hours = load_config(example).plan().simulation.duration_h
        seconds = statistics.median(seconds_for(example) for _ in range(arguments.repeats))
        print(f"{example}: {hours:g} h in {seconds:.2f} s, {3600 * hours / seconds:,.0f} times real time")


if __name__ == "__main__":
    main()
