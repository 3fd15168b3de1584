from datetime import timedelta

import pytest
from sqlalchemy import event, select

from controller_service.cli.app import main
from controller_service.historian import tables
from controller_service.historian.backup import back_up
from controller_service.historian.database import open_database, writing
from controller_service.historian.records import RunStarted, Sample, Samples
from controller_service.historian.samples.count_store import import_count
from controller_service.historian.writing.store import store
from drivers.casy.sample import Export, count_sample
from tests.drivers.casy.exports import MEASURED, raw
from tests.support.records.counts import START_MS


def run(name):
    samples = (Samples(name, START_MS + 1000 * n, {"flow": Sample(n / 7)}) for n in range(30))
    return [RunStarted(name, "tank", START_MS, "", {"flow": "mL/min"}, False), *samples]


def contents(engine):
    with engine.connect() as connection:
        return {
            name: connection.execute(select(table).order_by(*table.primary_key)).all()
            for name, table in tables.metadata.tables.items()
        }


def backup_status(destination):
    with pytest.raises(SystemExit) as ended:
        main(["backup", str(destination)])
    return ended.value.code


def test_a_backup_holds_every_table_but_no_write_in_progress(engine, location, tmp_path, monkeypatch):
    store(engine, run("tank-1"))
    sample = count_sample([Export.parse("a.raw", raw({300: 100}))], MEASURED)
    import_count(engine, "tank-1", sample, "day shift", MEASURED + timedelta(hours=1))
    before = contents(engine)
    assert all(before.values())
    monkeypatch.setenv("FERMENTD_DATABASE", location)
    with writing(engine) as connection:
        connection.execute(tables.samples.delete())
        assert backup_status(tmp_path / "copy.db") == 0
    with open_database(str(tmp_path / "copy.db"), create=False) as copy:
        assert contents(copy) == before
        store(copy, run("tank-2"))


@pytest.mark.parametrize("location", ["postgresql"], indirect=True)
def test_what_is_written_between_two_tables_is_in_neither(engine, location, tmp_path):
    store(engine, run("tank-1"))
    before = contents(engine)
    with open_database(location) as source:
        event.listen(
            source, "after_execute", lambda *_: store(engine, run(f"tank-{len(contents(engine)['runs']) + 1}"))
        )
        back_up(source, tmp_path / "copy.db")
    with open_database(str(tmp_path / "copy.db")) as copy:
        assert contents(copy) == before != contents(engine)


@pytest.mark.parametrize("location", ["sqlite"], indirect=True)
@pytest.mark.parametrize("taken", ["copy.db", "copy.db-wal"])
def test_a_backup_replaces_nothing(engine, location, tmp_path, monkeypatch, capsys, taken):
    monkeypatch.setenv("FERMENTD_DATABASE", location)
    (tmp_path / taken).write_text("last week")
    assert backup_status(tmp_path / "copy.db") == 2
    assert "exists already" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.glob("copy*")] == ["last week"]
