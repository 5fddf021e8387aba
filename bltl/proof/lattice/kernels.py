"""The weights of an expectation along one axis (lemma *Smoothing*).

All lengths are in spacings. For a table V on a ruler, centred noise w, and any scale s in the range
given for a cell between two rows, E V(m + s w) on that cell lies below the chord of

    values . V + kinks . (concave kinks) + rises . (jumps)^+ + falls . (jumps)^- + spill * max V

taken at those two rows. Each row keeps a band of the columns, and `spill` covers the others.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bltl.algebra import doubles
from bltl.algebra.doubles import Array, Mask, Range
from bltl.proof.kind import Refusal
from bltl.proof.lattice import sizes
from bltl.proof.lattice.axes import Index, Ruler
from bltl.proof.lattice.tails import Tails

_LEAST_SCALE = 2.0**-40  # a scale may be raised to this where it is a top, but not where a bottom
_PARTS = 16  # of a cell, on each of which a tail is bounded by its ends
_COSTLY_PARTS = 8  # for tails that come from ball arithmetic


@dataclass(frozen=True)
class Band:
    """Upper bounds, one row for each position. Row i is about the padded nodes `columns[i]`."""

    columns: Index
    values: Array
    kinks: Array
    rises: Array  # one column for each border
    falls: Array
    spill: Array


def _alike_once(function: Callable[[Range], Range], distance: Range) -> Range:
    """With one scale for all rows, few distances are distinct."""
    lo, places = np.unique(distance.lo, return_inverse=True)
    places = places.reshape(distance.lo.shape)
    hi = lo.copy()
    np.maximum.at(hi, places, distance.hi)
    return function(Range.unchecked(lo, hi))[places]


class _Noise:
    """Tails at distances from a row, for a scale that is one number or a column of them."""

    def __init__(self, tails: Tails, scale: Range) -> None:
        self.tails, self.scale, self.inverse = tails, scale, scale.reciprocal()

    def _of(self, function: Callable[[Range], Range], distance: Range) -> Range:
        return function(distance) if self.scale.shape else _alike_once(function, distance)

    def overshoot(self, distance: Range) -> Range:
        return self._of(lambda d: self.tails.overshoot(d * self.inverse) * self.scale, distance)

    def signed_tail(self, distance: Range, upward: Mask | None = None) -> Range:
        """The chance of passing the distance, less 1 where that is not `upward`."""

        def signed(d: Range, side: Mask) -> Range:
            beyond = self.tails.beyond(d * self.inverse, side)
            return Range.where(side, beyond, -beyond)

        if upward is not None:
            return signed(distance, upward)
        return self._of(lambda d: signed(d, d.lo >= 0), distance)


def node_weights(ruler: Ruler, columns: Index, rows: Range, tails: Tails, scale: Range) -> Array:
    """At least E hat(m + s w) for the hat function of each column. The end ones reach outward."""
    return _node_weights(ruler, columns, rows, _Noise(tails, scale))[0]


def _node_weights(ruler: Ruler, columns: Index, rows: Range, noise: _Noise) -> tuple[Array, Range]:
    distance = ruler.positions[columns] - rows
    overshoot = noise.overshoot(distance)
    cells = columns[:, :-1]
    inverse = ruler.inverse_widths[cells]
    inverse_width = Range.unchecked(doubles.down_sum(inverse), inverse)

    # A cell's ramp rises from 0 to 1. Its mean is its value at the row, plus what the noise adds.
    ramp = (-distance[:, :-1] * inverse_width).max(0.0).min(1.0)
    added = (overshoot[:, :-1] - overshoot[:, 1:]) * inverse_width
    gaps = np.nonzero(ruler.is_gap[cells])
    if len(gaps[0]):
        at_gaps = distance[gaps]
        scale = noise.scale[gaps[0], 0] if noise.scale.shape else noise.scale
        tail = _Noise(noise.tails, scale).signed_tail(at_gaps, at_gaps.lo >= 0)
        ramp.lo[gaps] = ramp.hi[gaps] = at_gaps.lo < 0
        added.lo[gaps], added.hi[gaps] = tail.lo, tail.hi
    return (_drops(ramp, 1.0) + _drops(added, 0.0)).hi, overshoot


def _drops(by_cell: Range, before: float) -> Range:
    """At each node, the entry of the cell before it less that of the cell after."""
    lo, hi = (
        np.pad(end, ((0, 0), (1, 1)), constant_values=((0, 0), (before, 0)))
        for end in (by_cell.lo, by_cell.hi)
    )
    return Range.unchecked(lo[:, :-1], hi[:, :-1]) - Range.unchecked(lo[:, 1:], hi[:, 1:])


def band(
    ruler: Ruler, rows: Array, tails: Tails, scales: Range, reach: tuple[float, float]
) -> Band:
    """The rows are consecutive whole numbers. `scales` has an entry for each cell between them.

    If it has no shape, it encloses the one scale of all cells, which is positive.
    """
    at = Range.of(rows[:, None])
    if scales.shape:
        top = Range.of(np.maximum(_onto_rows(scales.hi, np.maximum), _LEAST_SCALE)[:, None])
    else:
        top = scales
    noise = _Noise(tails, top)
    columns = _columns(ruler, rows, top.hi.ravel(), reach)
    values, overshoot = _node_weights(ruler, columns, at, noise)
    distance = ruler.positions[columns] - at
    kinks = _kink_weights(distance, overshoot, tails, scales)
    rises, falls = _jump_weights(ruler, at, noise, scales)
    return Band(columns, values, kinks, rises, falls, _spill(ruler, columns, distance, noise))


def _onto_rows(by_cell: Array, combine: np.ufunc) -> Array:
    padded = np.concatenate([by_cell[:1], by_cell, by_cell[-1:]])
    found: Array = combine(padded[:-1], padded[1:])
    return found


def _columns(ruler: Ruler, rows: Array, top: Array, reach: tuple[float, float]) -> Index:
    """Each band ends at the table's end, or at least two spacings from its row."""
    positions, count = ruler.positions.lo, ruler.nodes + 2
    first = np.maximum(np.searchsorted(positions, rows - top * reach[0] - 2) - 1, 0)
    last = np.minimum(np.searchsorted(positions, rows + top * reach[1] + 2) + 1, count - 1)
    width = max(int((last - first).max()) + 1, 2)
    if width * len(rows) > sizes.KERNEL_ENTRIES:
        raise Refusal("a noise reaches over too many nodes")
    found: Index = np.minimum(first, count - width)[:, None] + np.arange(width)
    return found


def _kink_weights(distance: Range, overshoot: Range, tails: Tails, scales: Range) -> Array:
    """A quarter of the chance to land within a cell of the kink, and what a low scale loses."""
    if not scales.shape:
        noise = _Noise(tails, scales)
        tail = [_passing(noise, distance + shift) for shift in (1.0, 0.0, -1.0)]
        return np.maximum(_between(tail[0], tail[1]), _between(tail[1], tail[2])) / 4

    weights = np.zeros(distance.shape)
    padded = np.concatenate([scales.lo[:1], scales.lo, scales.lo[-1:]])[:, None]
    for bottom, shift in ((padded[:-1], 1.0), (padded[1:], 0.0)):
        still = bottom < _LEAST_SCALE  # such a cell's bottom is taken as 0
        noise = _Noise(tails, Range.of(np.where(still, 1.0, bottom)))
        far, near = distance + shift, distance + (shift - 1)
        chance = _between(_passing(noise, far), _passing(noise, near))
        chance = np.where(still, (far.hi > 0) & (near.lo < 0), chance)
        weights = np.maximum(weights, chance / 4)
    least = np.minimum(padded[:-1], padded[1:])
    still = least < _LEAST_SCALE
    lowest = _Noise(tails, Range.of(np.where(still, 1.0, least))).overshoot(distance)
    return ((overshoot - Range.where(still, 0.0, lowest)) + weights).hi


def _passing(noise: _Noise, distance: Range) -> tuple[Range, Mask]:
    return noise.signed_tail(distance), distance.lo < 0


def _between(far: tuple[Range, Mask], near: tuple[Range, Mask]) -> Array:
    """At least the chance of passing the near distance and not the far one."""
    return ((near[0] - far[0]) + (near[1].astype(float) - far[1])).hi


def _jump_weights(ruler: Ruler, rows: Range, top: _Noise, scales: Range) -> tuple[Array, Array]:
    """How far the chance of passing each border can be above, and below, the rows' chord."""
    quick = top.tails.deviation is not None or top.tails.radius is not None
    parts = _PARTS if quick else _COSTLY_PARTS
    shares = np.arange(parts + 1) / parts
    distance = ruler.positions[np.array(ruler.gaps)] - rows  # rows by borders
    upward = distance.lo[:-1] >= 0.5  # cells by borders; either side would be true
    ends = []
    for cut in (slice(None, -1), slice(1, None)):
        scale = top.scale[cut] if top.scale.shape else top.scale
        ends.append(_Noise(top.tails, scale).signed_tail(distance[cut], upward)[..., None])
    chord = ends[0] * (1 - shares) + ends[1] * shares

    # A scale of 0 is no exception: dividing by the range then gives infinite ends.
    inside = distance[:-1, :, None] - shares
    stretch = Range.unchecked(inside.lo[..., 1:], inside.hi[..., :-1])
    if scales.shape:
        scales = Range(scales.lo, np.maximum(scales.hi, _LEAST_SCALE))[:, None, None]
    tail = _Noise(top.tails, scales).signed_tail(stretch, upward[..., None])
    tail = Range.where(
        stretch.holds_zero() & (scales.lo <= 0),
        Range(-1.0 * ~upward, 1.0 * upward)[..., None],
        tail,
    )
    gap = tail - chord[..., :-1].hull(chord[..., 1:])
    rises, falls = gap.hi.max(axis=-1), (-gap.lo).max(axis=-1)
    return _onto_rows(rises, np.maximum), _onto_rows(falls, np.maximum)


def _spill(ruler: Ruler, columns: Index, distance: Range, noise: _Noise) -> Array:
    """No weight beyond a band is above what a row one nearer gives to the band's end."""
    total = Range.of(np.zeros((len(columns), 1)))
    for end, shift, cut in (
        (slice(None, 1), 1.0, columns[:, :1] > 0),
        (slice(-1, None), -1.0, columns[:, -1:] <= ruler.nodes),
    ):
        nearer = distance[:, end] + shift
        far = abs(noise.signed_tail(nearer)) + noise.overshoot(nearer)
        total = total + Range.where(cut, far, 0.0)
    # A value is at most max V, and a kink at most twice that over the least width.
    return (total * float((ruler.nodes + 2) * 4 * max(1.0, ruler.inverse_widths.max()))).hi[:, 0]
