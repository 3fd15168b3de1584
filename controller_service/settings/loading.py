"""Finds and reads a reactor's file."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from controller_service.bundled_files import bundled_folder
from controller_service.key_errors import at_key
from controller_service.settings.calibrations import ignoring_files
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.planning import plan_reactor
from controller_service.settings.schema import ReactorFile
from drivers.paths import paths_from
from drivers.secrets import check_no_secrets
from drivers.settings import suggest
from drivers.textfile import decode, read_limited

_SIZE_LIMIT_MB = 1


class ConfigError(ValueError):
    """Each line names the file, the key or line, and the fix."""


@dataclass(frozen=True)
class Config:
    """A file whose tables are each valid."""

    source: str
    text: str
    file: ReactorFile
    folder: Path | None = None  # that its paths count from; for an example, the current one

    def plan(self, *, uncalibrated: bool = False) -> ReactorPlan:
        """Return a new plan, with controllers of its own, or raise ConfigError.

        An `uncalibrated` one is only for making the stored calibrations: never run it.
        """
        with _blame(self.source), paths_from(self.folder), ignoring_files(uncalibrated):
            return plan_reactor(self.file, self.text, self.folder)


def examples() -> dict[str, Path]:
    """Return the bundled examples by name."""
    return dict(sorted((path.stem, path) for path in bundled_folder("config").glob("*.toml")))


def load_config(source: str | Path) -> Config:
    """Read a TOML file, or the bundled example of that name. Raises ConfigError."""
    path, known = Path(source), examples()
    folder = path.absolute().parent
    with _blame(str(source)):
        if not path.is_file() and str(source) in known:
            path = known[str(source)]
        elif not path.exists():
            raise ValueError(f"there is no such file or example; {suggest(path.stem, known)}")
        text = decode(read_limited(path, _SIZE_LIMIT_MB))
    return parse_config(text, str(source), folder)


def parse_config(text: str, source: str = "config", folder: Path | None = None) -> Config:
    """Read the text of a reactor's file. Raises ConfigError."""
    with _blame(source), paths_from(folder):
        check_no_secrets(text)
        try:
            tables = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise ValueError(f"not valid TOML: {error}; {_syntax_fix(text, str(error))}") from error
        except RecursionError as error:
            raise ValueError("not valid TOML: brackets are nested too deeply") from error
        return Config(source, text, ReactorFile.model_validate(tables), folder)


def _syntax_fix(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+), column (\d+)", complaint)
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if found and not found.isprintable() and not found.isascii():
        return f"there is an invisible character there ({unicodedata.name(found, 'unnamed').lower()}); retype the line"
    if found == "`":
        return "remove the backticks that were copied with the text"
    if re.search("twice|overwrite", complaint):
        return "a key or table can be given only once, so merge the two"
    return 'text and quantities go in straight quotes, as in volume = "2 L"'


@contextmanager
def _blame(source: str) -> Iterator[None]:
    try:
        with at_key():
            yield
    except ValueError as error:
        raise ConfigError("\n".join(f"{source}: {line}" for line in str(error).splitlines())) from error
