"""The keys of `[inputs]` and `[outputs]`."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from controller_service.loop_spec import Quantity
from drivers.common.paths import ConfigPath
from drivers.settings import Settings
from drivers.units import check_unit

Unit = Annotated[str, AfterValidator(check_unit)]


class OutputCalibrationTable(Settings):
    """output = slope × the device's setting"""

    file: ConfigPath | None = None
    """A calibration stored by `fermentd calibrate`, in place of the numbers."""
    slope: Quantity = None
    """The calibrated value per unit of the device's own."""


class InputTable(Settings):
    """Something that a loop or the operator sets."""

    min: Quantity
    """The lowest value, for loops and operators alike."""
    max: Quantity
    """The highest value, for loops and operators alike."""
    max_rate: Quantity = None
    """The fastest change, per time. A safe value is written at once all the same."""
    initial: Quantity = None
    """Where a loop starts, or what is held if no loop moves it. By default, the safe value."""


class OutputTable(Settings):
    """Something that is written to a device."""

    device: str
    """The name of one of the devices."""
    address: str = ""
    """Where it is on the device: a point of a Modbus profile, or an OPC UA node."""
    unit: Unit | None = None
    """What the device is given. By default, the unit in which the output is recorded."""
    safe: Literal["keep"] | Quantity
    """What is written before a run, on a stop and on exit; or "keep", to write nothing then."""
    max: Quantity = None
    """The most that the device can deliver."""
    calibration: OutputCalibrationTable | None = None

    @property
    def is_kept(self) -> bool:
        return self.safe == "keep"
