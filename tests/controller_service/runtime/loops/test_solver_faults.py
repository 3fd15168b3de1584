from asyncio import sleep

import numpy as np
import pytest
from pytest import approx

from controller_service.control.controller import LATE
from controller_service.control.nmpc.problem import Solution, SolverStatus
from controller_service.runtime.reactor import Mode
from drivers.contract import Quality, Reading
from tests.support.bench import bench, edited, in_virtual_time

DENSE = {"biomass": 10}


def raising(guess, data):
    raise RuntimeError("out of memory")


def recorded(rig, name):
    return np.array([sample.value for sample in rig.recorded(name)])


@pytest.mark.parametrize(
    ("solver", "status", "words"),
    [
        (lambda guess, data: Solution(SolverStatus.FAILED, np.full(10, 470.0)), 1, "did not converge"),
        (raising, 1, "out of memory"),
        (lambda guess, data: LATE, 2, "missed its deadline"),
        (lambda guess, data: Solution(SolverStatus.NOT_FINITE), 3, "not finite"),
        (lambda guess, data: Solution(SolverStatus.SOLVED, np.array([470.0] + [np.nan] * 9)), 3, "not finite"),
    ],
    ids=["failed", "raising", "late", "not finite", "solved but not finite"],
)
@in_virtual_time
async def test_bad_solves_lead_to_the_last_plan_then_the_pid_and_back_without_a_bump(solver, status, words):
    async with bench("micro-oxygen", initial=DENSE) as rig:
        await sleep(305)
        nmpc = rig.reactor.loops[0].transfer.controller
        plan, working, nmpc.solver = nmpc.state()["plan"], nmpc.solver, solver
        await sleep(90)
        assert recorded(rig, "inlet_oxygen")[-10:].tolist() == plan
        assert "its last plan" in rig.alarms["loop.oxygen"] and words in rig.alarms["loop.oxygen"]
        await sleep(10)
        assert rig.delivered("inlet_oxygen") == approx(plan[-1])
        await sleep(290)
        assert "a PID" in rig.alarms["loop.oxygen"] and words in rig.alarms["loop.oxygen"]
        assert rig["true.dissolved_oxygen"] == approx(50, abs=1.5)
        nmpc.solver = working
        await sleep(120)
        assert recorded(rig, "solver_status.inlet_oxygen")[-52:].tolist() == [0] + [status] * 39 + [0] * 12
        assert recorded(rig, "fallback.inlet_oxygen")[-52:].tolist() == [0] + [1] * 9 + [2] * 30 + [0] * 12
        moves = np.diff(recorded(rig, "inlet_oxygen")[-13:])
        assert moves[0] == approx(0, abs=1e-9)
        assert np.abs(moves).max() < -moves.sum() / 2
        assert rig.delivered("inlet_oxygen") == approx(nmpc.state()["plan"][0])
        assert not rig.alarms and len(rig.events("alarm-cleared")) == 1
        by_plan, by_pid = rig.events("alarm")
        assert "its last plan" in by_plan.message and "a PID" in by_pid.message


@in_virtual_time
async def test_the_status_says_so_while_no_solve_is_in_use():
    async with bench("micro-oxygen", initial=DENSE) as rig:
        await sleep(65)
        held = rig.delivered("inlet_oxygen")
        rig.devices["bench"].readings["dissolved_oxygen"] = Reading(0.0, 0, Quality.BAD)
        await sleep(60)
        assert (rig["solver_status.inlet_oxygen"], rig["fallback.inlet_oxygen"]) == (5, 3)
        assert rig.delivered("inlet_oxygen") == approx(held, abs=1)
        rig.devices["bench"].readings.clear()
        await sleep(20)
        assert rig["solver_status.inlet_oxygen"] == 0
        rig.reactor.stop("test")
        await sleep(10)
        assert rig["solver_status.inlet_oxygen"] == 5


@in_virtual_time
async def test_a_handover_does_not_hold_back_a_controller_with_a_move_limit():
    config = edited("micro-oxygen", ("horizon = 10", 'max_move = { inlet_oxygen = "5 %" }'))
    async with bench(config, initial={"biomass": 6}) as rig:
        rig.reactor.set_mode(Mode.MANUAL, "test")
        rig.reactor.set_input("inlet_oxygen", 400, "test")
        await sleep(65)
        rig.reactor.set_mode(Mode.AUTOMATIC, "test")
        await sleep(80)
        # The first move is put off, and made up for over the six periods of the handover.
        assert -np.diff(recorded(rig, "inlet_oxygen")[-9:]) == approx([0] + [5 + 5 / 6] * 6 + [5], abs=1e-4)
