"""An expectation along one axis of a table, as products with banded matrices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bltl.algebra.doubles import Array
from bltl.proof.lattice.axes import Index, Ruler
from bltl.proof.lattice.kernels import Band
from bltl.proof.lattice.rounding import LEAST_WEIGHT, lifted, weights

_BLOCK_ROWS = (24, 64)  # few enough to follow the band, and enough to keep BLAS busy
_THIN = 16  # with fewer lines than this, a few large blocks are quicker than many small ones
_WIDE = 40  # from this band on, kinks ride on the values, which saves one of the two products
_TELLING = 1e-6  # of a row's greatest weight; smaller ones do not decide how a kink is shared


class Block(NamedTuple):
    rows: slice
    columns: slice
    by_value: Array
    by_kink: Array | None


class Smoother:
    """It reads the padded nodes `crop` along its axis, and gives one entry for each row."""

    def __init__(self, ruler: Ruler, band: Band, breadth: int) -> None:
        """`breadth` is about how many lines of the table it will be applied to."""
        self.rows, self.width = band.columns.shape
        # One more node at each end, so that the kink or jump at every column can be formed.
        first, last = int(band.columns.min()) - 1, int(band.columns.max()) + 1
        self.crop = range(max(first, 0), min(last, ruler.nodes + 1) + 1)
        self.inverse_widths = ruler.inverse_widths[self.crop.start : self.crop.stop - 1]
        self.odd = np.flatnonzero(self.inverse_widths != 1)
        self.gaps = band.gaps - self.crop.start
        self.steepest = max(1.0, float(ruler.inverse_widths.max()))
        self.terms = 2 * (len(self.crop) + len(self.gaps))
        self.jumps = weights(np.hstack([band.rises, band.falls, band.spill[:, None]]), self.terms)

        columns = band.columns - self.crop.start
        values, kinks = np.maximum(band.values, 0.0), np.maximum(band.kinks, 0.0)
        self.shares: Array | None = None
        if self.width >= _WIDE and breadth >= _THIN:
            self.shares, values = self._folded(columns, values, kinks)
        height = int(np.clip(self.width // 2, *_BLOCK_ROWS)) * (4 if breadth < _THIN else 1)
        self.blocks = [
            self._block(slice(top, top + height), columns, values, kinks)
            for top in range(0, self.rows, height)
        ]
        self.bytes = sum(2 * block.by_value.nbytes for block in self.blocks)

    def _folded(self, columns: Index, values: Array, kinks: Array) -> tuple[Array, Array]:
        """Lemma *Folding*: the share of each kink to add at its node and both neighbours.

        Any shares would be true. What they leave unpaid is charged to the node's own value, since a
        concave kink is at most twice that over the least width.
        """
        around = _with_neighbours(values)
        telling = around > _TELLING * around.max(axis=1, keepdims=True)
        shares = np.zeros(len(self.crop))
        np.maximum.at(shares, columns[telling], kinks[telling] / around[telling])
        shares = lifted(shares * (1 + 2.0**-30), LEAST_WEIGHT)
        unpaid = np.maximum(kinks - shares[columns] * around * (1 - 2.0**-40), 0.0)
        return shares, values + unpaid * (2 * self.steepest)

    def _block(self, rows: slice, columns: Index, values: Array, kinks: Array) -> Block:
        start = max(int(columns[rows].min()) - 1, 0)
        stop = min(int(columns[rows].max()) + 2, len(self.crop))
        places = np.arange(len(columns[rows]))[:, None], columns[rows] - start
        by_value, by_kink = np.zeros((2, len(columns[rows]), stop - start))
        by_value[places], by_kink[places] = values[rows], kinks[rows]
        # A computed kink may be short by this share of the three values that form it.
        by_value += lifted(_with_neighbours(by_kink)) * (2.0**-48 * self.steepest)
        second = weights(by_kink, self.terms) if self.shares is None else None
        return Block(rows, slice(start, stop), weights(by_value, self.terms), second)

    def __call__(self, table: Array, axis: int, greatest: float) -> Array:
        """`greatest` is at least every value along this axis, in the crop or beyond it."""
        before, after = table.shape[:axis], table.shape[axis + 1 :]
        lines = np.ascontiguousarray(table).reshape(-1, table.shape[axis], int(np.prod(after)))
        jumps = lines[:, self.gaps + 1] - lines[:, self.gaps]
        outside = np.full((len(lines), 1, lines.shape[2]), greatest)
        steps = np.concatenate([np.maximum(jumps, 0.0), np.maximum(-jumps, 0.0), outside], axis=1)
        found = _product(self.jumps, steps)

        kinks = self._concave_kinks(lines)
        if self.shares is not None:
            kinks *= self.shares[:, None]
            flat, stride = kinks.ravel(), lines.shape[2]
            lines = lines + kinks
            lines.ravel()[stride:] += flat[:-stride]
            lines.ravel()[:-stride] += flat[stride:]
        for rows, columns, by_value, by_kink in self.blocks:
            part = _product(by_value, lines[:, columns])
            if by_kink is not None:
                part += _product(by_kink, kinks[:, columns])
            found[:, rows] += part
        return lifted(found).reshape(*before, self.rows, *after)

    def _concave_kinks(self, lines: Array) -> Array:
        """They are 0 at both ends of a line, so nothing wraps round in the flat arrays."""
        flat, stride = lines.ravel(), lines.shape[2]
        slopes, kinks = np.empty(lines.shape), np.empty(lines.shape)
        np.subtract(flat[stride:], flat[:-stride], out=slopes.ravel()[:-stride])
        slopes[:, -1] = 0.0
        slopes[:, self.odd] *= self.inverse_widths[self.odd, None]
        np.subtract(slopes.ravel()[:-stride], slopes.ravel()[stride:], out=kinks.ravel()[stride:])
        kinks[:, 0] = kinks[:, -1] = 0.0
        return np.maximum(kinks, 0.0, out=kinks)


def _with_neighbours(by_column: Array) -> Array:
    found = by_column.copy()
    found[:, 1:] += by_column[:, :-1]
    found[:, :-1] += by_column[:, 1:]
    return found


def _product(matrix: Array, lines: Array) -> Array:
    found: Array = (lines[..., 0] @ matrix.T)[..., None] if lines.shape[2] == 1 else matrix @ lines
    return found
