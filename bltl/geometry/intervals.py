"""Exact interval arithmetic.

Guarantee: `enclose(p, box)` contains p(x) for every x in the box.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from flint import fmpq

from bltl.algebra.numbers import ONE, ZERO, round_down, round_up
from bltl.algebra.polynomial import Poly


class Interval(NamedTuple):
    """None is an infinite end. Arithmetic treats every interval as closed."""

    lo: fmpq | None = None
    hi: fmpq | None = None
    lo_open: bool = False
    hi_open: bool = False

    @property
    def empty(self) -> bool:
        if self.lo is None or self.hi is None:
            return False
        return self.lo > self.hi or (self.lo == self.hi and (self.lo_open or self.hi_open))

    @property
    def bounded(self) -> bool:
        return self.lo is not None and self.hi is not None

    @property
    def pinned(self) -> bool:
        return self.lo is not None and self.lo == self.hi

    @property
    def ends(self) -> tuple[fmpq, fmpq]:
        assert self.lo is not None and self.hi is not None
        return self.lo, self.hi

    def closure(self) -> Interval:
        return Interval(self.lo, self.hi)

    def starts_before(self, other: Interval) -> bool:
        if self.lo is None or other.lo is None:
            return other.lo is not None
        return (self.lo, self.lo_open) < (other.lo, other.lo_open)

    def ends_after(self, other: Interval) -> bool:
        if self.hi is None or other.hi is None:
            return other.hi is not None
        return (self.hi, other.hi_open) > (other.hi, self.hi_open)

    def within(self, other: Interval) -> bool:
        return not self.starts_before(other) and not self.ends_after(other)

    def meet(self, other: Interval) -> Interval:
        low = other if self.starts_before(other) else self
        high = other if self.ends_after(other) else self
        return Interval(low.lo, high.hi, low.lo_open, high.hi_open)

    def join(self, other: Interval) -> Interval:
        low = self if self.starts_before(other) else other
        high = self if self.ends_after(other) else other
        return Interval(low.lo, high.hi, low.lo_open, high.hi_open)

    def widened(self, digits: int) -> Interval:
        """Rounded outward, so that repeated arithmetic keeps the numbers short."""
        lo = None if self.lo is None else round_down(self.lo, digits)
        return Interval(lo, None if self.hi is None else round_up(self.hi, digits))

    def plus(self, other: Interval) -> Interval:
        return Interval(
            None if self.lo is None or other.lo is None else self.lo + other.lo,
            None if self.hi is None or other.hi is None else self.hi + other.hi,
        )

    def times(self, other: Interval) -> Interval:
        finite, infinite = [], set()
        for a, a_side in ((self.lo, -ONE), (self.hi, ONE)):
            for b, b_side in ((other.lo, -ONE), (other.hi, ONE)):
                value = (a_side if a is None else a) * (b_side if b is None else b)
                if value != 0 and (a is None or b is None):
                    infinite.add(value > 0)
                else:
                    finite.append(value)
        lo = None if False in infinite else min(finite)
        return Interval(lo, None if True in infinite else max(finite))

    def power(self, exponent: int) -> Interval:
        lo, hi = (None if end is None else end**exponent for end in (self.lo, self.hi))
        if exponent % 2 or (self.lo is not None and self.lo >= 0):
            return Interval(lo, hi)
        if self.hi is not None and self.hi <= 0:
            return Interval(hi, lo)
        return Interval(ZERO, None if lo is None or hi is None else max(lo, hi))


LINE = Interval()
Box = Mapping[int, Interval]  # a variable that is not listed is free


def _termwise(poly: Poly, box: Box) -> Interval:
    total = Interval(ZERO, ZERO)
    for monomial, coefficient in poly.terms.items():
        term = Interval(coefficient, coefficient)
        for variable, exponent in monomial:
            term = term.times(box.get(variable, LINE).power(exponent))
        total = total.plus(term)
    return total


def enclose(poly: Poly, box: Box) -> Interval:
    plain = _termwise(poly, box)
    if poly.degree < 2 or len(poly.terms) * 2**poly.degree > 100_000:
        return plain
    # Expanding about the middle of the box removes most of the overestimate.
    shifted, moves = dict(box), {}
    for variable in poly.variables:
        side = box.get(variable, LINE)
        if ends := [end for end in (side.lo, side.hi) if end is not None]:
            middle = sum(ends, ZERO) / len(ends)
            moves[variable] = Poly.variable(variable) + middle
            shifted[variable] = side.plus(Interval(-middle, -middle))
    return plain.meet(_termwise(poly.substitute(moves), shifted))


def hull(boxes: Iterable[Box]) -> dict[int, Interval]:
    """The least box around one or more boxes."""
    first, *rest = boxes
    result = dict(first)
    for box in rest:
        result = {v: side.join(box[v]) for v, side in result.items() if v in box}
    return {variable: side for variable, side in result.items() if side != LINE}
