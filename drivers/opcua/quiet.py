"""Keeps asyncua out of the log."""

import logging


def silence_asyncua() -> None:
    """Turn asyncua's logger off, unless someone has given it a level.

    It logs a traceback for each failure that it also raises: in an outage, one every cycle.
    """
    logger = logging.getLogger("asyncua")
    if logger.level == logging.NOTSET:
        logger.setLevel(logging.CRITICAL + 1)
