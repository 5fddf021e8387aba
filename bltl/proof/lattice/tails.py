"""Enclosures of a noise's tails, over arrays.

Guarantee: for w the noise less its mean (negated, if mirrored), each method encloses its quantity
for every z in the range given. Far out, the relative accuracy is kept.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from flint import arb, fmpq

from bltl.algebra import doubles, elementary
from bltl.algebra.doubles import Array, Mask, Range
from bltl.algebra.noise import Distribution, Laplace, Normal, Uniform
from bltl.algebra.numbers import precision, rational

_BITS = 64
_FAR = 1e100  # every function here is monotone, so beyond this its value here bounds it


class Tails:
    def __init__(self, distribution: Distribution, mirrored: bool = False) -> None:
        self.distribution, self.mirrored = distribution, mirrored
        self.symmetric = isinstance(distribution, Normal | Uniform | Laplace)
        self.deviation: Range | None = None  # of a normal law, whose tails are quick
        if isinstance(distribution, Normal) and distribution.variance > 0:
            self.deviation = elementary.sqrt(Range.of(distribution.variance))
        self.radius: fmpq | None = None  # of a uniform law, likewise
        if isinstance(distribution, Uniform) and distribution.lo < distribution.hi:
            self.radius = (distribution.hi - distribution.lo) / 2
        with precision(2 * _BITS):
            exact = distribution.has_exact_moments
            self._mean: fmpq | arb = (
                distribution.moment(1) if exact else distribution.moment_ball(1)
            )
            self.mean = Range.of(self._mean)
        self.is_quick = self.deviation is not None or self.radius is not None
        self._at_reach: dict[tuple[float, float], tuple[Range, Range]] = {}
        self._known: dict[tuple[str, float], tuple[float, float]] = {}

    def beyond(self, z: Range, upward: Mask) -> Range:
        """Where `upward`, it holds P(w > z) and P(w >= z); elsewhere P(w < z) and P(w <= z)."""
        if self.deviation is not None:
            return elementary.normal_tail(Range.where(upward, z, -z) / self.deviation)
        if self.radius is not None:
            share = (Range.where(upward, -z, z) + self.radius) / (2 * self.radius)
            return share.max(0.0).min(1.0)
        # A step outward takes in an atom at z.
        z = Range(doubles.down(z.lo), doubles.up(z.hi))
        return self._sided("tail", "below", z, upward)

    def overshoot(self, z: Range) -> Range:
        """The lesser of E (w - z)^+ and E (z - w)^+, which is the first if z is not negative."""
        if self.deviation is not None:
            return elementary.normal_excess(abs(z) / self.deviation) * self.deviation
        if self.radius is not None:
            return (-abs(z) + self.radius).max(0.0) ** 2 / (4 * self.radius)
        upward, straddles = z.hi > 0, (z.lo < 0) & (z.hi > 0)
        found = self._sided("excess", "shortfall", z, upward)
        if not straddles.any():
            return found
        other = self._sided("excess", "shortfall", z, upward & ~straddles)
        return found.min(other)

    def at_reach(self, reach: tuple[float, float]) -> tuple[Range, Range]:
        """The tails and the overshoots, this far below the mean and this far above."""
        if reach not in self._at_reach:
            z = Range.of(np.array([-reach[0], reach[1]]))
            self._at_reach[reach] = self.beyond(z, np.array([False, True])), self.overshoot(z)
        return self._at_reach[reach]

    def _sided(self, falling: str, rising: str, z: Range, upward: Mask) -> Range:
        """The function that falls with z where `upward`, and the one that rises elsewhere."""
        if self.mirrored:
            z, upward = -z, ~upward
        low, high, upward = np.broadcast_arrays(z.lo, z.hi, upward)
        lo, hi = np.empty(low.shape), np.empty(low.shape)
        for name, chosen, near, far in ((falling, upward, low, high), (rising, ~upward, high, low)):
            lo[chosen] = np.where(abs(far[chosen]) < _FAR, self._at(name, far[chosen])[0], 0.0)
            outward = near[chosen] if name == falling else -near[chosen]
            hi[chosen] = np.where(outward > -_FAR, self._at(name, near[chosen])[1], np.inf)
        return Range(np.maximum(lo, 0.0), np.minimum(hi, 1.0) if falling == "tail" else hi)

    def _at(self, name: str, points: Array) -> tuple[Array, Array]:
        distinct, places = np.unique(points.clip(-_FAR, _FAR), return_inverse=True)
        function: Callable[[fmpq | arb], arb] = getattr(self.distribution, name)
        ends = np.empty((len(distinct), 2))
        with precision(_BITS):
            for row, z in enumerate(distinct.tolist()):
                if (name, z) not in self._known:
                    ball = function(self._mean + rational(z))
                    self._known[name, z] = doubles.below(ball), doubles.above(ball)
                ends[row] = self._known[name, z]
        return ends[places, 0], ends[places, 1]
