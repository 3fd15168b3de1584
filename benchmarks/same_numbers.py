"""Whether `fermentd simulate` gives the same numbers here as in another revision, for each example and one seed.

The exit status is 1 if any example differs. A column that only this checkout has is named, and is no difference.
"""

import argparse
import csv
import difflib
import math
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.checkouts import HERE, RELEASE, Checkout, checked_out
from benchmarks.sizes import parse_sizes

TIME = "time_h"
_SHOWN = 6  # columns of one example


@dataclass(frozen=True)
class Result:
    """What one simulation left in a folder: EXAMPLE.csv, and its summary and exit status in EXAMPLE.txt."""

    columns: dict[str, np.ndarray]
    summary: list[str]

    @classmethod
    def read(cls, folder: Path, example: str) -> "Result":
        summary = (folder / f"{example}.txt").read_text(encoding="utf-8").splitlines()
        if not (table := folder / f"{example}.csv").exists():
            return cls({}, summary)
        with table.open(encoding="utf-8", newline="") as file:
            names, *rows = csv.reader(file)
        values = np.array([[float(cell or math.nan) for cell in row] for row in rows]).reshape(-1, len(names))
        return cls(dict(zip(names, values.T, strict=True)), summary)


@dataclass(frozen=True)
class Difference:
    column: str
    largest: float  # infinite where one side has a value and the other has none
    share: float  # of the column's largest magnitude
    first_h: float

    def __str__(self) -> str:
        return f"{self.column}: up to {self.largest:.3g} ({self.share:.2g} of its size), first at {self.first_h:.6g} h"


def simulate(checkout: Checkout, example: str, options: list[str], folder: Path) -> None:
    table = folder.resolve() / f"{example}.csv"
    table.unlink(missing_ok=True)
    done = checkout.fermentd("simulate", example, "--csv", table, *options)
    failure = f"Exit status {done.returncode}: {done.stderr.strip()}\n" if done.returncode else ""
    table.with_suffix(".txt").write_text(done.stdout + failure, encoding="utf-8")


def differences(theirs: Result, ours: Result) -> list[Difference]:
    """Compare the columns and rows that both have, the largest difference first."""
    found = []
    for name in theirs.columns.keys() & ours.columns.keys():
        rows = min(len(theirs.columns[name]), len(ours.columns[name]))
        old, new = theirs.columns[name][:rows], ours.columns[name][:rows]
        unequal = np.flatnonzero((old != new) & ~(np.isnan(old) & np.isnan(new)))
        if unequal.size:
            largest = float(np.nan_to_num(np.abs(new[unequal] - old[unequal]), nan=np.inf, posinf=np.inf).max())
            size = float(np.abs(old[np.isfinite(old)]).max(initial=0)) or 1.0
            found.append(Difference(name, largest, largest / size, theirs.columns[TIME][unequal[0]]))
    return sorted(found, key=lambda each: (-each.share, each.column))


def faults(theirs: Result, ours: Result, tolerance: float) -> list[str]:
    """Say in what the two results differ; nothing if they agree."""
    lines = [] if ours.columns else ["this checkout wrote no table"]
    if theirs.columns and ours.columns:
        if lost := [name for name in theirs.columns if name not in ours.columns]:
            lines.append(f"columns lost: {', '.join(lost)}")
        elif [name for name in ours.columns if name in theirs.columns] != list(theirs.columns):
            lines.append("the columns have another order")
        if len(theirs.columns[TIME]) != len(ours.columns[TIME]):
            lines.append(f"{len(ours.columns[TIME])} rows, not {len(theirs.columns[TIME])}")
    if large := [each for each in differences(theirs, ours) if each.share > tolerance]:
        first = min(large, key=lambda each: each.first_h)
        lines.append(
            f"{len(large)} of {len(theirs.columns)} columns differ, from {first.first_h:.6g} h ({first.column})"
        )
        lines += [f"  {each}" for each in large[:_SHOWN]]
    return lines + [f"summary {line}" for line in difflib.ndiff(theirs.summary, ours.summary) if line[0] in "+-"]


def report(example: str, theirs: Result, ours: Result, tolerance: float) -> bool:
    """Print the comparison, and return whether the two agree."""
    lines, unequal = faults(theirs, ours, tolerance), differences(theirs, ours)
    verdict = "DIFFERS" if lines else f"agrees within {unequal[0].share:.1g}" if unequal else "identical"
    gained = [name for name in ours.columns if name not in theirs.columns]
    notes = [f"new columns: {', '.join(gained)}"] if gained and theirs.columns else []
    print(f"{example}: {verdict}", *lines, *notes, sep="\n  ", flush=True)
    return not lines


def saved_in(folder: Path) -> list[str]:
    """Return the examples whose results the folder holds; none if it is a checkout."""
    return [] if (folder / "pyproject.toml").exists() else sorted(path.stem for path in folder.glob("*.txt"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", help="by default, all that the other side has")
    sides = "a git revision, a checkout's folder, or a folder that --save filled with the same --seed and --hours"
    parser.add_argument("--against", default=RELEASE, help=sides)
    parser.add_argument("--of", default=str(HERE), help="what to take in place of this checkout, as for --against")
    parser.add_argument("--save", type=Path, metavar="FOLDER", help="only keep the results of --of there")
    parser.add_argument("--seed", default="0")
    parser.add_argument("--hours", help="by default, each example's own duration")
    parser.add_argument("--tolerance", type=float, default=1e-9, help="as a share of a column's largest magnitude")
    arguments = parse_sizes(parser, examples=["tank-oxygen-pi"], against=str(HERE), hours="0.02")
    options = ["--seed", arguments.seed, *(["--hours", arguments.hours] if arguments.hours else [])]
    if arguments.save:
        arguments.save.mkdir(parents=True, exist_ok=True)
        with checked_out(arguments.of) as checkout:
            for example in arguments.examples or checkout.examples:
                simulate(checkout, example, options, arguments.save)
                print(f"{example}: saved", flush=True)
        return

    def result(side: Path | Checkout, example: str) -> Result:
        if isinstance(side, Path):
            return Result.read(side, example)
        with TemporaryDirectory() as folder:
            simulate(side, example, options, Path(folder))
            return Result.read(Path(folder), example)

    with ExitStack() as stack:
        theirs, ours = (
            Path(source) if saved_in(Path(source)) else stack.enter_context(checked_out(source))
            for source in (arguments.against, arguments.of)
        )
        known = [saved_in(side) if isinstance(side, Path) else side.examples for side in (theirs, ours)]
        examples = arguments.examples or known[0]
        for source, names in zip((arguments.against, arguments.of), known, strict=True):
            if unknown := [name for name in examples if name not in names]:
                parser.error(f"{source} lacks {', '.join(unknown)}")
        agree = [report(name, result(theirs, name), result(ours, name), arguments.tolerance) for name in examples]
    print(f"{sum(agree)} of {len(agree)} examples agree")
    sys.exit(0 if all(agree) else 1)


if __name__ == "__main__":
    main()
