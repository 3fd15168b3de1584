"""From the measurements of one sample to its cell count. Arithmetic only."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from drivers.casy.measurement import CHANNELS, Measurement, channel_diameter

_MOST_DILUTION = 1e9
_WIDE_SPREAD = 0.2  # of the mean
_FAR_APART = timedelta(hours=1)


@dataclass(frozen=True)
class CellCount:
    """The cells in the culture at one moment: the mean of the replicates, less blank and debris."""

    sampled_at: datetime  # UTC
    scale_um: float
    # A channel is negative where the blank held more. Clipping it would bias the total upwards.
    cells_per_ml_by_channel: tuple[float, ...] = field(repr=False)
    replicates: tuple[float, ...]  # the total of each, in cells/mL
    particles: int  # raw counts above the cut-off in all replicates, which set the counting noise
    extra_dilution: float = 1.0
    debris_cutoff_um: float = 0.0
    warnings: tuple[str, ...] = ()

    @property
    def diameters_um(self) -> tuple[float, ...]:
        return tuple(channel_diameter(channel, self.scale_um) for channel in range(CHANNELS))

    @property
    def cells_per_ml(self) -> float:
        return statistics.fmean(self.replicates)

    @property
    def cells_per_ml_sd(self) -> float | None:
        """The sample standard deviation of the replicates, if there are several."""
        return statistics.stdev(self.replicates) if len(self.replicates) > 1 else None


def count_cells(
    replicates: Sequence[Measurement],
    sampled_at: datetime,
    *,
    extra_dilution: float = 1.0,
    blanks: Sequence[Measurement] = (),
    debris_cutoff_um: float = 0.0,
) -> CellCount:
    """`extra_dilution` is a factor on top of the one that was typed into the instrument.

    Raises:
        ValueError: an option is out of range, or the measurements do not fit together.
    """
    _check(replicates, blanks, sampled_at, extra_dilution, debris_cutoff_um)
    first = replicates[0].first_channel_above(debris_cutoff_um) if debris_cutoff_um else 0
    background = _mean([[value / blank.dilution for value in blank.cells_per_ml_by_channel] for blank in blanks])
    net = [_net(each, background, first, extra_dilution) for each in replicates]
    totals = tuple(math.fsum(channels) for channels in net)
    if sum(totals) < 0:
        raise ValueError("the blank holds more particles than the sample; check that the two were not swapped")
    return CellCount(
        sampled_at=sampled_at.astimezone(UTC),
        scale_um=replicates[0].scale_um,
        cells_per_ml_by_channel=_mean(net),
        replicates=totals,
        particles=sum(sum(each.counts[first:]) for each in replicates),
        extra_dilution=extra_dilution,
        debris_cutoff_um=debris_cutoff_um,
        warnings=tuple(_doubts(replicates, blanks, totals, sampled_at)),
    )


def _net(sample: Measurement, background: Sequence[float], first: int, extra_dilution: float) -> list[float]:
    """The background is in the diluent, so the sample's own dilution has magnified it."""
    return [
        (value - background[channel] * sample.dilution) * extra_dilution if channel >= first else 0.0
        for channel, value in enumerate(sample.cells_per_ml_by_channel)
    ]


def _mean(distributions: Sequence[Sequence[float]]) -> tuple[float, ...]:
    return tuple(map(statistics.fmean, zip(*distributions, strict=True))) or (0.0,) * CHANNELS


def _check(
    replicates: Sequence[Measurement], blanks: Sequence[Measurement], time: datetime, dilution: float, cutoff_um: float
) -> None:
    if not replicates:
        raise ValueError("a count needs at least one measurement")
    if time.utcoffset() is None:
        raise ValueError("the sampling time needs a UTC offset")
    if not 1 <= dilution <= _MOST_DILUTION:
        raise ValueError(f"the extra dilution is {dilution:g}, but must be a factor from 1 to 1e9: 10 for one in ten")
    scales = sorted({each.scale_um for each in (*replicates, *blanks)})
    if len(scales) > 1:
        raise ValueError(
            f"the size scales differ ({scales[0]:g} and {scales[-1]:g} µm); measure replicates and blank on one scale"
        )
    if not 0 <= cutoff_um < scales[0]:
        raise ValueError(f"the debris cut-off is {cutoff_um:g} µm, but must be on the scale, 0 to {scales[0]:g} µm")
    if {each.fingerprint for each in replicates} & {each.fingerprint for each in blanks}:
        raise ValueError("the blank is also given as a sample; leave it out of the samples")


def _doubts(
    replicates: Sequence[Measurement], blanks: Sequence[Measurement], totals: Sequence[float], sampled_at: datetime
) -> list[str]:
    doubts = []
    if len(totals) > 1 and statistics.stdev(totals) > _WIDE_SPREAD * statistics.fmean(totals):
        doubts.append(f"the replicates spread by more than {_WIDE_SPREAD * 100:g} %; are they of one sample?")
    times = [each.time for each in replicates if each.time.tzinfo]
    if times and max(times) - min(times) > _FAR_APART:
        doubts.append("the replicates were measured more than an hour apart; are they of one sample?")
    if times and sampled_at > min(times):
        doubts.append(f"by the instrument's clock it was measured before it was drawn, at {min(times).isoformat(' ')}")
    if blanks and len({each.dilution for each in (*replicates, *blanks)}) > 1:
        doubts.append("blank and sample have different dilutions; the blank was taken to be pure diluent")
    return doubts
