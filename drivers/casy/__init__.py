"""Reads the exports of CASY cell counters, and turns their measurements into cell counts."""

from drivers.casy.counting import CellCount, count_cells
from drivers.casy.errors import CasyError
from drivers.casy.measurement import Measurement, SizeRange
from drivers.casy.reader import parse_casy, read_casy
from drivers.casy.writer import format_raw

__all__ = ["CasyError", "CellCount", "Measurement", "SizeRange", "count_cells", "format_raw", "parse_casy", "read_casy"]
