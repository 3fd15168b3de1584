from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from controller_service.historian.backup import back_up
from controller_service.historian.database import open_database
from controller_service.historian.reading.queries import find_run
from controller_service.historian.records import RunStarted
from controller_service.historian.samples.notes import RunSpan, note_event
from controller_service.historian.samples.offline import (
    OfflineResult,
    add_measurement,
    list_measurements,
    withdraw_measurement,
)
from controller_service.historian.writing.store import store
from tests.support.records.stored import events_of

START = datetime(2025, 7, 3, 12, tzinfo=UTC)
START_MS, NOW = 1000 * int(START.timestamp()), START + timedelta(hours=9)
TEXT = 'Süd 🧫\r\n"quoted" \\u0000 '


@pytest.fixture
def run(engine):
    units = {"biomass": "g/L", "estimate.substrate": "g/L", "temperature": "degC", "pH": "pH"}
    store(engine, [RunStarted("tank-1", "tank", START_MS, "", units, False)])
    with engine.connect() as connection:
        return find_run(connection)


def test_entries_and_their_audit_trail_reach_a_backup(engine, run, tmp_path):
    store(engine, [note_event(RunSpan("tank", "tank-1", START_MS, None), TEXT, START, "day shift", NOW)])
    findings = [("temperature", 303.15, "K"), ("ph", 5, "pH"), ("glucose", 2, "mM"), ("plate count", 3e7, "CFU/mL")]
    for hours, finding in zip((4, 3, 2, 1), findings, strict=True):
        add_measurement(engine, run, OfflineResult(*finding, TEXT), START + timedelta(hours=hours), "day shift", NOW)
    for _ in range(2):
        withdraw_measurement(engine, run, 2, "night shift", NOW)
    back_up(engine, tmp_path / "copy.db")
    with open_database(str(tmp_path / "copy.db")) as copy, copy.connect() as connection:
        entries, (note, *_, last_added, withdrawal) = list_measurements(connection, run), events_of(connection, run)
    assert [(each.number, each.time_h, each.withdrawn, each.signal, each.signal_value) for each in entries] == [
        (4, 1, False, None, None),
        (3, 2, False, None, None),  # a molar concentration cannot be drawn on g/L
        (2, 3, True, "pH", 5),
        (1, 4, False, "temperature", pytest.approx(30)),
    ]
    assert {note.message, *(each.note for each in entries)} == {TEXT}
    assert last_added.details["entered_at"] == "2025-07-03T21:00:00.000+00:00"
    assert (withdrawal.user, withdrawal.message) == ("night shift", "Withdrew measurement 2, ph: 5 pH")


def test_measurements_entered_at_once_get_a_number_each(engine, run):
    with ThreadPoolExecutor(4) as pool:
        entries = pool.map(lambda n: add_measurement(engine, run, OfflineResult("pH", n, ""), None, "a", NOW), range(8))
        assert sorted(each.number for each in entries) == list(range(1, 9))
