"""Requests, and their failures in words."""

import os
import ssl
from contextlib import suppress
from typing import Any, TypeVar

import httpx
from pydantic import TypeAdapter, ValidationError

from fermentd._errors import ServiceError, Unreachable
from fermentd._replies import Nearest

T = TypeVar("T")

_CONNECT_TIMEOUT = 5.0  # s
_EXAMPLE = "http://127.0.0.1:8000"


class Connection:
    """Each request has a socket of its own, so there is nothing to close and a restarted service is found again."""

    def __init__(self, url: str, token: str | None, ca: str | os.PathLike[str] | None, timeout: float) -> None:
        self.url = _checked(url)
        if token is not None and not (token.strip().isascii() and token.strip().isalnum()):
            raise ValueError("the token must be letters and digits, as `fermentd users token` prints it")
        self._headers = {} if token is None else {"Authorization": f"Bearer {token.strip()}"}
        self._timeout = timeout
        try:
            self._trust = ssl.create_default_context(cafile=ca)
        except OSError as error:
            raise ValueError(f"{ca} cannot be used as a CA: {error.strerror}; give a PEM certificate") from error

    def ask(self, shape: type[T], method: str, path: str, body: Any = None, *, stops: int | None = None) -> T:
        try:
            return TypeAdapter(shape).validate_json(self.send(method, path, body, stops=stops))
        except ValidationError as error:
            raise ServiceError(f"the answer of {self.url} is not one of this version of fermentd") from error

    def send(
        self, method: str, path: str, body: Any = None, *, patient: bool = False, stops: int | None = None
    ) -> bytes:
        """A `patient` request waits for as long as the service takes. A Stop after `stops` refuses it."""
        headers = self._headers | ({} if stops is None else {"Fermentd-Stops": str(stops)})
        timeout = httpx.Timeout(None if patient else self._timeout, connect=min(_CONNECT_TIMEOUT, self._timeout))
        try:  # no proxy from the environment: it would be shown the token, and cannot reach the lab's PC anyway
            with httpx.Client(headers=headers, verify=self._trust, timeout=timeout, trust_env=False) as client:
                response = client.request(method, f"{self.url}/api/v1{path}", json=body)
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise Unreachable(f"fermentd cannot be reached at {self.url} ({error}); {_advice(error)}") from None
        except httpx.RequestError as error:
            doubt = "" if method == "GET" else "; the command may have been carried out all the same"
            raise Unreachable(f"fermentd at {self.url} gave no answer ({error or 'timed out'}){doubt}") from None
        if not response.is_success:
            raise self._refusal(response)
        return response.content

    def _refusal(self, response: httpx.Response) -> ServiceError:
        status = response.status_code
        with suppress(ValueError, KeyError, TypeError):
            reply = response.json()
            detail = str(reply["detail"]) + ("; give the client a valid token=" if status == 401 else "")
            return ServiceError(detail, status, Nearest(**reply["nearest"]) if reply.get("nearest") else None)
        kind = Unreachable if status in (502, 503, 504) else ServiceError  # a proxy speaks for a service that is away
        return kind(f"{self.url} answered {status} {response.reason_phrase}; is fermentd running there?", status)


def _checked(url: str) -> str:
    with suppress(httpx.InvalidURL):
        parsed = httpx.URL(url)
        if parsed.userinfo:
            raise ValueError("the address must hold no name or password; give token= instead")
        if parsed.scheme in ("http", "https") and parsed.host:
            return str(parsed.copy_with(query=None, fragment=None)).rstrip("/")  # as copied from the console
    raise ValueError(f"{url!r} is not the address of a service; write one such as {_EXAMPLE}")


def _advice(error: Exception) -> str:
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return "give ca= the certificate that signed the service's, and use a host name that it lists"
    return "check that it is running, and the address and its http:// or https://"
