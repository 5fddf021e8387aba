"""The native solver's system in y: the sum of W^T W over identities, which is banded."""

import numpy as np
from scipy.linalg import lapack

from bltl.methods.sos.basis import Array
from bltl.methods.sos.solvers.blocks import Blocks

_PIVOT = 1e-11  # relative to its diagonal entry; below it, forming W^T W has lost too much


class Band:
    def __init__(self, size: int, blocks: Blocks) -> None:
        self.size, self.blocks, self.squared = size, blocks, True
        self.rows = 1 + max(int(columns[-1] - columns[0]) for columns in blocks.columns)
        self.fronts: dict[int, list[int]] = {}  # the identities that begin at each column
        for index, columns in sorted(enumerate(blocks.columns), key=lambda pair: pair[1][0]):
            self.fronts.setdefault(int(columns[0]), []).append(index)

    def factorise(self, ridge: Array) -> None:
        self.squared = self.squared and self._by_cholesky(ridge)
        if not self.squared:
            self._by_reflections(ridge)

    def solve(self, vector: Array) -> Array:
        return np.asarray(lapack.dpbtrs(self.factor, vector, lower=1)[0])

    def _by_cholesky(self, ridge: Array) -> bool:
        matrix = self.blocks.normal(self.rows)
        diagonal = matrix[0] = np.where(matrix[0] > 0, matrix[0], 1.0) + ridge
        self.factor, failure = lapack.dpbtrf(matrix, lower=1, overwrite_ab=1)
        return not failure and bool((self.factor[0] ** 2 > _PIVOT * diagonal).all())

    def _by_reflections(self, ridge: Array) -> None:
        """The same factor from a QR decomposition of the stacked W, one front at a time."""
        parts, columns = self.blocks.whitened(), self.blocks.columns
        squares = np.concatenate([np.einsum("ij,ij->j", part, part) for part in parts])
        norms = np.bincount(np.concatenate(columns), squares, self.size)
        floor = np.where(norms > 0, np.sqrt(1e-28 * norms + ridge), 1.0)
        self.factor = np.zeros((self.rows, self.size), order="F")
        self.factor[0] = floor
        carried = np.zeros((0, 0))
        for first, following in zip(self.fronts, [*list(self.fronts)[1:], self.size], strict=True):
            members = self.fronts[first]
            width = max(len(carried), *(int(columns[i][-1]) + 1 - first for i in members))
            # With room for a band's worth of zeros to its right, so that it can be read skewed.
            store = np.zeros((width, width + self.rows), order="F")
            triangle = store[:, :width]
            np.fill_diagonal(triangle, floor[first : first + width])
            triangle[: len(carried), : len(carried)] = carried
            fresh = np.zeros((sum(len(parts[i]) for i in members), width), order="F")
            top = 0
            for index in members:
                fresh[top : top + len(parts[index]), columns[index] - first] = parts[index]
                top += len(parts[index])
            block = min(8 if width < 128 else 32, width)
            triangle[:] = lapack.dtpqrt(0, block, triangle, fresh, overwrite_a=1, overwrite_b=1)[0]
            done = min(following - first, width)
            down, across = store.strides
            skewed = np.ndarray((self.rows, done), float, store.T, 0, (across, down + across))
            self.factor[:, first : first + done] = skewed
            carried = triangle[done:, done:]
