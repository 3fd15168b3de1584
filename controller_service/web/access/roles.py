"""Enforces the roles for every route, by method: what is not listed here needs a viewer to read, an operator else."""

import logging
import re

from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from controller_service.web.access.logins import Identity, Logins

_OPEN = re.compile(r"(GET|HEAD) (/|/healthz|/static/.*)|POST /api/v1/session")
_FOR_VIEWERS = re.compile(
    r"(GET|HEAD) .*|DELETE /api/v1/session"
    r"|POST /api/v1/reactors/[^/]+/(transitions/preview|calibrations/[^/]+/fit|recipe/check|recipe/rehearsal)"
)

CHALLENGE = {"WWW-Authenticate": "Bearer"}
_NOT_LOGGED_IN = "log in, or send a valid token as 'Authorization: Bearer TOKEN'"

log = logging.getLogger(__name__)


def client_address(request: HTTPConnection) -> str:
    return request.client.host if request.client else "an unknown address"


def cookie_name(request: HTTPConnection) -> str:
    """Browsers share cookies between ports, and a PC may run several services."""
    port = re.search(r":([0-9]{1,5})$", request.headers.get("host", ""))
    return f"fermentd-{port[1]}" if port else "fermentd"


class RequireRoles:
    """Leaves the caller in `request.state.identity`. Without users, whoever reaches the service is an operator."""

    def __init__(self, app: ASGIApp, logins: Logins | None) -> None:
        self._app = app
        self._logins = logins

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        request = HTTPConnection(scope)
        request.state.identity = self._identify(request)
        return await (_refusal(request, request.state.identity) or self._app)(scope, receive, send)

    def _identify(self, request: HTTPConnection) -> Identity | None:
        if self._logins is None:
            return Identity(f"operator at {client_address(request)}", "operator")
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self._logins.by_token(token.strip())
        return self._logins.by_session(request.cookies.get(cookie_name(request), ""))


def _refusal(request: HTTPConnection, identity: Identity | None) -> JSONResponse | None:
    line = f"{request.scope.get('method')} {request.scope['path']}"
    if _OPEN.fullmatch(line) or (identity and (identity.role == "operator" or _FOR_VIEWERS.fullmatch(line))):
        return None
    who = f"the viewer {identity.name}" if identity else "no valid session or token"
    log.warning("Refused %.200r from %s: %s", line, client_address(request), who)
    if identity is None:
        return JSONResponse({"detail": _NOT_LOGGED_IN}, 401, CHALLENGE)
    return JSONResponse({"detail": f"{identity.name} is a viewer, and only an operator may change anything"}, 403)
