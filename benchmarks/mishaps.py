"""The long search through random mishaps. Run it as `python -m benchmarks.mishaps`."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.sizes import parse_sizes
from tests.mishaps.search import BREAKS, LOOK, play

_SHOWN = 3  # findings of each kind


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    parser.add_argument("--break", dest="guard", choices=BREAKS, help="take this guard out; the search must find that")
    sizes = parse_sizes(parser, sequences=4)
    found, seen, sequences_with = Counter(), Counter(), Counter()
    seeds = range(sizes.first, sizes.first + sizes.sequences)
    with ProcessPoolExecutor(sizes.workers) as pool:
        for done, (findings, counts) in enumerate(pool.map(partial(play, broken=sizes.guard), seeds, chunksize=10), 1):
            found.update(findings.keys())
            seen += counts
            sequences_with.update(counts.keys())
            for kind, story in findings.items():
                if found[kind] <= _SHOWN:
                    print(f"{kind} {story}", flush=True)
            if done % 500 == 0:
                print(f"{done} sequences, {found.total()} findings", file=sys.stderr)
    print(f"{sizes.sequences} sequences; findings: {dict(found) or 'none'}")
    print(f"Steps, and situations in looks of {LOOK} s:")
    for name, count in sorted(seen.items()):
        print(f"  {name}: {count}, in {sequences_with[name]} sequences")
    sys.exit(BREAKS[sizes.guard][2] not in found if sizes.guard else bool(found))


if __name__ == "__main__":
    main()
