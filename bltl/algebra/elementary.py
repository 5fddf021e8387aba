"""Enclosures of elementary functions over ranges of doubles.

Guarantee: each result holds the function's value at every point of the argument where it is
defined. Where there is no such point, the result is some range. See docs/arithmetic.md.
"""

import math
from collections.abc import Callable

import numpy as np
from flint import arb

from bltl.algebra import approximations
from bltl.algebra.approximations import ANGLE_ERROR, ANGLE_MOST, EXP_LEAST, EXP_MOST, NORMAL_MOST
from bltl.algebra.doubles import (
    HUGE,
    TINY,
    WHOLE_LINE,
    Array,
    Mask,
    Range,
    down_sum,
    quietly,
    up_sum,
)
from bltl.algebra.numbers import precision

SLACK = 2.0**-45  # twice the relative error of any approximation
_BLOCK = 8192  # entries at a time, so that the many passes of a polynomial stay in the cache

with precision(100):
    PI, _HALF_PI = Range.of(arb.pi()), Range.of(arb.pi() / 2)
    _TURNS_A_RADIAN = Range.of(1 / (2 * arb.pi()))
    _DENSITY_AT_ZERO = Range.of(1 / (2 * arb.pi()).sqrt())
_UNIT = Range(-1.0, 1.0)

Approximation = Callable[[Array], Array]


def _apply(function: Approximation, x: Array) -> Array:
    flat = np.ravel(x)
    result = np.empty(len(flat))
    for start in range(0, len(flat), _BLOCK):
        result[start : start + _BLOCK] = function(flat[start : start + _BLOCK])
    return result.reshape(np.shape(x))


def _over(value: Array) -> Array:
    """At least the number that this approximates, which has the same sign."""
    bound = np.maximum(np.maximum(value * (1 + SLACK), value * (1 - SLACK)), -HUGE)
    small = np.abs(value) < TINY
    return np.where(small, 2 * TINY * (value > 0), bound) if small.any() else bound


def _under(value: Array) -> Array:
    return -_over(-value)


def _between(function: Approximation, least_at: Array, most_at: Array) -> Range:
    least = _apply(function, least_at)
    most = least if most_at is least_at else _apply(function, most_at)
    return Range.unchecked(_under(least), _over(most))


def sqrt(x: Range) -> Range:
    x = x.max(0.0)
    return Range.unchecked(down_sum(np.sqrt(x.lo)), up_sum(np.sqrt(x.hi)))  # never subnormal


@quietly
def exp(x: Range) -> Range:
    found = _between(approximations.exp, x.lo, x.hi)
    lo = np.where(x.lo < EXP_LEAST, 0.0, np.maximum(found.lo, x.lo >= 0))
    hi = np.where(x.hi <= 0, np.minimum(found.hi, 1.0), found.hi)
    return Range.unchecked(lo, np.where(x.hi > EXP_MOST, np.inf, hi))


@quietly
def log(x: Range) -> Range:
    found = _between(lambda part: approximations.log(part.clip(math.ulp(0), HUGE)), x.lo, x.hi)
    lo = np.where(x.lo <= 0, -np.inf, found.lo)
    return Range.unchecked(lo, np.where(x.hi == np.inf, np.inf, found.hi))


@quietly
def tanh(x: Range) -> Range:
    return _between(approximations.tanh, x.lo, x.hi).meet(_UNIT)


@quietly
def atan(x: Range) -> Range:
    return _between(approximations.atan, x.lo, x.hi)


def _holds_integer(x: Range) -> Mask:
    return np.ceil(x.lo) <= x.hi


def _wave(function: Approximation, crest: float, x: Range) -> Range:
    """A wave of period 2 pi that is 1 at `crest` turns and -1 half a turn later."""
    size = x.magnitude()
    far = size > ANGLE_MOST
    if far.any():
        x, size = Range.where(far, Range(-4.0, 4.0), x), np.where(far, 4.0, size)  # a whole turn
    first = _apply(function, x.lo)
    last = first if x.lo is x.hi else _apply(function, x.hi)
    drift = ANGLE_ERROR * size * (size > 1)
    lo = _under(np.minimum(first, last)) - drift
    hi = _over(np.maximum(first, last)) + drift
    turns = x * _TURNS_A_RADIAN
    lo = np.where(_holds_integer(turns - (crest + 0.5)), -1.0, lo)
    hi = np.where(_holds_integer(turns - crest), 1.0, hi)
    return Range.unchecked(lo, hi).meet(_UNIT)


@quietly
def sin(x: Range) -> Range:
    return _wave(approximations.sin, 0.25, x)


@quietly
def cos(x: Range) -> Range:
    return _wave(approximations.cos, 0.0, x)


def tan(x: Range) -> Range:
    first, last = Range.of(x.lo), Range.of(x.hi)
    rising = Range.unchecked((sin(first) / cos(first)).lo, (sin(last) / cos(last)).hi)
    return Range.where(cos(x).holds_zero(), WHOLE_LINE, rising)


def atan2(y: Range, x: Range) -> Range:
    """The angle in (-pi, pi]."""
    right, upper, lower = x.lo > 0, y.lo > 0, y.hi < 0
    left = (x.hi < 0) & (y.lo >= 0)
    # In each of four half planes, the angle is a multiple of pi/2 plus an arctangent.
    sideways = right | left
    quarters = np.select([right, left, upper], [0.0, 2.0, 1.0], -1.0)
    angle = _HALF_PI * quarters + atan(Range.where(sideways, y, -x) / Range.where(sideways, x, y))
    reach = np.where(x.lo >= 0, _HALF_PI.hi, PI.hi)
    by_signs = Range.unchecked(np.where(y.lo >= 0, 0.0, -reach), reach)
    return Range.where(sideways | upper | lower, angle.meet(by_signs), by_signs)


def whole(y: Range) -> Mask:
    """Where the range is one integer."""
    return (y.lo == y.hi) & (np.floor(y.lo) == y.lo)


@quietly
def pow(x: Range, y: Range) -> Range:
    """0^0 is 1, and a negative number has only integer powers."""
    found = exp(y * log(x.max(0.0)))
    negative = (x.lo < 0) & _holds_integer(y)
    if not negative.any():
        return found
    size = exp(y * log((-x).max(0.0)))
    even = np.floor(y.lo / 2) == y.lo / 2
    signed = Range.where(whole(y), Range.where(even, size, -size), size.hull(-size))
    return Range.where(negative, Range.where(x.hi < 0, signed, signed.hull(found)), found)


def _falling_to_zero(function: Approximation, z: Range) -> Range:
    found = _between(function, z.hi, z.lo)
    return Range.unchecked(np.where(z.hi > NORMAL_MOST, 0.0, found.lo), found.hi)


@quietly
def normal_tail(z: Range) -> Range:
    """P(w > z) for a standard normal w."""
    return _falling_to_zero(approximations.normal_tail, z).min(1.0)


@quietly
def normal_excess(z: Range) -> Range:
    """E (w - z)^+ for a standard normal w."""
    return _falling_to_zero(approximations.normal_excess, z)


def normal_density(z: Range) -> Range:
    return exp(z**2 * -0.5) * _DENSITY_AT_ZERO
