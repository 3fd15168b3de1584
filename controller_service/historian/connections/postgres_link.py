"""A connection to PostgreSQL that gives up on a silent server. Only this module needs psycopg."""

import time
from typing import Any, TypeVar

import psycopg
from psycopg.abc import PQGen

T = TypeVar("T")


class PostgresLink(psycopg.Connection[Any]):
    """A frozen server enforces no time limit of its own, and its machine still answers keep-alives."""

    longest_silence = float("inf")  # s

    def wait(self, gen: PQGen[T], *args: Any, **kwargs: Any) -> T:
        return super().wait(self._until_silent(gen), *args, **kwargs)

    def _until_silent(self, exchange: PQGen[T]) -> PQGen[T]:
        """psycopg resumes an exchange ten times a second, and says whether the socket is ready."""
        heard_at = time.monotonic()
        try:
            awaited = next(exchange)
            while True:
                if ready := (yield awaited):
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > self.longest_silence:
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"the server has not answered for {self.longest_silence:g} s")
                awaited = exchange.send(ready)
        except StopIteration as end:
            result: T = end.value
            return result
