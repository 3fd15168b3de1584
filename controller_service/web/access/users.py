"""The users file."""

import json
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

from filelock import FileLock
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from controller_service.web.access.hashing import PASSWORD_HASH, TOKEN_HASH

NAME = r"^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$"

Role: TypeAlias = Literal["viewer", "operator"]
_Name: TypeAlias = Annotated[str, Field(pattern=NAME)]

log = logging.getLogger(__name__)


class Account(BaseModel):
    model_config = ConfigDict(extra="forbid")

    role: Role
    password: Annotated[str, Field(pattern=PASSWORD_HASH)]
    tokens: dict[_Name, Annotated[str, Field(pattern=TOKEN_HASH)]] = {}  # by label


class _File(BaseModel):
    model_config = ConfigDict(extra="forbid")

    users: dict[_Name, Account]


def read_users(path: Path) -> dict[str, Account]:
    """Raises ValueError if the file is missing or damaged. The message quotes no hash."""
    try:
        data = path.read_bytes()
        return _File.model_validate_json(data.decode(json.detect_encoding(data), errors="replace")).users
    except FileNotFoundError:
        raise ValueError(f"{path}: no such users file; make it with: fermentd users add NAME --users {path}") from None
    except OSError as error:
        raise ValueError(f"{path}: cannot read the users file: {error.strerror}") from None
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "the file"
        fix = "restore it, or delete it and add the users again"
        raise ValueError(f"{path}: not a users file ({place}: {first['msg']}); {fix}") from None


@contextmanager
def editing_users(path: Path) -> Iterator[dict[str, Account]]:
    """Save what the block leaves, in one step, so that a running service never sees half a file."""
    path = path.resolve()
    with FileLock(f"{path}.lock", timeout=10):
        users = read_users(path) if path.exists() else {}
        yield users
        handle, draft = tempfile.mkstemp(dir=path.parent, prefix=path.name)  # only its owner can read it
        try:
            with os.fdopen(handle, "w", encoding="utf-8") as file:
                file.write(_File(users=users).model_dump_json(indent=2) + "\n")
                file.flush()
                os.fsync(handle)
            if path.exists():
                _keep_permissions(path, draft)
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)


def _keep_permissions(old: Path, new: str) -> None:
    """An edit under sudo must leave the file readable by the service."""
    shutil.copymode(old, new)
    if hasattr(os, "chown"):
        with suppress(PermissionError):
            os.chown(new, old.stat().st_uid, old.stat().st_gid)


class Directory:
    """The users as the file has them now. While it cannot be read there are none."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._version = self._version_on_disk()
        self._users = read_users(path)
        if not self._users:
            raise ValueError(f"{path} has no users; add one with: fermentd users add NAME --users {path}")

    def current(self) -> Mapping[str, Account]:
        if (version := self._version_on_disk()) != self._version:
            self._version = version
            try:
                self._users = read_users(self._path)
            except ValueError as error:
                self._users = {}
                log.error("Nobody can log in: %s", error)
        return self._users

    def _version_on_disk(self) -> tuple[int, ...]:
        try:
            status = self._path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size
