"""`fermentd safe`."""

from typing import Annotated

import typer


def safe(configs: Annotated[list[str], typer.Argument(metavar="CONFIG...", help="One per reactor.")]) -> None:
    """Write every output's safe value, with no service running. One that fails holds up no other."""
    from controller_service.service.safe_values import make_safe

    make_safe(configs)
