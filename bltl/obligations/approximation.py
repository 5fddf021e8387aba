"""A function of one variable as a polynomial and a remainder (docs/proof.md, "Remainder").

Guarantee: the function is defined on [lo, hi], and differs there from the polynomial by at most
the radius. That holds for any coefficients, because the radius is derived from them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

from flint import arb, arb_poly, arb_series, fmpq, fmpq_poly, fmpz_poly

from bltl.algebra import sets
from bltl.algebra.balls import ends, exact
from bltl.algebra.numbers import ZERO, magnitude, precision, round_down, round_up, upper_end
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Set
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import Interval

_BITS = 128
_DIGITS = 13  # of the largest coefficient
_IDLE = fmpq(1, 10**9)  # a trailing coefficient below this share of the largest is dropped
_TAYLOR = 6  # the order of Taylor's remainder on each part
_PARTS = 48
_LEAST, _MOST = fmpq(1, 10**60), fmpq(10**100)  # sizes beyond these would make long rationals

# Each takes a ball or a power series.
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "reciprocal": lambda x: 1 / x,
    "sqrt": lambda x: x.sqrt(),
    "exp": lambda x: x.exp(),
    "log": lambda x: x.log(),
    "sin": lambda x: x.sin(),
    "cos": lambda x: x.cos(),
    "tan": lambda x: x.tan(),
    "atan": lambda x: x.atan(),
    "tanh": lambda x: 1 - 2 / ((2 * x).exp() + 1),
}


@dataclass(frozen=True)
class Approximation:
    """The sum of coefficients[k] T_k, with [lo, hi] scaled to [-1, 1]."""

    lo: fmpq
    hi: fmpq
    coefficients: tuple[fmpq, ...]
    radius: fmpq

    def of(self, argument: Poly) -> Poly:
        if len(self.coefficients) == 1:
            return Poly.constant(self.coefficients[0])
        scaled = (argument * 2 - (self.lo + self.hi)) * (1 / (self.hi - self.lo))
        result = Poly.constant(0)
        for coefficient in reversed(_in_powers(self.coefficients).coeffs()):
            result = result.times_checked(scaled) + coefficient
        return result


@lru_cache(maxsize=4096)
def approximate(
    name: str, lo: fmpq, hi: fmpq, degree: int, exponent: fmpq = ZERO
) -> Approximation | None:
    """None unless the function is defined, and of moderate size, on the interval.

    `exponent` is that of "pow".
    """
    with precision(_BITS):
        if not _defined(name, lo, hi, exponent):
            return None
        function = _power(exponent) if name == "pow" else _FUNCTIONS[name]
        coefficients = _fitted(function, lo, hi, degree if lo < hi else 0)
        if coefficients is None:
            return None
        monotone = name not in ("sin", "cos")
        radius = remainder(function, monotone, lo, hi, coefficients)
    return None if radius is None else Approximation(lo, hi, coefficients, radius)


def _defined(name: str, lo: fmpq, hi: fmpq, exponent: fmpq) -> bool:
    """On an interval that passes, each function but sin and cos is also monotone."""
    if name == "reciprocal":
        return bool(lo > 0 or hi < 0)
    if name == "sqrt" or (name == "pow" and exponent > 0):
        return bool(lo >= 0)
    if name in ("log", "pow"):
        return bool(lo > 0)
    if name == "tan":
        first, last = ((end / arb.pi() + fmpq(1, 2)).floor().unique_fmpz() for end in (lo, hi))
        return first is not None and first == last
    return True


def _power(exponent: fmpq) -> Callable[[Any], Any]:
    def power(x: Any) -> Any:
        if isinstance(x, arb) and x.is_zero():
            return x
        return (x.log() * arb(exponent)).exp()

    return power


def _in_powers(coefficients: tuple[fmpq, ...]) -> fmpq_poly:
    terms = (fmpq_poly(fmpz_poly.chebyshev_t(k)) * c for k, c in enumerate(coefficients))
    return sum(terms, fmpq_poly())


def _fitted(
    function: Callable[[Any], Any], lo: fmpq, hi: fmpq, degree: int
) -> tuple[fmpq, ...] | None:
    """Chebyshev coefficients, rounded so coarsely that every machine gets the same."""
    count = 2 * degree + 8
    angles = [fmpq(2 * j + 1, 2 * count) for j in range(count)]
    values = [function((lo + hi) / 2 + (hi - lo) / 2 * arb.cos_pi_fmpq(a)) for a in angles]
    if not all(abs(value) < _MOST for value in values):
        return None
    found = []
    for k in range(degree + 1):
        terms = (v * arb.cos_pi_fmpq(k * a) for v, a in zip(values, angles, strict=True))
        middle = (sum(terms, arb(0)) * fmpq(2 if k else 1, count)).mid()
        found.append(exact(middle) if abs(middle) > _LEAST else ZERO)
    largest = max(_LEAST, *map(abs, found))
    while len(found) > 1 and abs(found[-1]) < _IDLE * largest:
        found.pop()
    unit = fmpq(10) ** (magnitude(largest * fmpq(1001, 1000)) + 1 - _DIGITS)
    return tuple((value / unit + fmpq(1, 2)).floor() * unit for value in found)


def remainder(
    function: Callable[[Any], Any],
    monotone: bool,
    lo: fmpq,
    hi: fmpq,
    coefficients: tuple[fmpq, ...],
) -> fmpq | None:
    """At least the greatest distance between the function and the polynomial on [lo, hi]."""
    poly = arb_poly(_in_powers(coefficients))
    middle, half = (lo + hi) / 2, (hi - lo) / 2
    # The parts are narrow near the ends, where the error turns fastest.
    even = (fmpq(2 * j, _PARTS) - 1 for j in range(_PARTS + 1))
    cuts = [s * (3 - s * s) / 2 for s in even]
    worst = arb(_LEAST).upper()
    for left, right in pairwise(cuts):
        first, last = arb(middle + half * left), arb(middle + half * right)
        values = function(first).union(function(last))
        if not monotone:
            values = function(first.union(last))
        bounds = [
            abs(values - poly(arb(left).union(arb(right)))),
            _by_taylor(function, middle, half, poly, left, right),
        ]
        usable = [bound.upper() for bound in bounds if bound < _MOST]
        if not usable:
            return None
        worst = max(worst, min(usable))
    return round_up(upper_end(worst), 2)


def _by_taylor(
    function: Callable[[Any], Any],
    middle: fmpq,
    half: fmpq,
    poly: arb_poly,
    left: fmpq,
    right: fmpq,
) -> arb:
    """Taylor's bound on |function(middle + half u) - poly(u)| for u in [left, right]."""

    def series_at(u: arb) -> list[arb]:
        series = function(arb_series([middle + half * u, half], prec=_TAYLOR + 1))
        if series.prec <= _TAYLOR:  # FLINT's global cap cut it short
            raise ValueError
        shifted = poly(arb_poly([u, 1]))
        return [series[k] - shifted[k] for k in range(_TAYLOR + 1)]

    try:
        at_centre = series_at(arb((left + right) / 2))
        anywhere = series_at(arb(left).union(arb(right)))
    except (ValueError, ZeroDivisionError):
        return arb.pos_inf()
    terms = [*at_centre[:_TAYLOR], anywhere[_TAYLOR]]
    reach = (right - left) / 2
    return sum((abs(term) * reach**k for k, term in enumerate(terms)), arb(0))


def around_nonnegative(poly: Poly) -> Set:
    """Intervals that hold every point where a polynomial in one variable is not negative.

    They are its roots, rounded outward, and the gaps between those in which it is positive.
    """
    (variable,) = poly.variables
    powers = [poly.terms.get(((variable, k),) if k else (), ZERO) for k in range(poly.degree + 1)]
    with precision(_BITS):
        found: Any = fmpq_poly(powers).complex_roots()  # with multiplicities, unlike its stub
        roots = [ends(z.real) for z, _ in found if z.imag.contains(0)]
    margin = fmpq(1, 10**20)  # so that a round root is treated alike on every machine
    kept = [
        Interval(round_down(lo - margin, _DIGITS), round_up(hi + margin, _DIGITS))
        for lo, hi in roots
    ]
    cuts = sorted(end for side in kept for end in side.ends)
    for lo, hi in pairwise([None, *cuts, None]):
        inner = (lo + hi) / 2 if lo is not None and hi is not None else lo or hi or ZERO
        if poly.evaluate({variable: inner}) >= 0:
            kept.append(Interval(lo, hi))
    return sets.union(*(Cell({variable: side}).as_set() for side in kept))
