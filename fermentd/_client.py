"""The client's calls."""

import os
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from fermentd._connection import Connection
from fermentd._errors import ServiceError
from fermentd._frames import event_frame, require_pandas, sample_frame
from fermentd._replies import Preview, Run, Status, Transition

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class _Named:
    name: str


@dataclass(frozen=True)
class _Stopped:
    unconfirmed: dict[str, str]


class Client:
    """A running service. Every call raises ServiceError if it is refused, and Unreachable if there is no answer.

    A run is given as a `Run`, by its name or number, or as "latest".

    Args:
        url: as the service prints it.
        token: from `fermentd users token`, if the service has users.
        ca: the PEM certificate to trust for HTTPS, in place of the system's.
        timeout: how many seconds to wait for an answer. Reading samples waits for as long as it takes.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        token: str | None = None,
        ca: str | os.PathLike[str] | None = None,
        timeout: float = 60.0,
    ) -> None:
        self._service = Connection(url, token, ca, timeout)

    def __repr__(self) -> str:
        return f"Client({self._service.url!r})"

    def reactors(self) -> list[str]:
        """Return the reactors' names."""
        return [each.name for each in self._service.ask(list[_Named], "GET", "/reactors")]

    def status(self, reactor: str) -> Status:
        """Return a reactor's mode, run, signals, loops, set points, alarms and transitions."""
        return self._service.ask(Status, "GET", _reactor(reactor))

    def runs(self) -> list[Run]:
        """Return the stored runs, oldest first."""
        return self._service.ask(list[Run], "GET", "/runs")

    def samples(self, run: Run | str | int = "latest") -> "pd.DataFrame":
        """Return a row for each cycle, with the columns of the CSV export. `attrs["units"]` has their units."""
        require_pandas()
        return sample_frame(self._service.send("GET", f"{_run(run)}/samples.parquet", patient=True))

    def events(self, run: Run | str | int = "latest") -> "pd.DataFrame":
        """Return a row for each command, alarm, note and off-line measurement."""
        require_pandas()
        return event_frame(self._service.ask(list[dict[str, Any]], "GET", f"{_run(run)}/events"))

    def preview_transition(self, reactor: str, signal: str, target: float, duration_h: float) -> Preview:
        """Predict a transition, and change nothing. `target` is in the signal's unit."""
        body = _transition(signal, target, duration_h)
        return self._service.ask(Preview, "POST", f"{_reactor(reactor)}/transitions/preview", body)

    def start_transition(
        self, reactor: str, signal: str, target: float, duration_h: float, *, stops: int | None = None
    ) -> Transition:
        """Move a set point from where it is now. This moves pumps, and asks for no confirmation.

        It is refused if the reactor is stopped after this call has begun, or after the `Status` that gave `stops`.
        """
        body = _transition(signal, target, duration_h)
        stops = self._stops(reactor, stops)
        return self._service.ask(Transition, "POST", f"{_reactor(reactor)}/transitions", body, stops=stops)

    def cancel_transition(self, reactor: str, signal: str) -> Status:
        """Stop a transition where it is."""
        return self._service.ask(Status, "DELETE", f"{_reactor(reactor)}/transitions/{_segment(signal)}")

    def set_setpoint(self, reactor: str, signal: str, value: float, *, stops: int | None = None) -> Status:
        """Change a set point at once. `value` is in its unit, and `stops` is as for `start_transition`."""
        return self._put(reactor, f"setpoints/{_segment(signal)}", {"value": float(value)}, stops)

    def set_loop_mode(self, reactor: str, loop: str, mode: str, *, stops: int | None = None) -> Status:
        """Put one loop in "off", "manual", "automatic" or "cascade" mode. Look at the reply's `unconfirmed`."""
        return self._put(reactor, f"loops/{_segment(loop)}/mode", {"mode": mode}, stops)

    def set_input(self, reactor: str, name: str, value: float, *, stops: int | None = None) -> Status:
        """Set an input whose loop, or reactor, is in manual mode. Look at the reply's `unconfirmed`."""
        return self._put(reactor, f"inputs/{_segment(name)}", {"value": float(value)}, stops)

    def stop(self, reactor: str) -> None:
        """Latch all outputs at their safe values. Also raises ServiceError if a device does not confirm."""
        if unconfirmed := self._service.ask(_Stopped, "POST", f"{_reactor(reactor)}/stop").unconfirmed:
            causes = "; ".join(f"{output}: {cause}" for output, cause in unconfirmed.items())
            raise ServiceError(f"{reactor} is in safe mode, but these outputs may still be running: {causes}", 200)

    def add_note(self, run: Run | str | int, text: str, time: datetime | None = None) -> None:
        """Add a note about `time`, or else about now. A time without a zone is this PC's local time."""
        body = {"text": text} | ({"time": time.astimezone().isoformat()} if time else {})
        self._service.send("POST", f"{_run(run)}/notes", body)

    def _put(self, reactor: str, route: str, body: dict[str, object], stops: int | None) -> Status:
        path = f"{_reactor(reactor)}/{route}"
        return self._service.ask(Status, "PUT", path, body, stops=self._stops(reactor, stops))

    def _stops(self, reactor: str, seen: int | None) -> int:
        return self.status(reactor).stops if seen is None else seen


def _reactor(name: str) -> str:
    return f"/reactors/{_segment(name)}"


def _run(run: Run | str | int) -> str:
    return f"/runs/{_segment(run.name if isinstance(run, Run) else str(run))}"


def _segment(name: str) -> str:
    if not name.strip(".") or "/" in name:  # it would lead to another route
        raise ValueError(f"{name!r} is not the name of a reactor, run, loop or signal")
    return quote(name, safe="")


def _transition(signal: str, target: float, duration_h: float) -> dict[str, object]:
    return {"signal": signal, "target": float(target), "duration_h": float(duration_h)}  # they may be NumPy's
