"""Reads the `.raw` exports of CASY cell counters."""

from drivers.casy.errors import CasyError
from drivers.casy.measurement import Measurement, SizeRange
from drivers.casy.reader import parse_casy, read_casy

__all__ = ["CasyError", "Measurement", "SizeRange", "parse_casy", "read_casy"]
