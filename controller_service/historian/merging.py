"""Adds to one SQLite database the runs and records of another. Doing it twice changes nothing."""

from pathlib import Path

from sqlalchemy import Engine, Table

from controller_service.historian import tables
from controller_service.historian.connections.engines import writing

# Each database has numbered its rows in its own way. These pair the numbers by what the rows say.
_RUNS = "(SELECT o.id AS old, n.id AS new FROM other.runs o JOIN main.runs n USING (name))"


def _pairs(table: str, *key: str) -> str:
    same = " AND ".join(f"n.{column} = o.{column}" for column in key)
    return (
        f"(SELECT o.id AS old, n.id AS new FROM other.{table} o JOIN {_RUNS} r ON r.old = o.run_id "
        f"JOIN main.{table} n ON n.run_id = r.new AND {same})"
    )


_COUNTS = _pairs("cell_counts", "imported_ms", "fingerprints")
_NUMBERS = {
    "run_id": _RUNS,
    "series_id": _pairs("series", "name"),
    "count_id": _COUNTS,
    "original_id": _pairs("originals", "sha256"),
}
_LATER_CHANGES = (
    "UPDATE main.runs SET ended_ms = (SELECT ended_ms FROM other.runs o WHERE o.name = runs.name) "
    "WHERE ended_ms IS NULL",
    "UPDATE main.cell_counts SET (withdrawn_ms, withdrawn_by) = (SELECT withdrawn_ms, withdrawn_by "
    f"FROM other.cell_counts c JOIN {_COUNTS} p ON p.old = c.id WHERE p.new = cell_counts.id) "
    "WHERE withdrawn_ms IS NULL",
)


def merge_into(engine: Engine, other: Path) -> None:
    """Both must have the newest schema."""
    with writing(engine) as connection:
        connection.exec_driver_sql("ATTACH ? AS other", (str(other),))
        in_order = tables.metadata.tables.values()  # as declared: samples need their series, but have no foreign key
        for statement in (*map(_copying, in_order), *_LATER_CHANGES):
            connection.exec_driver_sql(statement)


def _copying(table: Table) -> str:
    columns = [name for name in table.c.keys() if name != "id"]  # noqa: SIM118
    values = [f"{name}.new" if name in _NUMBERS else f"t.{name}" for name in columns]
    joins = [f"LEFT JOIN {_NUMBERS[name]} {name} ON {name}.old = t.{name}" for name in columns if name in _NUMBERS]
    new = f"WHERE t.id NOT IN (SELECT old FROM {_COUNTS})" if table is tables.cell_counts else ""  # it has no key
    return (
        f"INSERT OR {'REPLACE' if table is tables.rollups else 'IGNORE'} INTO main.{table.name} ({', '.join(columns)}) "
        f"SELECT {', '.join(values)} FROM other.{table.name} t {' '.join(joins)} {new} "
        f"{'ORDER BY t.id' if 'id' in table.c else ''}"
    )
