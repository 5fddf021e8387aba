"""Noise that is smoothed away before the table is resampled.

Guarantee: with each such noise at its mean in the updates, the smoothed table at the image bounds
the mean of the first table over those noises, in every cell that is not given up.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from flint import fmpq

from bltl.algebra.balls import real
from bltl.algebra.doubles import Array, Range
from bltl.algebra.noise import Distribution
from bltl.proof.kind import Refusal
from bltl.proof.lattice.axes import Axis, Index, Ruler
from bltl.proof.lattice.format import Reach
from bltl.proof.lattice.forms import fixed_scale, is_affine
from bltl.proof.lattice.images import Image
from bltl.proof.lattice.kernels import band
from bltl.proof.lattice.reduction import Motion
from bltl.proof.lattice.smoothing import Smoother
from bltl.proof.lattice.tails import Tails

TailsOf = Callable[[Distribution, bool], Tails]

_WIDE = 32  # a window of more rows than this widens the scales of all rows
_SMOOTH = 20  # a noise whose band has this many nodes leaves no sharp kink
_GREATEST_SCALE = 2**40  # in spacings


@dataclass(frozen=True)
class Spread:
    """One noise along one axis. It takes a table on `ruler` to one on `rows`."""

    variable: int
    law: Distribution
    reach: Reach
    axis: int  # its place among the target's axes
    ruler: Ruler
    rows: Ruler
    scale: fmpq | None  # in spacings, if it is one number

    def smoother(self, nodes: range, tails: Tails, scales: Range, breadth: int) -> Smoother:
        rows = self.rows.positions.lo[nodes.start : nodes.stop]
        reach = abs(real(self.reach.below)), abs(real(self.reach.above))
        found = band(self.ruler, rows, tails, scales, reach[::-1] if tails.mirrored else reach)
        return Smoother(self.ruler, found, breadth)


class Spreading:
    """Fixed scales are applied to the whole table, and varying ones to each tile's part of it."""

    def __init__(
        self,
        motion: Motion,
        smoothed: Mapping[int, Reach],
        target: Mapping[int, Axis],
        tails_of: TailsOf,
    ) -> None:
        self.tails_of, self.axes = tails_of, list(target.values())
        self.updates = [motion.updates[state] for state in target]
        self.means: dict[int, Range] = {}
        self.fixed: list[tuple[Spread, Smoother]] = []
        self.varying: list[Spread] = []
        read = {v: law for v, law in motion.read_laws.items() if v in smoothed}
        if not all(is_affine(update, read) for update in self.updates):
            raise Refusal("it smooths a noise that is not simply scaled and added")
        later = []
        for variable, law in read.items():
            users = [j for j, update in enumerate(self.updates) if variable in update.variables]
            if len(users) > 1 or not isinstance(law, Distribution):
                raise Refusal("it smooths a noise that is shared, or whose chances vary")
            self.means[variable] = tails_of(law, False).mean
            scale = fixed_scale(self.updates[users[0]], variable)
            if scale is None:
                later.append((variable, law, users[0]))
            elif scale:
                self._add_fixed(self._spread(variable, law, smoothed[variable], users[0], scale))
        self.varying = [self._spread(v, law, smoothed[v], j, None) for v, law, j in later]
        if len({spread.axis for spread in self.varying}) < len(self.varying):
            raise Refusal("it smooths two noises of varying scale along one axis")

    @property
    def rough(self) -> set[int]:
        """The axes along which the smoothed table may still turn sharply."""
        wide = {spread.axis for spread, smoother in self.fixed if smoother.width >= _SMOOTH}
        return set(range(len(self.axes))) - wide

    def _spread(
        self, variable: int, law: Distribution, reach: Reach, axis: int, scale: fmpq | None
    ) -> Spread:
        ruler = self.axes[axis]
        if not isinstance(ruler, Ruler):
            raise Refusal("it smooths a noise along an axis of single values")
        # Noise may bring a run back from beyond the rim. Any margin would be true.
        margin = ruler.nodes // 4
        if scale is not None:
            scale /= ruler.spacing
            margin = min(
                margin, int((abs(scale) * (abs(reach.below) + abs(reach.above)) / 4).ceil())
            )
        self.axes[axis] = rows = ruler.widened(margin + 1, margin + 1)
        return Spread(variable, law, reach, axis, ruler, rows, scale)

    def _add_fixed(self, spread: Spread) -> None:
        assert spread.scale is not None
        if abs(spread.scale) > _GREATEST_SCALE:
            raise Refusal("a noise is far wider than the lattice")
        tails = self.tails_of(spread.law, spread.scale < 0)
        breadth = prod(axis.nodes for axis in self.axes) // spread.rows.nodes
        nodes = range(1, spread.rows.nodes + 1)
        smoother = spread.smoother(nodes, tails, Range.of(abs(spread.scale)), breadth)
        self.fixed.append((spread, smoother))

    def whole(self, table: Array) -> Array:
        """From a padded table to a padded table."""
        for spread, smoother in self.fixed:
            before: Any = (slice(None),) * spread.axis
            part = table[*before, smoother.crop.start : smoother.crop.stop]
            rows = smoother(part, spread.axis, float(table.max()))
            table = np.empty([n + 2 * (j == spread.axis) for j, n in enumerate(rows.shape)])
            table[*before, 1:-1] = rows
            table[*before, 0] = table[*before, -1] = 1.0
        return table

    def scales(self, image: Image, spread: Spread) -> tuple[Range, Tails]:
        """The size of the scale on each cell. Cells where that cannot be used are given up."""
        slopes = image.cells.value(image.tracks[spread.axis].position).slopes
        scale = slopes.get(spread.variable, Range.of(0.0))
        tails = self.tails_of(spread.law, False)
        if tails.symmetric:
            scale = abs(scale)
        elif np.sum(scale.hi <= 0) > np.sum(scale.lo >= 0):
            scale, tails = -scale, self.tails_of(spread.law, True)
        unusable = (scale.lo < 0) | (scale.hi > _GREATEST_SCALE)
        if np.any(unusable):
            image.give_up(unusable)
        return scale, tails


def scales_by_row(image: Image, axis: int, scale: Range, nodes: range) -> Range:
    """For each cell between these nodes, the scales of all source cells whose image may meet it."""
    track, patches, shape = image.tracks[axis], image.patches, image.tile.cell_shape

    def listed(by_cell: np.ndarray, by_patch: np.ndarray | None = None) -> np.ndarray:
        full = np.broadcast_to(by_cell, shape)
        rest = full[patches.cells] if by_patch is None else by_patch
        return np.concatenate([full[image.regular], rest])

    cells = len(nodes) - 1
    first = np.minimum(listed(track.first, patches.first[axis]) - nodes.start, cells - 1)
    count = np.maximum(listed(track.last, patches.last[axis]) - nodes.start - first, 1)
    groups = first * (_WIDE + 1) + np.where(count > _WIDE, 0, count)
    least, most = np.full(cells * (_WIDE + 1), np.inf), np.full(cells * (_WIDE + 1), -np.inf)
    np.minimum.at(least, groups, listed(scale.lo))
    np.maximum.at(most, groups, listed(scale.hi))
    return _spread_over_rows(least.reshape(cells, -1), most.reshape(cells, -1), count)


def _spread_over_rows(least: Array, most: Array, count: Index) -> Range:
    """Entry [i, n] is about the windows of n cells from cell i; n = 0 is about the wide ones."""
    cells = len(least)
    lo, hi = np.full(cells, least[:, 0].min()), np.full(cells, most[:, 0].max())
    for offset in range(min(int(count.max(initial=0)), _WIDE, cells)):
        lo[offset:] = np.minimum(lo[offset:], least[: cells - offset, offset + 1 :].min(axis=1))
        hi[offset:] = np.maximum(hi[offset:], most[: cells - offset, offset + 1 :].max(axis=1))
    # No image meets the other cells. They copy a neighbour, to keep the table smooth.
    met = np.flatnonzero(lo <= hi)
    if not len(met):
        return Range.of(np.zeros(cells))
    source = met[np.minimum(np.searchsorted(met, np.arange(cells)), len(met) - 1)]
    return Range(lo[source], hi[source])
