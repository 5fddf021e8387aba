"""Polynomials and solutions for the tests of the polynomial check."""

from flint import fmpq

from bltl.geometry.intervals import Interval
from bltl.proof.polynomial.format import (
    Function,
    Solution,
    Witness,
)

Q = fmpq
TINY = Q(1, 10**30)
UNIT = (Q(-1), Q(1))


def interval(lo, hi):
    return Interval(*(None if end is None else Q(end) for end in (lo, hi)))


def line(*coefficients, shift=0, frame=UNIT):
    """The sum of coefficients[k] T_k(x)."""
    return Function({0: frame}, len(coefficients) - 1, shift, coefficients)


def plane(degree, coefficients):
    """By the orders of x and y."""
    basis = [(i, total - i) for total in range(degree + 1) for i in range(total, -1, -1)]
    return Function({0: UNIT, 1: UNIT}, degree, 0, tuple(coefficients.get(a, 0) for a in basis))


def solved(conditions, function, **scalars):
    """Every polynomial is the same one, and every witness is no more than a frame."""
    witnesses = {}
    for each in conditions.conditions:
        sides = each.cell.box.items()
        frame = {v: side.ends for v, side in sides if side.bounded and not side.pinned}
        witnesses[each.key] = Witness(frame, 0, Q(0), ())
    numbers = {name: Q(scalars.get(name.split("[")[0], 0)) for name in conditions.scalars()}
    return Solution(dict.fromkeys(conditions.functions, function), numbers, witnesses)
