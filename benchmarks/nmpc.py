"""The NMPC of `micro-oxygen` against do-mpc, taking turns on the same estimates. Needs the `benchmark` extra.

Both get the same exact discrete model and cost, and start from their previous solution. do-mpc keeps its defaults, with
its printing off. fermentd's time covers the controller's whole step: posing the problem, solving it and checking it.
"""

import argparse
import json
import sys
import time
import warnings

import casadi
import numpy as np

from benchmarks.sizes import parse_sizes
from controller_service.control.controller import Cycle
from controller_service.settings.loading import load_config
from process_models.symbolic import pack
from simulator.bench import noise_source
from simulator.plant import Plant

LEARNED = ("growth_rate", "specific_oxygen_uptake")
WARM_UP = 5  # steps that are not timed


class Peer:
    def __init__(self, plan, problem):
        try:
            with warnings.catch_warnings(action="ignore"):  # it lists the optional parts that are not installed
                import do_mpc
        except ImportError:
            sys.exit('This needs do-mpc: pip install -c constraints.txt -e ".[benchmark]"')
        model, self.states = do_mpc.model.Model("discrete"), plan.model.states
        at = dict(plan.parameters)
        at |= {each.name: model.set_variable("_x", each.name, (each.size, 1)) for each in self.states}
        at |= {name: model.set_variable("_p", name) for name in LEARNED}
        at["inlet_oxygen"] = model.set_variable("_u", "inlet_oxygen")
        for name, after in plan.model.advance(at, problem.horizon.step_h).items():
            model.set_rhs(name, after)
        [(name, weight)] = problem.objective.minimise.items()
        model.set_expression("cost", casadi.cse(weight * casadi.sum1(plan.model.costs(plan.model.observe(at))[name])))
        model.setup()
        self.mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = problem.horizon.steps, 3600 * problem.horizon.step_h
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(lterm=model.aux["cost"], mterm=model.aux["cost"])
        mpc.set_rterm(inlet_oxygen=0)
        mpc.bounds["lower", "_u", "inlet_oxygen"] = problem.low[0]
        mpc.bounds["upper", "_u", "inlet_oxygen"] = problem.high[0]
        self.parameters = mpc.get_p_template(1)
        mpc.set_p_fun(lambda _time: self.parameters)
        mpc.setup()
        mpc.x0, mpc.u0 = pack(plan.model.start(plan.initial, plan.parameters), self.states), problem.low[0]
        mpc.set_initial_guess()

    def pose(self, estimates):
        self.parameters["_p", 0] = [estimates[f"estimate.{name}"] for name in LEARNED]
        return pack({each.name: estimates[f"estimate.{each.name}"] for each in self.states}, self.states)


def timed(function, *arguments):
    began = time.perf_counter()
    result = function(*arguments)
    return result, time.perf_counter() - began


def race(steps, pause):
    """Return, for each step, the seconds of do-mpc, the NMPC and the EKF, and the gap between the two inputs."""
    plan = load_config("micro-oxygen").plan()
    loop, simulation = plan.loops["oxygen"], plan.simulation
    plant = Plant(simulation.model, simulation.parameters, simulation.initial)
    noises = {name: noise_source(simulation.seed, name) for name in simulation.noise}
    peer, applied, hours, rows = Peer(plan, loop.controller.problem), {"inlet_oxygen": 100.0}, loop.period / 3600, []
    for step in range(1, steps + 1):
        plant.advance_to(step * hours)
        measured = {name: plant.reading(name) + sd * noises[name].normal() for name, sd in simulation.noise.items()}
        if pause:
            time.sleep(pause)
        estimates, filtering = timed(loop.estimator.step, hours, applied, measured)
        cycle = Cycle(step * hours, hours, measured | estimates, applied, {})
        decision, ours = timed(loop.controller.step, cycle)
        state = peer.pose(estimates)
        if pause:
            time.sleep(pause)
        answer, theirs = timed(peer.mpc.make_step, state)
        if decision.problem or not peer.mpc.solver_stats["success"]:
            sys.exit(f"A solve failed at step {step}: {decision.problem or 'do-mpc'}")
        applied = decision.inputs
        plant.set_inputs(applied)
        rows.append((theirs, ours, filtering, abs(answer.item() - applied["inlet_oxygen"])))
    return np.array(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--steps", type=int, default=1800)
    parser.add_argument("--pause", type=float, default=0.0, help="seconds to sleep before each solve")
    arguments = parse_sizes(parser, steps=20)
    warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")  # do-mpc's use of NumPy on symbols
    rows = race(arguments.steps, arguments.pause)
    theirs, ours, filtering = 1000 * rows[WARM_UP:, :3].T
    figures = {
        "median_ratio": np.median(theirs) / np.median(ours),
        "p99_ratio": np.percentile(theirs, 99) / np.percentile(ours, 99),
        "step_ratio": np.median(theirs) / np.median(ours + filtering),
        "largest_input_difference": rows[:, 3].max(),
        "do_mpc_median_ms": np.median(theirs),
        "do_mpc_p99_ms": np.percentile(theirs, 99),
        "nmpc_median_ms": np.median(ours),
        "nmpc_p99_ms": np.percentile(ours, 99),
        "ekf_median_ms": np.median(filtering),
    }
    print(
        json.dumps(figures) if arguments.json else "\n".join(f"{name:26}{each:.4g}" for name, each in figures.items())
    )


if __name__ == "__main__":
    main()
