"""How a call fails."""

from fermentd._replies import Nearest


class ServiceError(Exception):
    """The service did not do what was asked. `detail` says why.

    `nearest` is the closest feasible transition, if one was refused and there is one.
    """

    def __init__(self, detail: str, status: int | None = None, nearest: Nearest | None = None) -> None:
        super().__init__(detail)
        self.detail = detail
        self.status = status  # of HTTP
        self.nearest = nearest


class Unreachable(ServiceError):
    """There was no answer."""
