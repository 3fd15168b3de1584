"""Logging in and out."""

import logging
from typing import Annotated

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, Field

from controller_service.web.access.logins import SESSION_S, Logins, TooManyAttempts
from controller_service.web.access.roles import CHALLENGE, client_address, cookie_name
from controller_service.web.access.users import Role
from controller_service.web.requests.bodies import Body

router = APIRouter(prefix="/api/v1/session", tags=["access"])
log = logging.getLogger(__name__)


class LoginBody(Body):
    name: Annotated[str, Field(max_length=64)]
    password: str


class SessionReply(BaseModel):
    name: str | None
    """null if the service has no users."""
    role: Role


@router.get("")
async def read_session(request: Request) -> SessionReply:
    identity = request.state.identity
    return SessionReply(name=identity.name if request.app.state.logins else None, role=identity.role)


@router.post("")
async def log_in(request: Request, body: LoginBody, response: Response) -> SessionReply:
    """Set a session cookie."""
    logins, address = _logins(request), client_address(request)
    try:
        secret = await logins.log_in(body.name, body.password, address)
    except TooManyAttempts as error:
        log.warning("Refused a log-in as %r from %s: too many attempts", body.name, address)
        raise HTTPException(429, str(error), {"Retry-After": str(error.wait_s)}) from error
    if secret is None or (identity := logins.by_session(secret)) is None:
        log.warning("Refused a log-in as %r from %s: wrong name or password", body.name, address)
        raise HTTPException(401, "the name or the password is wrong", CHALLENGE)
    log.info("%s logged in from %s as %s", identity.name, address, identity.role)
    # Behind a proxy, only the Origin shows that the browser uses TLS.
    secure = request.scope["scheme"] == "https" or request.headers.get("origin", "").startswith("https:")
    response.set_cookie(cookie_name(request), secret, SESSION_S, secure=secure, httponly=True, samesite="strict")
    return SessionReply(name=identity.name, role=identity.role)


@router.delete("")
async def log_out(request: Request, response: Response) -> None:
    _logins(request).log_out(request.cookies.get(cookie_name(request), ""))
    response.delete_cookie(cookie_name(request), httponly=True, samesite="strict")
    log.info("%s logged out from %s", request.state.identity.name, client_address(request))


def _logins(request: Request) -> Logins:
    logins: Logins | None = request.app.state.logins
    if logins is None:
        raise HTTPException(409, "this service has no users, and needs no log-in")
    return logins
