"""What pymodbus may log."""

import logging


def quieten_pymodbus() -> None:
    """Stop its hex dump on every fault, which is raised in plain words anyway. A level set on purpose is kept."""
    logger = logging.getLogger("pymodbus")
    if logger.level == logging.NOTSET:
        logger.setLevel(logging.CRITICAL)
