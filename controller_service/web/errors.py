"""Every refusal is a 4xx whose `detail` is one text that says why."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from fastapi import FastAPI, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from sqlalchemy.exc import SQLAlchemyError

from controller_service.control.controller import Infeasible
from controller_service.core.failures import Refused
from controller_service.core.key_errors import look_up
from controller_service.historian.database import cause
from controller_service.historian.reading.queries import NoSuchRun
from controller_service.historian.samples.count_store import AlreadyImported
from controller_service.historian.samples.counts import NoSuchCount

T = TypeVar("T")


class _Refusal(Exception):
    def __init__(self, status: int, reply: dict[str, Any]) -> None:
        self.response = JSONResponse(reply, status)


@contextmanager
def refusals(wrong_moment: int = 409) -> Iterator[None]:
    """Answer 422 to a command that is wrong in itself, and `wrong_moment` to one that does not fit the mode."""
    try:
        yield
    except ValueError as error:
        reply: dict[str, Any] = {"detail": str(error)}
        if isinstance(error, Infeasible) and error.nearest:
            reply["nearest"] = {"target": error.nearest.target, "duration_h": error.nearest.duration_h}
        raise _Refusal(wrong_moment if isinstance(error, Refused | AlreadyImported) else 422, reply) from error


def named(name: str, known: Mapping[str, T], kind: str) -> T:
    """Return what a part of the path names, or answer 404."""
    try:
        return look_up(name, known, kind)
    except ValueError as error:
        raise HTTPException(404, str(error)) from error


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(_Refusal)
    async def refused(_request: Request, error: _Refusal) -> JSONResponse:
        return error.response

    @app.exception_handler(NoSuchRun)
    @app.exception_handler(NoSuchCount)
    async def not_found(_request: Request, error: ValueError) -> JSONResponse:
        return JSONResponse({"detail": str(error)}, 404)

    @app.exception_handler(SQLAlchemyError)
    async def database_away(_request: Request, error: SQLAlchemyError) -> JSONResponse:
        return JSONResponse({"detail": f"the historian cannot be used: {cause(error)}"}, 503)

    @app.exception_handler(RequestValidationError)
    async def invalid(_request: Request, error: RequestValidationError) -> JSONResponse:
        return JSONResponse({"detail": "; ".join(_in_words(each) for each in error.errors())}, 422)


def _in_words(error: dict[str, Any]) -> str:
    if error["type"] == "json_invalid" or tuple(error["loc"]) == ("body",):
        return "the body must be a JSON object, sent as application/json"
    return f"{'.'.join(map(str, error['loc'][1:]))}: {error['msg']}"
