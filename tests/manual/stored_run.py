"""Gives a page a historian whose run 1 lasted a day, from 2025-07-23 12:30+02:00."""

from controller_service.historian.database import open_database
from tests.support.records.counts import add_run

if __name__ == "__main__":
    with open_database("fermentd.db") as engine:
        add_run(engine, hours=24)
