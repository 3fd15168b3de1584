"""A controller, with the table that it was built from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from controller_service.control.controller import Controller


@dataclass(frozen=True)
class ControllerChoice:
    table: Mapping[str, Any]  # as written, with its `type`
    controller: Controller
    fresh: Mapping[str, Any]  # its state before it has ever stepped
