"""The records of a reactor's run."""

import logging
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from controller_service.historian.cells import as_datetime
from controller_service.historian.records import Event, RunEnded, RunStarted, Sample, Samples, Sink
from controller_service.runtime.timing.clock import Clock

SERVICE = "fermentd"  # the user named in events that nobody caused

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    name: str
    started_ms: int  # UTC
    origin: float  # the same moment on the clock


class RunLog:
    """Samples are stored only during a run; events always."""

    def __init__(self, reactor: str, clock: Clock, sink: Sink) -> None:
        self.run: Run | None = None
        self.sink = sink
        self._reactor = reactor
        self._clock = clock

    def start_run(self, origin: float, config_text: str, units: Mapping[str, str], simulated: bool) -> Run:
        started_ms = round(1000 * self._clock.utc_at(origin))
        name = f"{self._reactor}-{as_datetime(started_ms):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
        self.run = Run(name, started_ms, origin)
        self.sink.put(RunStarted(name, self._reactor, started_ms, config_text, units, simulated))
        return self.run

    def rejoin_run(
        self, name: str, started_ms: int, config_text: str, units: Mapping[str, str], simulated: bool
    ) -> None:
        """Go on recording a run that an earlier process began. Its start is told again, in case that was lost."""
        self.run = Run(name, started_ms, started_ms / 1000 - self._clock.utc_at(0.0))
        self.sink.put(RunStarted(name, self._reactor, started_ms, config_text, units, simulated))

    def end_run(self) -> None:
        if self.run:
            self.sink.put(RunEnded(self.run.name, self._now_ms()))
            self.run = None

    def record(self, samples: Mapping[str, Sample], moment: float) -> None:
        if self.run and moment >= self.run.origin:
            time_ms = self.run.started_ms + round(1000 * (moment - self.run.origin))
            self.sink.put(Samples(self.run.name, time_ms, samples))

    def event(self, kind: str, user: str, message: str, **details: Any) -> None:
        run = self.run.name if self.run else None
        fields = {"reactor": self._reactor, "run": run, "kind": kind, "user": user, "details": details}
        log.info("%s: %s (%s)", self._reactor, message, user, extra={"event": {**fields, "message": message}})
        self.sink.put(Event(self._reactor, run, self._now_ms(), kind, user, message, details))

    def _now_ms(self) -> int:
        return max(round(1000 * self._clock.utc()), self.run.started_ms if self.run else 0)
