"""Any SDP solver that cvxpy can reach."""

import time
import warnings
from math import isqrt
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

from bltl.methods.sos.program import Outcome, Program
from bltl.methods.sos.solvers.conic import coupling, factor_of, gram_maps


def options(solver: str, seconds: float) -> dict[str, Any]:
    """A time limit, one thread, and a stalled iterate rather than none: the checker judges it."""
    # Older releases of cvxpy would pass `accept_unknown` on to Clarabel, which refuses it.
    stalled = {"accept_unknown": True} if hasattr(CLARABEL, "ACCEPT_UNKNOWN") else {}
    mosek = {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds, "MSK_IPAR_NUM_THREADS": 1}
    known: dict[str, dict[str, Any]] = {
        "clarabel": {"time_limit": seconds, **stalled},
        "scs": {"time_limit_secs": seconds, "eps_abs": 1e-5, "eps_rel": 1e-5},
        "mosek": {"mosek_params": mosek, "accept_unknown": True},
        "copt": {"TimeLimit": seconds, "Threads": 1},
        "cosmo": {"time_limit": seconds},
        "cvxopt": {"kktsolver": "robust"},  # its default needs equations of full rank
    }
    return known[solver]


def _gram(side: int) -> cp.Variable:
    # COPT refuses a semidefinite block of one entry.
    return cp.Variable((side, side), PSD=True) if side > 1 else cp.Variable((1, 1), nonneg=True)


def solve(program: Program, solver: str, deadline: float) -> Outcome:
    y = cp.Variable(len(program.cost))
    grams, constraints = [], []
    for identity in program.identities:
        maps = gram_maps(identity)
        grams.append([_gram(isqrt(m.shape[1])) for m in maps])
        squares = sum(m @ cp.vec(x, order="F") for m, x in zip(maps, grams[-1], strict=True))
        constraints.append(coupling(identity, y.size) @ y + identity.constant == squares)
    traces = cp.sum(cp.hstack([cp.trace(x) for row in grams for x in row]))
    problem = cp.Problem(cp.Minimize(program.cost @ y + program.penalty * traces), constraints)
    began = time.monotonic()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # inaccuracy is for the exact check to judge
        try:
            problem.solve(solver.upper(), **options(solver, min(max(deadline - began, 0.1), 1e6)))
        except cp.SolverError:
            return Outcome("deadline" if time.monotonic() >= deadline else "failed")
    seconds = time.monotonic() - began - (problem.compilation_time or 0.0)
    if y.value is None:
        return Outcome("infeasible" if "infeasible" in problem.status else "failed")
    factors = [[factor_of(np.asarray(x.value)) for x in row] for row in grams]
    status = "optimal" if problem.status == cp.OPTIMAL else "inaccurate"
    return Outcome(
        status, np.asarray(y.value), factors, problem.solver_stats.num_iters or 0, seconds
    )
