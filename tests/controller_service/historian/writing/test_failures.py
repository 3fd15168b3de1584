import math
import socket
import traceback

import pytest
from sqlalchemy import event
from sqlalchemy.exc import SQLAlchemyError

from controller_service.historian.connections.engines import take_turns
from controller_service.historian.database import DatabaseError, ensure_schema, is_outage, open_database, writing
from controller_service.historian.reading.queries import NoSuchRun, find_run
from controller_service.historian.records import Event, RunStarted, Sample, Samples
from controller_service.historian.writing.store import store
from tests.support.records.stored import events_of

STARTED = RunStarted("tank-1", "tank", 0, "", {"flow": "mL/min"}, False)


def failure(engine, *records):
    with pytest.raises((SQLAlchemyError, KeyError, OverflowError, TypeError)) as caught:
        store(engine, records)
    return caught.value


def test_a_patient_engine_outlasts_a_server_that_is_down_or_restarts(postgres):
    url = postgres.new_database()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PGPASSWORD", postgres.password)
        postgres.stop()
        with open_database(url.replace(f":{postgres.password}", ""), patient=True) as engine:
            try:
                assert is_outage(failure(engine, STARTED))
                with pytest.raises(DatabaseError, match="refused"), open_database(url):
                    pass
            finally:
                postgres.start()
            ensure_schema(engine)
            postgres.stop("immediate")
            try:
                ensure_schema(engine)  # needs the server no more
            finally:
                postgres.start()
            store(engine, [STARTED])  # although the pooled connection is dead


def test_a_server_that_never_answers_is_given_up():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"postgresql://lab@127.0.0.1:{silent.getsockname()[1]}/lab?connect_timeout=2"
        with pytest.raises(DatabaseError, match="timeout"), open_database(url):
            pass


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ("postgresql://fermentd:{wrong}@{server}/postgres", "authentication failed"),
        ("postgresql://fermentd@{server}/postgres?password={wrong}", "authentication failed"),
        ("postgres://fermentd:{right}@{server}/absent", "does not exist"),
        ("postgresql://fermentd:{right}@{server}/postgres?sslmod=require", "sslmod"),
        ("postgresql://fermentd:a@{wrong}@{server}/postgres", "%40"),
        ("postgresql://127.0.0.1:{wrong}/postgres", "cannot be read"),
        ("postgresql:/fermentd:{wrong}@{server}/postgres", "cannot be read"),
    ],
)
def test_a_wrong_url_is_refused_at_once_without_showing_the_password(postgres, form, cause):
    wrong = "mistyped"
    url = form.format(wrong=wrong, right=postgres.password, server=f"127.0.0.1:{postgres.port}")
    with pytest.raises(DatabaseError, match=cause) as caught, open_database(url, patient=True):
        pass
    shown = "".join(traceback.format_exception(caught.value))
    assert wrong not in shown and postgres.password not in shown


def test_a_locked_database_is_an_outage(engine, location):
    impatient = "?options=-c lock_timeout=1ms" if "://" in location else "?timeout=0"
    url = location if "://" in location else f"sqlite:///{location}"
    with open_database(url + impatient) as other, writing(engine) as holder:
        take_turns(holder, ["tank-1"])
        assert is_outage(failure(other, STARTED))


@pytest.mark.parametrize("location", ["sqlite"], indirect=True)
def test_a_full_database_is_an_outage(engine):
    event.listen(engine, "checkout", lambda connection, *_: connection.execute("PRAGMA max_page_count = 1"))
    error = failure(engine, Event("tank", None, 0, "note", "lab", "long " * 10_000))
    assert "full" in str(error) and is_outage(error)


def test_a_record_that_can_never_be_stored_is_no_outage(engine):
    for record in (
        Samples("tank-1", 0, {"unknown": Sample(1)}),
        Samples("tank-1", 2**70, {"flow": Sample(1)}),
        Event("tank", None, 0, "note", None, "by nobody"),
        Event("tank", None, 0, "note", "lab", "not JSON", {"value": object()}),
    ):
        assert not is_outage(failure(engine, STARTED, record))


def test_odd_text_and_numbers_are_stored_alike(engine):
    details = {"old": math.nan, "new": [math.inf, 1.5], "reply": "a\0\udc80µ"}
    store(engine, [STARTED, Event("tank", "tank-1", 0, "alarm", "lab", "a\0\udc80µ", details)])
    with engine.connect() as connection:
        (stored,) = events_of(connection, find_run(connection))
        with pytest.raises(NoSuchRun):
            find_run(connection, "tank\0")
    assert stored.message == "a\N{REPLACEMENT CHARACTER}?µ"
    assert stored.details == {"old": None, "new": [None, 1.5], "reply": "a\0\udc80µ"}
