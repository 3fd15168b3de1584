"""The keys that fit a profile to one device on the bench."""

import re
from functools import cached_property
from typing import Any, Self

from pydantic import ValidationError, field_validator, model_validator

from drivers.common.paths import resolve_path
from drivers.contract import DriverSettings
from drivers.modbus.mapping.catalogue import bundled_profiles, complaints, load_profile
from drivers.modbus.mapping.codec import WordOrder
from drivers.modbus.mapping.profile import Profile
from drivers.settings import Seconds, suggest
from drivers.units import check_unit, parse_quantity

_NUMBER = re.compile(r"\s*[-+]?[\d.,]+(?:[eE][-+]?\d+)?\s*")
_Tables = list[dict[str, Any]]


class ProfileOptions(DriverSettings):
    profile: str
    """The kind of device, such as "shenchen-labv", or the path of a profile, such as "my-pump.toml"."""
    word_order: WordOrder | None = None
    """In place of the profile's, for a device on which it is a setting."""
    direction: str | None = None
    """Which way a pump turns, by a name in its profile. Without it, the pump turns as it was last set."""
    full_scale: str | None = None
    """What 100 % is, such as "2 L/min", on a device that counts in shares of its range."""
    device_unit: str | None = None
    """The unit that the device is set to, such as "mL/min", where its registers do not say."""
    slowest: str | None = None
    """In place of the profile's slowest speed, such as "0.5 rpm". Less is delivered in pulses."""
    pulse_period: Seconds = 30.0
    """From the start of one pulse to the start of the next."""
    read_back: bool = True
    """Whether each write is checked by reading it."""

    @field_validator("profile")
    @classmethod
    def _profile_is_sound(cls, source: str) -> str:
        load_profile(source)
        return source if source in bundled_profiles() else str(resolve_path(source))

    @field_validator("pulse_period")
    @classmethod
    def _pulses_fit_in_their_period(cls, period: float) -> float:
        if not 2 <= period <= 3600:
            raise ValueError("must be from 2 s to 1 h")
        return period

    @model_validator(mode="after")
    def _options_suit_the_profile(self) -> Self:
        _ = self.device_profile  # also keeps it, so that a later edit of the file cannot reach a running service
        return self

    @cached_property
    def device_profile(self) -> Profile:
        """The profile, with these keys worked into it."""
        profile = load_profile(self.profile)
        table: dict[str, Any] = profile.model_dump(exclude={"heartbeat"}) | {"heartbeat": profile.heartbeat}
        table["word_order"] = self.word_order or profile.word_order
        points = list(table["points"].values())
        outputs = [point for point in points if point["output"]]
        for key, apply, targets in (
            ("full_scale", _set_full_scale, [point for point in points if point["unit_from"] == "full_scale"]),
            ("device_unit", _set_unit, [point for point in points if point["unit_from"] == "device_unit"]),
            ("direction", _set_direction, [point for point in outputs if point["output"]["directions"]]),
            ("slowest", _set_slowest, outputs),
        ):
            if (given := getattr(self, key)) is None:
                continue
            if not targets:
                raise ValueError(f"{key}: the {profile.title} has no use for it; remove the key")
            try:
                apply(targets, given)
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from error
        if any(point["unit_from"] == "device_unit" and not point["unit"] for point in points):
            raise ValueError(f'give the unit that the {profile.title} is set to, such as device_unit = "mL/min"')
        try:
            return Profile.model_validate(table)
        except ValidationError as error:
            raise ValueError(complaints(error)) from error


def _set_full_scale(points: _Tables, written: str) -> None:
    unit = _NUMBER.sub("", written, count=1).strip()
    if not unit or not _NUMBER.match(written) or (per_cent := parse_quantity(written, unit) / 100) <= 0:
        raise ValueError('write an amount above 0 with its unit, such as "2 L/min"')
    for point in points:
        point.update(
            unit=unit, unit_from=None, scale=point["scale"] * per_cent, tolerance=point["tolerance"] * per_cent
        )
        if point["maximum"]:
            point["maximum"] *= per_cent
        if point["output"]:
            point["output"]["slowest"] *= per_cent


def _set_unit(points: _Tables, unit: str) -> None:
    for point in points:
        point["unit"] = check_unit(unit)


def _set_direction(points: _Tables, direction: str) -> None:
    for output in (point["output"] for point in points):
        if direction not in output["directions"]:
            raise ValueError(f"there is no '{direction}'; {suggest(direction, output['directions'])}")
        output["prepare"] |= output["directions"][direction]


def _set_slowest(points: _Tables, written: str) -> None:
    for point in points:
        if (slowest := parse_quantity(written, point["unit"])) < 0:
            raise ValueError("must be 0 or more")
        point["output"]["slowest"] = slowest
