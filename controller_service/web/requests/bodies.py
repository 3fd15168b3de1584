"""The base of every request body."""

from pydantic import ConfigDict

from drivers.settings import Settings


class Body(Settings):
    """Unknown keys are refused, and `true` or "5" is not taken for a number."""

    model_config = ConfigDict(strict=True)
