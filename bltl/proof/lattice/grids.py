"""A named lattice with its axes built, and the nodes that sets of states reach."""

from __future__ import annotations

from math import prod
from typing import Any

import numpy as np

from bltl.algebra import graph, sets
from bltl.algebra.graph import Expr, Number
from bltl.algebra.sets import Set
from bltl.proof.kind import Refusal
from bltl.proof.lattice import sizes
from bltl.proof.lattice.axes import Axis, Listing, axis_of
from bltl.proof.lattice.enclosure import Enclosure, Flags
from bltl.proof.lattice.format import Lattice, Planes, Points
from bltl.proof.lattice.tiles import whole


def node_count(named: Planes | Points) -> int:
    """About that of the axis, and found without building it."""
    if isinstance(named, Points):
        return max(named.count, 1)
    if named.spacing <= 0 or not named.borders:
        return 1
    extent = abs(named.borders[-1].value - named.borders[0].value)
    return int((extent / named.spacing).ceil()) + 2 * len(named.borders) - 3


def require_axes(lattice: Lattice, states: list[int]) -> int:
    """The number of nodes of a table."""
    if not set(states) <= lattice.axes.keys():
        raise Refusal("a lattice has no axis for a state that matters")
    interpolated = sum(isinstance(lattice.axes[state], Planes) for state in states)
    if interpolated > sizes.DIMENSIONS or len(lattice.axes) > sizes.AXES:
        raise Refusal("a lattice has too many axes")
    return prod(max(node_count(lattice.axes[state]), 1) for state in states)


class Grid:
    def __init__(self, lattice: Lattice, states: list[int]) -> None:
        self.lattice = lattice
        self.axes: dict[int, Axis] = {state: axis_of(lattice.axes[state]) for state in states}
        self.tile = whole(self.axes)
        self.shape = self.tile.node_shape[1:]
        self.inner: Any = (*(slice(1, -1) for _ in states), ...)  # of a padded table
        # Put in exactly, such a value can turn a slanted border into a plane.
        self.known: dict[int, Expr] = {
            state: Number(axis.values[0])
            for state, axis in self.axes.items()
            if isinstance(axis, Listing) and axis.nodes == 1
        }
        self._nodes: dict[Set, Flags] = {}

    def padded(self) -> np.ndarray:
        """A table that is 1 outside the lattice, and 0 on it."""
        table = np.ones([count + 2 for count in self.shape])
        table[self.inner] = 0.0
        return table

    def cells_meeting(self, region: Set) -> Flags:
        """At least those."""
        region = graph.substitute(region, self.known) if self.known else region
        return Enclosure(self.tile.places(), {}).truth(region).may

    def nodes_meeting(self, region: Set, step: int) -> Flags:
        """The corners of the cells that may meet the set at this step."""
        if region in self._nodes:
            return self._nodes[region]
        varies = sets.uses_step(region)
        cells = self.cells_meeting(graph.at_step(region, step) if varies else region)
        nodes = self.tile.onto_nodes(cells, np.logical_or, False)
        nodes = nodes[0] if np.ndim(nodes) else nodes
        if not varies:
            self._nodes[region] = nodes
        return nodes
