"""A stored run to import cell counts into."""

from datetime import timedelta

from controller_service.historian.reading.queries import find_run
from controller_service.historian.records import RunEnded, RunStarted
from controller_service.historian.samples.counts import list_counts
from controller_service.historian.writing.store import store
from tests.drivers.casy.exports import MEASURED
from tests.support.records.stored import events_of

START_MS = round(1000 * (MEASURED - timedelta(hours=2)).timestamp())  # 2025-07-23 10:30 UTC


def add_run(engine, name="tank-1", hours=None):
    ended = [RunEnded(name, START_MS + hours * 3_600_000)] if hours else []
    store(engine, [RunStarted(name, "tank", START_MS, "", {}, False), *ended])


def stored_counts(engine):
    with engine.connect() as connection:
        return list_counts(connection, find_run(connection))


def stored_events(engine):
    with engine.connect() as connection:
        return [(event.kind, event.user) for event in events_of(connection, find_run(connection))]
