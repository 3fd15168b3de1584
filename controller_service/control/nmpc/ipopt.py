"""The general path, which also keeps limits on the inputs' moves."""

from collections.abc import Mapping, Sequence

import casadi
import numpy as np

from controller_service.control.nmpc.problem import Problem, Solution, SolverStatus

# It is bounded by iterations, not by time, so that a simulation gives the same result on any PC.
_OPTIONS = {"print_level": 0, "sb": "yes", "max_iter": 200, "tol": 1e-10, "bound_relax_factor": 0.0, "mu_init": 1e-3}


class Ipopt:
    def __init__(self, problem: Problem, max_moves: Mapping[str, float], first_share: float = 1.0) -> None:
        """`max_moves` is the most that an input may change in one step. The first move gets `first_share` of it."""
        self._largest = problem.largest_moves(max_moves, first_share)
        self._problem = problem
        moves = casadi.vec(problem.moves)
        weight, multipliers = casadi.SX.sym("weight"), casadi.SX.sym("multipliers", moves.numel())
        hessian = casadi.Function(
            "hessian",
            [problem.plan, problem.data, weight, multipliers],
            [weight * casadi.triu(problem.unrolled.hessian)],
        )
        nlp = {"x": problem.plan, "p": problem.data, "f": problem.unrolled.cost, "g": moves}
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        self._solver = casadi.nlpsol("nmpc", "ipopt", nlp, {"ipopt": _OPTIONS, "hess_lag": hessian, **quiet})

    def __call__(self, guess: Sequence[float], data: Sequence[float]) -> Solution:
        if not np.isfinite(data).all():
            return Solution(SolverStatus.NOT_FINITE)
        low, high = self._problem.low, self._problem.high
        answer = self._solver(x0=guess, p=data, lbx=low, ubx=high, lbg=-self._largest, ubg=self._largest)
        plan, report = answer["x"].full().ravel(), self._solver.stats()
        if report["return_status"] == "Invalid_Number_Detected" or not np.isfinite(plan).all():
            return Solution(SolverStatus.NOT_FINITE)
        return Solution(SolverStatus.SOLVED, plan.tolist()) if report["success"] else Solution(SolverStatus.FAILED)
