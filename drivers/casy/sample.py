"""The files of one sample, and the count that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from drivers.casy.counting import CellCount, count_cells
from drivers.casy.measurement import Measurement
from drivers.casy.reader import parse_casy, read_export

MOST_REPLICATES = 20  # in one file, so that a whole archive is neither averaged nor parsed for minutes


@dataclass(frozen=True)
class Export:
    """A file as it arrived, and what it holds. Both ways to make one raise CasyError."""

    name: str
    content: bytes = field(repr=False)
    measurements: tuple[Measurement, ...]

    @classmethod
    def parse(cls, name: str, content: bytes) -> "Export":
        name = printable(name.replace("\\", "/").rpartition("/")[2])[-255:] or "unnamed"
        return cls(name, content, tuple(parse_casy(content, name, MOST_REPLICATES)))

    @classmethod
    def read(cls, path: Path) -> "Export":
        return cls.parse(path.name, read_export(path))


@dataclass(frozen=True)
class CountedSample:
    count: CellCount
    files: tuple[Export, ...]
    blank: Export | None
    fingerprints: frozenset[str]  # of the replicates


def count_sample(
    files: Sequence[Export],
    sampled_at: datetime,
    *,
    extra_dilution: float = 1.0,
    blank: Export | None = None,
    debris_cutoff_um: float = 0.0,
) -> CountedSample:
    """Every measurement in the files is a replicate, but a copy of one is not. Raises ValueError."""
    replicates: dict[str, Measurement] = {}
    warnings = []
    for file in files:
        for measurement in file.measurements:
            if measurement.fingerprint in replicates:
                warnings.append(f"{file.name}: a measurement that was given twice is counted once")
            replicates[measurement.fingerprint] = measurement
    count = count_cells(
        list(replicates.values()),
        sampled_at,
        extra_dilution=extra_dilution,
        blanks=blank.measurements if blank else (),
        debris_cutoff_um=debris_cutoff_um,
    )
    for file in (*files, blank) if blank else files:
        warnings += [f"{file.name}: {warning}" for each in file.measurements for warning in each.warnings]
    count = replace(count, warnings=tuple(dict.fromkeys([*count.warnings, *warnings])))
    return CountedSample(count, tuple(files), blank, frozenset(replicates))


def printable(name: str) -> str:
    """A file's name may hold control codes, or bytes that no database takes as text."""
    return "".join(letter if letter.isprintable() else "_" for letter in name)
