"""Polynomials that stand in for functions, against dense sampling; intervals around roots."""

import math

import numpy as np
import pytest
from flint import ctx, fmpq
from numpy.polynomial.chebyshev import chebval

from bltl.algebra import sets
from bltl.algebra.numbers import precision, rational
from bltl.algebra.polynomial import Poly
from bltl.obligations import approximation
from bltl.obligations.approximation import approximate, around_nonnegative

FUNCTIONS = {
    "reciprocal": lambda x: 1 / x,
    "pow": lambda x: x**1.5,
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh")},
    "atan": np.arctan,
}
INTERVALS = {
    "reciprocal": [("0.5", "2"), ("-3", "-0.1")],
    "pow": [("0", "1"), ("2", "3")],
    "sqrt": [("0", "1"), ("1", "4"), ("3", "3")],
    "exp": [("-2", "1"), ("-50", "0")],
    "log": [("0.1", "3")],
    "sin": [("-1.2", "1.2"), ("0", "700"), ("-3000", "3000")],
    "cos": [("-1", "4"), ("0", "604")],
    "tan": [("-1", "1.2"), ("2", "4")],
    "atan": [("-2", "9")],
    "tanh": [("-3", "3")],
}


def distance(name, found):
    u = np.linspace(-1, 1, 20_001)
    x = float(found.lo) + float(found.hi - found.lo) * (u + 1) / 2
    return np.abs(FUNCTIONS[name](x) - chebval(u, [float(c) for c in found.coefficients])).max()


@pytest.mark.parametrize("degree", [0, 1, 4, 9])
@pytest.mark.parametrize("name", INTERVALS)
def test_a_remainder_holds_the_error_and_little_more(name, degree):
    for lo, hi in INTERVALS[name]:
        found = approximate(name, rational(lo), rational(hi), degree, fmpq(3, 2))
        error = distance(name, found)
        assert error - 1e-14 <= float(found.radius) <= 20 * error + 1e-12


def test_taylors_bound_covers_its_last_term(monkeypatch):
    # With two wide parts, the term of the highest order is most of the error.
    monkeypatch.setattr(approximation, "_PARTS", 2)
    for power in (6, 7, 9):
        with precision(128):
            radius = approximation.remainder(
                lambda x, power=power: x**power, False, fmpq(-1), fmpq(1), (fmpq(0),)
            )
        assert radius >= 1


@pytest.mark.parametrize("cap", range(1, 9))
def test_a_series_that_lacks_even_its_last_term_bounds_nothing(monkeypatch, cap):
    # All that x^6 has at the centre is in the term of order 6.
    monkeypatch.setattr(ctx, "cap", cap)
    monkeypatch.setattr(approximation, "_PARTS", 1)
    with precision(128):
        found = approximation.remainder(
            lambda x: math.prod([x] * 6), False, fmpq(-1), fmpq(1), (fmpq(0),)
        )
    assert found >= 1


@pytest.mark.parametrize("cap", [1, 10])
def test_a_wave_is_not_judged_by_its_ends_or_by_a_series_cut_short(monkeypatch, cap):
    monkeypatch.setattr(ctx, "cap", cap)
    monkeypatch.setattr(approximation, "_PARTS", 1)
    with precision(128):
        ends = fmpq(0), fmpq(6283, 1000)
        assert approximation.remainder(lambda x: x.sin(), False, *ends, (fmpq(0),)) >= 1


def test_a_part_with_no_finite_bound_is_not_passed_over():
    with precision(128):
        ends = fmpq(-1), fmpq(1)
        assert approximation.remainder(lambda x: x.sqrt(), True, *ends, (fmpq(0),)) is None


@pytest.mark.parametrize(
    ("name", "lo", "hi", "exponent"),
    [
        ("reciprocal", "0", "1", 0),
        ("reciprocal", "-1", "0", 0),
        ("reciprocal", "-1", "2", 0),
        ("reciprocal", "-1", "0.3", 0),
        ("sqrt", "-1e-30", "1", 0),
        ("log", "0", "1", 0),
        ("pow", "0", "1", -1.5),
        ("pow", "0", "1", 0),
        ("pow", "-1e-30", "1", 1.5),
        ("tan", "0", "1.5708", 0),
        ("tan", "1.5", "4.7", 0),
        ("exp", "0", "1e9", 0),
    ],
)
def test_no_approximation_where_a_function_is_undefined_or_huge(name, lo, hi, exponent):
    assert approximate(name, rational(lo), rational(hi), 5, rational(exponent)) is None


@pytest.mark.parametrize("sign", [1, -1])
def test_intervals_around_a_polynomials_nonnegative_points(sign):
    x = Poly.variable(0)
    poly = (x * 3 - 1) * (x - 2) ** 2 * (x + 3) * (x * x + 1) * (x * 7 + 10) * sign
    region = around_nonnegative(poly)
    for point in [fmpq(i, 21) for i in range(-70, 71)]:
        assert sets.contains(region, [point]) == (poly.evaluate([point]) >= 0)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("roots", [(), (2,), (-2,), (1, 3), (-3, -1), (-1, 1)])
def test_both_tails_are_judged_beyond_the_roots(roots, sign):
    x = Poly.variable(0)
    poly = math.prod((x - root for root in roots), start=(x * x + 1) * sign)
    region = around_nonnegative(poly)
    for point in map(fmpq, range(-4, 5)):
        assert sets.contains(region, [point]) == (poly.evaluate([point]) >= 0)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("radius", [fmpq(0), fmpq(1, 100)])
def test_a_root_beside_a_round_number_is_kept_however_wide_its_ball(monkeypatch, radius, sign):
    root = 1 + sign * rational("1e-25")
    monkeypatch.setattr(approximation, "ends", lambda _: (root - radius, root + radius))
    assert sets.contains(around_nonnegative(-((Poly.variable(0) - root) ** 2)), [root])
