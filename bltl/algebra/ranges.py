"""Coarse exact ranges, enough to see that `sqrt(max(x, 0))` and `1/(2 + sin(x))` are defined.

Guarantee: a result holds every defined value of the operation on values from the given ranges.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from flint import fmpq

from bltl.algebra.numbers import ONE, ZERO

PARTIAL = frozenset({"reciprocal", "sqrt", "log", "tan", "atan2", "pow"})
_BITS = 2_000  # longer ends are given up, as repeated squaring would make them endless
_BELOW_HALF_PI, _ABOVE_HALF_PI = fmpq(157, 100), fmpq(158, 100)


class Range(NamedTuple):
    """Closed; None is unbounded. `nonzero` leaves out 0, as for an exponential."""

    lo: fmpq | None
    hi: fmpq | None
    nonzero: bool = False

    @property
    def nonnegative(self) -> bool:
        return self.lo is not None and self.lo >= 0

    @property
    def positive(self) -> bool:
        return self.nonnegative and (self.nonzero or self.lo != 0)

    @property
    def avoids_zero(self) -> bool:
        return self.nonzero or self.positive or _scaled(-ONE, self).positive

    def within(self, lo: fmpq, hi: fmpq) -> bool:
        return self.lo is not None and self.hi is not None and lo <= self.lo and self.hi <= hi


LINE, NONNEGATIVE = Range(None, None), Range(ZERO, None)


def _scaled(factor: fmpq, side: Range) -> Range:
    if factor == 0:
        return Range(ZERO, ZERO)
    lo, hi = (None if end is None else factor * end for end in (side.lo, side.hi))
    return Range(lo, hi, side.nonzero) if factor > 0 else Range(hi, lo, side.nonzero)


def combination(offset: fmpq, coefficients: Sequence[fmpq], sides: Sequence[Range]) -> Range:
    parts = [Range(offset, offset), *map(_scaled, coefficients, sides)]
    lows = [part.lo for part in parts if part.lo is not None]
    highs = [part.hi for part in parts if part.hi is not None]
    positive = all(part.nonnegative for part in parts) and any(part.positive for part in parts)
    return Range(
        sum(lows, ZERO) if len(lows) == len(parts) else None,
        sum(highs, ZERO) if len(highs) == len(parts) else None,
        positive,
    )


def _times(a: Range, b: Range) -> Range:
    nonzero = a.avoids_zero and b.avoids_zero
    ends = [end for end in (a.lo, a.hi, b.lo, b.hi) if end is not None]
    if len(ends) == 4 and all(end.height_bits() < _BITS for end in ends):
        corners = [x * y for x in ends[:2] for y in ends[2:]]
        return Range(min(corners), max(corners), nonzero)
    return Range(ZERO if a.nonnegative and b.nonnegative else None, None, nonzero)


def product(sides: Sequence[Range]) -> Range:
    return reduce(_times, sides, Range(ONE, ONE))


def _magnitude(side: Range) -> Range:
    return _greatest(_greatest(side, _scaled(-ONE, side)), Range(ZERO, ZERO))._replace(
        nonzero=side.avoids_zero
    )


def power(side: Range, exponent: int) -> Range:
    return product([side if exponent % 2 else _magnitude(side)] * exponent)


def hull(sides: Sequence[Range]) -> Range:
    lows = [side.lo for side in sides if side.lo is not None]
    highs = [side.hi for side in sides if side.hi is not None]
    return Range(
        min(lows) if len(lows) == len(sides) else None,
        max(highs) if len(highs) == len(sides) else None,
        all(side.avoids_zero for side in sides),
    )


def _greatest(a: Range, b: Range) -> Range:
    lows = [end for end in (a.lo, b.lo) if end is not None]
    return Range(max(lows, default=None), hull([a, b]).hi, a.positive or b.positive)


def image(name: str, sides: Sequence[Range]) -> Range:
    first = sides[0]
    if name == "abs":
        return _magnitude(first)
    if name == "max":
        return _greatest(*sides)
    if name == "min":
        return _scaled(-ONE, _greatest(*(_scaled(-ONE, side) for side in sides)))
    if name in ("sin", "cos"):
        return Range(-ONE, ONE)
    if name in ("tanh", "sign", "atan"):
        top = _ABOVE_HALF_PI if name == "atan" else ONE
        return Range(ZERO if first.nonnegative else -top, top, first.avoids_zero)
    if name == "exp":
        return Range(ZERO, ONE if _scaled(-ONE, first).nonnegative else None, True)
    if name == "sqrt" or (name == "pow" and first.nonnegative):
        return Range(ZERO, None, first.avoids_zero)
    if name == "reciprocal" and first.nonnegative:
        return Range(1 / first.hi if first.hi else ZERO, 1 / first.lo if first.lo else None, True)
    return LINE


def defined(name: str, sides: Sequence[Range]) -> bool:
    """Whether a function of PARTIAL is surely defined on these ranges."""
    first = sides[0]
    if name in ("reciprocal", "atan2"):
        return any(side.avoids_zero for side in sides)
    if name == "tan":
        return first.within(-_BELOW_HALF_PI, _BELOW_HALF_PI)
    if name == "pow":
        exponent = sides[1]
        whole = exponent.lo is not None and exponent.lo == exponent.hi and exponent.lo.q == 1
        return first.positive or (exponent.nonnegative and (first.nonnegative or whole))
    return first.nonnegative if name == "sqrt" else first.positive
