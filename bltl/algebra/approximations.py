"""Elementary functions at exact doubles, each with a proved relative error below 128 u.

Here u = 2^-53. docs/arithmetic.md has the proofs, which follow these lines operation by operation.
Arguments are flat arrays, and floating-point warnings are the caller's to silence.
"""

from collections.abc import Sequence
from functools import cache
from math import factorial

import numpy as np
from flint import arb, fmpq

from bltl.algebra.balls import exact
from bltl.algebra.doubles import Array
from bltl.algebra.noise.normal import standard_density, standard_tail
from bltl.algebra.numbers import precision

EXP_LEAST, EXP_MOST = -660.0, 709.0
ANGLE_MOST = 2.0**22
ANGLE_ERROR = 2.0**-76  # sin and cos err by a further |x| times this, with room to spare
NORMAL_MOST = 36.0

_PRECISION = 320  # bits; the recurrence for the normal's table cancels about 130 of them
_ATAN_NODES = 8  # to a unit
_NORMAL_NODES, _NORMAL_DEGREE = 16, 8
_TANH_MOST = 20.0  # beyond this, tanh is within u/10 of 1


def _nearest(ball: arb) -> float:
    assert ball.rel_accuracy_bits() >= 100
    value = exact(ball.mid())
    return int(value.p) / int(value.q)  # Python rounds this correctly


def _split(ball: arb, places: int) -> tuple[float, float]:
    """A head with this many binary places, so that its multiples are exact, and the rest."""
    head = fmpq((exact(ball.mid()) * 2**places).floor(), 2**places)
    return _nearest(arb(head)), _nearest(ball - head)


with precision(_PRECISION):
    _LOG2, _PI = _nearest(arb.const_log2()), _nearest(arb.pi())
    _LOG2_HEAD, _LOG2_REST = _split(arb.const_log2(), 32)
    _PI_HEAD, _PI_REST = _split(arb.pi(), 28)
    _ATAN_TABLE = np.array([_nearest((arb(j) / _ATAN_NODES).atan()) for j in range(9)])

_EXPM1_SERIES = [1 / factorial(j + 1) for j in range(13)]
_LOG_SERIES = [2 / (2 * j + 1) for j in range(11)]
_SINE_SERIES = [(-1) ** j / factorial(2 * j + 1) for j in range(11)]
_ATAN_SERIES = [(-1) ** j / (2 * j + 1) for j in range(7)]


def _horner(series: Sequence[float], x: Array) -> Array:
    total = series[-1] * x
    for coefficient in series[-2:0:-1]:
        total += coefficient
        total *= x
    total += series[0]
    return total


def _exp_parts(x: Array) -> tuple[Array, Array]:
    """2^k and p, where exp(x) = 2^k (1 + p)."""
    k = np.rint(x / _LOG2)
    r = (x - k * _LOG2_HEAD) - k * _LOG2_REST
    power = ((k.astype(np.int64) + 1023) << 52).view(np.float64)
    return power, r * _horner(_EXPM1_SERIES, r)


def exp(x: Array) -> Array:
    """Of x clipped to [EXP_LEAST, EXP_MOST]."""
    power, p = _exp_parts(x.clip(EXP_LEAST, EXP_MOST))
    return power * (1 + p)


def tanh(x: Array) -> Array:
    power, p = _exp_parts(2 * np.minimum(np.abs(x), _TANH_MOST))
    grown = (power - 1) + power * p
    return np.copysign(grown / (grown + 2), x)


def log(x: Array) -> Array:
    """For finite x > 0."""
    mantissa, exponent = np.frexp(x)
    low = mantissa < 0.7071
    mantissa += mantissa * low
    s = (mantissa - 1) / (mantissa + 1)
    return (exponent - low) * _LOG2 + s * _horner(_LOG_SERIES, s * s)


def _wave(x: Array, shift: float) -> Array:
    """sin(x + shift pi), for |x| <= ANGLE_MOST and a shift of 0 or 1/2."""
    k = np.rint(x / _PI + shift)
    turns = k - shift
    r = (x - turns * _PI_HEAD) - turns * _PI_REST
    sign = 1 - 2 * (k.astype(np.int64) & 1)
    return sign * r * _horner(_SINE_SERIES, r * r)


def sin(x: Array) -> Array:
    return _wave(x, 0.0)


def cos(x: Array) -> Array:
    return _wave(x, 0.5)


def atan(x: Array) -> Array:
    size = np.abs(x)
    t = np.minimum(size, 1 / size)
    node = np.rint(t * _ATAN_NODES)
    c = node / _ATAN_NODES
    z = (t - c) / (1 + t * c)
    angle = _ATAN_TABLE[node.astype(np.intp)] + z * _horner(_ATAN_SERIES, z * z)
    return np.copysign(np.where(size > 1, _PI / 2 - angle, angle), x)


@cache
def _normal_table(order: int) -> Array:
    """Row n holds density(c) I[order + n](c) / n! for each node c.

    I[n](z) is the integral of t^n exp(-z t - t^2/2) over t > 0.
    """
    columns = []
    with precision(_PRECISION):
        for node in range(int(NORMAL_MOST) * _NORMAL_NODES + 1):
            c = arb(node) / _NORMAL_NODES
            tail = standard_tail(c)
            parts = [tail, standard_density(c) - c * tail]
            for n in range(1, order + _NORMAL_DEGREE):
                parts.append(n * parts[n - 1] - c * parts[n])
            columns.append([_nearest(part / factorial(n)) for n, part in enumerate(parts[order:])])
    return np.ascontiguousarray(np.array(columns).T)


def _normal_integral(z: Array, order: int) -> Array:
    """density(z) I[order](z), for z >= 0 clipped to NORMAL_MOST."""
    z = np.minimum(z, NORMAL_MOST)
    node = np.rint(z * _NORMAL_NODES)
    c, index = node / _NORMAL_NODES, node.astype(np.intp)
    d = c - z
    table = _normal_table(order)
    total = table[-1].take(index)
    for row in table[-2::-1]:
        total *= d
        total += row.take(index)
    return total * exp(d * (c + z) / 2)


def normal_tail(z: Array) -> Array:
    """P(w > z) for a standard normal w, and z clipped from above to NORMAL_MOST."""
    far = _normal_integral(np.abs(z), 0)
    return np.where(z < 0, 1 - far, far)


def normal_excess(z: Array) -> Array:
    """E (w - z)^+, likewise."""
    return _normal_integral(np.abs(z), 1) + np.maximum(-z, 0)
