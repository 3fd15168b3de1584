from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import create_engine, func, select

from controller_service.core.bundled_files import bundled_folder
from controller_service.historian import tables
from controller_service.historian.database import open_database
from controller_service.historian.reading.queries import find_run
from controller_service.historian.samples.count_store import AlreadyImported, import_count, withdraw_count
from controller_service.historian.samples.counts import NoSuchCount, counts_after
from drivers.casy.sample import Export, count_sample
from tests.drivers.casy.exports import MEASURED, raw
from tests.support.records.counts import add_run, stored_counts, stored_events

NOW = MEASURED + timedelta(days=1)


@pytest.fixture
def engine(engine):
    add_run(engine, hours=5)
    return engine


def sample(*cells, hours=0, **options):
    files = [Export.parse(f"{each}.raw", raw({300: each})) for each in cells]
    return count_sample(files, MEASURED + timedelta(hours=hours), **options)


def add(engine, counted, run="tank-1"):
    return import_count(engine, run, counted, "day shift", NOW)


def test_counts_after_an_id_come_back_whole_in_the_order_of_import(engine):
    add_run(engine, "tank-2")
    samples = [sample(1), sample(20, 21, hours=1), sample(3, hours=-1, extra_dilution=2), sample(4)]
    for each in samples:
        add(engine, each)
    assert add(engine, samples[1], "tank-2").is_new
    withdraw_count(engine, "tank-1", 4, "night shift", NOW)
    with engine.connect() as connection:
        found = counts_after(connection, find_run(connection, "tank-1"), 1)
    assert found == [(2, samples[1].count), (3, samples[2].count)]


def test_the_same_file_from_several_threads_is_stored_once(engine):
    counted = sample(100)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: add(engine, counted), range(4)))
    assert sorted(each.is_new for each in results) == [False, False, False, True]
    assert stored_events(engine) == [("count", "day shift")]


def test_a_measurement_returns_with_other_options_only_after_a_withdrawal(engine):
    add(engine, sample(100))
    for other in (sample(100, hours=-1), sample(100, extra_dilution=2), sample(100, 101)):
        with pytest.raises(AlreadyImported, match=r"count 1.*withdraw"):
            add(engine, other)
    for user in ("night shift", "too late"):
        withdraw_count(engine, "tank-1", 1, user, NOW)
    add(engine, sample(100, extra_dilution=2))
    assert [(c.cells_per_ml, c.withdrawn_by) for c in stored_counts(engine)] == [(1e5, "night shift"), (2e5, None)]
    assert stored_events(engine) == [("count", "day shift"), ("count-withdrawn", "night shift"), ("count", "day shift")]
    with engine.connect() as connection:
        assert connection.scalar(select(func.count()).select_from(tables.originals)) == 1


def test_a_count_cannot_be_withdrawn_through_another_run(engine):
    add(engine, sample(100))
    add_run(engine, "tank-2")
    with pytest.raises(NoSuchCount):
        withdraw_count(engine, "tank-2", 1, "night shift", NOW)


@pytest.mark.parametrize(
    ("hours", "message"), [(-2.01, "began 2025-07-23 10:30:00 UTC"), (3.01, "ended 2025-07-23 15:30"), (25, "future")]
)
def test_a_sampling_time_outside_the_run_is_refused(engine, hours, message):
    with pytest.raises(ValueError, match=message):
        add(engine, sample(100, hours=hours))
    assert stored_counts(engine) == stored_events(engine) == []


def test_a_run_in_a_database_of_the_first_schema_takes_counts(tmp_path):
    old, config = create_engine(f"sqlite:///{tmp_path / 'old.db'}"), Config()
    config.set_main_option("script_location", str(bundled_folder("migrations")))
    with old.begin() as config.attributes["connection"]:
        command.upgrade(config, "0001")
    add_run(old)
    old.dispose()
    with open_database(str(tmp_path / "old.db"), create=False) as engine:
        assert add(engine, sample(100)).entry.time_h == 2
