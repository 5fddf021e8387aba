"""Where to halve the starts, so that the hard part can use much smaller boxes.

The easy part keeps the proof that it has, at no cost.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from bltl.algebra.doubles import Array
from bltl.geometry.intervals import Box
from bltl.methods.lattice.planes import short
from bltl.proof.lattice.axes import Ruler
from bltl.proof.lattice.starts import StartTable, starts_in

_EASY = 0.01  # of the worst risk; starts below this, or below the aim, need no more work for now
_LEAST_NODES = 6  # along an axis, for the table to show where the easy part is
_LEAST_PART = 0.25  # of an axis, for an easy part to be worth cutting off
# The share of the boxes' volume that half of the starts may need, for a cut to be worth it:
_FREE_CUT = 0.87  # where one side is easy
_DOUBLING_CUT = 0.75  # where both sides need lattices of their own


@dataclass(frozen=True)
class Cut:
    axis: int
    at: fmpq | None  # None is the middle
    part: float  # of the axis that is easy; 0 if no start is


def best_cut(table: StartTable, box: Box, halves: Mapping[int, float], aim: float) -> Cut | None:
    """`halves` has, by state, the share of the boxes' volume that half of the starts need."""
    inside = np.broadcast_to(
        table.grid.nodes_meeting(starts_in(table.problem, box), 0), table.values.shape
    )
    values = np.where(inside, np.minimum(table.values, 1.0), -1.0)
    hard = values > max(0.98 * aim, _EASY * values.max())
    if not hard.any():
        return None
    cuts: list[Cut] = []
    shares = {}
    for j, (state, axis) in enumerate(table.grid.axes.items()):
        others = tuple(i for i in range(hard.ndim) if i != j)
        span = np.flatnonzero(inside.any(axis=others))
        if isinstance(axis, Ruler) and len(span) >= _LEAST_NODES:
            span = np.arange(span[0], span[-1] + 1)
            nodes = axis.node_values.lo[span]
            shares[state] = _share(halves[state], np.ptp(nodes) / np.ptp(axis.node_values.lo))
            if shares[state] < _FREE_CUT:
                profile = np.asarray(hard.any(axis=others))[span]
                cuts += _cuts(state, nodes, profile, shares[state] < _DOUBLING_CUT)
    if not cuts and values[inside].min() > 0.5 and min(shares.values(), default=1) < _DOUBLING_CUT:
        return Cut(min(shares, key=shares.__getitem__), None, 0.0)
    return max(cuts, key=lambda cut: cut.part, default=None)


def _share(surveyed: float, part: float) -> float:
    """For a part of the surveyed starts. A box is as wide as its starts, plus what noise adds."""
    starts = min(2 * (1 - surveyed), 1.0)
    return 1 - starts * part / (2 * (starts * part + 1 - starts)) if starts else 1.0


def _cuts(state: int, nodes: Array, hard: np.ndarray, in_gaps: bool) -> Iterator[Cut]:
    """Each runs inside an easy cell, next to the hard ones."""
    width, places = nodes[-1] - nodes[0], np.flatnonzero(hard)
    easy = [(0, places[0] - 1, False), (places[-1] + 1, len(nodes) - 1, True)]
    if in_gaps:
        easy += [
            (places[i] + 1, places[i + 1] - 1, True) for i in np.flatnonzero(np.diff(places) > 2)
        ]
    for first, last, after_hard in easy:
        if first < last and (part := (nodes[last] - nodes[first]) / width) >= _LEAST_PART:
            cell = nodes[first : first + 2] if after_hard else nodes[last - 1 : last + 1]
            if cell[1] > cell[0]:
                at = cell[0] + (cell[1] - cell[0]) * (0.2 if after_hard else 0.8)
                yield Cut(state, short(at, 10 * (cell[1] - cell[0])), float(part))
