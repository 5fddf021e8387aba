"""What lemma *Resampling* adds to a cell's corners, as factors of the table's differences."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from bltl.algebra.doubles import Array
from bltl.proof.lattice.axes import Index, Ruler
from bltl.proof.lattice.images import Image, Track
from bltl.proof.lattice.rounding import LEAST_WEIGHT, lifted

Difference = tuple[int, ...]  # its order along each target axis

_NEGLIGIBLE = 2.0**-30  # a smaller factor is paid from the window's greatest value instead
_EVEN = 1.25  # a factor that varies less than this over a tile takes its greatest value on all
_SMALL = 0.004  # and so does that of a second difference, if it stays below this
_FEW_KINKS = 4  # in a window; up to here each may have its own factor


def crossing_charge(crossed: Any) -> Any:
    """How far unit kinks, a spacing apart, can lift a segment of this length above its chord."""
    return np.where(crossed <= 1, crossed / 4, (crossed * crossed + 1) / 8)


class Charges:
    """Factors by cell are flat, and 0 where the cell is not regular.

    Along a `rough` axis each plane in the window has its own factor. One factor for all would
    charge cells that barely reach a kink, and a cliff would then creep through the table.
    """

    def __init__(self, image: Image, starts: Sequence[Index], rough: Collection[int]) -> None:
        """`starts` has the first padded node of each cell's window, by axis."""
        self.even: dict[Difference, float] = {}
        self.uneven: dict[Difference, Array] = {}
        self.by_plane: dict[int, tuple[list[Array], Array]] = {}  # each, and one for all
        total, neglected = 1.0, 0.0
        for difference, factor in _factors(image.tracks).items():
            if any(order >= n for order, n in zip(difference, image.window_sizes, strict=True)):
                continue
            used = np.broadcast_to(factor, image.tile.cell_shape)[image.regular]
            most, axis = float(used.max()), int(np.argmax(difference))
            kinks = image.window_sizes[axis] - 2
            total += most * _FEW_KINKS
            if most <= _NEGLIGIBLE:
                neglected += 2 * most
            elif difference[axis] == 2 and axis in rough and kinks <= _FEW_KINKS:
                planes = (starts[axis] + 1 + kink for kink in range(kinks))
                lifts = [_flat(image, _lift(image.tracks[axis], plane)) for plane in planes]
                self.by_plane[axis] = lifts, _flat(image, factor)
            elif most <= _EVEN * float(used.mean()) + _SMALL * (sum(difference) == 2):
                self.even[difference] = most
            else:
                self.uneven[difference] = _flat(image, factor)

        # Lemma *Slack*: this share of the window's greatest value covers every rounding error.
        steepest = 1.0
        for track in image.tracks:
            if isinstance(track.axis, Ruler):
                steepest = max(steepest, float(track.axis.inverse_widths.max()))
                farthest = float(track.axis.positions.magnitude().max())
                neglected += track.blur + 2.0**-39 + 2.0**-48 * farthest
        self.slack = (neglected + 2.0**-40 * total) * steepest**2

    @property
    def arrays(self) -> int:
        return len(self.uneven) + sum(len(lifts) + 1 for lifts, _ in self.by_plane.values())


def _flat(image: Image, factor: Any) -> Array:
    return lifted(image.tile.laid_out(np.where(image.regular, factor, 0.0), 0.0), LEAST_WEIGHT)


def _lift(track: Track, plane: Index) -> Any:
    """How far a unit kink at this plane can lift the segments of a cell, summed over its axes."""
    assert isinstance(track.axis, Ruler)
    position = track.axis.positions.lo[plane]
    before = np.maximum(position - track.hull.lo, 0.0)
    after = np.maximum(track.hull.hi - position, 0.0)
    within_hull = before * after / np.maximum(before + after, LEAST_WEIGHT)
    return sum(np.minimum(within_hull, crossed / 4) for crossed in track.crossed.values())


def _factors(tracks: list[Track]) -> dict[Difference, Any]:
    def difference(*axes: int) -> Difference:
        return tuple(axes.count(j) for j in range(len(tracks)))

    found: dict[Difference, Any] = {}
    for j, track in enumerate(tracks):
        if track.crossed:
            found[difference(j)] = track.strayed
            found[difference(j, j)] = sum(map(crossing_charge, track.crossed.values()))
    for (i, one), (j, other) in combinations(enumerate(tracks), 2):
        if shared := sorted(one.crossed.keys() & other.crossed.keys()):
            found[difference(i, j)] = sum(one.crossed[s] * other.crossed[s] / 4 for s in shared)
    return found
