"""How fast `fermentd simulate` runs, as a whole command with its start-up, here and in another revision.

The two take turns, so that a busy machine slows both alike. The ratio is the median over these pairs.
"""

import argparse
import os
import statistics
import sys
import time
from typing import NamedTuple

from benchmarks.checkouts import HERE, RELEASE, Checkout, checked_out
from benchmarks.sizes import parse_sizes
from controller_service.settings.loading import load_config


class Seconds(NamedTuple):
    wall: float
    cpu: float  # 0 on Windows, which does not count that of a child


def seconds_for(checkout: Checkout, *arguments: str) -> Seconds:
    began, before = time.perf_counter(), os.times()
    done = checkout.fermentd("simulate", *arguments)
    wall, after = time.perf_counter() - began, os.times()
    if done.returncode:
        sys.exit(done.stderr)
    return Seconds(wall, after.children_user + after.children_system - before.children_user - before.children_system)


def paired(ours: Checkout, theirs: Checkout, example: str, repeats: int) -> tuple[list[Seconds], list[Seconds]]:
    times: dict[Checkout, list[Seconds]] = {ours: [], theirs: []}
    for checkout in times:
        seconds_for(checkout, example, "--hours", "0.01")  # leaves its bytecode, as an installation has it
    for repeat in range(repeats):
        for checkout in (theirs, ours) if repeat % 2 else (ours, theirs):
            times[checkout].append(seconds_for(checkout, example))
    return times[ours], times[theirs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=["yeast-2l"])
    parser.add_argument("--against", default=RELEASE, help="a git revision, or a checkout's folder")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parse_sizes(parser, examples=["tank-oxygen-pi"], against=str(HERE), repeats=1)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with checked_out(HERE) as ours, checked_out(arguments.against) as theirs:
        for example in arguments.examples:
            hours = load_config(example).plan().simulation.duration_h
            here, there = paired(ours, theirs, example, arguments.repeats)
            seconds = statistics.median(each.wall for each in here)
            print(f"{example}: {hours:g} h in {seconds:.2f} s, {3600 * hours / seconds:,.0f} times real time")
            for kind, new, old in zip(("wall", "CPU"), zip(*here, strict=True), zip(*there, strict=True), strict=True):
                if all(old):
                    ratios = [a / b for a, b in zip(new, old, strict=True)]
                    print(
                        f"  {kind} time: {statistics.median(ratios):.3f} of that of {arguments.against} "
                        f"({statistics.median(new):.2f} s against {statistics.median(old):.2f} s; "
                        f"pairs from {min(ratios):.2f} to {max(ratios):.2f})"
                    )


if __name__ == "__main__":
    main()
