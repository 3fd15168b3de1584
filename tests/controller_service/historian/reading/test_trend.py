import math
import random
import statistics

import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import insert, select

from controller_service.core.bundled_files import bundled_folder
from controller_service.historian import tables
from controller_service.historian.connections.engines import make_engine
from controller_service.historian.database import open_database, writing
from controller_service.historian.reading.trend import trend_of
from controller_service.historian.records import RunStarted, Sample, Samples
from controller_service.historian.writing.store import store
from drivers.contract import Quality

START = 1_700_000_100_000  # a multiple of 5 min
STARTED = RunStarted("tank-1", "tank", START, "", {"flow": "mL/min"}, False)


def readings():
    """An hour at 5 s, with a gap and a stretch of bad values."""
    draw = random.Random(1)
    return {
        START + 1000 * second: Sample(draw.gauss(0, 1), Quality.BAD if 900 < second < 1700 else Quality.GOOD)
        for second in range(0, 3600, 5)
        if not 2000 < second < 2700
    } | {START + 7000: Sample(math.nan), START + 299_999: Sample(99.0), START + 3_000_000: Sample(-99.0)}


def check_trends(engine, samples):
    """Each slice must summarise exactly the samples between its time and the next slice's."""
    for start, end, points in [
        (START, START + 3_600_000, 6),
        (START + 299_999, START + 3_000_000, 7),
        (START + 300_000, START + 2_999_999, 100),
        (START + 12_345, START + 345_678, 1),
        (START + 12_345, START + 345_678, 800),
        (START, START + 3_600_000_000_000, 1),
    ]:
        with engine.connect() as connection:
            trend = trend_of(connection, 1, start, end, points)
        assert trend.time_ms[0] == min(time for time in samples if time >= start)
        assert len(trend.time_ms) <= points
        for first, low, mean, high, stop in zip(*trend, [*trend.time_ms[1:], end + 1], strict=True):
            inside = {time: sample for time, sample in samples.items() if first <= time < stop}
            good = [value for value, quality in inside.values() if quality == Quality.GOOD and math.isfinite(value)]
            expected = (min(good), pytest.approx(statistics.fmean(good)), max(good)) if good else (None, None, None)
            assert (low, mean, high) == expected
            assert max(inside) - first <= 2 * (end - start) / points


def test_trends_stay_exact_when_samples_come_late_and_twice(engine):
    records = [Samples("tank-1", time, {"flow": sample}) for time, sample in readings().items()]
    random.Random(2).shuffle(records)
    store(engine, [STARTED])
    for batch in (records[:300], records[:300], records[200:-3], records[-3:]):
        store(engine, batch)
    check_trends(engine, readings())


def test_samples_from_before_there_were_rollups_get_them(location):
    old, config = make_engine(location), Config()
    config.set_main_option("script_location", str(bundled_folder("migrations")))
    with writing(old) as config.attributes["connection"]:
        command.upgrade(config, "0001")
    store(old, [STARTED])
    rows = [
        (1, time, None if math.isnan(value) else value, tables.QUALITIES.index(quality))
        for time, (value, quality) in readings().items()
    ]
    with writing(old) as connection:
        connection.execute(insert(tables.samples).values(rows))
    old.dispose()
    with open_database(location) as engine:
        check_trends(engine, readings())
        with engine.connect() as connection:
            assert set(connection.scalars(select(tables.rollups.c.width_ms))) == {20_000, 300_000}


def test_absurd_readings_are_stored_and_shown(engine):
    store(engine, [STARTED, *(Samples("tank-1", START + n, {"flow": Sample(1.7e308)}) for n in range(3))])
    with engine.connect() as connection:
        assert trend_of(connection, 1, START, START + 600_000, 1) == ([START], [1.7e308], [1.7e308], [1.7e308])
