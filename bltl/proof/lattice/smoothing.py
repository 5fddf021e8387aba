"""An expectation along one axis of a table, as products with banded matrices."""

from __future__ import annotations

import numpy as np

from bltl.algebra.doubles import Array
from bltl.proof.lattice.axes import Ruler
from bltl.proof.lattice.kernels import Band
from bltl.proof.lattice.rounding import lifted, weights

_BLOCK_ROWS = (24, 96)  # few enough to follow the band, and enough to keep BLAS busy
_THIN = 16  # with fewer entries than this beside the axis, one block is quicker than many


class Smoother:
    """It reads the padded nodes `crop` along its axis, and gives one entry for each row."""

    def __init__(self, ruler: Ruler, band: Band, breadth: int) -> None:
        """`breadth` is about how many lines of the table it will be applied to."""
        self.rows, width = band.columns.shape
        # One more node at each end, so that the kink at every column can be formed.
        first, last = int(band.columns.min()) - 1, int(band.columns.max()) + 1
        self.crop = range(max(first, 0), min(last, ruler.nodes + 1) + 1)
        self.inverse_widths = ruler.inverse_widths[self.crop.start : self.crop.stop - 1]
        self.odd = np.flatnonzero(self.inverse_widths != 1)
        gaps = np.array(ruler.gaps)
        near = (gaps >= self.crop.start) & (gaps + 1 < self.crop.stop)
        self.gaps = gaps[near] - self.crop.start

        # A computed kink may be short by this share of the three values that form it.
        error = 2.0**-48 * max(1.0, float(ruler.inverse_widths.max()))
        terms = 2 * (len(self.crop) + len(gaps))
        kinks = np.maximum(band.kinks, 0.0)
        unseen = np.maximum(band.rises, 0.0)[:, ~near] + np.maximum(band.falls, 0.0)[:, ~near]
        self.spill = weights(band.spill + unseen.sum(axis=1), terms + 2 * len(gaps))
        self.jumps = weights(np.hstack([band.rises[:, near], band.falls[:, near]]), terms)
        self.blocks: list[tuple[slice, slice, Array, Array]] = []
        height = int(np.clip(width // 2, *_BLOCK_ROWS)) * (4 if breadth < _THIN else 1)
        for top in range(0, self.rows, height):
            rows = slice(top, min(top + height, self.rows))
            columns = band.columns[rows] - self.crop.start
            start, stop = (
                max(int(columns.min()) - 1, 0),
                min(int(columns.max()) + 2, len(self.crop)),
            )
            places = np.arange(len(columns))[:, None], columns - start
            by_value, by_kink = np.zeros((2, len(columns), stop - start))
            by_value[places], by_kink[places] = np.maximum(band.values[rows], 0.0), kinks[rows]
            rounding = by_kink.copy()
            rounding[:, 1:] += by_kink[:, :-1]
            rounding[:, :-1] += by_kink[:, 1:]
            by_value += lifted(rounding) * error
            self.blocks.append(
                (rows, slice(start, stop), weights(by_value, terms), weights(by_kink, terms))
            )
        self.bytes = sum(2 * block[2].nbytes for block in self.blocks)

    def __call__(self, table: Array, axis: int, greatest: float) -> Array:
        """`greatest` is at least every value along this axis, in the crop or beyond it."""
        before, after = table.shape[:axis], table.shape[axis + 1 :]
        lines = np.ascontiguousarray(table).reshape(-1, table.shape[axis], int(np.prod(after)))
        rises = lines[:, 1:] - lines[:, :-1]
        jumps = rises[:, self.gaps]
        jumps = np.concatenate([np.maximum(jumps, 0.0), np.maximum(-jumps, 0.0)], axis=1)
        rises[:, self.odd] *= self.inverse_widths[self.odd, None]
        kinks = np.zeros(lines.shape)
        np.subtract(rises[:, :-1], rises[:, 1:], out=kinks[:, 1:-1])
        np.maximum(kinks, 0.0, out=kinks)

        found = _product(self.jumps, jumps)
        found += (self.spill * greatest)[:, None]
        for rows, columns, by_value, by_kink in self.blocks:
            part = _product(by_value, lines[:, columns])
            part += _product(by_kink, kinks[:, columns])
            found[:, rows] += part
        return lifted(found).reshape(*before, self.rows, *after)


def _product(matrix: Array, lines: Array) -> Array:
    found: Array = (lines[..., 0] @ matrix.T)[..., None] if lines.shape[2] == 1 else matrix @ lines
    return found
