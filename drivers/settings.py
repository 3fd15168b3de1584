"""The base of every table in a config file."""

from collections.abc import Iterable
from difflib import get_close_matches
from functools import partial
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from drivers.units import parse_quantity

MOST_TOLD = 50  # mistakes in one refusal
_LONGEST_TIME = {"h": 1e6, "s": 3.6e9}


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of an error message: the choice nearest to `word`, or else all of them."""
    known = sorted(choices)
    if nearest := get_close_matches(word.lower(), known, n=1):
        return f"did you mean '{nearest[0]}'?"
    return f"choose from: {', '.join(known)}" if known else "there are none"


def in_unit(unit: str, *, difference: bool = False) -> BeforeValidator:
    """Annotate a float that is written with its unit, such as "10 s", and held in `unit`. See `Settings`.

    A `difference`, such as a dead band, is not shifted between temperature scales.
    """
    parse = _parse_time if unit in _LONGEST_TIME else partial(parse_quantity, difference=difference)
    return BeforeValidator(partial(parse, unit=unit), json_schema_input_type=str)


def _parse_time(written: object, unit: str) -> float:
    if abs(time := parse_quantity(written, unit)) > _LONGEST_TIME[unit]:
        raise ValueError(f"a time can be at most {_LONGEST_TIME['h']:,.0f} h")
    return time


Seconds = Annotated[float, in_unit("s"), Field(gt=0)]


class Settings(BaseModel):
    """A frozen table in which an unknown key is an error. Defaults are given in the unit that is held.

    >>> from typing import Annotated
    >>> class Dose(Settings):
    ...     volume: Annotated[float, in_unit("mL"), Field(gt=0)]
    ...     warming: Annotated[float, in_unit("K", difference=True)] = 0.0
    ...     pause: Seconds = 60.0
    >>> dose = Dose(volume="0.5 L", warming="2 degC", pause="2 min")
    >>> round(dose.volume), dose.warming, dose.pause
    (500, 2.0, 120.0)
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict) or cls.model_config["extra"] == "allow":
            return table
        errors = [
            InitErrorDetails(
                type=PydanticCustomError("unknown_key", "unknown key; {fix}", {"fix": suggest(key, cls.model_fields)}),
                loc=(key,),
                input=None,
            )
            for key in [each for each in table if each not in cls.model_fields][:MOST_TOLD]
        ]
        if errors:
            raise ValidationError.from_exception_data(cls.__name__, errors)
        return table
