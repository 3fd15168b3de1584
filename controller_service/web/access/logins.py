"""Turns a password, a session or a token into a user, and limits how fast passwords can be tried."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from controller_service.web.access.hashing import hash_token, new_token, password_matches
from controller_service.web.access.users import Directory, Role

_WINDOW = 60.0  # s
_PER_NAME = 5  # from one address, so that a stranger elsewhere cannot lock an operator out
_PER_ADDRESS = 20
_IN_ALL = 100  # bounds the memory, and the time spent on hashes
SESSION_S = 12 * 3600
_SESSIONS_EACH = 20


class Attempt(NamedTuple):
    time: float
    address: str
    name: str


class TooManyAttempts(Exception):
    def __init__(self, wait_s: int) -> None:
        super().__init__(f"too many attempts to log in; try again in {wait_s} s")
        self.wait_s = wait_s


class Attempts:
    """An attempt counts from its start, so that many at once gain nothing."""

    def __init__(self) -> None:
        self._recent: deque[Attempt] = deque()

    def admit(self, attempt: Attempt) -> None:
        """Raises TooManyAttempts, and does not count that one."""
        while self._recent and self._recent[0].time <= attempt.time - _WINDOW:
            self._recent.popleft()
        from_there = [each for each in self._recent if each.address == attempt.address]
        for_name = [each for each in from_there if each.name == attempt.name]
        for counted, limit in ((for_name, _PER_NAME), (from_there, _PER_ADDRESS), (self._recent, _IN_ALL)):
            if len(counted) >= limit:
                raise TooManyAttempts(math.ceil(counted[0].time + _WINDOW - attempt.time))
        self._recent.append(attempt)

    def forgive(self, attempt: Attempt) -> None:
        if attempt in self._recent:
            self._recent.remove(attempt)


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
