"""The keys of a Modbus device in a config file."""

from collections.abc import Hashable, Sequence

from pydantic import Field, field_validator

from drivers.contract import Channel, Context, Driver, DriverSettings
from drivers.modbus.endpoint import Endpoint, parse_url
from drivers.modbus.profile import Profile, load_profile
from drivers.settings import Seconds, suggest
from drivers.units import UnitError, conversion


class ModbusSettings(DriverSettings):
    """One device on a Modbus TCP line."""

    url: str
    """Where the device or its gateway listens, such as "tcp://192.168.1.20:502"."""
    device_id: int = Field(ge=1, le=255, strict=True)  # 0 would command every device on the line
    """The address set on the device itself."""
    profile: str
    """The kind of device, such as "shenchen-labv"."""
    timeout: Seconds = 1.0
    """How long to wait for each answer."""

    @field_validator("url")
    @classmethod
    def _url_is_readable(cls, url: str) -> str:
        parse_url(url)
        return url

    @field_validator("profile")
    @classmethod
    def _profile_exists(cls, name: str) -> str:
        load_profile(name)
        return name

    @property
    def endpoint(self) -> Endpoint:
        return parse_url(self.url)

    @property
    def device_profile(self) -> Profile:
        return load_profile(self.profile)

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
            raise ValueError(f"'{channel.address}' of the {profile.title} is {kind}, and {error}") from error

    def locate(self, channel: Channel) -> Hashable:
        profile = self.device_profile
        point = profile.point(channel.address)
        if channel.writable and point.output and point.output.stop:
            # Two outputs that are stopped by the same register drive the same motor.
            point = profile.point(next(iter(point.output.stop)))
        return ("modbus", self.endpoint, self.device_id, point.address, channel.writable)

    def create(self, channels: Sequence[Channel], context: Context) -> Driver:
        # Imported here, so that reading a config does not load pymodbus.
        from drivers.modbus.device import Device
        from drivers.modbus.driver import ModbusDriver
        from drivers.modbus.line import Line

        for channel in channels:
            self.check_channel(channel)
        line = context.shared(("modbus", self.endpoint), lambda: Line(self.endpoint))
        return ModbusDriver(Device(line, self.device_id, self.device_profile, self.timeout), channels, context.clock)
