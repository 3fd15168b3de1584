"""The kinds of key that several tables have."""

from typing import Annotated

from pydantic import AfterValidator, ConfigDict, Field

from drivers.settings import Settings, in_unit
from drivers.units import check_unit


def _check_name(name: str) -> str:
    if not (name.isascii() and name[:1].isalnum() and name.replace("-", "").replace("_", "").isalnum()):
        raise ValueError(f"'{name}' cannot be a name; use only A to Z, a to z, digits, - and _")
    return name


Name = Annotated[str, Field(max_length=64), AfterValidator(_check_name)]
Hours = Annotated[float, in_unit("h"), Field(gt=0)]
Unit = Annotated[str, AfterValidator(check_unit)]


def _check_period(seconds: float) -> float:
    if seconds < 0.01:
        raise ValueError('must be at least "10 ms"')
    return seconds


Period = Annotated[float, in_unit("s"), AfterValidator(_check_period)]


class Typed(Settings):
    """A table whose `type` decides which other keys it has."""

    model_config = ConfigDict(extra="allow")
    type: str
