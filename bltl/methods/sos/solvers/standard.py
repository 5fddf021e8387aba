"""A program as one system of equations, for the solvers that are called without cvxpy.

    minimise  cost . y + traces . x   subject to   squares x - linear y = right

where x holds the Gram matrices, flattened one after another.
"""

from math import isqrt

import numpy as np
from scipy import sparse

from bltl.methods.sos.basis import Array
from bltl.methods.sos.program import Program
from bltl.methods.sos.solvers.conic import coupling, factor_of, gram_maps


class Standard:
    def __init__(self, program: Program) -> None:
        identities = program.identities
        maps = list(map(gram_maps, identities))
        self._sides = [[isqrt(each.shape[1]) for each in row] for row in maps]
        self.sides = [side for row in self._sides for side in row]
        self.cost = program.cost
        self.linear = sparse.vstack([coupling(each, len(self.cost)) for each in identities])
        self.squares = sparse.block_diag([sparse.hstack(row) for row in maps])
        self.right = np.concatenate([each.constant for each in identities])
        self.traces = program.penalty * np.concatenate([np.eye(n).ravel() for n in self.sides])

    def factors(self, x: Array) -> list[list[Array]]:
        blocks = iter(np.split(x, np.cumsum(np.square(self.sides))[:-1]))
        return [[factor_of(next(blocks).reshape(n, n)) for n in row] for row in self._sides]
