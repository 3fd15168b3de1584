"""Writes what browsing found as TOML for a reactor's config."""

import json
import re
import unicodedata
from collections.abc import Iterator, Sequence

from drivers.opcua.browsing.variables import BrowsedVariable
from drivers.opcua.nodes.address import BrowsePath, parse_address
from drivers.opcua.settings import OpcUaSettings
from drivers.units import UnitError, check_unit

_DEVICE = "opcua-server"
_SPELLINGS = {"r/min": "rpm"}  # the UNECE symbol


def config_lines(
    settings: OpcUaSettings, variables: Sequence[BrowsedVariable], *, by_path: bool, timeout: float | None = None
) -> Iterator[str]:
    """Yield a table of the variables as comments, the device, and a measurement for each number."""
    variables = sorted(variables, key=_label)
    yield from _table(variables)
    yield from ("", *_device(settings, timeout))
    taken: set[str] = set()
    for variable in variables:
        if variable.is_number and (address := _address(variable, by_path)):
            yield from ("", _comment(_label(variable)), f"[measurements.{_name(variable.path, taken)}]")
            yield from (f'device = "{_DEVICE}"', f"address = {_quoted(address)}", _unit(variable.unit))


def _table(variables: Sequence[BrowsedVariable]) -> Iterator[str]:
    rows = [("Variable", "Value", "Unit", "")]
    for each in variables:
        notes = "; ".join(filter(None, ["writable" * each.writable, each.problem]))
        rows.append((_label(each), _value(each.value), each.unit or "", notes))
    widths = [min(60, max(map(len, column))) for column in zip(*rows, strict=True)]
    for row in rows:
        yield _comment("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)))


def _value(value: object) -> str:
    if isinstance(value, list):
        return f"list of {len(value)}"
    text = "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if len(text) <= 30 else f"{text[:27]}..."


def _device(settings: OpcUaSettings, timeout: float | None) -> Iterator[str]:
    yield from (f"[devices.{_DEVICE}]", 'driver = "opcua"', f"url = {_quoted(settings.endpoint.url)}")
    if timeout is not None:
        yield f'timeout = "{timeout:g} s"'
    if settings.server_certificate:
        yield f"server_certificate = {_quoted(settings.server_certificate.as_posix())}"
        yield f"client_certificate = {_quoted(settings.client_certificate.as_posix())}"
    if settings.username:
        yield f"username = {_quoted(settings.username)}"
    if secret := settings.password:
        place = f"file = {_quoted(secret.file.as_posix())}" if secret.file else f'env = "{secret.env}"'
        yield f"password = {{ {place} }}"
    if settings.allow_unencrypted_password:
        yield "allow_unencrypted_password = true"


def _address(variable: BrowsedVariable, by_path: bool) -> str | None:
    """Return the first form that reads back as itself: an identifier that ends in a space would not."""
    for address in (variable.path, variable.address) if by_path else (variable.address, variable.path):
        try:
            if parse_address(str(address)) == address:
                return str(address)
        except ValueError:
            continue
    return None


def _unit(unit: str | None) -> str:
    if not unit:
        return 'unit = ""  # the server gives none; fill it in'
    try:
        return f"unit = {_quoted(check_unit(_SPELLINGS.get(unit, unit)))}"
    except UnitError:
        return 'unit = ""  ' + _comment(f"the server says '{unit}', which is not a known unit; fill it in")


def _name(path: BrowsePath, taken: set[str]) -> str:
    """Use the parent's name too: many variables are called no more than "Value"."""
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", " ".join(step.name for step in path.steps[-2:]))
    plain = unicodedata.normalize("NFKD", words).encode("ascii", "ignore").decode()
    name = stem = re.sub(r"[^a-z0-9]+", "_", plain.lower())[-56:].strip("_") or "variable"
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}_{number}"
    taken.add(name)
    return name


def _label(variable: BrowsedVariable) -> str:
    return "/".join(step.name for step in variable.path.steps)


def _comment(text: str) -> str:
    """Keep a server's control codes from the terminal, and its line breaks from ending the comment."""
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text).rstrip()


def _quoted(text: str) -> str:
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08X}" for letter in quoted)
