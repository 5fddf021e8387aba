"""`Blocks` in numpy. Identities and Gram matrices of equal shape are stacked, to save calls."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import combinations_with_replacement, pairwise

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from bltl.methods.sos.basis import Array
from bltl.methods.sos.solvers.blocks import SMALL, Blocks, Factors, Sampled

_FEW = 4  # blocks; up to here, trying a Cholesky factor of each beats their eigenvalues


class _Cone:
    """Gram matrices of one basis, within one family. `places` has each one's row and slot."""

    def __init__(self, members: Sequence[Sampled], places: list[tuple[int, int]]) -> None:
        self.places, self.basis = places, members[places[0][0]].bases[places[0][1]]
        self.weights = np.array([members[row].weights[slot] for row, slot in places])
        self.owners = np.array([row for row, _ in places])
        self.side = self.basis.shape[1]
        self.shape = len(places), self.side, self.side
        self.settle(np.tile(np.eye(self.side), (len(places), 1, 1)), np.ones(self.shape[:2]))
        self.needing_room = [k for k, (r, s) in enumerate(places) if s < members[r].leading]
        self.entries = slice(0)

    def settle(self, scaling: Array, spectrum: Array) -> None:
        self.scaling, self.spectrum, self.scaled = scaling, spectrum, self.basis @ scaling

    def of(self, matrices: Array) -> Array:
        return matrices[self.entries].reshape(self.shape)

    def longest_step(self, direction: Array, most: float) -> float:
        root = self.spectrum**-0.5
        scaled = direction * root[:, :, None] * root[:, None, :]
        if len(scaled) <= _FEW:
            moved = np.eye(self.side) + most * scaled
            scaled = scaled[[bool(lapack.dpotrf(each.T, clean=0)[1]) for each in moved]]
        least = np.linalg.eigvalsh(scaled)[:, 0].min() if len(scaled) else 0.0
        return most if least * most > -1 else float(-1 / least)

    def moved(self, primal: Array, dual: Array) -> tuple[Array, Array]:
        factor = np.linalg.cholesky(primal)
        squares, vectors = np.linalg.eigh(factor.mT @ dual @ factor)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("the step left the cone")
        return self.scaling @ (factor @ vectors * squares[:, None, :] ** -0.25), np.sqrt(squares)


class _Family:
    """Identities on one grid."""

    def __init__(self, indices: list[int], members: Sequence[Sampled], spare: int) -> None:
        self.indices, self.grid = indices, members[0].grid
        self.shape = len(members), len(self.grid.values)
        width = max(len(each.columns) for each in members)
        self.matrix = np.zeros((*self.shape, width))
        self.columns = np.full((len(members), width), spare)  # padding points at a dummy unknown
        by_basis: dict[int, list[tuple[int, int]]] = {}
        for row, each in enumerate(members):
            self.matrix[row, :, : len(each.columns)] = each.matrix
            self.columns[row, : len(each.columns)] = each.columns
            for slot, basis in enumerate(each.bases):
                by_basis.setdefault(id(basis), []).append((row, slot))
        self.cones = [_Cone(members, places) for places in by_basis.values()]
        self.stacked = self.shape[1] <= SMALL
        self.factors = np.zeros((*self.shape, self.shape[1]))
        self.whitened = np.empty_like(self.matrix)
        self.points = slice(0)

    def of(self, vector: Array) -> Array:
        return vector[self.points].reshape(self.shape)

    def factorise(self) -> None:
        """Factor each Schur block, the sum of (g g^T) o (Q Q^T)^2, and whiten `matrix` by it."""
        if not self.stacked:
            for row, stored in enumerate(self.factors):
                stored.T[:] = _cholesky(self._block(row))
                solved = blas.dtrsm(1.0, stored.T, self.matrix[row].T, side=1, lower=1, trans_a=1)
                self.whitened[row] = solved.T
            return
        blocks = np.zeros_like(self.factors)
        for cone in self.cones:
            parts = cone.scaled @ cone.scaled.mT.copy()
            parts *= parts
            parts *= cone.weights[:, :, None] * cone.weights[:, None, :]
            for (row, _), part in zip(cone.places, parts, strict=True):
                blocks[row] += part
        for row, block in enumerate(blocks):
            factor = _cholesky(block.T)
            if not (factor.diagonal() ** 2 / block.diagonal()).min() > 1e-9:
                factor = self._by_reflections(row, factor)
            self.factors[row] = lapack.dtrtri(factor, lower=1)[0]
        self.whitened = self.factors @ self.matrix

    def _by_reflections(self, row: int, otherwise: Array) -> Array:
        """Forming a block squares its condition number. A small one can avoid that through QR."""
        parts = []
        for cone in self.cones:
            i, j, scales = _triangle(cone.side)
            for index in np.flatnonzero(cone.owners == row):
                columns = cone.scaled[index].T
                parts.append((columns * cone.weights[index])[i] * columns[j] * scales)
        tall = np.vstack(parts)
        if len(tall) < len(otherwise):
            return otherwise
        return np.tril(lapack.dgeqrf(tall)[0][: len(otherwise)].T)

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
            return _each(self.factors.mT if transposed else self.factors, vectors)
        pairs = zip(self.factors, vectors, strict=True)
        return np.array([blas.dtrsv(f.T, v, lower=1, trans=int(transposed)) for f, v in pairs])


@cache
def _triangle(side: int) -> tuple[NDArray[np.int64], NDArray[np.int64], Array]:
    i, j = np.triu_indices(side)
    return i, j, np.where(i < j, 2**0.5, 1.0)[:, None]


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


def _each(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _flat(parts: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([part.ravel() for part in parts])


def _runs(columns: NDArray[np.int64]) -> list[tuple[slice, slice]]:
    """Each run of consecutive columns: its place among them, and in y."""
    breaks = [0, *(np.flatnonzero(np.diff(columns) > 1) + 1), len(columns)]
    return [(slice(a, b), slice(columns[a], columns[b - 1] + 1)) for a, b in pairwise(breaks)]


class Stacked(Blocks):
    """The last unknown must be a dummy."""

    def __init__(self, identities: Sequence[Sampled], unknowns: int) -> None:
        groups: dict[tuple[int, int], list[int]] = {}
        for index, each in enumerate(identities):
            width = len(each.columns) if len(each.constant) > SMALL else 0
            groups.setdefault((id(each.grid), width), []).append(index)
        self.unknowns, self.counts = unknowns, [len(each.bases) for each in identities]
        self.families = [
            _Family(group, [identities[i] for i in group], unknowns - 1)
            for group in groups.values()
        ]
        self.cones = [cone for family in self.families for cone in family.cones]
        self._lay_out([cone.side for cone in self.cones for _ in cone.places])
        ordered = [identities[index] for family in self.families for index in family.indices]
        self.constant = _flat(each.constant for each in ordered)
        self.columns = [each.columns for each in ordered]
        self.runs = [_runs(columns) for columns in self.columns]
        self.padded = _flat(family.columns for family in self.families)
        self.places: list[NDArray[np.int64]] = []  # of each cone's points, among all points
        point = entry = 0
        for family in self.families:
            family.points = slice(point, point := point + int(np.prod(family.shape)))
            numbers = np.arange(point)[family.points].reshape(family.shape)
            for cone in family.cones:
                cone.entries = slice(entry, entry := entry + int(np.prod(cone.shape)))
                self.places.append(numbers[cone.owners])
        self.all_places, self.weights = _flat(self.places), _flat(c.weights for c in self.cones)

    def _gathered(self, values: Iterable[Array]) -> Array:
        return np.asarray(np.bincount(self.all_places, self.weights * _flat(values)), float)

    def _spread(self, parts: Iterable[Array]) -> Array:
        return np.asarray(np.bincount(self.padded, _flat(parts), self.unknowns), float)

    def times(self, y: Array) -> Array:
        return _flat(_each(family.matrix, y[family.columns]) for family in self.families)

    def transposed(self, duals: Array) -> Array:
        return self._spread(f.of(duals)[:, None, :] @ f.matrix for f in self.families)

    def current(self) -> Array:
        return self._gathered(_each(cone.scaled**2, cone.spectrum) for cone in self.cones)

    def apply(self, matrices: Array) -> Array:
        return self._gathered(
            np.einsum("kmn,kmn->km", cone.scaled @ cone.of(matrices), cone.scaled)
            for cone in self.cones
        )

    def adjoint(self, duals: Array) -> Array:
        halves = (
            cone.scaled.mT @ ((cone.weights * duals[places] / 2)[:, :, None] * cone.scaled)
            for cone, places in zip(self.cones, self.places, strict=True)
        )
        # The terms cancel heavily, so rounding alone is far from symmetric.
        return _flat(half + half.mT for half in halves)

    def measure(self, residual: Array) -> tuple[Array, Array]:
        sizes, room = np.zeros(len(self.counts)), np.full(len(self.counts), np.inf)
        for family in self.families:
            sizes[family.indices] = np.abs(family.of(residual) @ family.grid.inverse.T).sum(axis=1)
            for cone in family.cones:
                if chosen := cone.needing_room:
                    rows = [family.indices[cone.places[k][0]] for k in chosen]
                    factors = cone.scaling[chosen] * np.sqrt(cone.spectrum[chosen])[:, None, :]
                    least = np.linalg.svd(factors, compute_uv=False)[:, -1] ** 2
                    room[rows] = np.minimum(room[rows], least)
                    sizes[rows] += 2e-16 * cone.side * np.abs(factors).max(axis=(1, 2)) ** 2
        return sizes, np.where(room < np.inf, room, 0.0)

    def factorise(self) -> None:
        for family in self.families:
            family.factorise()

    def whitened(self) -> list[Array]:
        parts = (part for family in self.families for part in family.whitened)
        return [part[:, : len(used)] for part, used in zip(parts, self.columns, strict=True)]

    def normal(self, rows: int) -> Array:
        # With room for both triangles, a skewed view of band storage reads as the full matrix.
        band = np.zeros((self.unknowns, 2 * rows))
        strides = (band.strides[0] - band.itemsize, band.itemsize)
        full = as_strided(band, (self.unknowns, self.unknowns), strides)
        for part, runs in zip(self.whitened(), self.runs, strict=True):
            block = part.T @ part
            for (local, across), (other, down) in combinations_with_replacement(runs, 2):
                full[across, down] += block[local, other]
        return band[:, :rows].T

    def forward(self, errors: Array) -> tuple[Array, Array]:
        halves = [family.solve(family.of(errors), False) for family in self.families]
        pairs = zip(self.families, halves, strict=True)
        return _flat(halves), self._spread(half[:, None, :] @ f.whitened for f, half in pairs)

    def backward(self, halves: Array, change: Array) -> Array:
        return _flat(
            f.solve(f.of(halves) - _each(f.whitened, change[f.columns]), True)
            for f in self.families
        )

    def traces(self) -> Array:
        return _flat(cone.scaling.mT @ cone.scaling for cone in self.cones)

    def product(self, left: Array, right: Array) -> Array:
        parts = []
        for cone in self.cones:
            part = cone.of(left) @ cone.of(right)
            parts.append((part + part.mT) / (cone.spectrum[:, :, None] + cone.spectrum[:, None, :]))
        return _flat(parts)

    def longest_step(self, direction: Array, most: float) -> float:
        for cone in self.cones:
            most = cone.longest_step(cone.of(direction), most)
        return most

    def move(self, primal: Array, dual: Array) -> None:
        centre = self.matrices(self.spectrum)
        primal, dual = centre + primal, centre + dual
        states = [cone.moved(cone.of(primal), cone.of(dual)) for cone in self.cones]
        for cone, state in zip(self.cones, states, strict=True):
            cone.settle(*state)
        self.spectrum = _flat(cone.spectrum for cone in self.cones)

    def snapshot(self) -> Callable[[], Factors]:
        states = [(f, c, c.scaling, c.spectrum) for f in self.families for c in f.cones]

        def factors() -> Factors:
            found = [[np.empty(0)] * count for count in self.counts]
            for family, cone, scaling, spectrum in states:
                stack = scaling * np.sqrt(spectrum)[:, None, :]
                for (row, slot), factor in zip(cone.places, stack, strict=True):
                    found[family.indices[row]][slot] = factor
            return found

        return factors
