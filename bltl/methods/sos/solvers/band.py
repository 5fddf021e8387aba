"""The native solver's system in y: the sum of W^T W over identities, which is banded."""

from collections.abc import Sequence
from itertools import combinations_with_replacement, pairwise

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy.linalg import lapack

from bltl.methods.sos.basis import Array
from bltl.methods.sos.solvers.cones import Family

_PIVOT = 1e-11  # relative to its diagonal entry; below it, forming W^T W has lost too much


def _runs(columns: NDArray[np.int64]) -> list[tuple[slice, slice]]:
    """Each run of consecutive columns: its place among them, and in y."""
    breaks = [0, *(np.flatnonzero(np.diff(columns) > 1) + 1), len(columns)]
    return [(slice(a, b), slice(columns[a], columns[b - 1] + 1)) for a, b in pairwise(breaks)]


class Band:
    """The last unknown is a dummy, at which the families' padding points."""

    def __init__(self, size: int, families: Sequence[Family]) -> None:
        self.size, self.families, self.squared = size, families, True
        self.parts = sorted(
            (
                (family, row, columns[columns < size - 1])
                for family in families
                for row, columns in enumerate(family.columns)
            ),
            key=lambda part: part[2][0],
        )
        self.rows = 1 + max(int(np.ptp(columns)) for _, _, columns in self.parts)
        self.runs = [_runs(columns) for _, _, columns in self.parts]

    def factorise(self, ridge: Array) -> None:
        self.squared = self.squared and self._by_cholesky(ridge)
        if not self.squared:
            self._by_reflections(ridge)

    def solve(self, vector: Array) -> Array:
        return np.asarray(lapack.dpbtrs(self.factor, vector, lower=1)[0])

    def _by_cholesky(self, ridge: Array) -> bool:
        # With room for both triangles, a skewed view of band storage reads as the full matrix.
        band = np.zeros((self.size, 2 * self.rows))
        strides = (band.strides[0] - band.itemsize, band.itemsize)
        full = as_strided(band, (self.size, self.size), strides)
        for (family, row, _), runs in zip(self.parts, self.runs, strict=True):
            block = family.whitened[row].T @ family.whitened[row]
            for (local, rows), (other, columns) in combinations_with_replacement(runs, 2):
                full[rows, columns] += block[local, other]
        matrix = band[:, : self.rows].T
        matrix[0] = np.where(matrix[0] > 0, matrix[0], 1.0) + ridge
        self.factor, failure = lapack.dpbtrf(matrix, lower=1)
        return not failure and bool((self.factor[0] ** 2 > _PIVOT * matrix[0]).all())

    def _by_reflections(self, ridge: Array) -> None:
        """The same factor from a QR decomposition of the stacked W, one front at a time."""
        norms = sum(
            np.bincount(f.columns.ravel(), (f.whitened**2).sum(axis=1).ravel(), self.size)
            for f in self.families
        )
        floor = np.where(np.asarray(norms) > 0, np.sqrt(1e-28 * norms + ridge), 1.0)
        self.factor = np.zeros((self.rows, self.size), order="F")
        self.factor[0] = floor
        fronts: dict[int, list[tuple[Array, NDArray[np.int64]]]] = {}
        for family, row, columns in self.parts:
            fronts.setdefault(int(columns[0]), []).append(
                (family.whitened[row, :, : len(columns)], columns)
            )
        carried = np.zeros((0, 0))
        for first, following in zip(fronts, [*list(fronts)[1:], self.size], strict=True):
            width = max(
                len(carried), *(int(columns[-1]) + 1 - first for _, columns in fronts[first])
            )
            triangle = np.asfortranarray(np.diag(floor[first : first + width]))
            triangle[: len(carried), : len(carried)] = carried
            fresh = np.zeros((sum(len(block) for block, _ in fronts[first]), width), order="F")
            top = 0
            for block, columns in fronts[first]:
                fresh[top : top + len(block), columns - first] = block
                top += len(block)
            triangle = lapack.dtpqrt(
                0, min(32, width), triangle, fresh, overwrite_a=1, overwrite_b=1
            )[0]
            done = min(following - first, width)
            for index in range(done):
                self.factor[: width - index, first + index] = triangle[index, index:]
            carried = triangle[done:, done:]
