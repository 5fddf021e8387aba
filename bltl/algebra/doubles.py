"""Interval arithmetic over arrays of doubles, rounded outward. docs/arithmetic.md has the proofs.

Guarantee: if real numbers lie in the operands, the exact result lies in the result. An infinite end
means "no bound", so a lower end is never +inf, an upper end never -inf, and neither is NaN.
Only IEEE 754's correctly rounded operations are used. Ends are shared: never write into them.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpz
from numpy.typing import ArrayLike, NDArray

from bltl.algebra.balls import exact, real
from bltl.algebra.numbers import rational

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

HUGE = sys.float_info.max
TINY = 2.0**-960  # smaller results become 0 or this, which keeps slow subnormal numbers away
_GROW, _SHRINK = 1 + 2.0**-52, 1 - 2.0**-52

quietly = np.errstate(all="ignore")


def check_arithmetic() -> None:
    """A library built with fast-math options can change how the whole process rounds."""
    one, least = np.ones(16), np.full(16, sys.float_info.min)
    with np.errstate(all="ignore"):
        gradual = (least / 4 * 4 == least).all()
    nearest = (one + 2.0**-54 == 1).all() and (one - 2.0**-55 == 1).all()
    if not (gradual and nearest):
        raise FloatingPointError("this process does not round doubles as IEEE 754 does by default")


check_arithmetic()

# glibc returns freed memory to the system, and then faults every page of the next temporary array
# in again, which costs more than the arithmetic. Once it has freed a block of under 32 MB, it keeps
# twice that much (mallopt(3), M_MMAP_THRESHOLD). This block is never touched.
np.empty(31 << 20, dtype=np.uint8)


@quietly
def up_sum(x: ArrayLike) -> Array:
    """At least the exact value of the one sum or difference that gave x. Zero stays zero."""
    return np.maximum(np.maximum(np.multiply(x, _GROW), np.multiply(x, _SHRINK)), -HUGE)


@quietly
def down_sum(x: ArrayLike) -> Array:
    return np.minimum(np.minimum(np.multiply(x, _GROW), np.multiply(x, _SHRINK)), HUGE)


def up(x: ArrayLike) -> Array:
    """At least the exact value of the one + - * / or sqrt that gave x. NaN becomes inf."""
    return np.fmin(up_sum(x) + TINY, np.inf)


def down(x: ArrayLike) -> Array:
    return np.fmax(down_sum(x) - TINY, -np.inf)


def _up_signed(x: Array, positive: Callable[[], Any]) -> Array:
    """`up`, but a tiny or NaN result becomes 0 unless the exact one can be positive."""
    large = np.abs(x) >= TINY
    return up_sum(x) if large.all() else np.where(large, up_sum(x), TINY * positive())


def _down_signed(x: Array, negative: Callable[[], Any]) -> Array:
    large = np.abs(x) >= TINY
    return down_sum(x) if large.all() else np.where(large, down_sum(x), -TINY * negative())


def above(value: fmpq | arb) -> float:
    """The least double, or inf, that is not below the number or the ball."""
    if isinstance(value, arb):
        if not value.is_finite():
            return math.inf
        end = value.upper()
        if abs(end) > HUGE:  # such exponents may be too long to write out
            return math.inf if end > 0 else -HUGE
        if abs(end) < math.ulp(0):
            return math.ulp(0) if end > 0 else 0.0
        value = exact(end)
    found = max(real(value), -HUGE)
    while found < math.inf and rational(found) < value:
        found = math.nextafter(found, math.inf)
    return found


def below(value: fmpq | arb) -> float:
    return 0.0 - above(-value)


class Range:
    """The real numbers from `lo` to `hi`, entry by entry. The ends broadcast together."""

    __slots__ = ("hi", "lo")
    __array_ufunc__ = None  # so that `array * range` comes here
    lo: Array
    hi: Array

    def __init__(self, lo: ArrayLike, hi: ArrayLike) -> None:
        """The doubles are taken as exact, and NaN as no bound."""
        self.lo = np.minimum(np.fmax(np.asarray(lo, dtype=np.float64), -np.inf), HUGE)
        self.hi = np.maximum(np.fmin(np.asarray(hi, dtype=np.float64), np.inf), -HUGE)

    @staticmethod
    def unchecked(lo: Any, hi: Any) -> Range:
        """From float64 ends that already keep the guarantee, without a copy."""
        result = object.__new__(Range)
        result.lo, result.hi = lo, hi
        return result

    @staticmethod
    def of(value: Operand | list[Any] | tuple[Any, ...]) -> Range:
        """Around a rational, a ball, exact doubles, or a flat list of such numbers."""
        if isinstance(value, Range):
            return value
        if isinstance(value, list | tuple):
            parts = [Range.of(entry) for entry in value]
            return Range([part.lo for part in parts], [part.hi for part in parts])
        if isinstance(value, int | fmpz):
            value = fmpq(value)
        if isinstance(value, fmpq | arb):
            lo, hi = np.float64(below(value)), np.float64(above(value))
            return Range.unchecked(lo, lo if lo == hi else hi)
        points = np.asarray(value, dtype=np.float64)
        if np.isfinite(points).all():
            return Range.unchecked(points, points)
        return Range(points, points)

    @staticmethod
    def where(mask: ArrayLike, yes: Operand, no: Operand) -> Range:
        yes, no = Range.of(yes), Range.of(no)
        return Range.unchecked(np.where(mask, yes.lo, no.lo), np.where(mask, yes.hi, no.hi))

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.lo.shape, self.hi.shape)

    def __getitem__(self, index: Any) -> Range:
        lo, hi = np.broadcast_arrays(self.lo, self.hi)
        return Range.unchecked(lo[index], hi[index])

    def __repr__(self) -> str:
        return f"Range({self.lo}, {self.hi})"

    def __neg__(self) -> Range:
        return Range.unchecked(-self.hi, -self.lo)

    @quietly
    def __add__(self, other: Operand) -> Range:
        other = Range.of(other)
        return Range.unchecked(down_sum(self.lo + other.lo), up_sum(self.hi + other.hi))

    @quietly
    def __sub__(self, other: Operand) -> Range:
        other = Range.of(other)
        return Range.unchecked(down_sum(self.lo - other.hi), up_sum(self.hi - other.lo))

    def __rsub__(self, other: Operand) -> Range:
        return Range.of(other) - self

    @quietly
    def __mul__(self, other: Operand) -> Range:
        a, b = self, Range.of(other)
        if a.lo is a.hi:
            a, b = b, a
        # fmin and fmax pass over the NaN of 0 * inf; it survives only if a factor is exactly 0.
        first, second = a.lo * b.lo, a.hi * b.lo
        lo, hi = np.fmin(first, second), np.fmax(first, second)
        if b.lo is not b.hi:
            first, second = a.lo * b.hi, a.hi * b.hi
            lo, hi = np.fmin(lo, np.fmin(first, second)), np.fmax(hi, np.fmax(first, second))
        return Range.unchecked(
            _down_signed(lo, lambda: (a.lo < 0) & (b.hi > 0) | (a.hi > 0) & (b.lo < 0)),
            _up_signed(hi, lambda: (a.hi > 0) & (b.hi > 0) | (a.lo < 0) & (b.lo < 0)),
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> Range:
        return self * Range.of(other).reciprocal()

    def __rtruediv__(self, other: Operand) -> Range:
        return self.reciprocal() * other

    @quietly
    def reciprocal(self) -> Range:
        """Of the numbers in the range other than 0."""
        lo = _down_signed(1 / self.hi, lambda: self.hi < 0)
        hi = _up_signed(1 / self.lo, lambda: self.lo > 0)
        if not self.holds_zero().any():
            return Range.unchecked(lo, hi)
        from_left = (self.hi == 0) | (self.lo < 0) & (self.hi > 0)
        from_right = (self.lo == 0) | (self.lo < 0) & (self.hi > 0)
        return Range.unchecked(np.where(from_left, -np.inf, lo), np.where(from_right, np.inf, hi))

    def __pow__(self, exponent: int) -> Range:
        if exponent < 0:
            return self.reciprocal() ** -exponent
        if exponent == 0:
            return Range.of(np.ones(self.shape))
        if exponent == 1:
            return self
        if exponent % 2 == 0:
            return abs(self)._squared() ** (exponent // 2)
        if (self.lo >= 0).all():
            return self * self ** (exponent - 1)
        # An odd power rises, so each end is the power of that end.
        low, high = (Range.of(end) for end in (self.lo, self.hi))
        low, high = low * low ** (exponent - 1), high * high ** (exponent - 1)
        return Range.unchecked(low.lo, high.hi)

    @quietly
    def _squared(self) -> Range:
        """Of a range with no negative number."""
        lo = _down_signed(self.lo * self.lo, lambda: False)
        return Range.unchecked(lo, _up_signed(self.hi * self.hi, lambda: self.hi > 0))

    def __abs__(self) -> Range:
        return Range.unchecked(np.maximum(np.maximum(self.lo, -self.hi), 0.0), self.magnitude())

    def min(self, other: Operand) -> Range:
        other = Range.of(other)
        return Range.unchecked(np.minimum(self.lo, other.lo), np.minimum(self.hi, other.hi))

    def max(self, other: Operand) -> Range:
        other = Range.of(other)
        return Range.unchecked(np.maximum(self.lo, other.lo), np.maximum(self.hi, other.hi))

    def hull(self, other: Operand) -> Range:
        other = Range.of(other)
        return Range.unchecked(np.minimum(self.lo, other.lo), np.maximum(self.hi, other.hi))

    def meet(self, other: Operand) -> Range:
        """For two enclosures of the same numbers, which therefore overlap."""
        other = Range.of(other)
        return Range.unchecked(np.maximum(self.lo, other.lo), np.minimum(self.hi, other.hi))

    def magnitude(self) -> Array:
        """The greatest absolute value."""
        return np.maximum(-self.lo, self.hi)

    @quietly
    def width(self) -> Array:
        """At least hi - lo."""
        return up_sum(self.hi - self.lo)

    def holds_zero(self) -> Mask:
        return (self.lo <= 0) & (self.hi >= 0)


Operand = Range | fmpq | arb | int | float | Array
WHOLE_LINE = Range(-np.inf, np.inf)
