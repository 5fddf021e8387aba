"""Noise that is a dimension of the source, and its mean (lemma *Own axis*)."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from flint import fmpq

from bltl.algebra import doubles, graph
from bltl.algebra.doubles import Array, Range
from bltl.algebra.graph import Expr
from bltl.algebra.noise import Distribution, Poisson
from bltl.algebra.numbers import precision
from bltl.model.ir import Choice
from bltl.proof.kind import Refusal
from bltl.proof.lattice import sizes
from bltl.proof.lattice.axes import Axis, Listing, Ruler, axis_of
from bltl.proof.lattice.enclosure import Enclosure
from bltl.proof.lattice.format import Planes, Points
from bltl.proof.lattice.kernels import node_weights
from bltl.proof.lattice.rounding import lifted, weights
from bltl.proof.lattice.tails import Tails
from bltl.proof.lattice.tiles import Tile


class Draw:
    """A law with a weight for each node of its axis. What falls outside counts as a loss."""

    def __init__(self, law: Distribution, named: Planes | Points | None, tails: Tails) -> None:
        self.axis: Axis
        if isinstance(named, Planes):
            self.axis = ruler = Ruler(named)
            mean = (tails.mean - ruler.origin) / ruler.spacing
            columns = np.arange(ruler.nodes + 2)[None]
            distance = ruler.positions[columns] - mean
            found = node_weights(ruler, columns, distance, tails, Range.of(1 / ruler.spacing))[0][0]
            chances, outside = found[1:-1], doubles.up_sum(found[0] + found[-1])
        elif isinstance(named, Points):
            if not isinstance(law, Poisson) or named.first != 0 or named.spacing != 1:
                raise Refusal("only a Poisson count is cut short, and it starts at 0")
            self.axis = axis_of(named)
            with precision(64):
                chances = Range.of([chance for _, chance in law.first_atoms(named.count)]).hi
                outside = Range.of(law.tail(fmpq(named.count - 1))).hi
        else:
            count = law.atom_count()
            if count is None or count > sizes.AXIS_NODES:
                raise Refusal("a noise with many values is neither smoothed nor given an axis")
            atoms = law.atoms() or ()
            self.axis = Listing([value for value, _ in atoms])
            chances, outside = Range.of([chance for _, chance in atoms]).hi, np.array(0.0)
        if len(chances) != self.axis.nodes:
            raise Refusal("a noise has fewer values than its axis")
        self.weights = weights(chances, len(chances))
        self.outside = float(weights(outside, len(chances))[0])

    def mean(self, table: Array, dimension: int) -> Array:
        """The dimension is kept, with length 1."""
        shape = table.shape
        lines = table.reshape(-1, shape[dimension], int(np.prod(shape[dimension + 1 :])))
        found: Array = self.weights @ lines + self.outside
        return lifted(found).reshape(*shape[:dimension], 1, *shape[dimension + 1 :])


def outcomes(choice: Choice) -> Mapping[fmpq, Expr]:
    """Each value once, rising, with its chance."""
    found: dict[fmpq, Expr] = {}
    for value, chance in sorted(
        zip(choice.values, choice.chances, strict=True), key=lambda p: p[0]
    ):
        found[value] = graph.add(found[value], chance) if value in found else chance
    return found


class Chances:
    """Lemma *Chances*: each outcome keeps its least chance, and the worst one takes the rest."""

    def __init__(self, choice: Choice, tile: Tile, cells: Enclosure) -> None:
        self.least = []
        for chance in outcomes(choice).values():
            lo = np.clip(cells.value(chance).range.lo, 0.0, 1.0)
            self.least.append(tile.onto_nodes(np.asarray(lo), np.minimum, 1.0))
        rest = Range.of(1.0)
        for least in self.least:
            rest = rest - least
        self.rest = weights(rest.hi, len(self.least))
        self.least = [weights(least, len(self.least)) for least in self.least]

    def mean(self, table: Array, dimension: int) -> Array:
        found: Array = table.max(axis=dimension, keepdims=True) * self.rest
        for outcome, least in enumerate(self.least):
            found += table.take([outcome], axis=dimension) * least
        return lifted(found)
