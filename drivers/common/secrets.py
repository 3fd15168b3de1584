"""Passwords and tokens. A config is stored with each run, so it says where they are and never holds them."""

import os
import re
from typing import Any, NoReturn

from pydantic import ValidationError, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from drivers.common.paths import ConfigPath
from drivers.common.textfile import UnreadableFile, decode, read_limited
from drivers.settings import Settings

_FIX = 'write { env = "NAME_OF_A_VARIABLE" } or { file = "path/to/a/file" }'
_VARIABLE = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
# In two steps, because one pattern would take seconds over a long line, and no other thread runs meanwhile.
_BEFORE_AT = re.compile(r"""(?<![^\s"'@])[^\s"'@]+(?=@)""")
_LOGIN_IN_URL = re.compile(r"://[^/:]*:.")
_ASSIGNED = re.compile(r"""(?:^|[#{,.])[ \t]*["']?(?:password|passwd|secret|token)["']?\s*=\s*["'][^"']""", re.I)


class SecretUnavailable(ValueError):
    """A secret is not where the config says. The message names the place."""


class Secret(Settings):
    """Where a secret is kept. It is looked up only when it is used, so a config is valid without it."""

    env: str | None = None
    """The name of an environment variable."""
    file: ConfigPath | None = None
    """A file of one line."""

    @model_validator(mode="wrap")
    @classmethod
    def _refuse_the_secret_itself(cls, table: Any, validate: Any) -> Any:
        if isinstance(table, cls):
            return table
        if not isinstance(table, dict):
            refuse_unquoted(f"a secret cannot stand in the config, which is stored with each run; {_FIX}")
        if list(table) not in (["env"], ["file"]) or not all(table.values()) or not _is_text(table):
            refuse_unquoted(f"say where the secret is kept; {_FIX}")
        if "env" in table and not _VARIABLE.fullmatch(table["env"]):
            refuse_unquoted("env takes the name of an environment variable (letters, digits and _), not its value")
        return validate(table)

    def reveal(self) -> str:
        """Return the secret as it is now, or raise SecretUnavailable. Keep it out of every message."""
        if self.file is None:
            if secret := os.environ.get(self.env or ""):
                return secret
            raise SecretUnavailable(f"the environment variable {self.env} is not set; set it where fermentd starts")
        try:
            lines = [line for line in decode(read_limited(self.file, 1)).split("\n") if line.strip()]
        except UnreadableFile as error:
            raise SecretUnavailable(f"{self.file} {error}") from None
        if len(lines) != 1:
            raise SecretUnavailable(f"{self.file} must hold the secret on one line, and nothing else")
        return lines[0]  # spaces may be part of it


def _is_text(table: dict[str, Any]) -> bool:
    return isinstance(table.get("env", ""), str) and isinstance(table.get("file", ""), str | os.PathLike)


def refuse_unquoted(message: str) -> NoReturn:
    """Fail a validator. Pydantic would attach the refused value to a ValueError, and with it any secret."""
    kind = PydanticCustomError("secret", "{message}", {"message": message})
    raise ValidationError.from_exception_data("secret", [InitErrorDetails(type=kind, input=None)]) from None


def check_no_secrets(text: str) -> None:
    """Raise ValueError if a config's text shows a password, even in a comment. Only the line's number is told."""
    for number, line in enumerate(text.split("\n"), 1):
        if any(map(_LOGIN_IN_URL.search, _BEFORE_AT.findall(line))) or _ASSIGNED.search(line):
            raise ValueError(
                f"line {number} holds a password, and the config is stored with each run, comments included; "
                f"remove it, and for a key that takes a secret, {_FIX}"
            )
