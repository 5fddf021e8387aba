"""The functions that an expression may call. Each is defined here, with all that stages need of it.

numpy is imported only when an array or a range is first asked for.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from importlib import import_module
from typing import TYPE_CHECKING, Any

from flint import arb, fmpq

from bltl.algebra.numbers import ONE, ZERO

if TYPE_CHECKING:
    import numpy as np

    from bltl.algebra import doubles, elementary
    from bltl.algebra.doubles import Array, Mask, Range
else:

    class _Deferred:
        def __init__(self, module: str) -> None:
            self._module = module

        def __getattr__(self, name: str) -> Any:
            value = getattr(import_module(self._module), name)
            setattr(self, name, value)
            return value

    np = _Deferred("numpy")
    doubles = _Deferred("bltl.algebra.doubles")
    elementary = _Deferred("bltl.algebra.elementary")

_EXACT_BITS = 100_000  # a longer power is left to balls


@dataclass(frozen=True)
class Function:
    """An undefined argument makes every result undefined; but for `array`, the caller sees to that.

    `slope` and `curvature` are in the sense of distributions. On the part of a range where f is
    defined, they hold every f[a, b] and every 2 f[a, b, c] (divided differences). So they are
    unbounded at a jump, a kink or a pole.
    """

    name: str
    arity: int  # min and max also take more
    exact: Callable[..., fmpq | None]  # at rationals; None if irrational, too long or undefined
    ball: Callable[..., arb]  # not finite unless defined on all of the balls
    array: Callable[..., Array]  # in plain floating point, NaN where undefined; may warn
    enclose: Callable[..., Range]  # over the points of the ranges where it is defined
    slope: Callable[[Range], Range] | None = None  # for functions of one argument
    curvature: Callable[[Range], Range] | None = None
    rising: bool = False  # in each argument, on a domain that is an interval
    domain: Callable[..., bool] | None = None  # at rationals; None if it is defined everywhere
    gaps: Callable[..., Mask] | None = None  # true wherever ranges may hold an undefined point

    @property
    def total(self) -> bool:
        return self.domain is None

    def defined(self, *arguments: fmpq) -> bool:
        return self.domain is None or bool(self.domain(*arguments))

    def may_be_undefined(self, *arguments: Range) -> Mask | np.bool_:
        return np.False_ if self.gaps is None else self.gaps(*arguments)


def _only_at(point: fmpq, value: fmpq) -> Callable[[fmpq], fmpq | None]:
    """By the Lindemann-Weierstrass theorem, these functions have one rational point."""
    return lambda x: value if x == point else None


def _exact_root(x: fmpq, order: int) -> fmpq | None:
    if x < 0 or (x not in (0, 1) and order > x.height_bits()):
        return None
    if x in (0, 1):
        return x
    root = fmpq(x.p.root(order), x.q.root(order))
    return root if root**order == x else None


def _pow_defined(x: fmpq, y: fmpq) -> bool:
    return bool(x > 0 or (x == 0 and y >= 0) or (x < 0 and y.q == 1))


def _exact_pow(x: fmpq, y: fmpq) -> fmpq | None:
    if not _pow_defined(x, y):
        return None
    root = x if y.q == 1 else _exact_root(x, int(y.q))
    if root is None:
        return None
    if y == 0 or root == 1:
        return ONE
    if root in (0, -1):
        return root if y.p % 2 else abs(root)
    return root ** int(y.p) if abs(y.p) * root.height_bits() <= _EXACT_BITS else None


def _pow_ball(x: arb, y: arb) -> arb:
    if not (x.is_finite() and y.is_finite()):
        return arb.nan()
    if x > 0 or (y.is_integer() and (y >= 0 or x < 0)):
        return x**y
    if x >= 0 and y > 0:
        return (x.upper() ** y).union(arb(0)) if x.upper() > 0 else arb(0)
    return arb.nan()


def _atan2_ball(y: arb, x: arb) -> arb:
    apart = x > 0 or x < 0 or y > 0 or y < 0
    return arb.atan2(y, x) if apart else arb.nan()


def _strict(function: Callable[..., arb]) -> Callable[..., arb]:
    """Arb gives some bounded functions a finite value at NaN, which would hide it."""
    return lambda *balls: function(*balls) if all(b.is_finite() for b in balls) else arb.nan()


def _blank(values: Array, undefined: Mask) -> Array:
    return np.where(undefined, np.nan, values) if np.any(undefined) else values


def _pow_array(x: Array, y: Array) -> Array:
    return _blank(np.power(x, y), np.isnan(x) | np.isnan(y) | (x == 0) & (y < 0))


def _atan2_array(y: Array, x: Array) -> Array:
    return _blank(np.arctan2(y + 0.0, x), (x == 0) & (y == 0))  # adding 0 turns -0 into 0


def _pow_gaps(x: Range, y: Range) -> Mask:
    return (x.lo < 0) & ~elementary.whole(y) | x.holds_zero() & (y.lo < 0)


def _straddles(x: Range) -> Mask:
    return (x.lo < 0) & (x.hi > 0)


def _unless(broken: Mask, derivative: Range) -> Range:
    return doubles.Range.where(broken, doubles.WHOLE_LINE, derivative)


def _spike(at: Mask) -> Range:
    return doubles.Range(0.0, np.where(at, np.inf, 0.0))


def _sign_range(x: Range) -> Range:
    return doubles.Range(np.sign(x.lo), np.sign(x.hi))


def _abs_slope(x: Range) -> Range:
    rises, falls = (x.hi > 0) | (x.lo >= 0), x.lo < 0
    return doubles.Range(np.where(falls, -1.0, 1.0), np.where(rises, 1.0, -1.0))


def _tan_gaps(x: Range) -> Mask:
    return elementary.cos(x).holds_zero()


def _tan_curvature(x: Range) -> Range:
    value = elementary.tan(x)
    return 2 * (value + value**3)


def _tanh_curvature(x: Range) -> Range:
    value = elementary.tanh(x)
    return (-2 * value * (1 - value**2)).meet(doubles.Range(-0.77, 0.77))  # 4 / sqrt(27)


def _atan_curvature(x: Range) -> Range:
    return (-2 * x / (1 + x**2) ** 2).meet(doubles.Range(-0.65, 0.65))  # sqrt(27) / 8


def power_slope(x: Range, exponent: fmpq) -> Range:
    """As `Function.slope`, for x to a constant power."""
    return _power_derivative(x, exponent, exponent, exponent - 1)


def power_curvature(x: Range, exponent: fmpq) -> Range:
    return _power_derivative(x, exponent, exponent * (exponent - 1), exponent - 2)


def _power_derivative(x: Range, exponent: fmpq, factor: fmpq, lowered: fmpq) -> Range:
    if exponent.q != 1:
        return elementary.exp(elementary.log(x) * lowered) * factor
    derivative = x ** int(lowered.p) * factor
    return _unless(_straddles(x), derivative) if exponent < 0 else derivative


_TABLE = (
    Function(
        "reciprocal",
        1,
        exact=lambda x: 1 / x if x else None,
        ball=_strict(lambda x: 1 / x),
        array=lambda x: _blank(np.divide(1.0, x), x == 0),
        enclose=lambda x: x.reciprocal(),
        slope=lambda x: power_slope(x, -ONE),
        curvature=lambda x: power_curvature(x, -ONE),
        domain=lambda x: x != 0,
        gaps=lambda x: x.holds_zero(),
    ),
    Function(
        "sqrt",
        1,
        exact=lambda x: _exact_root(x, 2),
        ball=_strict(arb.sqrt),
        array=lambda x: np.sqrt(x),
        enclose=lambda x: elementary.sqrt(x),
        slope=lambda x: 0.5 / elementary.sqrt(x),
        curvature=lambda x: -0.25 / elementary.sqrt(x) ** 3,
        rising=True,
        domain=lambda x: x >= 0,
        gaps=lambda x: x.lo < 0,
    ),
    Function(
        "exp",
        1,
        exact=_only_at(ZERO, ONE),
        ball=_strict(arb.exp),
        array=lambda x: np.exp(x),
        enclose=lambda x: elementary.exp(x),
        slope=lambda x: elementary.exp(x),
        curvature=lambda x: elementary.exp(x),
        rising=True,
    ),
    Function(
        "log",
        1,
        exact=_only_at(ONE, ZERO),
        ball=_strict(arb.log),
        array=lambda x: _blank(np.log(x), x == 0),
        enclose=lambda x: elementary.log(x),
        slope=lambda x: x.max(0.0).reciprocal(),
        curvature=lambda x: -(x.max(0.0) ** -2),
        rising=True,
        domain=lambda x: x > 0,
        gaps=lambda x: x.lo <= 0,
    ),
    Function(
        "sin",
        1,
        exact=_only_at(ZERO, ZERO),
        ball=_strict(arb.sin),
        array=lambda x: np.sin(x),
        enclose=lambda x: elementary.sin(x),
        slope=lambda x: elementary.cos(x),
        curvature=lambda x: -elementary.sin(x),
    ),
    Function(
        "cos",
        1,
        exact=_only_at(ZERO, ONE),
        ball=_strict(arb.cos),
        array=lambda x: np.cos(x),
        enclose=lambda x: elementary.cos(x),
        slope=lambda x: -elementary.sin(x),
        curvature=lambda x: -elementary.cos(x),
    ),
    Function(
        "tan",
        1,
        exact=_only_at(ZERO, ZERO),
        ball=_strict(arb.tan),
        array=lambda x: np.tan(x),
        enclose=lambda x: elementary.tan(x),
        slope=lambda x: _unless(_tan_gaps(x), 1 + elementary.tan(x) ** 2),
        curvature=_tan_curvature,
        domain=lambda x: True,  # no pole is rational
        gaps=_tan_gaps,
    ),
    Function(
        "atan",
        1,
        exact=_only_at(ZERO, ZERO),
        ball=_strict(arb.atan),
        array=lambda x: np.arctan(x),
        enclose=lambda x: elementary.atan(x),
        slope=lambda x: (1 + x**2).reciprocal(),
        curvature=_atan_curvature,
        rising=True,
    ),
    Function(
        "atan2",
        2,
        exact=lambda y, x: ZERO if y == 0 and x > 0 else None,
        ball=_strict(_atan2_ball),
        array=_atan2_array,
        enclose=lambda y, x: elementary.atan2(y, x),
        domain=lambda y, x: x != 0 or y != 0,
        gaps=lambda y, x: x.holds_zero() & y.holds_zero(),
    ),
    Function(
        "tanh",
        1,
        exact=_only_at(ZERO, ZERO),
        ball=_strict(arb.tanh),
        array=lambda x: np.tanh(x),
        enclose=lambda x: elementary.tanh(x),
        slope=lambda x: 1 - elementary.tanh(x) ** 2,
        curvature=_tanh_curvature,
        rising=True,
    ),
    Function(
        "sign",
        1,
        exact=lambda x: x / abs(x) if x else ZERO,
        ball=_strict(arb.sgn),
        array=lambda x: np.sign(x),
        enclose=_sign_range,
        slope=lambda x: _spike(x.holds_zero()),
        curvature=lambda x: _unless(x.holds_zero(), doubles.Range.of(0.0)),
        rising=True,
    ),
    Function(
        "abs",
        1,
        exact=abs,
        ball=_strict(abs),
        array=lambda x: np.abs(x),
        enclose=abs,
        slope=_abs_slope,
        curvature=lambda x: _spike(_straddles(x)),
    ),
    Function(
        "min",
        2,
        exact=lambda *values: min(values),
        ball=_strict(lambda *balls: reduce(arb.min, balls)),
        array=lambda *arrays: reduce(np.minimum, arrays),
        enclose=lambda *ranges: reduce(doubles.Range.min, ranges),
        rising=True,
    ),
    Function(
        "max",
        2,
        exact=lambda *values: max(values),
        ball=_strict(lambda *balls: reduce(arb.max, balls)),
        array=lambda *arrays: reduce(np.maximum, arrays),
        enclose=lambda *ranges: reduce(doubles.Range.max, ranges),
        rising=True,
    ),
    Function(
        "pow",
        2,
        exact=_exact_pow,
        ball=_pow_ball,
        array=_pow_array,
        enclose=lambda x, y: elementary.pow(x, y),
        domain=_pow_defined,
        gaps=_pow_gaps,
    ),
)
FUNCTIONS = {function.name: function for function in _TABLE}
