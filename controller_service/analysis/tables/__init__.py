"""Tables as instruments and spreadsheets write them."""

from controller_service.analysis.tables.table import Table, read_table

__all__ = ["Table", "read_table"]
