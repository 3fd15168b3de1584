"""A client of a running fermentd service, for notebooks and scripts."""

from fermentd._client import Client
from fermentd._errors import ServiceError, Unreachable
from fermentd._replies import Preview, Run, Status

__all__ = ["Client", "Preview", "Run", "ServiceError", "Status", "Unreachable"]
