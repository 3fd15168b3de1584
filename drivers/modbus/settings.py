"""The keys of a Modbus device in a config file."""

import math
from collections.abc import Hashable, Sequence

from pydantic import Field, field_validator

from drivers.contract import BUSY_PAUSES, Channel, Context, Driver, DriverSettings
from drivers.links.endpoint import Endpoint, require_same_setup
from drivers.links.silence import LONGEST_WAIT
from drivers.modbus.mapping.options import ProfileOptions
from drivers.modbus.mapping.point import OutputSequence
from drivers.modbus.url import parse_url
from drivers.settings import Seconds, suggest
from drivers.units import UnitError, conversion, convert


class ModbusSettings(ProfileOptions):
    """One device on a Modbus line."""

    url: str
    """The line: "tcp://HOST:502", "rtu-over-tcp://HOST:PORT", or a serial port: "rtu://COM3?baud=9600&format=8E1"."""
    device_id: int = Field(ge=1, le=255, strict=True)  # 0 would command every device on the line
    """The address set on the device itself."""
    timeout: Seconds = 1.0
    """How long to wait for each answer."""

    @field_validator("url")
    @classmethod
    def _url_is_readable(cls, url: str) -> str:
        parse_url(url)
        return url

    @property
    def endpoint(self) -> Endpoint:
        return parse_url(self.url)

    def check_channel(self, channel: Channel) -> None:
        profile = self.device_profile
        point = profile.point(channel.address)
        if channel.writable and point.output is None:
            fix = suggest(channel.address, profile.outputs)
            raise ValueError(f"the {profile.title} cannot be set by '{channel.address}'; {fix}")
        try:
            conversion(channel.unit, point.unit)
        except UnitError as error:
            kind = f"in {point.unit}" if point.unit else "a plain number"
            fix = f"; check the device's {point.unit_from}" if point.unit_from else ""
            raise ValueError(f"'{channel.address}' of the {profile.title} is {kind}, and {error}{fix}") from error

    def check_value(self, channel: Channel, value: float) -> None:
        profile = self.device_profile
        point = profile.point(channel.address)
        setting = convert(value, channel.unit, point.unit)
        if not point.accepts(setting):
            most = f"{convert(point.most, point.unit, channel.unit):g} {channel.unit}".rstrip()
            if not point.is_switch:
                raise ValueError(f"the {profile.title} takes 0 to {most}")
            fix = " (it is on at 100 % if its point in the profile has no unit)" if point.unit == "%" else ""
            raise ValueError(f"'{channel.address}' of the {profile.title} is a switch: off at 0, on at {most}{fix}")
        if not profile.is_pulsed(channel.address, setting) and (
            reason := profile.why_not_held(channel.address, setting)
        ):
            raise ValueError(reason)

    def longest_call(self) -> float:
        profile = self.device_profile
        requests = max([len(set(map(profile.span_to_read, profile.points))), *map(_requests, profile.outputs.values())])
        requests += profile.heartbeat is not None
        # One timeout for the request under way on the line. Three for RTU, to rule out a late reply and an echo.
        return LONGEST_WAIT + (1 + 3) * self.timeout + requests * (self.timeout + sum(BUSY_PAUSES))

    def check_beside(self, other: DriverSettings) -> None:
        if isinstance(other, ModbusSettings) and other.endpoint.place == self.endpoint.place:
            require_same_setup(self.endpoint, other.endpoint)

    def check_refresh(self, seconds: float) -> None:
        profile = self.device_profile
        if profile.heartbeat is None:
            return
        patience = profile.heartbeat.timeout or math.inf
        if name := profile.heartbeat.timeout_point:
            patience = min(
                convert(each.prepare[name], profile.point(name).unit, "s") for each in profile.outputs.values()
            )
        if seconds > patience / 2:
            raise ValueError(
                f'the device\'s watchdog waits {patience:g} s, so set this to at most "{patience / 2:g} s"'
            )

    def locate(self, channel: Channel) -> Hashable:
        profile = self.device_profile
        point = profile.point(channel.address)
        if channel.writable and point.output and point.output.stop:
            # Two outputs that are stopped by the same register drive the same motor.
            point = profile.point(next(iter(point.output.stopped)))
        return ("modbus", self.endpoint.place, self.device_id, point.span, point.bit, channel.writable)

    def create(self, channels: Sequence[Channel], context: Context) -> Driver:
        # Imported here, so that reading a config does not load pymodbus.
        from drivers.modbus.device import Device
        from drivers.modbus.driver import ModbusDriver
        from drivers.modbus.line import shared_line

        for channel in channels:
            self.check_channel(channel)
        line = shared_line(self.endpoint, context)
        device = Device(line, self.device_id, self.device_profile, self.timeout)
        return ModbusDriver(device, channels, context.clock, pulse_period=self.pulse_period, read_back=self.read_back)


def _requests(output: OutputSequence) -> int:
    """Return how many requests a write takes, if each point is written and read."""
    return 2 * (1 + max(len(output.prepare) + len(output.start), len(output.stop)) + len(output.requires))
