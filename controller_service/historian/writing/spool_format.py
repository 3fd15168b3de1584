"""A record as one line of JSON: its kind, then its fields. Spools outlive upgrades, so fields may only be added."""

import json

from controller_service.historian.records import Event, Record, RunEnded, RunStarted, Sample, Samples
from drivers.contract import Quality

_KINDS: dict[str, type[Record]] = {"started": RunStarted, "ended": RunEnded, "samples": Samples, "event": Event}
_NAMES = {kind: name for name, kind in _KINDS.items()}


def to_line(record: Record) -> bytes:
    return json.dumps([_NAMES[type(record)], vars(record)], separators=(",", ":"), default=_plain).encode() + b"\n"


def from_line(line: bytes) -> Record:
    """Raises ValueError if it is damaged."""
    try:
        kind, fields = json.loads(line)
        if kind == "samples":
            fields["samples"] = {name: Sample(each[0], Quality(each[1])) for name, each in fields["samples"].items()}
        return _KINDS[kind](**fields)
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"not a record: {error!r}") from error


def _plain(value: object) -> object:
    """For mappings that are not dicts, and NumPy's numbers."""
    if hasattr(value, "items"):
        return dict(value.items())
    return value.tolist() if hasattr(value, "tolist") else str(value)
