"""Points of a set of starts: its corners, its borders and its inside."""

from collections.abc import Sequence

import numpy as np
from flint import fmpq

from bltl.algebra import sets
from bltl.algebra.numbers import rational
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import LINE
from bltl.geometry.points import point_in
from bltl.simulation.runs import Array, compile_set, real


class CellSampler:
    def __init__(self, cell: Cell, dimension: int) -> None:
        self.cell, self.holds = cell, compile_set(sets.intersection(*cell.others))
        known = point_in(cell, dimension)
        self.anchor = np.array([real(value) for value in known])[:, None] if known else None
        lo, hi = np.empty((2, dimension, 1))
        for axis in range(dimension):
            side = cell.bounds.get(axis, LINE)
            ends = [real(end) for end in side[:2] if end is not None] or [0.0]
            far = 10 * (1 + abs(ends[0]))  # how far to look along an unbounded side
            lo[axis] = ends[0] - far * (side.lo is None)
            hi[axis] = ends[-1] + far * (side.hi is None)
            step = 1e-7 * (hi[axis] - lo[axis])
            lo[axis] += step * side.lo_open
            hi[axis] -= step * side.hi_open
        self.lo, self.hi = lo, hi

    def at(self, shares: Array) -> Array:
        return self.pulled_in(self.lo + (self.hi - self.lo) * shares)

    def pulled_in(self, x: Array) -> Array:
        """Move points that are outside the cell to its border, toward a point known to be in it."""
        x = x.clip(self.lo, self.hi)
        outside = ~self.holds(x)
        if self.anchor is None or not outside.any():
            return x[:, ~outside]
        centre = x[:, ~outside].mean(axis=1, keepdims=True) if not outside.all() else self.anchor
        near = np.repeat(centre if self.holds(centre)[0] else self.anchor, outside.sum(), axis=1)
        far = x[:, outside]
        for _ in range(20):
            middle = (near + far) / 2
            inside = self.holds(middle)
            near, far = np.where(inside, middle, near), np.where(inside, far, middle)
        x[:, outside] = near
        return x

    def spread(self, count: int, rng: np.random.Generator) -> Array:
        """Corners first, then points on faces and inside."""
        dimension = len(self.lo)
        if dimension <= 4:
            corners = (np.arange(2**dimension) >> np.arange(dimension)[:, None]) & 1
        else:
            corners = np.hstack(
                [np.tile([0, 1], (dimension, 1)), rng.integers(0, 2, (dimension, 6))]
            )
        rest = rng.uniform(-0.3, 1.3, (dimension, max(0, count - corners.shape[1]))).clip(0, 1)
        return self.at(np.hstack([corners, rest]))

    def exact(self, x: Array) -> tuple[fmpq, ...] | None:
        """A rational point of the cell near x, with as few digits as will do."""
        region, widths = self.cell.as_set(), (self.hi - self.lo)[:, 0]
        for digits in (2, 3, 5, 8, 12):
            point = []
            for axis, (value, width) in enumerate(zip(x, widths, strict=True)):
                places = digits - int(np.floor(np.log10(width))) if width else 17
                near, side = (
                    rational(repr(round(float(value), places))),
                    self.cell.box.get(axis, LINE),
                )
                near = (
                    near
                    if side.lo is None
                    else max(near, side.lo + side.lo_open * fmpq(10) ** -places)
                )
                near = (
                    near
                    if side.hi is None
                    else min(near, side.hi - side.hi_open * fmpq(10) ** -places)
                )
                point.append(near)
            if sets.contains(region, point):
                return tuple(point)
        return point_in(self.cell, len(x))


def uniform(samplers: Sequence[CellSampler], count: int, rng: np.random.Generator) -> Array:
    """Uniform on disjoint cells, by rejection from their boxes."""
    volumes = np.array([np.log(np.maximum(s.hi - s.lo, 1e-300)).sum() for s in samplers])
    shares = np.exp(volumes - volumes.max())
    found: list[Array] = []
    for _ in range(2_000):
        counts = rng.multinomial(max(count, 1_000), shares / shares.sum())
        for sampler, number in zip(samplers, counts, strict=True):
            x = rng.uniform(sampler.lo, sampler.hi, (len(sampler.lo), number))
            found.append(x[:, sampler.holds(x)])
        if sum(part.shape[1] for part in found) >= count:
            break
    return rng.permutation(np.hstack(found), axis=1)[:, :count]
