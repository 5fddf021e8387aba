import itertools
import random
from math import factorial

import numpy as np
import pytest
from flint import fmpq, fmpq_mpoly_ctx
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from bltl.algebra import sets
from bltl.algebra.polynomial import Poly
from bltl.geometry.cell import Cell
from bltl.geometry.cover import cells, each_cell, proved_empty
from bltl.geometry.intervals import LINE, Interval, enclose
from bltl.geometry.simplex import CONSTANT, Polyhedron
from bltl.geometry.volume import integral, volume

X, Y, Z = map(Poly.variable, range(3))
GRID = list(itertools.product([fmpq(n, 2) for n in range(-6, 7)], repeat=2))
SMALL = st.integers(-2, 2)
SHAPES = [
    X,
    -X,
    Y,
    -Y,
    X + Y,
    X - Y,
    -X - Y,
    X * Y,
    -(X * X) - Y * Y,
    X * X - Y,
    -(X**4) + X - Y * Y,
]
CONSTRAINTS = st.builds(
    lambda p, c, s: sets.nonnegative(p + c, s), st.sampled_from(SHAPES), SMALL, st.booleans()
)
SETS = st.recursive(
    CONSTRAINTS,
    lambda inner: (
        st.builds(sets.complement, inner)
        | st.lists(inner, min_size=2, max_size=3).map(lambda parts: sets.intersection(*parts))
        | st.lists(inner, min_size=2, max_size=3).map(lambda parts: sets.union(*parts))
    ),
    max_leaves=6,
)


def in_box(box, point):
    return all(
        Interval(value, value).within(box.get(axis, LINE)) for axis, value in enumerate(point)
    )


@settings(max_examples=200)
@given(SETS)
def test_cells_make_up_exactly_the_set_and_lie_in_their_bounds(region):
    cover = [(cell.as_set(), cell.tightened().as_set(), cell.bounds) for cell in cells(region)]
    apart = [cell.as_set() for cell in each_cell(region, disjoint=True)]
    for point in GRID:
        inside = sets.contains(region, point)
        assert any(sets.contains(cell, point) for cell, _, _ in cover) == inside
        assert sum(sets.contains(cell, point) for cell in apart) == inside
        for cell, tightened, bounds in cover:
            assert sets.contains(tightened, point) == sets.contains(cell, point)
            assert in_box(bounds, point) or not sets.contains(cell, point)


@given(SETS)
def test_a_set_does_not_meet_its_complement(region):
    assert proved_empty(sets.intersection(region, sets.complement(region)))


def test_a_shared_border_is_not_empty():
    assert not proved_empty(sets.intersection(sets.nonnegative(X + Y), sets.nonnegative(-X - Y)))


@settings(max_examples=200)
@given(
    st.lists(st.lists(SMALL, min_size=4, max_size=4), min_size=1, max_size=8),
    st.lists(SMALL, min_size=3, max_size=3),
)
def test_simplex_agrees_with_highs(rows, objective):
    exact = Polyhedron(
        [dict(zip((CONSTANT, 0, 1, 2), map(fmpq, row), strict=True)) for row in rows]
    )
    problem = {"A_ub": -np.array(rows)[:, 1:], "b_ub": np.array(rows)[:, 0], "bounds": (None, None)}
    assert exact.feasible == linprog(np.zeros(3), **problem).success
    if exact.feasible:
        best, found = (
            linprog(-np.array(objective), **problem),
            exact.maximum(dict(enumerate(map(fmpq, objective)))),
        )
        assert float(found) == pytest.approx(-best.fun, abs=1e-9) if best.success else found is None


def eliminated(rows, axes):
    """Fourier and Motzkin's projection. A row is (coefficients, with the constant last; strict)."""
    for axis in range(axes):
        signed = [[row for row in rows if sign * row[0][axis] > 0] for sign in (1, -1)]
        rows = {row for row in rows if row[0][axis] == 0} | {
            (tuple(a[axis] * y - b[axis] * x for x, y in zip(a, b, strict=True)), s or t)
            for (a, s), (b, t) in itertools.product(*signed)
        }
    return rows


def solvable(rows):
    return all(row[-1] > 0 if strict else row[-1] >= 0 for row, strict in eliminated(rows, 3))


@pytest.mark.parametrize("seed", range(6))
def test_a_linear_cell_is_decided_and_bounded_exactly(seed):
    # A linear cell that is not called empty counts as having a point, so both answers must be true.
    rng = random.Random(seed)
    for _ in range(40):
        rows = [
            (tuple(rng.choices([-2, -1, 0, 0, 0, 1, 2], k=4)), rng.random() < 0.3)
            for _ in range(rng.randint(1, 6))
        ]
        rows = [row for row in rows if any(row[0][:3])]
        if rows and rng.random() < 0.4:  # an equation makes the vertices degenerate
            rows.append((tuple(-entry for entry in rows[0][0]), False))
        cell = Cell().cut(
            sets.nonnegative(X * a + Y * b + Z * c + d, strict) for (a, b, c, d), strict in rows
        )
        assert cell.empty != solvable(rows)
        if not cell.empty:
            ends = [(c, fmpq(-d, c)) for (_, _, c, d), _ in eliminated(rows, 2) if c]
            lo = max((end for c, end in ends if c > 0), default=None)
            hi = min((end for c, end in ends if c < 0), default=None)
            assert cell.bounds.get(2, LINE).closure() == Interval(lo, hi)


def test_the_parts_of_a_union_are_kept_apart_on_request():
    strips = sets.union(*map(sets.nonnegative, [X - 1, Y - 1, X + Y - 1]))
    square = Cell(dict.fromkeys((0, 1), Interval(fmpq(0), fmpq(2))))
    assert sum(map(volume, each_cell(strips, square, disjoint=True))) == fmpq(7, 2)


@given(
    st.lists(st.tuples(SMALL, st.sampled_from(SHAPES)), min_size=1, max_size=4),
    st.lists(st.none() | SMALL, min_size=4, max_size=4),
)
def test_enclosures_hold_every_value(terms, ends):
    poly = Poly.total(shape * weight for weight, shape in terms)
    ends = [None if end is None else fmpq(end) for end in ends]
    box = {0: Interval(*ends[:2]), 1: Interval(*ends[2:])}
    for point in GRID:
        if in_box(box, point):
            assert in_box({0: enclose(poly, box)}, [poly.evaluate(point)])


def test_integrals_over_a_simplex_match_dirichlets_formula():
    simplex = Cell().cut(map(sets.nonnegative, [X, Y, Z, -X - Y - Z + 1]))
    x, y, z = fmpq_mpoly_ctx.get(("x", 3), "lex").gens()
    assert volume(simplex) == fmpq(1, 6)
    assert integral(x**2 * y * z**3, simplex) == fmpq(2 * 1 * 6, factorial(9))


def test_volume_of_an_octahedron():
    faces = [X * a + Y * b + Z * c + 1 for a, b, c in itertools.product((-1, 1), repeat=3)]
    assert volume(Cell().cut(map(sets.nonnegative, faces))) == fmpq(4, 3)


def test_volume_of_a_cube_without_a_corner():
    cube = Cell(dict.fromkeys(range(3), Interval(fmpq(0), fmpq(2))))
    assert volume(cube.cut([sets.nonnegative(X + Y + Z - 1)])) == 8 - fmpq(1, 6)


def test_the_area_of_a_polygon_ignores_sides_that_are_idle():
    rng = random.Random(0)
    for _ in range(5):
        corners = [(rng.randint(-9, 9), rng.randint(-9, 9)) for _ in range(6)]
        polygon = ConvexHull(corners)
        ring = [corners[index] for index in polygon.vertices]
        sides = [
            (Y - b) * (c - a) - (X - a) * (d - b)
            for (a, b), (c, d) in itertools.pairwise([*ring, ring[0]])
        ]
        cell = Cell().cut(map(sets.nonnegative, [*sides, sides[0] + 1, sides[2] + 1]))
        assert float(volume(cell)) == pytest.approx(polygon.volume)
