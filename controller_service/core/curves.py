"""What an estimator or controller knows that is more than one number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from process_models.model import Axis


@dataclass(frozen=True)
class Curves:
    """Lines to be drawn together. They describe this moment, and are not recorded.

    >>> plan = Curves("Planned feed", "mL/min", Axis("time ahead", "h", (0, 1, 2)), {"feed": [5, 6, 6]}, stepped=True)
    """

    name: str
    unit: str
    axis: Axis
    lines: Mapping[str, Sequence[float]]
    stepped: bool = False  # each value holds until the next position
    note: str = ""  # to show beside them
