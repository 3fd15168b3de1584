"""Log lines, for a person or a program to read."""

import json
import logging
from datetime import UTC, datetime
from enum import StrEnum


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class JsonFormatter(logging.Formatter):
    """One object a line. An event of a reactor has its reactor, run, kind, user and details as fields."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "event", {}),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        # JSON has no NaN, and an old value may be one.
        return json.dumps(json.loads(json.dumps(line, default=str), parse_constant=lambda _name: None))


class _TextFormatter(logging.Formatter):
    def formatTime(self, record: logging.LogRecord, datefmt: str | None = None) -> str:
        """Local time with its offset, so that the hour which autumn repeats can be told apart."""
        return datetime.fromtimestamp(record.created, UTC).astimezone().isoformat(" ", "seconds")


def log_to_stderr(as_json: bool = False) -> None:
    """The first call decides the format."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if as_json else _TextFormatter("%(asctime)s %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("controller_service").setLevel(logging.INFO)
