"""One axis of a lattice: its nodes, its cells, and where a value falls.

A *ruler* has cells between its nodes. Each border inside it is two nodes with an empty *gap*
between them, so that a table can jump there. A *list* has single values, each its own cell. A
*padded* table has one more node at each end of every axis, which stands for all that is outside.

Guarantee: every value lies in a real cell or outside, between its `first_node` and `last_node`.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from bltl.algebra import doubles
from bltl.algebra.doubles import Range
from bltl.algebra.numbers import ZERO, rational
from bltl.geometry.intervals import Interval
from bltl.proof.kind import Refusal
from bltl.proof.lattice import sizes
from bltl.proof.lattice.format import Border, Planes, Points
from bltl.proof.lattice.forms import common_grain

Index = NDArray[np.intp]

_THINNEST = fmpq(1, 1024)  # a cell, in spacings; rounding errors grow as it shrinks
_FARTHEST = 2**30  # a node from the origin, in spacings
_HALF = fmpq(1, 2)


class Ruler:
    """Positions count spacings from the origin, so that plain planes are at whole numbers."""

    def __init__(self, planes: Planes) -> None:
        self.origin, self.spacing, self.borders = planes.origin, planes.spacing, planes.borders
        marks = self._marks()
        stretches = [np.array([np.nan])]
        self.marks: dict[int, fmpq] = dict.fromkeys((0, 1), marks[0])  # by padded node
        self.gaps = [0]  # padded cells, one for each border
        for low, high in pairwise(marks):
            plain = np.arange(int((low + _HALF).ceil()), int((high - _HALF).floor()) + 1.0)
            stretches += [np.array([np.nan]), plain, np.array([np.nan])]
            self.gaps.append(self.gaps[-1] + len(plain) + 2)
            self.marks.update(dict.fromkeys((self.gaps[-1], self.gaps[-1] + 1), high))
        self._plain = np.concatenate([*stretches, [np.nan]])
        self.nodes = len(self._plain) - 2
        self.cells = self.nodes - 1

        lo, hi = self._plain.copy(), self._plain.copy()
        for node, mark in self.marks.items():
            lo[node], hi[node] = doubles.below(mark), doubles.above(mark)
        self.positions = Range(lo, hi)  # padded
        self.is_gap = np.zeros(self.nodes + 1, dtype=bool)  # by padded cell
        self.is_gap[self.gaps] = True
        self.real = ~self.is_gap[1:-1]

        # Each is 0 at a gap, and otherwise the double just above the exact value.
        self.widths, self.inverse_widths = 1.0 - self.is_gap, 1.0 - self.is_gap
        for cell in {cell for gap in self.gaps for cell in (gap - 1, gap + 1)}:
            if 0 < cell < self.nodes:
                width = self.position(cell + 1) - self.position(cell)
                self.widths[cell] = doubles.above(width)
                self.inverse_widths[cell] = doubles.above(1 / width)

    def _marks(self) -> list[fmpq]:
        if self.spacing <= 0 or not 2 <= len(self.borders) <= sizes.BORDERS:
            raise Refusal(f"an axis needs a positive spacing, and 2 to {sizes.BORDERS} borders")
        marks = [(border.value - self.origin) / self.spacing for border in self.borders]
        if any(high - low < _THINNEST for low, high in pairwise(marks)):
            raise Refusal("the borders of an axis are out of order, or too close together")
        if marks[-1] - marks[0] > sizes.AXIS_NODES or max(-marks[0], marks[-1]) > _FARTHEST:
            raise Refusal(f"an axis has more than {sizes.AXIS_NODES:,} planes")
        return marks

    def position(self, node: int) -> fmpq:
        """Of a padded node."""
        return self.marks[node] if node in self.marks else fmpq(int(self._plain[node]))

    def value(self, node: int) -> fmpq:
        return self.origin + self.spacing * self.position(node)

    @cached_property
    def node_values(self) -> Range:
        """Of the nodes, without padding."""
        found = self.positions * self.spacing + self.origin
        lo, hi = found.lo.copy(), found.hi.copy()
        for node in self.marks:  # so that a border at 0 is exactly 0
            lo[node], hi[node] = doubles.below(self.value(node)), doubles.above(self.value(node))
        return Range(lo[1:-1], hi[1:-1])

    @cached_property
    def cell_values(self) -> Range:
        return Range(self.node_values.lo[:-1], self.node_values.hi[1:])

    @cached_property
    def _border_at(self) -> dict[int, Border]:
        return dict(zip(self.gaps, self.borders, strict=True))

    def cell(self, index: int) -> Interval:
        """Exactly, of a cell without padding. A gap is given as its plane."""
        before, after = self._border_at.get(index), self._border_at.get(index + 2)
        lo_open = before is not None and not before.above
        hi_open = after is not None and after.above
        return Interval(self.value(index + 1), self.value(index + 2), lo_open, hi_open)

    def outside(self) -> list[Interval]:
        first, last = self.borders[0], self.borders[-1]
        return [
            Interval(None, first.value, hi_open=first.above),
            Interval(last.value, None, lo_open=not last.above),
        ]

    @cached_property
    def _thresholds(self) -> tuple[doubles.Array, doubles.Array]:
        """For each padded node, the least double that is surely past it, and the greatest before.

        A plain node belongs to both its cells, and a border to one side.
        """
        past, before = self._plain.copy(), self._plain.copy()
        for gap, border in self._border_at.items():
            mark = self.marks[gap]
            over, under = doubles.above(mark), doubles.below(mark)
            if rational(over) == mark and border.above:
                under = math.nextafter(under, -math.inf)
            elif rational(over) == mark:
                over = math.nextafter(over, math.inf)
            past[gap : gap + 2], before[gap : gap + 2] = over, under
        return past[1:], before[:-1]

    def first_node(self, lo: doubles.Array, limit: fmpq | None) -> Index:
        """The padded node at or below every position from `lo` on, whose value is >= `limit`."""
        found = np.searchsorted(self._thresholds[0], lo, side="right")
        if limit is None:
            return found
        return np.maximum(found, self._cell_of(limit))

    def last_node(self, hi: doubles.Array, limit: fmpq | None) -> Index:
        found = np.searchsorted(self._thresholds[1], hi, side="left")
        if limit is None:
            return found
        return np.minimum(found, min(self._cell_of(limit) + 1, self.nodes + 1))

    def _cell_of(self, value: fmpq) -> int:
        """The padded node that starts a cell with this value in it; the last, beyond the rim."""
        point = Interval(value, value)
        if point.within(self.outside()[0]):
            return 0
        if point.within(self.outside()[1]):
            return self.nodes + 1
        index = bisect_left(
            range(self.cells), True, key=lambda i: not point.ends_after(self.cell(i))
        )
        return index + 1 if self.real[index] else index + 2

    def widened(self, below: int, above: int) -> Ruler:
        """The same planes with no border inside, and this many more at each end."""
        low = self.marks[0].floor() - below
        high = self.marks[self.nodes].ceil() + above
        rim = (
            Border(self.origin + self.spacing * low, True),
            Border(self.origin + self.spacing * high, False),
        )
        return Ruler(Planes(self.origin, self.spacing, rim))


class Listing:
    """Single values, in increasing order."""

    def __init__(self, values: Sequence[fmpq], spacing: fmpq = ZERO) -> None:
        self.values, self.spacing = list(values), spacing
        self.origin = self.values[0]
        self.nodes = self.cells = len(self.values)
        self.real = np.ones(self.cells, dtype=bool)
        self.grain = common_grain(self.values)
        self.node_values = self.cell_values = Range.of(self.values)

    def cell(self, index: int) -> Interval:
        return Interval(self.values[index], self.values[index])

    def outside(self) -> list[Interval]:
        ends = [None, *self.values, None]
        return [Interval(lo, hi, lo is not None, hi is not None) for lo, hi in pairwise(ends)]


Axis = Ruler | Listing


def axis_of(named: Planes | Points) -> Axis:
    if isinstance(named, Planes):
        return Ruler(named)
    if named.spacing <= 0 or not 1 <= named.count <= sizes.AXIS_NODES:
        raise Refusal(f"an axis needs a positive spacing, and 1 to {sizes.AXIS_NODES:,} points")
    return Listing([named.first + i * named.spacing for i in range(named.count)], named.spacing)


def cells_in(axis: Axis, side: Interval) -> tuple[range, range]:
    """The cells that meet a half-line, and those that lie in it."""
    cells = range(axis.cells)

    def meets(index: int) -> bool:
        return not axis.cell(index).meet(side).empty

    def inside(index: int) -> bool:
        return axis.cell(index).within(side)

    if side.hi is None:
        return cells[bisect_left(cells, True, key=meets) :], cells[
            bisect_left(cells, True, key=inside) :
        ]
    last_meeting = bisect_left(cells, True, key=lambda index: not meets(index))
    last_inside = bisect_left(cells, True, key=lambda index: not inside(index))
    return cells[:last_meeting], cells[:last_inside]
