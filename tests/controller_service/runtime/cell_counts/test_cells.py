import asyncio
from datetime import UTC, datetime

import pytest
from pytest import approx

from controller_service.control.controller import Infeasible
from controller_service.historian.cells import as_datetime
from controller_service.historian.database import open_database
from controller_service.historian.records import RunStarted
from controller_service.historian.samples.count_store import import_count, withdraw_count
from controller_service.historian.writing.recorder import Recorder
from controller_service.historian.writing.store import store
from controller_service.runtime.cell_counts import database_watch as count_watch
from controller_service.settings.loading import load_config
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from controller_service.web.replies.curves import curves_reply
from controller_service.web.replies.reactor import reactor_reply
from drivers.casy import read_casy
from tests.support.bench import bench, edited, in_virtual_time
from tests.support.records.cells import sample_of
from tests.support.records.counts import stored_counts

PER_BIOMASS = 8.979e20 / 1.61  # from an independent implementation
SMALL_CELLS = '\n[simulation.initial]\nmean_cell_mass = "36 pg"\n'


def test_the_example_is_the_papers_experiment():
    schedule = load_config("yeast-2l-cells").plan().schedule
    densities = [schedule.references["cell_density"].at(hour)[0] for hour in (0, 5, 10, 15, 20, 25)]
    assert densities == approx([8.992e20, 8.992e20, 9.435e20, 9.435e20, 8.992e20, 8.992e20])
    assert schedule.references["biomass"].at(12)[0] == approx(9.435e20 / PER_BIOMASS, rel=2e-4)
    assert schedule.duration_h == 25


@pytest.mark.parametrize(("signal", "target"), [("cell_density", 9.1e20), ("biomass", 9.1e20 / PER_BIOMASS)])
@in_virtual_time
async def test_a_transition_in_either_signal_moves_both_set_points_and_the_culture(signal, target):
    async with bench("yeast-2l-cells", initial={"biomass": 1.6123}) as harness:
        harness.reactor.start_transition(signal, target, 0.5, "test")
        assert [(each.signal, each.target) for each in reactor_reply(harness.reactor).transitions] == [(signal, target)]
        await asyncio.sleep(1820)
        for kind in ("setpoint", "true", "estimate"):
            assert harness.recorded(f"{kind}.cell_density")[-1].value == approx(9.1e20, rel=5e-4)
            assert harness.recorded(f"{kind}.biomass")[-1].value == approx(9.1e20 / PER_BIOMASS, rel=5e-4)


@pytest.mark.parametrize(("target", "duration_h", "nearest"), [(9.9e20, 5, 1.699 * PER_BIOMASS), (9.4e20, 0.1, 9.4e20)])
@in_virtual_time
async def test_a_refusal_offers_a_density_that_is_then_accepted(target, duration_h, nearest):
    async with bench("yeast-2l-cells") as harness:
        with pytest.raises(Infeasible, match=r"^cell_density cannot reach .* is to 9\.4\d*e\+20 1/\(g L\)") as refused:
            harness.reactor.start_transition("cell_density", target, duration_h, "test")
        offer = refused.value.nearest
        assert offer.target == approx(nearest, rel=2e-4)
        harness.reactor.start_transition("cell_density", offer.target, offer.duration_h, "test")


@pytest.mark.parametrize(
    ("example", "edits", "append", "why"),
    [
        ("yeast-2l-cells", [("[setpoints]", '[setpoints]\nbiomass = "1.6 g/L"')], "", "already given"),
        ("yeast-2l-cells", [("9.435e20", "9.9e20")], "", "cell_density cannot reach"),
        ("yeast-2l-cells", [('"43.27 pg"', '"43.27 ng"')], "", "almost no cells at chosen_mass"),
        ("yeast-2l-cells", [], "[model.options]\npoints = 3", "points must be"),
        (
            "yeast-2l",
            [('"ekf"', '"cell-distribution"\n[loops.biomass.estimator.mass_balance]')],
            "",
            "needs a model with",
        ),
        ("yeast-2l", [], "[simulation.casy]", "needs a plant that has a cell distribution"),
    ],
)
def test_a_config_that_does_not_fit_says_why(example, edits, append, why):
    with pytest.raises(ValueError, match=why):
        edited(example, *edits, append=append).plan()


def test_a_simulation_writes_stores_and_uses_its_counts_once_they_arrive(tmp_path):
    edits = ('every = "1 h"', 'every = "10 min"'), ('delay = "40 min"', 'delay = "15 min"')
    config = edited("yeast-2l-cells", *edits, append=f"folder = '{tmp_path / 'casy'}'{SMALL_CELLS}")
    with open_database(str(tmp_path / "history.db")) as engine:
        with Recorder(engine) as recorder:
            trace = simulate(config, Scenario(hours=0.6), recorder)
        assert [each.time_h for each in stored_counts(engine)] == approx([1 / 6, 2 / 6])
    assert [len(read_casy(path)) for path in (tmp_path / "casy").iterdir()] == [1] * 6
    miss = abs(trace["estimate.mean_cell_mass"] / trace["true.mean_cell_mass"] - 1)
    assert miss[trace["time_h"] < 25 / 60].min() > 0.1
    assert miss[trace["time_h"] > 26 / 60].max() < 0.01
    assert (
        trace["estimate.cell_density"].tolist()
        == simulate(config, Scenario(hours=0.6))["estimate.cell_density"].tolist()
    )


@in_virtual_time
async def test_counts_in_the_database_reach_the_estimate_and_leave_it_when_withdrawn(tmp_path, monkeypatch):
    monkeypatch.setattr(count_watch, "in_daemon_thread", lambda work, _: asyncio.to_thread(work))  # for virtual time
    with open_database(str(tmp_path / "history.db")) as engine:
        async with bench(edited("yeast-2l-cells", append=SMALL_CELLS)) as harness:
            station, run = harness.reactor.station, harness.reactor.run
            watch, broth = count_watch.CountWatch(station, engine), station.observer.draw_sample()
            drawn, later = as_datetime(run.started_ms + 500), datetime.fromtimestamp(station.clock.utc() + 600, UTC)

            async def miss():
                await watch.look()
                await asyncio.sleep(30)
                return abs(harness["estimate.mean_cell_mass"] / harness["true.mean_cell_mass"] - 1)

            assert await miss() > 0.1 and not harness.alarms  # the run is not stored yet
            store(engine, [each for each in harness.records if isinstance(each, RunStarted)])
            await asyncio.sleep(600)
            import_count(engine, run.name, sample_of(broth, 1, drawn, extra_dilution=10), "test", later)
            assert await miss() > 0.1 and "does not use count 1" in harness.alarms["count.biomass"]
            withdraw_count(engine, run.name, 1, "test", later)
            assert await miss() > 0.1 and not harness.alarms
            import_count(engine, run.name, sample_of(broth, 2, drawn), "test", later)
            assert await miss() < 0.01
            [curves] = curves_reply(harness.reactor)
            assert list(curves.lines) == ["estimated", "measured", "desired"] and "count 2" in curves.note
            assert curves.lines["desired"][43] == approx(8.992e20, rel=0.02)
            withdraw_count(engine, run.name, 2, "test", later)
            assert await miss() > 0.1
            assert "measured" not in curves_reply(harness.reactor)[0].lines
