"""The checks in front of an app's routes, which also keep other pages in the operator's browser away from them."""

import logging
from urllib.parse import urlsplit

from fastapi import FastAPI
from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from controller_service.web.access import session_routes
from controller_service.web.access.body_limit import DrainBodies, LimitBodies
from controller_service.web.access.logins import Logins
from controller_service.web.access.policy import Access
from controller_service.web.access.roles import RequireRoles
from controller_service.web.access.users import Directory
from drivers.common.sockets import is_loopback

log = logging.getLogger(__name__)


class SameOriginOnly:
    """A foreign Host is a name rebound to this PC; a foreign Origin is another page's script or form.

    `any_host` is for a service with users: a browser has no session under a rebound name.
    """

    def __init__(self, app: ASGIApp, any_host: bool = False) -> None:
        self._app = app
        self._any_host = any_host

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        problem = _objection(Headers(scope=scope), self._any_host) if scope["type"] == "http" else ""
        if problem:
            log.warning("Refused a request to %.200r: %s", scope["path"], problem)
        await (JSONResponse({"detail": problem}, 403) if problem else self._app)(scope, receive, send)


def _objection(headers: Headers, any_host: bool) -> str:
    host, origin = headers.get("host", ""), headers.get("origin")
    try:
        if not any_host and not is_loopback(urlsplit(f"//{host}").hostname or ""):
            return "this service answers only to 127.0.0.1 and localhost"
        if origin is not None and urlsplit(origin).netloc != host:
            return "requests from other web pages are refused"
    except ValueError:
        return "the Host or Origin header cannot be read"
    return ""


def protect(app: FastAPI, access: Access) -> None:
    app.state.logins = Logins(Directory(access.users)) if access.users else None
    app.include_router(session_routes.router)
    # The last one added is asked first.
    app.add_middleware(LimitBodies)
    app.add_middleware(RequireRoles, logins=app.state.logins)
    app.add_middleware(SameOriginOnly, any_host=access.users is not None)
    app.add_middleware(DrainBodies)
