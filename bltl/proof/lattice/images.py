"""Where a map takes the cells and nodes of a tile, in the lattice of the next step.

Guarantee: each real cell is *lost*, or *regular*, or covered by *patches*. The image of a regular
cell lies in its window, which has no gap and no outside node; `crossed` and `strayed` bound the
a and b of lemma *Resampling*. The windows of a cell's patches together hold its image.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from bltl.algebra import doubles, graph
from bltl.algebra.doubles import Range
from bltl.algebra.graph import Expr, If
from bltl.algebra.sets import Set
from bltl.proof.kind import Refusal
from bltl.proof.lattice.axes import Axis, Index, Listing, Ruler
from bltl.proof.lattice.enclosure import Enclosure, Flags, Value
from bltl.proof.lattice.forms import grain_of, is_affine
from bltl.proof.lattice.tiles import Tile

_BLUR = 2.0**-20  # in spacings: a node whose image is known less well than this is not used
_STEEP = 2.0**20  # nor a cell whose edges are stretched over more spacings than this
_BRANCHINGS = 8  # a cell's patches are at most this many, on average; further branches merge
_OUTLIERS = 0.02  # this share of the cells may fall back, to keep the common window narrow


@dataclass
class Patches:
    """Flat lists. A patch is one branch of the map on one cell."""

    cells: tuple[Index, ...]
    first: list[Index]  # for each target axis, as a padded node
    last: list[Index]

    def only(self, chosen: Any) -> Patches:
        first, last = ([end[chosen] for end in ends] for ends in (self.first, self.last))
        return Patches(tuple(index[chosen] for index in self.cells), first, last)


class Track:
    """One coordinate of the image."""

    def __init__(self, tile: Tile, axis: Axis, expr: Expr, cells: Enclosure, nodes: Enclosure):
        self.axis, self.expr = axis, expr
        self.position = graph.linear([(1 / axis.spacing, expr)], -axis.origin / axis.spacing)
        self.crossed: dict[int, Any] = {}  # a, by source dimension
        self.strayed: Any = 0.0  # b, summed over the source dimensions
        self.blur = 0.0  # how far `corner` and `share` may be from a node's image
        value, at_nodes = cells.value(self.position), nodes.value(self.position).range
        self.undefined, self.unsure = value.undefined, value.unsure
        if isinstance(axis, Listing):
            self.first, self.last = self.window(value.range)
            grain = grain_of(self.position, cells.grains)
            if grain is None or grain.q != 1:
                raise Refusal("a state is given single values, but may fall between them")
            self.corner, last = self.window(at_nodes)
            sharp = tile.over_corners(self.corner == last, np.logical_and)
            self.smooth: Flags = (self.first == self.last) & sharp
        else:
            self._interpolated(tile, axis, value, at_nodes)

    def window(self, position: Range) -> tuple[Index, Index]:
        if isinstance(self.axis, Ruler):
            known = graph.range_of(self.expr)
            first = self.axis.first_node(position.lo, known.lo)
            return first, self.axis.last_node(position.hi, known.hi)
        first, last = np.ceil(position.lo), np.floor(position.hi)
        first, last = (np.clip(end, -1, self.axis.nodes) + 1 for end in (first, last))
        return first.astype(np.intp), last.astype(np.intp)

    def _interpolated(self, tile: Tile, axis: Ruler, value: Value, at_nodes: Range) -> None:
        for dimension, (side, ruler) in tile.rulers.items():
            if (slope := value.slopes.get(side.variable)) is not None:
                length = max(doubles.above(ruler.spacing), doubles.TINY) * tile.widths(dimension)
                self.crossed[dimension] = slope.magnitude() * length
                if not is_affine(self.expr, [side.variable]):
                    # However slight, a bend may cross a border, so it must not underflow to 0.
                    bend = slope.width()
                    least = doubles.TINY * ((bend > 0) & (length > 0))
                    self.strayed = self.strayed + np.maximum(bend * (length / 4), least)
        blur = at_nodes.width()
        sharp = blur <= _BLUR
        self.blur = float(np.max(blur, where=sharp, initial=0.0))
        gentle = sum(self.crossed.values(), np.float64(0)) <= _STEEP
        self.smooth = gentle & tile.over_corners(sharp, np.logical_and)
        self.at_nodes = at_nodes.lo
        self.corner = axis.first_node(at_nodes.lo, graph.range_of(self.expr).lo)

        # The image is within b of the corners' hull, which is closer than the plain enclosure.
        lo = tile.over_corners(at_nodes.lo, np.minimum)
        hi = tile.over_corners(at_nodes.hi, np.maximum)
        if np.any(self.strayed):
            strayed = self.strayed * (1 + 2.0**-40) + doubles.TINY
            lo = np.minimum(lo, np.maximum(doubles.down_sum(lo - strayed), value.range.lo))
            hi = np.maximum(hi, np.minimum(doubles.up_sum(hi + strayed), value.range.hi))
        if not np.all(self.smooth):
            lo = np.where(self.smooth, lo, value.range.lo)
            hi = np.where(self.smooth, hi, value.range.hi)
        self.hull = Range(lo, hi)
        self.first, self.last = self.window(self.hull)

    def escapes(self, first: Index, last: Index) -> Flags:
        """An empty window cannot occur where the map is defined; it is given up on too."""
        return (first < 1) | (last > self.axis.nodes) | (first > last)

    def jumps(self) -> Flags:
        if isinstance(self.axis, Listing) or len(self.axis.gaps) == 2:
            return np.False_
        gaps_before = np.concatenate([[0], np.cumsum(self.axis.is_gap)])
        return gaps_before[self.first] != gaps_before[self.last]


class Image:
    def __init__(
        self,
        tile: Tile,
        updates: Sequence[Expr],
        targets: Sequence[Axis],
        means: Mapping[int, Range],
        scaled: Collection[int],
    ) -> None:
        """Smoothed noises stand at their `means`. Slopes are also kept for those in `scaled`."""
        self.tile, self.means = tile, means
        sloped = {side.variable for side, _ in tile.rulers.values()} | set(scaled)
        self.cells = Enclosure(tile.places(), means, sloped)
        ifs = (node for node in graph.ordered(updates) if isinstance(node, If))
        self.conditions = list(dict.fromkeys(node.condition for node in ifs))
        # Lemma *Branches*: two cells that share a node cannot be decided for different branches.
        taken = {
            condition: tile.onto_nodes(self.cells.truth(condition).must, np.logical_or, False)
            for condition in self.conditions
        }
        nodes = Enclosure(tile.places(at_nodes=True), means, (), taken, at_nodes=True)
        self.tracks = [
            Track(tile, axis, expr, self.cells, nodes)
            for axis, expr in zip(targets, updates, strict=True)
        ]
        self._classify()

    def _classify(self) -> None:
        tile, tracks = self.tile, self.tracks
        real = np.broadcast_to(tile.real, tile.cell_shape)
        unsure = real & _any([track.unsure for track in tracks])
        failing = [track.undefined | track.escapes(track.first, track.last) for track in tracks]
        self.lost = real & ~unsure & _any(failing)
        usable = real & ~unsure & ~self.lost
        self.regular = usable & ~_any([~track.smooth | track.jumps() for track in tracks])
        self.window_sizes = [self._common_size(track) for track in tracks]

        plain = np.nonzero(usable & ~self.regular)
        first = [np.broadcast_to(track.first, tile.cell_shape)[plain] for track in tracks]
        last = [np.broadcast_to(track.last, tile.cell_shape)[plain] for track in tracks]
        self.patches = Patches(plain, first, last)
        if unsure.any():
            self.patches = _joined(self.patches, self._branched(np.nonzero(unsure)))

    def _common_size(self, track: Track) -> int:
        """How many nodes along this axis hold the window of every regular cell."""
        if isinstance(track.axis, Listing):
            return 1
        sizes = np.broadcast_to(track.last - track.first + 1, self.tile.cell_shape)
        counts = np.cumsum(np.bincount(sizes[self.regular], minlength=3))
        usual = int(np.searchsorted(counts, (1 - _OUTLIERS) * counts[-1]))
        if len(counts) - 1 <= 2 * usual:
            return len(counts) - 1
        size = max(2 * usual, 2)
        self.regular = self.regular & (sizes <= size)
        return size

    def _branched(self, cells: tuple[Index, ...]) -> Patches:
        """A patch for each way in which the conditions may fall on these cells."""
        undivided = Enclosure(self.tile.places_of(cells), self.means)
        parent = np.arange(len(cells[0]))
        branches: dict[Set, Flags] = {}
        for condition in self.conditions:
            may, must = (
                np.broadcast_to(m, cells[0].shape)[parent] for m in undivided.truth(condition)
            )
            both = np.flatnonzero(may & ~must)
            if len(parent) + len(both) <= _BRANCHINGS * len(cells[0]):
                copied = np.concatenate([np.arange(len(parent)), both])
                parent = parent[copied]
                branches = {region: taken[copied] for region, taken in branches.items()}
                branches[condition] = np.concatenate([must, np.ones(len(both), dtype=bool)])
        cells = tuple(index[parent] for index in cells)
        divided = Enclosure(self.tile.places_of(cells), self.means, (), branches)
        found, failing = Patches(cells, [], []), np.zeros(len(parent), dtype=bool)
        for track in self.tracks:
            value = divided.value(track.position)
            first, last = (np.broadcast_to(end, parent.shape) for end in track.window(value.range))
            failing |= value.undefined | track.escapes(first, last)
            found.first.append(first)
            found.last.append(last)
        self.lost[found.only(failing).cells] = True
        return found.only(~self.lost[cells])

    def give_up(self, cells: Flags) -> None:
        self.lost = self.lost | (cells & self.tile.real)
        self.regular = self.regular & ~self.lost
        self.patches = self.patches.only(~self.lost[self.patches.cells])


def _any(masks: Sequence[Flags]) -> Flags:
    return reduce(np.logical_or, sorted(masks, key=np.size), np.False_)


def _joined(one: Patches, other: Patches) -> Patches:
    def pairs(left: Sequence[Index], right: Sequence[Index]) -> list[Index]:
        return [np.concatenate(pair) for pair in zip(left, right, strict=True)]

    cells = tuple(pairs(one.cells, other.cells))
    return Patches(cells, pairs(one.first, other.first), pairs(one.last, other.last))
