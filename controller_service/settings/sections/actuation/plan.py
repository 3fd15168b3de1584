"""A reactor's inputs, deliveries and outputs: checked, and in plain floats."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from controller_service.loop_spec import Limits
from drivers.contract import Channel
from process_models.equipment.calibration import Calibration
from process_models.equipment.delivery import Delivery


@dataclass(frozen=True)
class InputPlan:
    unit: str
    limits: Limits
    max_rate: float  # per s
    initial: float


@dataclass(frozen=True)
class OutputPlan:
    device: str
    channel: Channel
    unit: str
    calibration: Calibration
    safe: float
    stored_calibration: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Actuation:
    """Every input belongs to one delivery, and so does every output."""

    inputs: Mapping[str, InputPlan]
    deliveries: Sequence[Delivery]
    outputs: Mapping[str, OutputPlan]
