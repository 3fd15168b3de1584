"""The last Stop wins: a command that was on its way when a Stop came is refused."""

import re
from collections.abc import Mapping

from fastapi import HTTPException, Request
from starlette.types import ASGIApp, Receive, Scope, Send

from controller_service.runtime.reactor import Reactor

STOPS_HEADER = "Fermentd-Stops"  # the reactor's `stops`, as the sender last saw it

_AT_ARRIVAL = "fermentd.stops"
# Any other command to a reactor is taken to move an output, so that a new route is guarded from the start.
_STARTS_NOTHING = re.compile(
    r"(GET|HEAD) .*|PUT mode"  # only the body of a mode tells, so its route asks for itself
    r"|DELETE (run|transitions/[^/]+)"
    r"|\w+ (alarms|notifications)(/.*)?"
    r"|POST (stop|transitions/preview|calibrations/[^/]+/fit|recipe/(check|rehearsal|pause|abort))"
    r"|POST vessel/(samples|additions)"
)


class NoteStopsAtArrival:
    """Add it last, so that it sees a request before anything waits for its body or checks its sender."""

    def __init__(self, app: ASGIApp, reactors: Mapping[str, Reactor]) -> None:
        self._app = app
        self._reactors = reactors

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope[_AT_ARRIVAL] = {reactor.plan.name: reactor.stops for reactor in self._reactors.values()}
        await self._app(scope, receive, send)


def may_move_outputs(request: Request) -> bool:
    """Judge a request to one of a reactor's routes."""
    _, _, route = request.scope["path"].partition(f"/reactors/{request.path_params['name']}")
    return not _STARTS_NOTHING.fullmatch(f"{request.method} {route.removeprefix('/')}")


def require_no_stop_since(request: Request, reactor: Reactor) -> None:
    """Raise a 409 if a Stop has overtaken the request. A route that awaits anything must ask again before it acts."""
    name, now = reactor.plan.name, reactor.stops
    seen = request.headers.get(STOPS_HEADER, str(now))
    if not re.fullmatch(r"[0-9]{1,18}", seen):
        raise HTTPException(422, f"the header {STOPS_HEADER} must be a whole number: the reactor's `stops`")
    if int(seen) != now or request.scope.get(_AT_ARRIVAL, {}).get(name, now) != now:
        raise HTTPException(
            409, f"a Stop of {name} has overtaken this command, so nothing was done; give it again if you still mean it"
        )
