"""Reads TOML as people write it, and names the file in every error."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from controller_service.core.key_errors import at_key
from drivers.common.documents import read_toml
from drivers.common.secrets import check_no_secrets


class ConfigError(ValueError):
    """Each line names the file, the key or line, and the fix."""


def read_tables(text: str) -> dict[str, Any]:
    check_no_secrets(text)
    return read_toml(text)


@contextmanager
def blame(source: str) -> Iterator[None]:
    try:
        with at_key():
            yield
    except ValueError as error:
        raise ConfigError("\n".join(f"{source}: {line}" for line in str(error).splitlines())) from error
