"""One step backward, from tables on the next lattice to tables on this one.

Guarantee: for a table V that is not negative, the interpolant of the result is at least the mean
over the noise of min(1, V(f)), with 1 where f is undefined. That holds at every state on the
lattice, for every disturbance, under the input that was picked for the state's cell.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np

from bltl.algebra.doubles import Array
from bltl.algebra.graph import Expr, Number
from bltl.algebra.noise import Distribution
from bltl.geometry.intervals import Interval
from bltl.model.ir import Choice
from bltl.proof.kind import Refusal
from bltl.proof.lattice import sizes
from bltl.proof.lattice.axes import Axis, Index, Listing, Ruler
from bltl.proof.lattice.draws import Chances, Draw, outcomes
from bltl.proof.lattice.enclosure import Place
from bltl.proof.lattice.format import Planes, Points
from bltl.proof.lattice.grids import Grid
from bltl.proof.lattice.images import Image
from bltl.proof.lattice.policy import Inputs, Pick, selected
from bltl.proof.lattice.reduction import Freedom, Motion
from bltl.proof.lattice.resampling import Resampler
from bltl.proof.lattice.spreading import Spreading, scales_by_row
from bltl.proof.lattice.tails import Tails
from bltl.proof.lattice.threads import Each
from bltl.proof.lattice.tiles import Side, Tile

_TILE_NODES = 60_000  # so that a tile's arrays stay in the cache
_LONG_ROW = 4  # the last axis is cut only when it is this much longer than the others


@dataclass
class Laws:
    """What is known of each law, for all the steps of a sweep."""

    _tails: dict[tuple[Distribution, bool], Tails] = field(default_factory=dict)
    _draws: dict[tuple[Distribution, Planes | Points | None], Draw] = field(default_factory=dict)

    def tails(self, law: Distribution, mirrored: bool) -> Tails:
        if (law, mirrored) not in self._tails:
            self._tails[law, mirrored] = Tails(law, mirrored)
        return self._tails[law, mirrored]

    def draw(self, law: Distribution, named: Planes | Points | None) -> Draw:
        if (law, named) not in self._draws:
            self._draws[law, named] = Draw(law, named, self.tails(law, False))
        return self._draws[law, named]


class Transition:
    """With `keeps`, the geometry of the tiles is kept for later steps."""

    def __init__(
        self,
        motion: Motion,
        step: int,
        source: Grid,
        target: Grid,
        laws: Laws,
        inputs: Inputs | None = None,
        keeps: bool = False,
    ) -> None:
        self.source, self.inputs = source, inputs
        self._room = sizes.KEPT_BYTES if keeps else 0
        held: dict[int, Expr] = {
            variable: Number(free.ends[0])
            for variable, free in motion.adversary.items()
            if isinstance(free, Interval) and free.pinned
        }
        motion = motion.rewritten({**source.known, **held}, step)
        lattice = source.lattice
        self.spreading = Spreading(motion, lattice.smoothed, target.axes, laws.tails)

        # The adversary moves before the noise, so its dimensions come first and go last.
        self.sides: list[Side] = []
        self.draws: dict[int, Draw | Choice] = {}  # by dimension
        for variable in sorted(motion.variables & motion.adversary.keys()):
            self._add_side(
                variable, _covering(motion.adversary[variable], lattice.axes.get(variable))
            )
        for variable, law in motion.read_laws.items():
            if isinstance(law, Choice):
                self._add_side(variable, Listing(list(outcomes(law))))
                self.draws[len(self.sides)] = law
            elif variable not in self.spreading.means:
                draw = laws.draw(law, lattice.axes.get(variable))
                self._add_side(variable, draw.axis)
                self.draws[len(self.sides)] = draw
        self.boxes = list(self._boxes())
        self._parts: dict[int, _Part] = {}

    def _add_side(self, variable: int, axis: Axis) -> None:
        self.sides.append(Side(variable, axis, range(axis.cells)))

    def _boxes(self) -> Iterator[tuple[range, ...]]:
        """The source's cells, divided among the tiles."""
        axes = self.source.axes
        beside = prod(len(side.nodes) for side in self.sides)
        beside *= self.inputs.count if self.inputs else 1
        named = self.source.lattice.tiles if self.spreading.varying else {}
        counts = [min(max(named.get(state, 1), 1), axis.cells) for state, axis in axes.items()]
        while True:
            lengths = [-(-axis.cells // n) for axis, n in zip(axes.values(), counts, strict=True)]
            size = beside * prod(length + 1 for length in lengths)
            if size <= _TILE_NODES or max(lengths, default=1) <= 8:
                break
            lengths[-1] = max(lengths[-1] // _LONG_ROW, min(lengths[-1], 9))
            counts[int(np.argmax(lengths))] += 1
        nodes = beside * prod(self.source.shape)
        if size > sizes.TILE_NODES or prod(counts) > sizes.TILES or nodes > sizes.SOURCE_NODES:
            raise Refusal("a lattice has too many nodes, counting those of noise and inputs")
        cuts = []
        for (state, axis), count in zip(axes.items(), counts, strict=True):
            ends = {axis.cells * i // count for i in range(count + 1)}
            if isinstance(axis, Ruler) and named.get(state, 1) > 1:
                ends |= set(axis.gaps[1:-1])  # a scale may jump at a border
            cuts.append([range(start, stop) for start, stop in pairwise(sorted(ends))])
        return product(*cuts)

    def __call__(
        self, tables: Mapping[int, Array], each: Each, picks: Mapping[int, Pick] | None = None
    ) -> dict[int, Array]:
        """From padded tables to ones without padding, by DFA state."""
        smoothed = dict(zip(tables, each(self.spreading.whole, list(tables.values())), strict=True))
        varies = bool(self.spreading.varying)
        greatest = {
            state: float(table.max()) if varies else 1.0 for state, table in smoothed.items()
        }

        def work(number: int) -> tuple[_Part, dict[int, Array]]:
            with np.errstate(all="ignore"):
                part = self._parts.get(number) or _Part(self, self.boxes[number])
                return part, {
                    state: part(table, greatest[state], picks[state] if picks else None)
                    for state, table in smoothed.items()
                }

        found = {state: np.zeros(self.source.shape) for state in tables}
        for number, (part, results) in enumerate(each(work, range(len(self.boxes)))):
            if number not in self._parts and part.bytes <= self._room:
                self._parts[number], self._room = part, self._room - part.bytes
            for state, nodes in results.items():
                view = found[state][*part.nodes, ...]
                np.maximum(view, nodes, out=view)
        return found


def _covering(freedom: Freedom, named: Planes | Points | None) -> Axis:
    if not isinstance(freedom, Interval):
        return Listing(freedom)
    if isinstance(named, Planes):
        ruler = Ruler(named)
        if all(side.meet(freedom).empty for side in ruler.outside()):
            return ruler
    raise Refusal("a disturbance has no axis that covers its range")


class _Part:
    """The step on one tile."""

    def __init__(self, step: Transition, box: tuple[range, ...]) -> None:
        spreading, axes = step.spreading, step.source.axes
        states = [Side(v, axis, cells) for (v, axis), cells in zip(axes.items(), box, strict=True)]
        self.states = Tile(states)
        self.nodes = tuple(slice(side.nodes.start, side.nodes.stop) for side in states)
        self.cells = tuple(slice(cells.start, cells.stop) for cells in box)
        self.rows: Index = np.zeros(1, dtype=np.intp)
        places: Mapping[int, Place] = {}
        if step.inputs:
            self.rows = step.inputs.rows_for(self.cells)
            places = step.inputs.places(self.rows)
        tile = Tile([*step.sides, *states], places)
        scaled = [spread.variable for spread in spreading.varying]
        image = Image(tile, spreading.updates, spreading.axes, spreading.means, scaled)
        scales = [spreading.scales(image, spread) for spread in spreading.varying]
        self.resampler = Resampler(image, spreading.rough)

        crop = list(self.resampler.crop)
        self.smoothers = []
        for spread, (scale, tails) in zip(spreading.varying, scales, strict=True):
            nodes = self.resampler.crop[spread.axis]
            by_row = scales_by_row(image, spread.axis, scale, nodes)
            smoother = spread.smoother(
                nodes, tails, by_row, prod(self.resampler.shape) // len(nodes)
            )
            self.smoothers.append((spread.axis, smoother))
            crop[spread.axis] = smoother.crop
        self.crop: Any = (*(slice(nodes.start, nodes.stop) for nodes in crop), ...)
        self.others = len(step.sides)
        self.draws = {
            dimension: Chances(draw, tile, image.cells) if isinstance(draw, Choice) else draw
            for dimension, draw in step.draws.items()
        }
        self.bytes = self.resampler.bytes + sum(each.bytes for _, each in self.smoothers)

    def __call__(self, table: Array, greatest: float, pick: Pick | None) -> Array:
        table = table[self.crop]
        for axis, smoother in self.smoothers:
            table = smoother(table, axis, greatest)
            greatest = max(greatest, float(table.max()))
        nodes = self.resampler(table)
        for dimension in range(self.others, 0, -1):
            if dimension in self.draws:
                nodes = self.draws[dimension].mean(nodes, dimension)
            else:
                nodes = nodes.max(axis=dimension, keepdims=True)
        nodes = nodes.reshape(len(self.rows), *self.states.node_shape[1:])
        if pick is None:
            return nodes[0, ...]
        return selected(self.states, nodes, pick(self.states, self.cells, self.rows, nodes))
