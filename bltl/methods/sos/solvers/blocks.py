"""What the native solver needs of linear algebra, which numpy and a C kernel each supply.

Identities are matched at points, so with P the basis at the points and g the multiplier's weight
there, a Gram matrix X contributes g o diag(P X P^T). Each X and its dual Z are held through their
Nesterov-Todd scaling R, with X = R L R^T and Z = R^-T L R^-1 for a diagonal L. Directions live in
that scaled space, where Q = P R takes the place of P.

A vector over all points, or a symmetric matrix for every block, is one flat array.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bltl.methods.sos.basis import Array, Flips, Grid, grid
from bltl.methods.sos.program import Identity

SMALL = 64  # points; up to here identities are stacked, and may be factored by reflections
Factors = list[list[Array]]


@dataclass(frozen=True)
class Sampled:
    """An identity at its points. Equal grids and bases are one object."""

    grid: Grid
    columns: NDArray[np.int64]  # in increasing order
    matrix: Array
    constant: Array
    bases: list[Array]
    weights: list[Array]
    leading: int  # how many of the first blocks can lend a margin: none, on a bounded cell


def sampled(identities: Sequence[Identity]) -> list[Sampled]:
    grids: dict[tuple[int, int, Flips], Grid] = {}
    bases: dict[tuple[int, int], list[Array]] = {}
    found = []
    for each in identities:
        key = len(each.frame), each.degree, each.flips
        if key not in grids:
            grids[key] = grid(*key)
        nodes, own, weights = grids[key], [], []
        for part in each.multipliers:
            if (place := (id(nodes), part.degree)) not in bases:
                bases[place] = [nodes.basis.take(members, 1) for members in each.classes(part)]
            own += bases[place]
            weights += [nodes.basis[:, : len(part.weight)] @ part.weight] * len(bases[place])
        matrix, constant = nodes.values @ each.matrix, nodes.values @ each.constant
        leading = 0 if each.bounded else len(each.classes(each.multipliers[0]))
        found.append(Sampled(nodes, each.columns, matrix, constant, own, weights, leading))
    return found


class Blocks(ABC):
    """All Gram matrices of a program, which start as I. With B the identities' matrices and C the
    Cholesky factor of their Schur blocks, W = C^-1 B. A failure raises `LinAlgError`."""

    constant: Array
    spectrum: Array  # every L
    diagonal: NDArray[np.int64]  # where a flat matrix has its diagonal entries
    entries: int  # of a flat matrix
    columns: list[NDArray[np.int64]]  # the entries of y that each identity involves

    def _lay_out(self, sides: Sequence[int]) -> None:
        counts = np.array(sides, dtype=np.int64)
        within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        firsts = (counts**2).cumsum() - counts**2
        self.diagonal = np.repeat(firsts, counts) + within * np.repeat(counts + 1, counts)
        self.spectrum, self.entries = np.ones(len(within)), int((counts**2).sum())

    def matrices(self, diagonal: Array) -> Array:
        found = np.zeros(self.entries)
        found[self.diagonal] = diagonal
        return found

    @abstractmethod
    def times(self, y: Array) -> Array:
        """B y."""

    @abstractmethod
    def transposed(self, duals: Array) -> Array:
        """B^T m."""

    @abstractmethod
    def current(self) -> Array:
        """A(X)."""

    @abstractmethod
    def apply(self, matrices: Array) -> Array:
        """A, in the scaled space."""

    @abstractmethod
    def adjoint(self, duals: Array) -> Array:
        """A*, in the scaled space."""

    @abstractmethod
    def measure(self, residual: Array) -> tuple[Array, Array]:
        """The last two arguments of `Program.bound`, allowing for the rounding of the factors."""

    @abstractmethod
    def factorise(self) -> None:
        """Find C and W."""

    @abstractmethod
    def whitened(self) -> list[Array]:
        """Each identity's part of W, on its `columns`."""

    @abstractmethod
    def normal(self, rows: int) -> Array:
        """W^T W, in LAPACK's lower band storage."""

    @abstractmethod
    def forward(self, errors: Array) -> tuple[Array, Array]:
        """h = C^-1 errors, and W^T h. The argument may be overwritten."""

    @abstractmethod
    def backward(self, halves: Array, change: Array) -> Array:
        """C^-T (h - W change). `halves` may be overwritten."""

    @abstractmethod
    def traces(self) -> Array:
        """R^T R, which is I in the scaled space."""

    @abstractmethod
    def product(self, left: Array, right: Array) -> Array:
        """The Y for which L Y + Y L = left right + right left."""

    @abstractmethod
    def longest_step(self, direction: Array, most: float) -> float:
        """The largest t up to `most` for which L + t direction stays in the cone."""

    @abstractmethod
    def move(self, primal: Array, dual: Array) -> None:
        """Take a step, or change nothing."""

    @abstractmethod
    def snapshot(self) -> Callable[[], Factors]:
        """What will give each F with X = F F^T as it is now."""
