import shutil

from controller_service.historian.database import open_database
from controller_service.historian.reading.kinds import signals_of
from controller_service.historian.reading.queries import list_runs
from controller_service.settings.loading import load_config
from tests.release.lab import DATA
from tests.support.records.reports import event, record


def test_a_run_of_the_release_has_the_kinds_and_roles_that_its_config_has_today(tmp_path):
    lab = shutil.copytree(DATA / "lab", tmp_path / "lab")
    with open_database(str(lab / "history.sqlite"), create=False) as engine, engine.connect() as connection:
        stored = {run.reactor: signals_of(connection, run) for run in list_runs(connection)}
    assert len(stored) == 16
    for reactor, signals in stored.items():
        plan = load_config(lab / f"{reactor}.toml").plan()
        assert signals.kinds == {name: spec.kind for name, spec in plan.signals.items()}, reactor
        assert signals.roles == {name: output.role for name, output in plan.actuation.outputs.items()}, reactor
    assert stored["manual"].roles["feed_flow"] == "feed"
    assert stored["manual"].kinds["setpoint.biomass"] == "setpoint"


def test_what_a_run_declares_outranks_its_names(engine):
    declared = {"kinds": {"doubling": "estimate", "air": "output"}, "roles": {"air": "feed"}}
    config = "outputs.air = {}\nloops.feed = {}"
    run = record(engine, {"doubling": "h", "air": "mL/min", "gamma": ""}, [event(0, "run", **declared)], config)
    with engine.connect() as connection:
        signals = signals_of(connection, run)
    assert signals.kinds == {"doubling": "estimate", "air": "output", "gamma": "controller"}
    assert signals.roles == {"air": "feed"}
