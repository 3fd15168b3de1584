"""One reactor's unsent notices on disk, so that they outlive an exit or a crash."""

import json
import logging
import os
import threading
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from pydantic import TypeAdapter

from controller_service.runtime.alarms.messenger import place_of
from controller_service.runtime.alarms.outbox import Notice, Outbox
from controller_service.settings.plan import ReactorPlan
from drivers.common.secrets import Secret

log = logging.getLogger(__name__)


class NoticeFile:
    """A disk that fails costs only this copy: the notices are still sent."""

    def __init__(self, folder: Path, plan: ReactorPlan, outboxes: Mapping[Secret, Outbox]) -> None:
        self._path = folder / f"{plan.name}.notices"
        self._reactor = plan.name
        self._outboxes = {place_of(table.url): outboxes[table.url] for table in plan.notifications}
        self._saved: dict[str, list[Notice]] = {}
        self._writing = threading.Lock()
        self._failing = False

    @property
    def outdated(self) -> bool:
        return self._unsent() != self._saved

    def restore(self) -> None:
        """Put what was saved into the outboxes of the destinations that the config still has."""
        try:
            self._saved = TypeAdapter(dict[str, list[Notice]]).validate_json(self._path.read_bytes())
        except FileNotFoundError:
            return
        except (OSError, ValueError):
            log.warning("%s cannot be read, so the notifications that waited in it are not sent", self._path)
        for place, notices in self._saved.items():
            if place not in self._outboxes:
                log.warning("Not sent, as the config no longer has %s: %s", place, "; ".join(n.text for n in notices))
                continue
            for notice in notices:
                self._outboxes[place].put(notice)

    def save(self) -> None:
        """Blocks while the disk does."""
        with self._writing:
            if (unsent := self._unsent()) == self._saved:
                return
            try:
                self._write(unsent)
            except OSError as error:
                if not self._failing:
                    log.warning("Unsent notifications cannot be kept in %s: %s", self._path, error.strerror)
                self._failing = True
            else:
                self._saved, self._failing = unsent, False

    def _unsent(self) -> dict[str, list[Notice]]:
        waiting = {
            place: [each for each in outbox.unsent if each.reactor == self._reactor]
            for place, outbox in self._outboxes.items()
        }
        return {place: notices for place, notices in waiting.items() if notices}

    def _write(self, unsent: Mapping[str, list[Notice]]) -> None:
        if not unsent:
            self._path.unlink(missing_ok=True)
            return
        draft = self._path.with_name(f"{self._path.name}.new")
        with draft.open("w", encoding="utf-8") as file:
            json.dump(unsent, file, default=asdict)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
