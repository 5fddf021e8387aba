"""The linear algebra of the native solver: rank-one constraints, stacked by shape.

Identities are matched at points, so with P the basis at the points and g the multiplier's weight
there, a Gram matrix X contributes g o diag(P X P^T). Each X and its dual Z are held through their
Nesterov-Todd scaling R, with X = R L R^T and Z = R^-T L R^-1 for a diagonal L. Directions live in
that scaled space, where Q = P R takes the place of P.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from bltl.methods.sos.basis import Array, grid
from bltl.methods.sos.program import Identity
from bltl.proof.polynomial.chebyshev import size

STACKED_UP_TO = 64  # points; above this, one BLAS call a matrix beats stacking


class Cone:
    """Gram matrices of one size, within one family."""

    def __init__(
        self, basis: Array, weights: Array, places: list[tuple[int, int]], count: int
    ) -> None:
        self.basis, self.weights, self.places = basis, weights, places
        self.owners = np.array([owner for owner, _ in places])
        self.starts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        self.count, self.side = count, basis.shape[1]
        self.settle(
            np.tile(np.eye(self.side), (len(places), 1, 1)), np.ones((len(places), self.side))
        )
        self.needing_room: list[int] = []  # the first blocks of identities on unbounded cells

    def factors(self) -> Array:
        return self.scaling * np.sqrt(self.spectrum)[:, None, :]

    def gather(self, blocks: Array) -> Array:
        """The sum over each identity's blocks."""
        total = np.zeros((self.count, *blocks.shape[1:]))
        total[self.owners[self.starts]] = np.add.reduceat(blocks, self.starts)
        return total

    def current(self) -> Array:
        squares = np.einsum("kmn,kmn,kn->km", self.scaled, self.scaled, self.spectrum)
        return self.gather(self.weights * squares)

    def apply(self, matrices: Array) -> Array:
        return self.gather(
            self.weights * np.einsum("kmn,kmn->km", self.scaled @ matrices, self.scaled)
        )

    def adjoint(self, duals: Array) -> Array:
        half = self.scaled.mT @ ((self.weights * duals[self.owners] / 2)[:, :, None] * self.scaled)
        return half + half.mT  # the terms cancel heavily, so rounding alone is far from symmetric

    def diagonal(self, values: Array) -> Array:
        return values[:, :, None] * np.eye(self.side)

    def longest_step(self, direction: Array) -> float:
        root = self.spectrum**-0.5
        least = np.linalg.eigvalsh(direction * root[:, :, None] * root[:, None, :])[:, 0].min()
        return float(-1 / least) if least < 0 else np.inf

    def moved(self, primal: Array, dual: Array) -> tuple[Array, Array]:
        """The scaling and spectrum after a step."""
        centre = self.diagonal(self.spectrum)
        factor = np.linalg.cholesky(centre + primal)
        squares, vectors = np.linalg.eigh(factor.mT @ (centre + dual) @ factor)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("the step left the cone")
        return self.scaling @ (factor @ vectors * squares[:, None, :] ** -0.25), np.sqrt(squares)

    def settle(self, scaling: Array, spectrum: Array) -> None:
        self.scaling, self.spectrum, self.scaled = scaling, spectrum, self.basis @ scaling


class Family:
    """Identities with the same number of variables and the same degree."""

    def __init__(self, members: Sequence[int], identities: Sequence[Identity], spare: int) -> None:
        self.members = list(members)
        chosen = [identities[index] for index in members]
        variables = len(chosen[0].frame)
        self.grid = grid(variables, chosen[0].degree)
        values, width = self.grid.values, max(len(each.columns) for each in chosen)
        self.shape = len(chosen), len(values)
        self.matrix = np.zeros((*self.shape, width))
        self.columns = np.full((len(chosen), width), spare)  # padding points at a dummy unknown
        self.constant = np.array([values @ each.constant for each in chosen])
        by_degree: dict[int, list[tuple[int, int]]] = {}
        for row, each in enumerate(chosen):
            self.matrix[row, :, : len(each.columns)] = values @ each.matrix
            self.columns[row, : len(each.columns)] = each.columns
            for slot, multiplier in enumerate(each.multipliers):
                by_degree.setdefault(multiplier.degree, []).append((row, slot))
        self.cones = []
        for degree, places in by_degree.items():
            weights = (chosen[row].multipliers[slot].weight for row, slot in places)
            at_points = np.array([values[:, : len(weight)] @ weight for weight in weights])
            basis = np.ascontiguousarray(values[:, : size(variables, degree)])
            self.cones.append(Cone(basis, at_points, places, len(chosen)))
            first = (k for k, (row, slot) in enumerate(places) if not (slot or chosen[row].bounded))
            self.cones[-1].needing_room = list(first)
        self.stacked = len(values) <= STACKED_UP_TO
        self.factors = np.zeros((len(chosen), len(values), len(values)))

    def times(self, y: Array) -> Array:
        return (self.matrix @ y[self.columns][:, :, None])[:, :, 0]

    def transposed(self, matrix: Array, vectors: Array, length: int) -> Array:
        parts = (vectors[:, None, :] @ matrix).ravel()
        return np.asarray(np.bincount(self.columns.ravel(), parts, length), dtype=float)

    def factorise(self) -> None:
        """Factor each Schur block, the sum of (g g^T) o (Q Q^T)^2, and whiten `matrix` by it."""
        if self.stacked:
            blocks = sum(cone.gather(self._stacked_blocks(cone)) for cone in self.cones)
            for row, block in enumerate(np.asarray(blocks)):
                self.factors[row] = lapack.dtrtri(self._factor(row, block.T), lower=1)[0]
            self.whitened = self.factors @ self.matrix
            return
        self.whitened = np.empty_like(self.matrix)
        for row, stored in enumerate(self.factors):
            stored.T[:] = _cholesky(self._block(row))
            solved = blas.dtrsm(1.0, stored.T, self.matrix[row].T, side=1, lower=1, trans_a=1)
            self.whitened[row] = solved.T

    def _factor(self, row: int, block: Array) -> Array:
        """Forming a block squares its condition number. A small one can avoid that through QR."""
        factor = _cholesky(block)
        if (factor.diagonal() ** 2 / block.diagonal()).min() > 1e-9:
            return factor
        parts = []
        for cone in self.cones:
            i, j = np.triu_indices(cone.side)
            for index in np.flatnonzero(cone.owners == row):
                scaled = cone.scaled[index]
                parts.append(
                    scaled[:, i]
                    * scaled[:, j]
                    * np.outer(cone.weights[index], 1 + (i < j) * (2**0.5 - 1))
                )
        return np.asarray(np.linalg.qr(np.hstack(parts).T, mode="r")).T

    @staticmethod
    def _stacked_blocks(cone: Cone) -> Array:
        blocks = cone.scaled @ cone.scaled.mT.copy()
        blocks *= blocks
        blocks *= cone.weights[:, :, None]
        blocks *= cone.weights[:, None, :]
        return blocks

    def _block(self, row: int) -> Array:
        """Only the lower triangle is filled."""
        total = np.zeros(self.factors.shape[1:], order="F")
        part = np.zeros_like(total)
        for cone in self.cones:
            for index in np.flatnonzero(cone.owners == row):
                weight = cone.weights[index]
                rows = cone.scaled[index] * np.sqrt(np.abs(weight))[:, None]
                blas.dsyrk(1.0, rows.T, trans=1, lower=1, c=part, overwrite_c=1)
                part *= part
                if weight.min() < 0:
                    part *= np.sign(weight)[:, None]
                    part *= np.sign(weight)
                total += part
        return total

    def solve(self, vectors: Array, transposed: bool) -> Array:
        """Apply the inverse of each Cholesky factor, or of its transpose."""
        if self.stacked:
            factors = self.factors.mT if transposed else self.factors
            return (factors @ vectors[:, :, None])[:, :, 0]
        pairs = zip(self.factors, vectors, strict=True)
        return np.array([blas.dtrsv(f.T, v, lower=1, trans=int(transposed)) for f, v in pairs])


def _cholesky(block: Array) -> Array:
    """Near the optimum a block is singular to rounding, so its diagonal is raised as needed."""
    diagonal = block.diagonal().copy()
    for lift in (0.0, 1e-15, 1e-14, 1e-13, 1e-11, 1e-8):
        if lift:
            np.fill_diagonal(block, diagonal * (1 + lift))
        factor, failure = lapack.dpotrf(block, lower=1)
        if not failure:
            return np.asarray(factor)
    raise np.linalg.LinAlgError("a Schur block is not positive definite")
