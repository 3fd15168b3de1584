"""The `[casy]` table."""

from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field

from drivers.common.paths import ConfigPath
from drivers.settings import Seconds, Settings, in_unit


def _check_zone(name: str) -> str:
    if name not in available_timezones():
        raise ValueError(f'there is no time zone \'{name}\'; name one such as "Europe/Berlin" or "UTC"')
    return name


def _check_pattern(pattern: str) -> str:
    if not pattern or "/" in pattern or "\\" in pattern:
        raise ValueError('must be a pattern for names in the folder itself, such as "R1-*"')
    return pattern


class CasyTable(Settings):
    """A folder from which the exports of a CASY cell counter are imported into the run under way."""

    folder: ConfigPath
    """Where the counter exports to, counted from the config's folder."""
    pattern: Annotated[str, AfterValidator(_check_pattern)] = "*"
    """Which names belong to this reactor, in upper or lower case."""
    period: Annotated[float, in_unit("s"), Field(ge=0.01)] = 5.0
    """Time between looks at the folder."""
    delay: Annotated[float, in_unit("s"), Field(ge=0, le=7 * 86400)] = 0.0
    """The usual time from drawing a sample to measuring it."""
    timezone: Annotated[str, AfterValidator(_check_zone)] | None = None
    """Of the instrument's clock. Needed for .TXT exports, which do not state it."""
    extra_dilution: Annotated[float, Field(ge=1, le=1e9, strict=True)] = 1.0
    """A factor on top of the dilution that was typed into the instrument."""
    blank: ConfigPath | None = None
    """An export to subtract. It is read again for each import."""
    debris_cutoff: Annotated[float, in_unit("um"), Field(ge=0)] = 0.0
    """Smaller particles are not counted."""

    @property
    def zone(self) -> ZoneInfo | None:
        return ZoneInfo(self.timezone) if self.timezone else None


class SimulatedCasyTable(Settings):
    """Someone who draws samples from the simulated plant, and counts them."""

    every: Annotated[float, in_unit("s"), Field(ge=60)] = 3600.0
    """Time between sampling times."""
    delay: Seconds = 2400.0
    """Time from drawing the samples until their files arrive."""
    samples: Annotated[int, Field(ge=1, le=20)] = 3
    """At each time. Each is diluted on its own, and gives one file."""
    cycles: Annotated[int, Field(ge=1, le=20)] = 3
    """Cycles of 200 µL in each file."""
    dilution: Annotated[float, Field(ge=1, le=1e9)] = 1000.0
    """The factor that the files state."""
    dilution_noise: Annotated[float, in_unit("%"), Field(ge=0, le=50)] = 3.0
    """The standard deviation of a sample's real dilution."""
    counting_noise: bool = True
    """Draw the counts from a Poisson distribution, rather than round them."""
    folder: ConfigPath | None = None
    """Where to write the files too."""
