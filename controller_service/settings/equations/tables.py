"""The keys with which a config states a model."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, PlainValidator

from controller_service.loop_spec import Quantity
from drivers.settings import Settings
from drivers.units import check_unit

EQUATIONS = "equations"  # the model's type


class RangedTable(Settings):
    """A parameter or state of a model of type "equations", with its physical range."""

    value: Quantity
    """Its unit becomes the variable's."""
    min: Quantity = None
    """By default 0 for an amount, and for a parameter that is not written negative."""
    max: Quantity = None
    """By default there is none."""


class ModelOutputTable(Settings):
    """A quantity that follows from the states, inputs, parameters and other outputs."""

    formula: str
    """Such as "max_growth_rate * substrate / (half_saturation + substrate)"."""
    unit: Annotated[str, AfterValidator(lambda unit: unit and check_unit(unit))] | None = None
    """The result is converted to this. By default, it follows from the formula."""


def _as_text(written: object) -> object:
    return repr(written) if isinstance(written, int | float) and not isinstance(written, bool) else written


def _as_table(written: object) -> object:
    return {"formula": written} if isinstance(written, str) else written


Value = Annotated[object, PlainValidator(lambda written: written, json_schema_input_type=str | float | RangedTable)]
Rate = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | float)]
Output = Annotated[ModelOutputTable, BeforeValidator(_as_table, json_schema_input_type=str | ModelOutputTable)]
