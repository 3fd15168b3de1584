"""Turns a password, a session or a token into a user."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass

from controller_service.web.access.attempts import Attempt, Attempts
from controller_service.web.access.hashing import hash_token, new_token, password_matches
from controller_service.web.access.users import Directory, Role

SESSION_S = 12 * 3600
_SESSIONS_EACH = 20


@dataclass(frozen=True)
class Identity:
    name: str
    role: Role


@dataclass(frozen=True)
class _Session:
    name: str
    password: str  # its hash at the time, so that a new password ends the session
    ends: float


class Logins:
    """Sessions are kept in memory, and end with the service."""

    def __init__(self, directory: Directory, now: Callable[[], float] = time.monotonic) -> None:
        self._directory = directory
        self._now = now
        self._attempts = Attempts()
        self._sessions: dict[str, _Session] = {}
        self._hashing = asyncio.Lock()  # one at a time leaves a core to the control loops

    async def log_in(self, name: str, password: str, address: str) -> str | None:
        """Return a new session's secret, or None if name or password is wrong. Raises TooManyAttempts."""
        attempt = Attempt(self._now(), address, name)
        self._attempts.admit(attempt)
        account = self._directory.current().get(name)
        async with self._hashing:
            matches = await asyncio.to_thread(password_matches, password, account.password if account else None)
        if not (account and matches):
            return None
        self._attempts.forgive(attempt)
        theirs = [key for key, session in self._sessions.items() if session.name == name]
        if len(theirs) >= _SESSIONS_EACH:
            del self._sessions[theirs[0]]
        secret = new_token()
        self._sessions[hash_token(secret)] = _Session(name, account.password, self._now() + SESSION_S)
        return secret

    def log_out(self, secret: str) -> None:
        self._sessions.pop(hash_token(secret), None)

    def by_session(self, secret: str) -> Identity | None:
        session = self._sessions.get(hash_token(secret))
        if session is None or self._now() >= session.ends:
            return None
        account = self._directory.current().get(session.name)
        return Identity(session.name, account.role) if account and account.password == session.password else None

    def by_token(self, token: str) -> Identity | None:
        hashed = hash_token(token)
        for name, account in self._directory.current().items():
            if hashed in account.tokens.values():
                return Identity(name, account.role)
        return None
