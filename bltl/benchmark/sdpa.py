"""SDPA in the equality form that suits it; cvxpy would give it the far slower dual form."""

from math import isqrt

import numpy as np
import sdpap
from scipy import sparse

from bltl.methods.sos.program import Outcome, Program
from bltl.methods.sos.solvers.conic import coupling, factor_of, gram_map


def solve(program: Program) -> Outcome:
    free = len(program.cost)
    maps = [[gram_map(each, part) for part in each.multipliers] for each in program.identities]
    sides = [[isqrt(each.shape[1]) for each in row] for row in maps]
    linear = sparse.vstack([coupling(each, free) for each in program.identities])
    matrix = sparse.hstack([-linear, sparse.block_diag([sparse.hstack(row) for row in maps])])
    right = np.concatenate([each.constant for each in program.identities])
    traces = [program.penalty * np.eye(side).ravel() for row in sides for side in row]
    x, _, _, times, info = sdpap.solve(
        sparse.csc_matrix(matrix),
        sparse.csc_matrix(right[:, None]),
        sparse.csc_matrix(np.concatenate([program.cost, *traces])[:, None]),
        sdpap.SymCone(f=free, s=tuple(side for row in sides for side in row)),
        sdpap.SymCone(f=len(right)),
        {"print": "no", "numThreads": 1, "convMethod": "EQ", "epsilonStar": 1e-6},
    )
    y, *blocks = np.split(x.toarray().ravel(), np.cumsum([free, *map(len, traces)])[:-1])
    grams = iter(blocks)
    factors = [[factor_of(next(grams).reshape(side, side)) for side in row] for row in sides]
    return Outcome("inaccurate", y, factors, info["iteration"], times["sdpa"])
