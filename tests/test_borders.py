"""Geometry on cases that are only just true, or only just false."""

import random
from itertools import product

import pytest
from flint import fmpq, fmpq_mpoly_ctx

from bltl import limits
from bltl.algebra import sets
from bltl.algebra.numbers import rational as q
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import nonnegative
from bltl.geometry.cell import Cell, side_of
from bltl.geometry.cover import cells, each_cell, proved_empty, simplified
from bltl.geometry.intervals import LINE, Interval, enclose, hull
from bltl.geometry.points import point_in
from bltl.geometry.simplex import CONSTANT, Polyhedron
from bltl.geometry.volume import integral, volume

X, Y, Z = map(Poly.variable, range(3))
HAIR = fmpq(1, 10**9)
ENDS = [None, *map(q, (-3, -1, 0, 2))]
PROBES = [q(x) for x in (-1000, -3, -2, -1, -0.5, 0, 1, 2, 1000)]
SIDES = [
    Interval(lo, hi, lo_open, hi_open)
    for lo, hi, lo_open, hi_open in product(ENDS, ENDS, (False, True), (False, True))
    if (lo is not None or not lo_open) and (hi is not None or not hi_open)
]


def has(side, x):
    above = side.lo is None or (x > side.lo if side.lo_open else x >= side.lo)
    return above and (side.hi is None or (x < side.hi if side.hi_open else x <= side.hi))


def members(side):
    return {i for i, x in enumerate(PROBES) if has(side, x)}


def span(lo, hi, *open_ends):
    return Interval(q(lo), q(hi), *open_ends)


def cell_of(*polys, box=None, strict=False):
    return Cell(box or {}).cut(nonnegative(poly, strict) for poly in polys)


def test_intervals_are_ordered_as_their_points_are():
    points = {side: members(side) for side in SIDES}
    for side, own in points.items():
        assert side.empty == (not own) and side.bounded == (None not in side[:2])
        assert not own or side.pinned == (len(own) == 1 and side.closure() == side and side.bounded)
    for (a, left), (b, right) in product([item for item in points.items() if item[1]], repeat=2):
        assert a.within(b) == (left <= right)
        assert points[a.meet(b)] == left & right
        assert points[a.join(b)] == set(range(min(left | right), max(left | right) + 1))


def test_interval_arithmetic_is_exact():
    def around(values):
        lo, hi = min(values), max(values)
        return Interval(None if lo < -500 else lo, None if hi > 500 else hi)

    closed = [side for side in SIDES if side == side.closure() and not side.empty]
    values = {side: [PROBES[i] for i in members(side) if PROBES[i].q == 1] for side in closed}
    for a, b in product(closed, repeat=2):
        assert a.plus(b) == around([x + y for x, y in product(values[a], values[b])])
        assert a.times(b) == around([x * y for x, y in product(values[a], values[b])])
    for a, exponent in product(closed, (1, 2, 3, 4)):
        assert a.power(exponent) == around([x**exponent for x in values[a]])
    assert Interval(q("0.5"), q(2)).power(2) == span("0.25", 4)
    assert Interval(q(-2), q("0.5")).power(2) == span(0, 4)
    assert Interval(q("-0.5"), q(2)).power(2) == span(0, 4)


def test_rounding_and_hulls_only_widen():
    assert Interval(fmpq(-1, 3), fmpq(1, 3)).widened(2) == span("-0.34", "0.34")
    boxes = [{0: span(0, 1), 1: span(0, 1)}, {0: span(2, 3)}, {0: span(-1, 0), 1: span(0, 1)}]
    assert hull(boxes) == {0: span(-1, 3)}


def test_a_polynomial_is_enclosed_about_the_middle():
    square = (X - 3) * (X - 3)
    assert enclose(square, {0: span(2, 4)}) == span(0, 1)
    assert enclose(square, {0: Interval(q(4))}) == Interval(q(1))
    assert enclose(X * Y - X, {0: span(1, 3), 1: span(1, 2)}).lo <= 0


@pytest.mark.parametrize(
    ("fixed", "moved", "box"),
    [
        ([], X + Y - 2, {0: span(0, 1), 1: span(0, 1)}),
        ([X + Y], -X - Y, {}),
        ([X - Y, Y - Z], Z - X, {}),
        ([X + Y - 1], -X - Y * 2 + 1, {1: Interval(q(0))}),
        ([], -X * X - Y * Y, {}),
        ([-X * X - Y * Y + 1], X * 3 + Y * 4 - 5, {}),
        ([-(X - 1) * (X - 1) * 4 - Y * Y + 4], X - 2, {}),
        ([-(X**4) + 16], -X - 2, {}),
        ([X * Y - 1], -X * Y + 1, {}),
        ([X * Y - 1], -X - Y + 2, {0: span(0, 3), 1: span(0, 3)}),
        ([X * Y - 4], X - Y, {0: span(-2, 1), 1: span(-2, 1)}),
    ],
)
def test_sets_that_touch_are_not_empty_until_they_part(fixed, moved, box):
    assert not cell_of(*fixed, moved, box=box).empty
    assert not cell_of(*fixed, moved + HAIR, box=box, strict=bool(box) and not fixed).empty
    assert cell_of(*fixed, moved - 2, box=box).empty
    if all(poly.degree == 1 for poly in (*fixed, moved)):
        assert cell_of(*fixed, box=box).cut([nonnegative(moved, strict=True)]).empty
        assert not cell_of(*fixed, box=box).cut([nonnegative(moved + HAIR, strict=True)]).empty


@pytest.mark.parametrize("lo", [None, q(0)])
@pytest.mark.parametrize("is_open", [False, True])
def test_a_cut_through_a_corner_leaves_a_point_only_if_the_box_has_the_corner(is_open, lo):
    box = {0: Interval(lo, q(1), hi_open=is_open), 1: span(0, 1)}
    assert cell_of(X + Y - 2, box=box).empty == is_open


def test_bisection_keeps_every_part_of_the_box():
    for a, b in [(0, 8), (1, 7), (4, 4), (7, 1), (8, 0)]:
        spot = -((X * 2 - a) ** 2) - (Y * 2 - b) ** 2
        assert not cell_of(spot * (X + 9), box={0: span(0, 4), 1: span(0, 4)}).empty


def test_bounds_hold_the_farthest_points():
    oval = cell_of(-((X - 1) ** 2) * 2 - (X - 1) * (Y + 2) * 2 - (Y + 2) ** 2 + 9)
    assert oval.bounds[0] == span(-2, 4)
    lo, hi = oval.bounds[1].ends
    assert lo + hi == -4 and 18 < (hi + 2) ** 2 < 18 + HAIR
    for radius in (1 + HAIR**3, HAIR, q("0.5"), q("0.5") + HAIR**3):
        assert cell_of(-X * X + radius**2).bounds[0].hi >= radius
    assert not cell_of(-((X - Y) ** 2) + 1).bounds and not cell_of(X * X - Y * Y - Z * Z).bounds
    assert cell_of(X, Y - 1, -X - Y * 2 + 6).bounds == {0: span(0, 4), 1: span(1, 3)}


def test_bounds_of_higher_degree_hold_every_point():
    rng, grid = random.Random(0), [fmpq(n, 4) for n in range(-40, 41)]
    for _ in range(150):
        powers = range(rng.choice([3, 4, 4, 4, 6]) + 1)
        weights = [Y * rng.choice([0, 0, 1]) + rng.choice([0, 0, -4, 1, 3]) for _ in powers[1:]]
        lead = Y * rng.choice([0, 0, 1]) - q(rng.choice(["0.25", "1", "2"]))
        poly = Poly.total(w * X**k for k, w in enumerate([*weights, lead]))
        side = rng.choice([span(-2, 0), span(-1, 1), span(0, "0.5"), Interval(None, q(0))])
        found = cell_of(poly, box={1: side}).bounds.get(0, LINE)
        for y in (side.hi, q(-50) if side.lo is None else side.lo):
            assert all(has(found, x) or poly.evaluate([x, y]) < 0 for x in grid)


def test_a_cell_implies_only_what_holds_on_its_border():
    square = Cell({0: span(0, 1), 1: span(0, 1)})
    for poly in (X, -X + 1, X + Y, -X * Y + 1):
        assert square.implies(nonnegative(poly)) and square.implies(nonnegative(poly + HAIR, True))
        assert not square.implies(nonnegative(poly, True))
        assert not square.implies(nonnegative(poly - HAIR))
    true, false = nonnegative(X), nonnegative(X - 1)
    assert square.implies(sets.union(true, false))
    assert not square.implies(sets.intersection(true, false))
    assert not Cell().implies(nonnegative(X + Y))
    half = square.cut([nonnegative(X - Y)])
    assert half.within(square) and not square.within(half) and not Cell().within(square)


def test_a_closure_holds_the_border():
    wedge = cell_of(X, X + Y, strict=True)
    assert not sets.contains(wedge.as_set(), [0, 0])
    assert sets.contains(wedge.closure().as_set(), [0, 0])
    assert wedge.meet(cell_of(-X + 1, -X * Y)).constraints() == [
        *(nonnegative(X, True), nonnegative(-X + 1)),
        *(nonnegative(X + Y, True), nonnegative(-X * Y)),
    ]


def test_cells_merge_only_where_they_leave_no_gap():
    def merged(*found):
        return len(simplified(Cell(box) if isinstance(box, dict) else box for box in found)) == 1

    for left_open, right_open in product((False, True), repeat=2):
        left, right = {0: span(0, 1, False, left_open)}, {0: span(1, 2, right_open)}
        assert merged(left, right) == merged(right, left) == (not (left_open and right_open))
    left, right = {0: span(0, 1), 1: span(0, 1)}, {0: span(1, 2), 1: span(0, 1)}
    assert simplified([Cell(left), Cell(right)]) == [Cell({0: span(0, 2), 1: span(0, 1)})]
    assert not merged(left, {**right, 0: span("1.000000001", 2)})
    assert not merged(left, {**right, 1: span(0, 2)}) and not merged(left, {0: span(1, 2)})
    cut = nonnegative(X * Y - q("0.5"))
    assert not merged(Cell(left, (cut,)), right) and not merged(right, Cell(left, (cut,)))


def test_no_cell_is_dropped_from_a_long_cover():
    many = [Cell({0: span(2 * i, 2 * i + 1)}) for i in range(502)]
    assert simplified(many) == many and simplified(many[:5]) == many[:5]
    pairs = [sets.union(nonnegative(v - 1), nonnegative(-v)) for v in map(Poly.variable, range(12))]
    assert len(cells(sets.intersection(*pairs[:3]))) == 8
    with pytest.raises(limits.TooLarge):
        list(each_cell(sets.intersection(*pairs), budget=100))


def test_a_search_that_runs_out_proves_nothing(monkeypatch):
    def give_up(*arguments, **options):
        raise limits.TooLarge("too many cells")

    monkeypatch.setattr("bltl.geometry.cover.each_cell", give_up)
    assert not proved_empty(nonnegative(X))


def test_a_point_that_is_found_is_in_the_cell():
    disc = cell_of(-X * X - Y * Y + 1, X * Y - q("0.3"), strict=True)
    assert sets.contains(disc.as_set(), point_in(disc, 2))
    assert point_in(cell_of(X * X - 2, -X * X + 2), 1) is None


def test_a_linear_program_knows_what_it_does_not_bound():
    strip = Polyhedron([{0: q(1), CONSTANT: q(-1)}, {0: q(-1), 2: q(0), CONSTANT: q(3)}])
    assert [strip.maximum({0: q(sign)}) for sign in (1, -1)] == [3, -1]
    assert all(strip.maximum({v: q(sign)}) is None for v in range(1, 7) for sign in (1, -1))
    assert not Polyhedron([{0: q(1)}, {0: q(-1), CONSTANT: -HAIR}]).feasible
    point = Polyhedron([{0: q(1), CONSTANT: q(-2)}, {0: q(-1), CONSTANT: q(2)}] * 2)
    assert point.feasible and point.maximum({0: q(1)}) == 2 == -point.maximum({0: q(-1)})


def test_volumes_count_every_part_once():
    box = {0: span(1, 3), 1: span(-1, 2)}
    assert volume(Cell(box)) == 6 == volume(cell_of(X + Y, X + Y + 1, box=box))
    assert volume(cell_of(X - Y - 1, -X + Y + 1, box=box)) == 0
    assert volume(cell_of(Y - X + 2, Y * 2 + X - 2, -Y * 2 + X * 3 - 2, box=box)) == fmpq(5, 2)
    x, y = fmpq_mpoly_ctx.get(("x", 2), "lex").gens()
    assert integral(x * x * y, Cell(box)) == 13
    for unbounded in (cell_of(X, Y, X - Y), cell_of(X, -X + 1, X - Y), cell_of(X)):
        with pytest.raises(ValueError, match="unbounded"):
            volume(unbounded)


def test_a_wall_need_not_have_unit_slope():
    assert side_of(sets.Constraint(X * 2 - 1, True)) == (0, Interval(q("0.5"), None, True))
    assert side_of(sets.Constraint(X * q("-0.5") + 1, False)) == (0, Interval(None, q(2)))


def test_a_monomial_may_take_all_of_its_range():
    for sign in (1, -1):
        box = {0: span(*sorted([sign, 2 * sign])), 1: span(1, 2)}
        for size in (1, 4):
            assert not cell_of(X * Y - size * sign, -X * Y + size * sign, box=box).empty
    box = {0: span(-2, 1), 1: span(1, 2)}
    assert not cell_of(X * Y + 4, -X * Y - 4, box=box).empty


@pytest.mark.parametrize(("lo", "hi"), [(1, 5), (-5, -1), (-4, 1), (-1, 4)])
def test_bisection_leaves_no_gap(monkeypatch, lo, hi):
    monkeypatch.setattr("bltl.geometry.cell._BISECTIONS", 9)
    for eighths in range(9):
        spot = X - lo - fmpq((hi - lo) * eighths, 8)
        assert not cell_of(spot * Y, -spot * Y, box={0: span(lo, hi), 1: span(1, 1)}).empty


def test_the_outside_of_a_disc_has_no_bounds():
    for radius in (-1, 1):
        assert not cell_of(X * X + Y * Y + radius).bounds
    assert 0 not in cell_of(X**4 * Y + 1).bounds


def test_a_curved_cut_is_not_taken_for_a_flat_one():
    cell = cell_of(X + Y, X * X - Y)
    assert not cell.linear and has(cell.bounds.get(1, LINE), 9)


def test_tightening_keeps_the_constraints_that_cut():
    cell = cell_of(X + Y - 1, X + Y + 1, box={0: span(0, 1), 1: span(0, 1)})
    assert cell.tightened().others == (nonnegative(X + Y - 1),)
