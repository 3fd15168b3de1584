import asyncio
import os
import threading
from datetime import timedelta

import pytest

from controller_service.historian.database import open_database
from controller_service.historian.samples.count_store import withdraw_count
from controller_service.runtime.cell_counts import casy_watch
from controller_service.runtime.cell_counts.casy_folder import CasyFolder
from controller_service.runtime.run_log import Run
from controller_service.settings.loading import ConfigError, load_config, parse_config
from controller_service.settings.sections.casy import CasyTable
from tests.drivers.casy.exports import MEASURED, raw, txt_export
from tests.support.bench import bench, edited
from tests.support.records.counts import START_MS, add_run, stored_counts, stored_events

NOW = MEASURED + timedelta(hours=1)
GOOD = raw({50: 40, 300: 100})


@pytest.fixture
def engine(tmp_path):
    with open_database(str(tmp_path / "history.db")) as engine:
        add_run(engine)
        yield engine


@pytest.fixture
def watch(engine, tmp_path):
    """Gives a function that looks at the folder several times, and returns the problems."""

    def start(**settings):
        folder = CasyFolder(CasyTable(folder=tmp_path, **settings), engine)
        return lambda times=8, now=NOW: [folder.look(Run("tank-1", START_MS, 0.0), now) for _ in range(times)][-1]

    return start


def test_a_file_is_imported_once_with_the_folders_options(watch, engine, tmp_path):
    (tmp_path / "r1-blank.raw").write_bytes(raw({300: 10}))
    (tmp_path / "r2-a.raw").write_bytes(raw({300: 7}))
    for name in ("R1-a.RAW", "r1-copy.raw"):
        (tmp_path / name).write_bytes(GOOD)
    options = {"delay": "15 min", "extra_dilution": 2, "blank": tmp_path / "r1-blank.raw", "debris_cutoff": "2 um"}
    assert watch(pattern="R1-*", **options)() == {}
    [count] = stored_counts(engine)
    assert (count.cells_per_ml, count.time_h) == (pytest.approx(180e3), 1.75)
    assert stored_events(engine) == [("count", "watched folder")]


def test_a_half_written_file_is_waited_for(watch, engine, tmp_path):
    look, whole = watch(), GOOD + raw({300: 150})
    for size, looks in ((0, 3), (5000, 6), (len(GOOD), 1), (len(whole) - 30, 3)):
        (tmp_path / "a.raw").write_bytes(whole[:size])
        assert (look(looks), stored_counts(engine)) == ({}, [])
    (tmp_path / "a.raw").write_bytes(whole)
    look(2)
    assert stored_counts(engine)[0].replicates == [140e3, 150e3]


def test_a_bad_file_is_named_until_it_is_mended_and_blocks_no_other(watch, engine, tmp_path):
    for name, content in {"a.raw": GOOD[:5000], "b.csy": bytes(9), "c.raw": raw({9: 9}), "notes.docx": b"x"}.items():
        (tmp_path / name).write_bytes(content)
    problems = (look := watch())()
    assert (list(problems), len(stored_counts(engine))) == (["a.raw", "b.csy"], 1)
    assert "cut off" in problems["a.raw"]
    (tmp_path / "a.raw").write_bytes(GOOD)
    (tmp_path / "b.csy").unlink()
    assert (look(), len(stored_counts(engine))) == ({}, 2)


def test_files_from_before_the_run_are_left_alone(watch, engine, tmp_path):
    (tmp_path / "copied.raw").write_bytes(raw({300: 1}, MEASURED - timedelta(days=1)))
    (tmp_path / "old.raw").write_bytes(b"damaged")
    os.utime(tmp_path / "old.raw", (0, START_MS / 1000 - 1))
    assert (watch()(), stored_counts(engine)) == ({}, [])


def test_a_withdrawn_count_does_not_come_back(watch, engine, tmp_path):
    (tmp_path / "a.raw").write_bytes(GOOD)
    watch()()
    withdraw_count(engine, "tank-1", 1, "night shift", NOW)
    assert (watch(extra_dilution=2)(), len(stored_counts(engine))) == ({}, 1)


def test_a_file_from_a_clock_that_is_ahead_is_imported_when_its_time_has_come(watch, engine, tmp_path):
    (tmp_path / "a.raw").write_bytes(GOOD)
    look = watch()
    assert "future" in look(now=MEASURED - timedelta(minutes=2))["a.raw"]
    assert (look(1), len(stored_counts(engine))) == ({}, 1)


def test_a_txt_export_needs_the_instruments_time_zone(watch, engine, tmp_path):
    (tmp_path / "a.TXT").write_bytes(txt_export().encode("latin-1"))
    assert "set `timezone`" in watch()()["a.TXT"]
    assert watch(timezone="Europe/Berlin")() == {}
    assert stored_counts(engine)[0].sampled_at.isoformat() == "2025-07-23T12:12:55+00:00"


def test_the_folder_counts_from_the_config_and_a_wrong_zone_is_named(tmp_path):
    text = load_config("yeast-2l").text + '\n[casy]\nfolder = "counts"\n'
    assert parse_config(text, folder=tmp_path).plan().casy.folder == tmp_path / "counts"
    with pytest.raises(ConfigError, match=r"casy\.timezone.*Europe/Berlin"):
        parse_config(text + 'timezone = "Berlin"')


async def test_a_share_that_hangs_or_is_missing_raises_an_alarm_and_holds_up_nothing(engine, tmp_path, monkeypatch):
    answer, look = threading.Event(), CasyFolder.look
    monkeypatch.setattr(CasyFolder, "look", lambda *arguments: answer.wait(60) and look(*arguments))
    monkeypatch.setattr(casy_watch, "_NO_ANSWER", 0.01)
    config = edited("yeast-2l", append=f"\n[casy]\nfolder = '{tmp_path / 'share'}'\nperiod = '10 ms'\n")

    async def alarm_is(wanted):
        while not wanted(harness.alarms.get("casy-folder", "")):
            await asyncio.sleep(0.01)

    async with (
        asyncio.timeout(60),
        bench(config, start=False) as harness,
        casy_watch.watching_casy_folders([harness.reactor.station], engine),
    ):
        await alarm_is(lambda text: "does not answer" in text)
        answer.set()
        await alarm_is(lambda text: "share cannot be read" in text)
        (tmp_path / "share").mkdir()
        await alarm_is(lambda text: not text)
