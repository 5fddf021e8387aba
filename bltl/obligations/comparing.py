"""Comparisons of enclosed terms with numbers, on one cell and in one case of the noise.

Guarantee: an answer holds at every point of the cell at which the cell's facts hold, and for almost
every draw of the case. None promises nothing.

A comparison that the cell or the case leaves undecided raises `SplitCell` or `SplitNoise`, and
transitions.py tries again on each part.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

from flint import fmpq

from bltl.algebra import sets
from bltl.algebra.graph import Expr
from bltl.algebra.nodes import range_of
from bltl.algebra.numbers import ONE, ZERO, round_up
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Set
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import Interval, enclose
from bltl.obligations import slices
from bltl.obligations.approximation import around_nonnegative
from bltl.obligations.slices import Law, Slice

UNIT = Interval(-ONE, ONE)
_CLEARANCE = 32  # a pole is kept away from by this share of the argument's size

Draws = Mapping[int, fmpq | Slice]  # what is known of the noise in one case


@dataclass(frozen=True)
class Enclosure:
    """term = name(argument) = the Chebyshev series on [lo, hi] + radius * variable."""

    term: Expr
    name: str
    argument: Poly
    lo: fmpq
    hi: fmpq
    coefficients: tuple[fmpq, ...]
    radius: fmpq
    variable: int
    noisy: bool  # the remainder depends on this step's noise


class SplitCell(Exception):
    """`fact` is true only in `holds`, and false only in `fails`."""

    def __init__(self, fact: Hashable, holds: Set, fails: Set) -> None:
        self.fact, self.holds, self.fails = fact, holds, fails


class SplitNoise(Exception):
    """A countable draw is wanted value by value; another one cut at the points, or else bounded."""

    def __init__(self, variable: int, points: tuple[fmpq, ...] = ()) -> None:
        self.variable, self.points = variable, points


@dataclass
class Site:
    """A cell, with what all cases of the noise share on it."""

    cell: Cell
    facts: Mapping[Hashable, bool]  # comparisons that were decided by splitting
    steps: range
    order: int  # the degree of approximations
    first_remainder: int  # its variable
    clearances: dict[Expr, fmpq]  # kept over all parts of a cell, so that splitting ends
    enclosures: list[Enclosure] = field(default_factory=list)
    shared: dict[Hashable, Poly] = field(default_factory=dict)  # terms free of noise
    unenclosed: list[Expr] = field(default_factory=list)  # terms that were given up


class Comparer:
    """Each method takes a node together with the polynomial that stands for it."""

    def __init__(self, site: Site, laws: Mapping[int, Law], draws: Draws) -> None:
        """`laws` has every noise variable that `draws` does not fix to one value."""
        self.site, self.laws, self.draws = site, laws, draws
        self.box = {**site.cell.bounds, **{v: Interval(*law.support()) for v, law in laws.items()}}
        self.box |= {each.variable: UNIT for each in site.enclosures}
        self.noisy = set(laws)  # and the remainders that depend on them

    def span(self, node: Expr, poly: Poly) -> Interval:
        coarse = range_of(node)
        return enclose(poly, self.box).meet(Interval(coarse.lo, coarse.hi))

    def above(self, node: Expr, poly: Poly, level: fmpq, strict: bool) -> bool | None:
        """Whether node >= level (> if strict) throughout; None if that depends on the noise."""
        side = self.span(node, poly)
        if side.within(Interval(level, None, lo_open=strict)):
            return True
        if side.within(Interval(None, level, hi_open=not strict)):
            return False
        excess = poly - level
        if not excess.variables.isdisjoint(self.noisy):
            return self._positive_in_noise(excess)
        known = tuple((v, self.draws[v]) for v in sorted(node.variables & self.draws.keys()))
        fact = node, level, strict, known
        if fact not in self.site.facts:
            raise SplitCell(fact, self._where(excess, strict), self._where(-excess, not strict))
        return self.site.facts[fact]

    def _where(self, poly: Poly, strict: bool) -> Set:
        """A set, with no remainder in it, that holds every point where poly >= 0 (> if strict)."""
        first = self.site.first_remainder
        plain = Poly({m: c for m, c in poly.terms.items() if all(v < first for v, _ in m)})
        most = enclose(poly - plain, self.box).hi
        if most is None:
            return sets.EVERYTHING
        relaxed = plain + round_up(most, 3)
        if most and len(relaxed.variables) == 1:
            return around_nonnegative(relaxed)
        return sets.nonnegative(relaxed, strict)

    def _positive_in_noise(self, poly: Poly) -> bool | None:
        """With poly = slope * w + rest, cut w where the sign is certain on either side.

        Such a w has a density, so poly is 0 with probability 0, and strictness does not matter.
        """
        self.enumerate_noise(poly)
        for variable in sorted(poly.slopes.keys() & self.laws.keys()):
            slope = poly.slopes[variable]
            rest = poly - Poly.variable(variable) * slope
            if variable in rest.variables:
                continue
            if self._blurs(rest):
                break
            roots = enclose(rest * (-1 / slope), self.box)
            side = self.box[variable]
            if roots.hi is not None and side.within(Interval(roots.hi, None)):
                return bool(slope > 0)
            if roots.lo is not None and side.within(Interval(None, roots.lo)):
                return bool(slope < 0)
            inner = Interval(side.lo, side.hi, lo_open=True, hi_open=True)
            points = [z for z in roots[:2] if z is not None and Interval(z, z).within(inner)]
            if points:
                raise SplitNoise(variable, tuple(points))
            break
        self.bound_noise(poly)
        return None

    def _blurs(self, poly: Poly) -> bool:
        return bool((poly.variables & self.noisy) - self.laws.keys())

    def bound_noise(self, poly: Poly) -> None:
        self.enumerate_noise(poly)
        for variable in sorted(poly.variables & self.laws.keys()):
            if not self.box[variable].bounded:
                raise SplitNoise(variable)

    def enumerate_noise(self, poly: Poly) -> None:
        for variable in sorted(poly.variables & self.laws.keys()):
            if slices.is_countable(self.laws[variable]):
                raise SplitNoise(variable)

    def sign_clear_of_zero(self, node: Expr, poly: Poly, negative: bool) -> int:
        """The sign of the range that `clear_of_zero` gives, or 0 if it gives none."""
        side = self.clear_of_zero(node, poly, negative)
        if side is None:
            return 0
        return 1 if side.within(Interval(ZERO, None)) else -1

    def clear_of_zero(self, node: Expr, poly: Poly, negative: bool) -> Interval | None:
        """The node's range, if that is positive, or negative where allowed; else None."""
        self.bound_noise(poly)
        side = self.span(node, poly)
        if side.within(Interval(ZERO, None, lo_open=True)):
            return side
        if negative and side.within(Interval(None, ZERO, hi_open=True)):
            return side
        size = max(map(abs, side.ends)) if side.bounded else ONE
        gap = self.site.clearances.setdefault(node, round_up((size or ONE) / _CLEARANCE, 1))
        if self.above(node, poly, gap, strict=False):
            return side.meet(Interval(gap, None))
        if negative and self.above(node, poly, -gap, strict=True) is False:
            return side.meet(Interval(None, -gap))
        return None
