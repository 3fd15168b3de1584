"""A reactor's inputs, deliveries and outputs: checked, and in plain floats."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from controller_service.loop_spec import Limits
from drivers.contract import Channel
from process_models.equipment.calibration import Calibration
from process_models.equipment.delivery import Delivery, Exchange, OutputRole


@dataclass(frozen=True)
class InputPlan:
    unit: str
    limits: Limits
    max_rate: float  # per s
    initial: float
    safe: float = 0.0  # what its outputs' safe values deliver; NaN if one of them is kept
    is_preset: bool = (
        True  # whether a run sets it to `initial`. A kept input is left alone, unless the config gives one
    )

    @property
    def is_kept(self) -> bool:
        return math.isnan(self.safe)


@dataclass(frozen=True)
class OutputPlan:
    device: str
    channel: Channel
    unit: str
    calibration: Calibration
    safe: float  # NaN for "keep"
    stored_calibration: Mapping[str, Any] | None = None
    role: OutputRole = OutputRole.OTHER
    demand: Limits = Limits(0.0, 0.0)  # noqa: RUF009  # the least and the most that its inputs' limits ask of it
    rest: float = 0.0  # where an interlock puts it

    @property
    def is_kept(self) -> bool:
        """Whether its safe state is to be left as it is."""
        return math.isnan(self.safe)

    @property
    def span(self) -> Limits:
        """All that it may be given: its demand, and zero."""
        return Limits(min(0.0, self.demand.low), max(0.0, self.demand.high))


@dataclass(frozen=True)
class Actuation:
    """Every input belongs to one delivery, and so does every output."""

    inputs: Mapping[str, InputPlan]
    deliveries: Sequence[Delivery]
    outputs: Mapping[str, OutputPlan]

    @property
    def exchanges(self) -> list[Exchange]:
        """The feed and harvest pumps of each continuous culture."""
        return [each.exchange for each in self.deliveries if each.exchange]

    @property
    def kept(self) -> list[str]:
        """The outputs that a stop leaves as they are."""
        return [name for name, output in self.outputs.items() if output.is_kept]

    def delivery_of(self, name: str) -> Delivery:
        """Return the delivery of an input or output."""
        return next(each for each in self.deliveries if name in each.inputs or name in each.outputs)
