import asyncio
import json

import pytest
from pytest import approx

from controller_service.historian.cells import as_datetime
from controller_service.historian.database import open_database
from controller_service.historian.records import RunStarted
from controller_service.historian.samples.count_store import import_count, withdraw_count
from controller_service.historian.writing.store import store
from controller_service.runtime.cell_counts import database_watch as count_watch
from controller_service.runtime.recovery.state import capture, recover
from tests.support.bench import bench, in_virtual_time
from tests.support.records.cells import sample_of


@pytest.fixture
def engine(tmp_path, monkeypatch):
    monkeypatch.setattr(count_watch, "in_daemon_thread", lambda work, _: asyncio.to_thread(work))  # for virtual time
    with open_database(str(tmp_path / "history.db")) as engine:
        yield engine


def now(rig):
    return as_datetime(round(1000 * rig.clock.utc()))


async def count(rig, engine, seed, **options):
    store(engine, [each for each in rig.records if isinstance(each, RunStarted)])
    await asyncio.sleep(60)
    sample = sample_of(rig.reactor.station.observer.draw_sample(), seed, now(rig), **options)
    import_count(engine, rig.reactor.run.name, sample, "test", now(rig))


async def look(rig, engine):
    await count_watch.CountWatch(rig.reactor.station, engine).look()
    await asyncio.sleep(60)
    return [each.message for each in rig.events("count-estimate")]


def used(rig):
    return {key: time_h for key, time_h, *_ in rig.reactor.loops[0].state()["estimator"]["ledger"]["entries"]}


@in_virtual_time
async def test_after_a_recovery_only_what_changed_meanwhile_reaches_the_estimator(engine):
    async with bench("yeast-2l-cells") as rig:
        await count(rig, engine, 1, extra_dilution=10)  # refused
        await count(rig, engine, 2)
        await count(rig, engine, 3)
        await look(rig, engine)
        before = used(rig)
        await count(rig, engine, 4)
        saved = json.loads(json.dumps(capture(rig.reactor))) | {"outdated": False}
        withdraw_count(engine, rig.reactor.run.name, 3, "test", now(rig))
    async with bench("yeast-2l-cells", start=False) as rig:
        rig.clock.skip(saved["saved"] - rig.clock.utc())
        recover(rig.reactor, saved, saved["saved"])
        withdrawn, added = await look(rig, engine)
        assert "no longer uses count 3" in withdrawn and "uses count 4" in added
        assert used(rig).keys() == {2, 4} and used(rig)[2] == before[2]
        assert not [each for each in rig.records if "does not use" in getattr(each, "message", "")]


@in_virtual_time
async def test_an_estimator_that_starts_again_ignores_earlier_samples_and_places_later_ones(engine):
    async with bench("yeast-2l-cells") as rig:
        await asyncio.sleep(300)
        await count(rig, engine, 1)
        await asyncio.sleep(1)
        rig.reactor.loops[0].estimator_runner.reset()
        await asyncio.sleep(120)
        await count(rig, engine, 2)
        await asyncio.sleep(240)
        [message] = await look(rig, engine)
        assert "uses count 2" in message and not rig.alarms
        assert used(rig) == {2: approx(180 / 3600, abs=10 / 3600)}


@in_virtual_time
async def test_a_count_that_gets_the_id_of_one_lost_in_a_restore_takes_its_place(engine):
    async with bench("yeast-2l-cells") as rig:
        watch = count_watch.CountWatch(rig.reactor.station, engine)
        await count(rig, engine, 1)
        await watch.look()
        with engine.begin() as connection:
            for table in ("cell_count_files", "cell_counts"):
                connection.exec_driver_sql(f"DELETE FROM {table}")
        await count(rig, engine, 2)
        await watch.look()
        await asyncio.sleep(60)
        _, withdrawn, added = [each.message for each in rig.events("count-estimate")]
        assert "no longer uses count 1" in withdrawn and "uses count 1" in added
