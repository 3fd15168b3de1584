"""Finding a profile: one that ships with the package, or a user's file."""

from functools import cache
from importlib.resources import files
from pathlib import Path

from pydantic import ValidationError

from drivers.common.documents import read_toml
from drivers.common.paths import resolve_path
from drivers.common.textfile import decode, read_limited
from drivers.modbus.mapping.profile import Profile
from drivers.settings import suggest

_BUNDLED = files("drivers.modbus") / "profiles"
_SIZE_LIMIT_MB = 1


def bundled_profiles() -> list[str]:
    """Return the names of the profiles that ship with the package."""
    return sorted(file.name.removesuffix(".toml") for file in _BUNDLED.iterdir() if file.name.endswith(".toml"))


def load_profile(source: str) -> Profile:
    """Return a bundled profile by its name, or read a file.

    Raises:
        ValueError: with the nearest name, or with the file and the key.
    """
    if not Path(source).suffix and Path(source).name == source:
        return _bundled(source)
    path = resolve_path(source)
    try:
        return _parse(decode(read_limited(path, _SIZE_LIMIT_MB)))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


@cache
def _bundled(name: str) -> Profile:
    if name not in (known := bundled_profiles()):
        raise ValueError(f"there is no device profile '{name}' (a file's name ends in .toml); {suggest(name, known)}")
    return _parse((_BUNDLED / f"{name}.toml").read_text(encoding="utf-8"))


def _parse(text: str) -> Profile:
    try:
        return Profile.model_validate(read_toml(text))
    except ValidationError as error:
        raise ValueError(complaints(error)) from error


def complaints(error: ValidationError) -> str:
    """Return each fault after its key."""
    faults = [(".".join(map(str, each["loc"])), each["msg"].removeprefix("Value error, ")) for each in error.errors()]
    return ". ".join(f"{key}: {message}" if key else message for key, message in faults)
