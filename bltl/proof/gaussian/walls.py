"""The chance that a normal sum passes a threshold at some step. See "Walls" in the docs.

Arrays are by step, and then by anything else. A threshold of +inf is never passed.
"""

import numpy as np

from bltl.algebra import elementary
from bltl.algebra.doubles import Array, Range, quietly
from bltl.proof.gaussian.sweep import Moments, shifted_down

_EDGES = np.array([[0.0], [0.7], [1.4], [2.3], [3.6]])  # of an entry's pieces, in its own unit
_NEGLIGIBLE = 1e-9  # of the largest chance; smaller ones are not worth sharpening


def total(chances: Array) -> Array:
    """At least the sum along the first axis, of numbers that are not negative."""
    return (Range.of(chances.sum(axis=0)) * (1 + len(chances) * 2.0**-51)).hi


@quietly
def scores(threshold: Array, deviation: Range) -> Range:
    """Holds a z such that the sum is at least the threshold with the chance of a tail from z."""
    z = Range(threshold, threshold) / deviation
    lo = np.where(threshold > 0, np.where(deviation.hi == 0, np.inf, z.lo), z.lo)
    lo = np.where((threshold <= 0) & (deviation.lo == 0), -np.inf, lo)
    return Range(lo, np.where(deviation.lo == 0, np.inf, z.hi))


def passing(threshold: Array, deviation: Range) -> Array:
    """At least the chance that the sum is at or above the threshold."""
    z = scores(threshold, deviation).lo
    near = z < 36
    found = np.full(z.shape, 1e-280)  # the tail from 36 is less
    found[near] = elementary.normal_tail(Range.of(z[near].clip(-40))).hi
    return np.where((threshold == np.inf) | (threshold > 0) & (deviation.hi == 0), 0.0, found)


@quietly
def entering(threshold: Array, deviation: Range, lagged: Range) -> Array:
    """At least the chance of being at or above the threshold, and below it one step earlier."""
    found, z = passing(threshold, deviation), scores(threshold, deviation)
    if not (found > 1e-280).any():
        return found
    earlier = Range(shifted_down(deviation.lo, 0.0), shifted_down(deviation.hi, 0.0))
    # The chance falls as the correlation rises, and as the earlier threshold falls.
    correlation = np.minimum((lagged / (deviation * earlier)).lo, 1 - 1e-12)
    room = shifted_down(z.hi, np.inf)
    worth = (deviation.lo > 0) & (earlier.lo > 0) & (correlation > 1e-3) & (np.abs(room) < 36)
    worth &= (np.abs(z.lo) < 36) & (found > _NEGLIGIBLE * found.max(initial=0.0))
    if worth.any():
        entries = entry(z.lo[worth], room[worth], correlation[worth])
        found[worth] = np.minimum(found[worth], entries)
    return found


@quietly
def entry(a: Array, b: Array, rho: Array) -> Array:
    """At least P(X >= a, Y < b), for standard normal X and Y with a correlation in (0, 1).

    That is the integral from a of f(x) = density(x) Phi((b - rho x) / q), with q^2 = 1 - rho^2.
    log f is concave, so on each piece a tangent bounds it. Any pieces would do.
    """
    q = elementary.sqrt((1 - Range.of(rho)) * (1 + Range.of(rho)))
    steepness = rho / q.lo
    first = np.maximum(a, b / rho - 2 / steepness)
    unit = 1 / (first.clip(0) + 1 + steepness * (0.6 + ((rho * first - b) / q.lo).clip(0)))
    flat = elementary.normal_tail(Range.of(a)) - elementary.normal_tail(Range.of(first))
    left = first + _EDGES * unit  # by piece; the last has no end
    right = np.concatenate([left[1:], left[-1:] + 2 * unit])
    is_last = _EDGES[-1] == _EDGES
    x = Range.of((left + right) / 2)
    g = (b - x * rho) / q
    height = elementary.normal_tail(-g)
    slope = -x - rho / q * elementary.normal_density(g) / height
    at_left = elementary.exp(slope * (left - x))
    at_right = Range.where(is_last, 0.0, elementary.exp(slope * (right - x)))
    part = elementary.normal_density(x) * height * (at_right - at_left) / slope
    usable = (height.lo > 0) & np.where(is_last, slope.hi < 0, ~slope.holds_zero())
    # Phi falls, so its value at the left edge bounds it too.
    plain = elementary.normal_tail((Range.of(left) * rho - b) / q)
    plain = plain * elementary.normal_tail(Range.of(left))
    pieces = total(np.where(usable, np.minimum(part.hi, plain.hi), plain.hi))
    return (Range.where(first > a, flat, 0.0) + pieces).hi


def thresholds(bottoms: Array, tops: Array, rest: Range) -> tuple[Array, Array]:
    """What -N and N must reach for N + rest to be at or beyond a wall."""
    down = (rest - Range(-np.inf, bottoms)).lo
    up = (Range(tops, np.inf) - rest).lo
    return np.where(bottoms == -np.inf, np.inf, down), np.where(tops == np.inf, np.inf, up)


def crossing(bottoms: Array, tops: Array, moments: Moments) -> Array:
    """By side, step and output: the first entries, with other draws taken at their worst."""
    deviation = moments.deviation
    sides = thresholds(bottoms, tops, moments.reach)
    return np.stack([entering(side, deviation, moments.lagged) for side in sides])


def outside(bottoms: Array, tops: Array, moments: Moments) -> Array:
    """By step and output: the chance of being beyond either wall, at the worst single start."""
    deviation, found = moments.deviation, np.zeros(tops.shape)
    rest = Range.of(moments.level) + Range(-moments.spread, moments.spread)
    rest = rest + Range(-moments.fall, moments.rise)
    for sign in (-1, 1):
        down, up = thresholds(bottoms, tops, rest + sign * moments.sway)
        both = Range.of(passing(down, deviation)) + passing(up, deviation)
        found = np.maximum(found, both.hi)
    return found
