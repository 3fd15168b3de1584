"""On both kinds of database."""

import asyncio
import multiprocessing

import pandas as pd
import pytest

from controller_service.reporting.worker import NotMade, Order, make_in_child
from tests.reports import cycle, event, record, report_of

CONFIG = 'loops.feed.period = "1 min"'


async def never():
    return False


def test_a_run_is_reported(engine):
    records = [cycle(60 * minute, {"level": 2.5, "setpoint.level": 2.0}) for minute in range(60)]
    record(engine, {"level": "L", "setpoint.level": "L"}, [*records, event(36, "note", "Foam")], CONFIG, end=3600)
    report = report_of(engine)
    assert report.rows["tracking"][0][:5] == ["Level", "measured", "1 h", "60", "0.5"]
    assert report.rows["notes"] == [["0.010", "2025-06-15 15:07:16", "olga", "Foam"]]


async def test_a_child_process_reads_the_same_database(engine, tmp_path):
    record(engine, {"level": "L"}, [cycle(0, {"level": 2.5}), event(36, "note", "Foam")])
    url = engine.url.render_as_string(hide_password=False)
    await make_in_child(Order(url, "run-1", "xlsx", tmp_path / "run.xlsx", None), never)
    sheets = pd.read_excel(tmp_path / "run.xlsx", sheet_name=None)
    assert (list(sheets["Samples"]["level"]), list(sheets["Notes"]["note"])) == ([2.5], ["Foam"])


async def test_a_child_that_fails_says_why(tmp_path):
    with pytest.raises(NotMade, match="the historian cannot be used"):
        await make_in_child(Order(str(tmp_path / "gone" / "a.db"), "run-1", "html", tmp_path / "a.html", None), never)


async def test_a_child_is_ended_when_nobody_waits_for_it(tmp_path):
    order, children = Order(str(tmp_path / "a.db"), "run-1", "html", tmp_path / "a.html", None), []

    async def gone():
        children.extend(multiprocessing.active_children())
        return True

    async def cancelled():
        await gone()
        raise asyncio.CancelledError

    for abandoned, error in ((gone, NotMade), (cancelled, asyncio.CancelledError)):
        with pytest.raises(error):
            await make_in_child(order, abandoned)
    assert [bool(child.exitcode) for child in children] == [True, True]
