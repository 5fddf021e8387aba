"""SDPA in the equality form that suits it; cvxpy would give it the far slower dual form."""

import numpy as np
import sdpap
from scipy import sparse

from bltl.methods.sos.program import Outcome, Program
from bltl.methods.sos.solvers.standard import Standard


def solve(program: Program) -> Outcome:
    form, free = Standard(program), len(program.cost)
    x, _, _, times, info = sdpap.solve(
        sparse.csc_matrix(sparse.hstack([-form.linear, form.squares])),
        sparse.csc_matrix(form.right[:, None]),
        sparse.csc_matrix(np.concatenate([form.cost, form.traces])[:, None]),
        sdpap.SymCone(f=free, s=tuple(form.sides)),
        sdpap.SymCone(f=len(form.right)),
        {"print": "no", "numThreads": 1, "convMethod": "EQ", "epsilonStar": 1e-6},
    )
    values = x.toarray().ravel()
    if not np.isfinite(values).all():
        return Outcome("failed")
    factors = form.factors(values[free:])
    return Outcome("inaccurate", values[:free], factors, info["iteration"], times["sdpa"])
