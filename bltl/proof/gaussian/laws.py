"""Noise that is not normal, clipped to an interval and spread onto an even grid.

Guarantee: clip a draw to [lo, hi], and move it at random to one of the two nearest nodes so that
its mean stays. Then `chances` is at least the chance of each node, and `log_mgf` is at least the
logarithm of the moment generating function, before the move and after.
"""

from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from flint import arb, fmpq

from bltl import limits
from bltl.algebra import elementary
from bltl.algebra.balls import real
from bltl.algebra.doubles import Array, Range, above, quietly, up
from bltl.algebra.noise import Distribution, Uniform
from bltl.algebra.numbers import precision, rational
from bltl.proof.kind import Refusal

_CELLS = 1024
_RATES = 1.06 ** np.arange(-120, 160)  # times 1 / the width: where `log_mgf` is tabulated


class GridLaw:
    """Of a draw less its `centre`, which is a double near the mean."""

    def __init__(self, law: Distribution, rarity: fmpq) -> None:
        """An unbounded side is cut where about `rarity` lies beyond."""
        self.law, (least, most) = law, law.support()
        self.bounded = least is not None and most is not None
        with precision(64):
            self.centre = float(law.moment_ball(1))
            if not (0 < rarity < fmpq(1, 2) and abs(self.centre) < 1e60):
                raise Refusal(f"the tails of {law} cannot be cut as it asks")
            self.lo = _cut(law, rarity, False) if least is None else least
            self.hi = _cut(law, rarity, True) if most is None else most
            if not self.lo < self.hi:
                raise Refusal(f"the tails of {law} cannot be cut as it asks")
            self.beyond = above(law.below(self.lo) + law.tail(self.hi))  # the chance of a clip
        self.rise = max(above(self.hi - rational(self.centre)), 0.0)
        self.fall = max(above(rational(self.centre) - self.lo), 0.0)

    @cached_property
    def proxy(self) -> float | None:
        """A v with E exp(t (w - E w)) <= exp(v t^2 / 2) for all t, if the law is bounded."""
        share = 12 if isinstance(self.law, Uniform) else 4
        return above((self.hi - self.lo) ** 2 / share) if self.bounded else None

    @cached_property
    def spacing(self) -> fmpq:
        return (self.hi - self.lo) / _CELLS

    @cached_property
    def nodes(self) -> Range:
        first = self.lo - rational(self.centre)
        return Range.of(np.arange(_CELLS + 1.0)) * self.spacing + first

    @cached_property
    def chances(self) -> Array:
        """Second differences of E (w - z)^+, with the clipped mass at the two ends."""
        limits.check_time()
        with precision(160):
            excess = [self.law.excess(self.lo + i * self.spacing) for i in range(_CELLS + 1)]
            falls = [(a - b) / self.spacing for a, b in pairwise(excess)]
            pairs = zip([arb(1), *falls], [*falls, arb(0)], strict=True)
            return np.array([min(max(above(a - b), 0.0), 1.0) for a, b in pairs])

    @cached_property
    def _tables(self) -> tuple[Array, list[tuple[Array, Array]]]:
        """Rates, and for t and then -t the values there and the slopes of the chords onward."""
        rates = np.concatenate([[0.0], _RATES / real(self.hi - self.lo)])
        tables = []
        for nodes, reach in ((self.nodes, self.rise), (-self.nodes, self.fall)):
            # Taking out the largest term keeps the others from overflowing.
            exponents = (Range.of(rates[:, None]) * nodes).hi
            peaks = (exponents + np.log(self.chances + 1e-280)).max(axis=1)
            terms = elementary.exp(Range.of(exponents) - peaks[:, None]) * self.chances
            sums = Range.of(terms.hi.sum(axis=1)) * (1 + _CELLS * 2.0**-51)
            values = np.maximum((elementary.log(sums) + peaks).hi, 0.0)
            chords = (Range.of(values[1:]) - values[:-1]) / (Range.of(rates[1:]) - rates[:-1])
            tables.append((values, np.append(np.maximum(chords.hi, 0.0), reach)))
        return rates, tables

    @quietly
    def log_mgf(self, t: Array) -> Array:
        """t may be off by 2^-50 of itself.

        The function is convex, so chords lie above it. Every number that is added here is positive.
        """
        rates, ((values, slopes), (mirrored, mirrored_slopes)) = self._tables
        size = np.abs(t) * (1 + 2.0**-48)  # the tables rise, so this covers the rounding of t
        below = np.searchsorted(rates, size, side="right") - 1
        place = below + len(rates) * (t < 0)
        found = np.append(slopes, mirrored_slopes)[place] * (size - rates[below])
        return up((found + np.append(values, mirrored)[place]) * (1 + 2.0**-48))


def _cut(law: Distribution, rarity: fmpq, upper: bool) -> fmpq:
    end = float(law.quantile(real(rarity), upper))
    if not abs(end) < 1e60:
        raise Refusal(f"the tails of {law} cannot be cut as it asks")
    return rational(end)


@lru_cache(maxsize=64)
def grid_law(law: Distribution, rarity: fmpq) -> GridLaw:
    return GridLaw(law, rarity)
