"""QICS, which cvxpy cannot reach. With y split as y+ - y-, it takes its fastest path."""

import time

import numba
import numpy as np
import qics
from scipy import sparse

from bltl.methods.sos.program import Outcome, Program
from bltl.methods.sos.solvers.standard import Standard

_SPLIT_PENALTY = 1e-9  # keeps y+ and y- from growing together


def solve(program: Program, deadline: float) -> Outcome:
    numba.set_num_threads(1)  # QICS runs its loops through numba
    form, free = Standard(program), len(program.cost)
    costs = [_SPLIT_PENALTY + form.cost, _SPLIT_PENALTY - form.cost, form.traces]
    model = qics.Model(
        c=np.concatenate(costs)[:, None],
        A=sparse.csr_matrix(sparse.hstack([-form.linear, form.linear, form.squares])),
        b=form.right[:, None],
        cones=[qics.cones.NonNegOrthant(2 * free), *map(qics.cones.PosSemidefinite, form.sides)],
    )
    seconds = max(deadline - time.monotonic(), 0.1)
    found = qics.Solver(model, max_time=seconds, verbose=0).solve()
    if found["sol_status"].endswith("pinfeas"):
        return Outcome("infeasible")
    if not np.isfinite(found["x_opt"]).all():
        return Outcome("failed")
    above, below, x = np.split(found["x_opt"].ravel(), [free, 2 * free])
    status = {"solved": "optimal", "max_time": "deadline"}.get(found["exit_status"], "inaccurate")
    return Outcome(status, above - below, form.factors(x), found["num_iter"], found["solve_time"])
