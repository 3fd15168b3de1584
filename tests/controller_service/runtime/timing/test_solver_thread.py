"""Solves in real threads, on a real event loop. A solve lasts until the test lets it go."""

import asyncio
import threading
from contextlib import asynccontextmanager, closing

import numpy as np
from pytest import approx

from controller_service.control.controller import LATE
from controller_service.control.nmpc.problem import Solution, SolverStatus
from controller_service.runtime.reactor import Mode
from controller_service.runtime.timing.solver_thread import SolverThread
from tests.support.bench import bench, edited

PATIENCE = 30  # s; reached only if a test fails
OTHER_LOOP = """
[inputs.feed]
min = "0 %"
max = "100 %"
[outputs.feed]
device = "bench"
unit = "%"
safe = "0 %"
[setpoints]
biomass = "50 g/L"
[loops.feed]
period = "20 ms"
controller = { type = "pid", measurement = "biomass", input = "feed", gain = "0.01 %/(g/L)", integral_time = "1 s" }
"""


class HeldSolver:
    """Asks for 470 %, which the real one never would here."""

    def __init__(self):
        self.release, self.threads = threading.Event(), []

    def __call__(self, guess=None, data=None):
        self.threads.append(threading.current_thread())
        self.release.wait(PATIENCE)
        return Solution(SolverStatus.SOLVED, np.full(10, 470.0))


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.005)


def reports(rig, signal="solver_status.inlet_oxygen"):
    return [sample.value for sample in rig.recorded(signal) if sample.quality == "good"]


async def cycles(rig, count, *signal):
    wanted = len(reports(rig, *signal)) + count
    await until(lambda: len(reports(rig, *signal)) >= wanted)


@asynccontextmanager
async def during_a_solve(deadline=PATIENCE):
    faster = ('period = "10 s"', 'period = "20 ms"'), ('deadline = "2 s"', ""), ('"1 min"', '"1000 h"')
    above_safe = ('min = "100 %"', 'min = "120 %"')
    async with bench(edited("micro-oxygen", *faster, above_safe, append=OTHER_LOOP), start=False) as rig:
        nmpc = next(loop for loop in rig.reactor.loops if loop.name == "oxygen").transfer.controller
        nmpc.deadline = PATIENCE
        rig.reactor.start_run("test")
        await cycles(rig, 2)
        working, held = nmpc.solver, HeldSolver()
        nmpc.solver, nmpc.deadline = held, deadline
        try:
            await until(lambda: held.threads)
            nmpc.solver = working
            yield rig, held
        finally:
            held.release.set()


def inlets(rig):
    return [value for _, channel, value in rig.devices["bench"].writes if channel == "inlet_oxygen"]


async def test_a_slow_solve_delays_no_other_loop():
    async with during_a_solve() as (rig, held):
        await cycles(rig, 1, "setpoint.biomass")  # with it, the solve before the held one is on record
        solves, feed = len(reports(rig)), rig.delivered("feed")
        await cycles(rig, 5, "setpoint.biomass")
        assert rig.delivered("feed") > feed
        assert len(reports(rig)) == solves
        held.release.set()
        await until(lambda: 470 in inlets(rig))


async def test_a_late_answer_is_never_applied_and_solving_resumes_after_it():
    async with during_a_solve(deadline=0.5) as (rig, held):
        await cycles(rig, 4)
        assert reports(rig)[-3:] == [2, 2, 2]
        assert "missed its deadline" in rig.alarms["loop.oxygen"]
        held.release.set()
        await until(lambda: rig["solver_status.inlet_oxygen"] == 0)
        await cycles(rig, 2)
        assert 470 not in inlets(rig)
        assert 470 not in rig.reactor.loops[0].transfer.controller.state()["plan"]


async def test_a_stop_during_a_solve_acts_at_once_and_stands():
    async with during_a_solve() as (rig, held):
        assert rig.delivered("inlet_oxygen") > 100
        rig.reactor.stop("test")
        await until(lambda: rig.delivered("inlet_oxygen") == 100)
        held.release.set()
        await cycles(rig, 3)
        assert rig.delivered("inlet_oxygen") == 100 and 470 not in inlets(rig)
        assert not rig.alarms.keys() & {"loop.oxygen", "cycle.oxygen"}


async def test_a_solve_from_a_run_that_has_ended_is_not_used_in_the_next():
    async with during_a_solve() as (rig, held):
        rig.reactor.end_run("test")
        rig.reactor.start_run("test")
        held.release.set()
        await cycles(rig, 3)
        assert 470 not in inlets(rig)


async def test_an_input_set_by_hand_during_a_solve_is_taken_over_without_a_bump():
    async with during_a_solve() as (rig, held):
        rig.reactor.set_mode(Mode.MANUAL, "test")
        rig.reactor.set_input("inlet_oxygen", 300, "test")
        await until(lambda: rig.reactor.station.gate.applied["inlet_oxygen"] == 300)
        rig.reactor.set_mode(Mode.AUTOMATIC, "test")
        before = len(rig.recorded("inlet_oxygen"))
        held.release.set()
        await cycles(rig, 1)
        assert rig.recorded("inlet_oxygen")[before].value == approx(300)


def test_solves_do_not_pile_up_and_one_that_outlives_the_service_ends_quietly(caplog):
    held = HeldSolver()

    async def serve():
        with closing(SolverThread("test")) as solving:
            assert [await solving.outcome(held, 0.001) for _ in range(3)] == [LATE] * 3
            await until(lambda: held.threads)

    asyncio.run(serve())
    held.release.set()
    held.threads[0].join()
    assert len(held.threads) == 1
    assert not caplog.records
