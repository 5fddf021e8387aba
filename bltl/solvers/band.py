"""The native solver's system in y: the sum of W^T W over identities, which is banded."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from bltl.solvers.cones import Family
from bltl.sos.basis import Array

_PIVOT = 1e-11  # relative to its diagonal entry; below it, forming W^T W has lost too much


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
        self.places = []
        for family in families:
            i, j = family.columns[:, :, None], family.columns[:, None, :]
            kept = (i >= j) & (i < size - 1)
            self.places.append((kept, (j * self.rows + i - j)[kept]))

    def factorise(self) -> None:
        self.squared = self.squared and self._by_cholesky()
        if not self.squared:
            self._by_reflections()

    def solve(self, vector: Array) -> Array:
        return np.asarray(lapack.dpbtrs(self.factor, vector, lower=1)[0])

    def _by_cholesky(self) -> bool:
        band = np.zeros(self.size * self.rows)
        for family, (kept, places) in zip(self.families, self.places, strict=True):
            band += np.bincount(places, (family.whitened.mT @ family.whitened)[kept], len(band))
        matrix = band.reshape(self.size, self.rows).T
        matrix[0] = np.where(matrix[0] > 0, matrix[0], 1.0)
        self.factor, failure = lapack.dpbtrf(matrix, lower=1)
        return not failure and bool((self.factor[0] ** 2 > _PIVOT * matrix[0]).all())

    def _by_reflections(self) -> None:
        """The same factor from a QR decomposition of the stacked W, one front at a time."""
        norms = sum(
            np.bincount(f.columns.ravel(), (f.whitened**2).sum(axis=1).ravel(), self.size)
            for f in self.families
        )
        floor = np.where(np.asarray(norms) > 0, 1e-14 * np.sqrt(norms), 1.0)
        self.factor = np.zeros((self.rows, self.size), order="F")
        self.factor[0] = floor
        fronts: dict[int, list[tuple[Array, Array]]] = {}
        for family, row, columns in self.parts:
            fronts.setdefault(int(columns[0]), []).append((family.whitened[row, :, : len(columns)], columns))
        carried = np.zeros((0, 0))
        for first, following in zip(fronts, [*list(fronts)[1:], self.size], strict=True):
            width = max(len(carried), *(int(columns[-1]) + 1 - first for _, columns in fronts[first]))
            triangle = np.asfortranarray(np.diag(floor[first : first + width]))
            triangle[: len(carried), : len(carried)] = carried
            fresh = np.zeros((sum(len(block) for block, _ in fronts[first]), width), order="F")
            top = 0
            for block, columns in fronts[first]:
                fresh[top : top + len(block), columns - first] = block
                top += len(block)
            triangle = lapack.dtpqrt(0, min(32, width), triangle, fresh, overwrite_a=1, overwrite_b=1)[0]
            done = min(following - first, width)
            for index in range(done):
                self.factor[: width - index, first + index] = triangle[index, index:]
            carried = triangle[done:, done:]
