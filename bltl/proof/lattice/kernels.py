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

_LEAST_SCALE = 2.0**-40  # a greatest scale is raised to this, and a least one below it becomes 0
_PARTS = 16  # of a cell, on each of which a tail is bounded by its ends
_COSTLY_PARTS = 8  # for tails that come from ball arithmetic


@dataclass(frozen=True)
class Band:
    """Upper bounds, one row for each position. Row i is about the padded nodes `columns[i]`."""

    columns: Index
    values: Array
    kinks: Array
    gaps: Index  # the padded cells of the borders within reach
    rises: Array  # one column for each of them
    falls: Array
    spill: Array


def _each_once(function: Callable[[Range], Range], distance: Range) -> Range:
    """With one scale for all rows, few distances are distinct."""
    lo, places = np.unique(distance.lo, return_inverse=True)
    places = places.reshape(distance.lo.shape)
    hi = lo.copy()
    np.maximum.at(hi, places, distance.hi)
    return function(Range.unchecked(lo, hi))[places]


def _overshoot(tails: Tails, distance: Range, scale: Range) -> Range:
    """E (s w - d)^+ less its value without noise. A scale of exactly 0 gives 0."""
    if scale.shape:
        return tails.overshoot(distance / Range.where(scale.hi > 0, scale, 1.0)) * scale
    return _each_once(lambda each: tails.overshoot(each / scale) * scale, distance)


def _signed_tail(tails: Tails, distance: Range, scale: Range, upward: Mask) -> Range:
    """The chance that s w passes the distance, less 1 where that is not `upward`."""
    beyond = tails.beyond(distance / scale, upward)
    return Range.where(upward, beyond, -beyond)


def _columns_of(ruler: Ruler, columns: Index, rows: Array) -> Range:
    """The distance from each row to its columns. Between whole numbers it is exact."""
    positions = ruler.positions[columns]
    lo, hi = positions.lo - rows[:, None], positions.hi - rows[:, None]
    whole = (positions.lo == positions.hi) & (positions.lo == np.floor(positions.lo))
    if whole.all():
        return Range.unchecked(lo, hi)
    return Range.where(whole, Range.unchecked(lo, hi), positions - rows[:, None])


def node_weights(
    ruler: Ruler, columns: Index, distance: Range, tails: Tails, scale: Range
) -> tuple[Array, Range]:
    """At least E hat(m + s w) for the hat function of each column; the end ones reach outward.

    The overshoots at the columns come with them.
    """
    overshoot = _overshoot(tails, distance, scale)
    cells = columns[:, :-1]

    # A cell's ramp rises from 0 to 1. Its mean is its value at the row, plus what the noise adds.
    ramp, added = -distance[:, :-1], overshoot[:, :-1] - overshoot[:, 1:]
    inverse = ruler.inverse_widths[cells]
    odd = np.nonzero((inverse != 1) & (inverse != 0))
    if len(odd[0]):
        factor = Range.unchecked(doubles.down_sum(inverse[odd]), inverse[odd])
        ramp, added = _with(ramp, odd, ramp[odd] * factor), _with(added, odd, added[odd] * factor)
    ramp = ramp.max(0.0).min(1.0)
    gaps = np.nonzero(inverse == 0)
    if len(gaps[0]):
        upward = distance.lo[gaps] >= 0
        tail = _signed_tail(
            tails, distance[gaps], scale[gaps[0], 0] if scale.shape else scale, upward
        )
        ramp, added = _with(ramp, gaps, Range.where(upward, 0.0, 1.0)), _with(added, gaps, tail)
    return doubles.up_sum(_drops(ramp, 1.0) + _drops(added, 0.0)), overshoot


def _with(whole: Range, places: tuple[Index, ...], part: Range) -> Range:
    lo, hi = whole.lo.copy(), whole.hi.copy()
    lo[places], hi[places] = part.lo, part.hi
    return Range.unchecked(lo, hi)


def _drops(by_cell: Range, before: float) -> Array:
    """At each node, at least the entry of the cell before it less that of the cell after."""
    edge = np.zeros((len(by_cell.lo), 1))
    return doubles.up_sum(np.hstack([edge + before, by_cell.hi]) - np.hstack([by_cell.lo, edge]))


def band(
    ruler: Ruler, rows: Array, tails: Tails, scales: Range, reach: tuple[float, float]
) -> Band:
    """The rows are consecutive whole numbers. `scales` has an entry for each cell between them.

    If it has no shape, it encloses the one scale of all cells, which is positive.
    """
    top = scales
    if scales.shape:
        lo = np.where(scales.lo < _LEAST_SCALE, 0.0, scales.lo)
        scales = Range(lo, np.maximum(scales.hi, _LEAST_SCALE))
        top = Range.of(_onto_rows(scales.hi)[:, None])
    columns = _columns(ruler, rows, top.hi.ravel(), reach)
    distance = _columns_of(ruler, columns, rows)
    values, overshoot = node_weights(ruler, columns, distance, tails, top)
    kinks = _kink_weights(distance, overshoot, tails, scales)
    gaps = np.array(ruler.gaps)
    gaps = gaps[(gaps + 1 >= columns.min()) & (gaps <= columns.max())]
    rises = falls = np.zeros((len(rows), 0))
    if len(gaps):
        borders = _columns_of(ruler, np.broadcast_to(gaps, (len(rows), len(gaps))), rows)
        rises, falls = _jump_weights(borders, tails, top, scales)
    spill = _spill(ruler, columns, tails, float(top.hi.max()), reach)
    return Band(columns, values, kinks, gaps, rises, falls, spill)


def _onto_rows(by_cell: Array) -> Array:
    padded = np.concatenate([by_cell[:1], by_cell, by_cell[-1:]])
    found: Array = np.maximum(padded[:-1], padded[1:])
    return found


def _columns(ruler: Ruler, rows: Array, top: Array, reach: tuple[float, float]) -> Index:
    """Each band ends at the table's end, or more than a spacing beyond the noise's reach."""
    positions, count = ruler.positions.lo, ruler.nodes + 2
    first = np.maximum(np.searchsorted(positions, rows - top * reach[0] - 1.5) - 1, 0)
    last = np.minimum(np.searchsorted(positions, rows + top * reach[1] + 1.5), count - 1)
    width = max(int((last - first).max()) + 1, 2)
    if width * len(rows) > sizes.KERNEL_ENTRIES:
        raise Refusal("a noise reaches over too many nodes")
    found: Index = np.minimum(first, count - width)[:, None] + np.arange(width)
    return found


def _kink_weights(distance: Range, overshoot: Range, tails: Tails, scales: Range) -> Array:
    """How far the rows' chord can be above E (m + s w - y)^+, on the cell before and the one after.

    That function is convex in m, so it sags by at most twice as much as at the cell's middle.
    """
    found = np.zeros(distance.shape)
    least = np.concatenate([scales.lo[:1], scales.lo, scales.lo[-1:]]) if scales.shape else None
    for side, cells in ((1.0, slice(None, -1)), (-1.0, slice(1, None))):
        shifts = np.array([0.0, side / 2, side])[:, None, None]
        if least is None:
            here, (middle, there) = (
                overshoot,
                _pair(_overshoot(tails, distance + shifts[1:], scales)),
            )
        else:
            low = _overshoot(tails, distance + shifts, Range.of(least[cells, None]))
            here, (middle, there) = low[0], _pair(low[1:])
        sag = doubles.up_sum(doubles.up_sum(here.hi + there.hi) - 2 * middle.lo)
        # Without noise, the function sags only if y is inside the cell.
        inside = abs(distance + side / 2).lo
        sag = doubles.up_sum(sag + doubles.up_sum(np.maximum(0.5 - inside, 0.0)))
        if least is not None:
            sag = doubles.up_sum(sag + doubles.up_sum(overshoot.hi - here.lo))
        found = np.maximum(found, sag)
    return found


def _pair(stacked: Range) -> tuple[Range, Range]:
    return stacked[0], stacked[1]


def _jump_weights(distance: Range, tails: Tails, top: Range, scales: Range) -> tuple[Array, Array]:
    """How far the chance of passing each border can be above, and below, the rows' chord."""
    parts = _PARTS if tails.is_quick else _COSTLY_PARTS
    shares = np.arange(parts + 1) / parts
    upward = distance.lo[:-1] >= 0.5  # cells by borders; either side would be true
    ends = [
        _signed_tail(tails, distance[cut], top[cut] if top.shape else top, upward)[..., None]
        for cut in (slice(None, -1), slice(1, None))
    ]
    chord = ends[0] * (1 - shares) + ends[1] * shares

    inside = distance[:-1, :, None] - shares
    stretch = Range.unchecked(inside.lo[..., 1:], inside.hi[..., :-1])
    scales, upward = scales[:, None, None] if scales.shape else scales, upward[..., None]
    # Dividing by a range that ends at 0 covers that scale too, except right at the border.
    anything = Range(upward - 1.0, upward - 0.0)
    tail = _signed_tail(tails, stretch, scales, upward)
    tail = Range.where(stretch.holds_zero() & (scales.lo <= 0), anything, tail)
    gap = tail - chord[..., :-1].hull(chord[..., 1:])
    return _onto_rows(gap.hi.max(axis=-1)), _onto_rows((-gap.lo).max(axis=-1))


def _spill(
    ruler: Ruler, columns: Index, tails: Tails, scale: float, reach: tuple[float, float]
) -> Array:
    """No weight beyond a band is above the tail at the reach, plus twice the overshoot there."""
    chances, overshoots = tails.at_reach(reach)
    far = (chances + overshoots * (2 * scale)).hi
    # A value or a jump is at most max V, and a kink at most twice that over the least width.
    count = 4 * (ruler.nodes + 2) * max(1.0, float(ruler.inverse_widths.max()))
    cut = np.stack([columns[:, 0] > 0, columns[:, -1] <= ruler.nodes], axis=1)
    found: Array = (cut * far).sum(axis=1) * count
    return found
