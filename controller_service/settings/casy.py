"""The `[casy]` table."""

from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field

from drivers.paths import ConfigPath
from drivers.settings import Settings, in_unit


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
