"""A box of cells of a product of axes, and the moves between its cells and its nodes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from bltl.proof.lattice.axes import Axis, Index, Ruler
from bltl.proof.lattice.enclosure import Flags, Place


@dataclass(frozen=True)
class Side:
    """One dimension: a run of cells of one variable's axis."""

    variable: int
    axis: Axis
    cells: range

    @property
    def nodes(self) -> range:
        return range(self.cells.start, self.cells.stop + isinstance(self.axis, Ruler))


class Tile:
    """Its first dimension runs over the rows of inputs, and the others over the sides.

    Arrays over it may have length 1 along dimensions on which they do not depend.
    """

    def __init__(self, sides: Sequence[Side], inputs: Mapping[int, Place] | None = None) -> None:
        self.sides, self.inputs = tuple(sides), dict(inputs or {})
        rows = max((len(place.numbers) for place in self.inputs.values()), default=1)
        self.cell_shape = (rows, *(len(side.cells) for side in sides))
        self.node_shape = (rows, *(len(side.nodes) for side in sides))
        self.size = prod(self.node_shape)
        self.rulers: dict[int, tuple[Side, Ruler]] = {
            dimension: (side, side.axis)
            for dimension, side in enumerate(sides, 1)
            if isinstance(side.axis, Ruler)
        }

    def along(self, dimension: int, values: Any) -> Any:
        return np.reshape(values, [-1 if d == dimension else 1 for d in range(len(self.sides) + 1)])

    def places(self, at_nodes: bool = False) -> dict[int, Place]:
        found = {v: Place(axis, self.along(0, index)) for v, (axis, index) in self.inputs.items()}
        for dimension, side in enumerate(self.sides, 1):
            numbers = side.nodes if at_nodes else side.cells
            index = np.arange(numbers.start, numbers.stop)
            found[side.variable] = Place(side.axis, self.along(dimension, index))
        return found

    def places_of(self, cells: tuple[Index, ...]) -> dict[int, Place]:
        """Of a flat list of cells, given by their coordinates in the tile."""
        found = {v: Place(axis, index[cells[0]]) for v, (axis, index) in self.inputs.items()}
        for side, index in zip(self.sides, cells[1:], strict=True):
            found[side.variable] = Place(side.axis, index + side.cells.start)
        return found

    @cached_property
    def real(self) -> Flags:
        """The cells that are not gaps."""
        found = np.True_
        for dimension, (side, ruler) in self.rulers.items():
            real = ruler.real[side.cells.start : side.cells.stop]
            if not real.all():
                found = found & self.along(dimension, real)
        return found

    def widths(self, dimension: int) -> Any:
        """At least the width of each cell, in spacings."""
        side, ruler = self.rulers[dimension]
        widths = ruler.widths[side.cells.start + 1 : side.cells.stop + 1]
        return 1.0 if (widths == 1).all() else self.along(dimension, widths)

    def over_corners(self, values: Any, combine: np.ufunc) -> Any:
        """From nodes to cells."""
        for dimension in self._varying(values):
            before = (slice(None),) * dimension
            values = combine(values[*before, :-1], values[*before, 1:])
        return values

    def onto_nodes(self, values: Any, combine: np.ufunc, neutral: float) -> Any:
        """From cells to nodes: each node combines its real cells."""
        for dimension in self._varying(values):
            side, ruler = self.rulers[dimension]
            before: Any = (slice(None),) * dimension
            shape = list(values.shape)
            shape[dimension] += 2
            padded = np.full(shape, neutral, dtype=values.dtype)
            padded[*before, 1:-1] = values
            gaps = np.flatnonzero(~ruler.real[side.cells.start : side.cells.stop])
            padded[(*before, gaps + 1)] = neutral
            values = combine(padded[*before, :-1], padded[*before, 1:])
        return values

    def _varying(self, values: Any) -> list[int]:
        return [d for d in self.rulers if np.ndim(values) and values.shape[d] > 1]

    def laid_out(self, values: Any, filler: Any) -> Any:
        """Flat, with each cell at the place of its lowest corner among the nodes."""
        found = np.full(self.node_shape, filler)
        found[tuple(map(slice, self.cell_shape))] = values
        return found.ravel()

    @cached_property
    def strides(self) -> list[int]:
        """From a node to the next in the flat layout, along each interpolated dimension."""
        return [prod(self.node_shape[dimension + 1 :]) for dimension in self.rulers]


def whole(axes: Mapping[int, Axis]) -> Tile:
    return Tile([Side(variable, axis, range(axis.cells)) for variable, axis in axes.items()])
