"""Axes, enclosures, forms and tails, against points that are worked out one by one."""

from functools import cache
from itertools import pairwise, product

import numpy as np
import pytest
from flint import fmpq
from lattice_oracles import node_values, planes, points, problem_of, q
from scipy import stats

from bltl.algebra import graph, sets
from bltl.algebra.doubles import Range
from bltl.algebra.graph import Undefined, Variable
from bltl.algebra.noise import Discrete, Lognormal, Normal, Uniform
from bltl.algebra.numbers import fraction, rational
from bltl.geometry.intervals import Interval
from bltl.proof.lattice.axes import Ruler, axis_of, cells_in
from bltl.proof.lattice.enclosure import Enclosure, Place
from bltl.proof.lattice.forms import fixed_scale, grain_of, is_affine
from bltl.proof.lattice.tails import Tails
from bltl.proof.lattice.tiles import Side, Tile, whole
from bltl.simulation.plan import compile_expr

TINY = fmpq(1, 2**70)
AXES = [
    planes(1, "-2)", "1/3)", "1]", "1.25)", "3]"),
    planes(fmpq(2, 3), "-1]", "0)", "0.1]", "2)", origin=fmpq(1, 3)),
]


@cache
def expr_of(text):
    return problem_of(f"state x, y  x' = {text}  y' = y").system.states[0].update


def padded_cells(axis, value):
    """Those that hold the value, by the format's own words."""
    nodes, owners = node_values(axis), {border.value: border.above for border in axis.borders}
    return [
        cell
        for cell, (lo, hi) in enumerate(pairwise([q(-99), *nodes, q(99)]))
        if lo < hi
        and (lo < value or (lo == value and owners.get(lo, True)))
        and (value < hi or (value == hi and not owners.get(hi, False)))
    ]


@pytest.mark.parametrize("axis", AXES)
def test_a_ruler_encloses_its_nodes_and_widths(axis):
    ruler, nodes = Ruler(axis), node_values(axis)
    assert ruler.nodes == len(nodes)
    for i, value in enumerate(nodes):
        position = (value - axis.origin) / axis.spacing
        for found, exact in ((ruler.node_values[i], value), (ruler.positions[i + 1], position)):
            assert rational(float(found.lo)) <= exact <= rational(float(found.hi))
    for i, (lo, hi) in enumerate(pairwise(nodes)):
        width = (hi - lo) / axis.spacing
        assert ruler.real[i] == (width > 0)
        assert rational(ruler.cell_values.lo[i]) <= lo and hi <= rational(ruler.cell_values.hi[i])
        for found, exact in ((ruler.widths, width), (ruler.inverse_widths, width and 1 / width)):
            assert exact <= rational(found[i + 1]) <= exact * (1 + fmpq(1, 2**51))


@pytest.mark.parametrize("axis", AXES)
def test_a_value_at_or_next_to_a_plane_is_in_its_window(axis):
    ruler = Ruler(axis)
    for node, shift in product(set(node_values(axis)), (-TINY, 0, TINY)):
        value = node + shift
        cells, position = padded_cells(axis, value), Range.of((value - axis.origin) / axis.spacing)
        for limit in (None, value):
            first, last = ruler.first_node(position.lo, limit), ruler.last_node(position.hi, limit)
            assert first <= cells[-1] + (shift == 0 and len(cells) == 2) + (cells == [ruler.nodes])
            assert last >= cells[0] + 1 - (cells == [0])
        point = Interval(value, value)
        holding = [
            i + 1 for i in range(ruler.cells) if ruler.real[i] and point.within(ruler.cell(i))
        ]
        outside = zip((0, ruler.nodes), ruler.outside(), strict=True)
        assert holding + [cell for cell, side in outside if point.within(side)] == cells


@pytest.mark.parametrize("named", [AXES[0], points(3, -1, 0.5)])
def test_the_cells_on_a_half_line(named):
    axis = axis_of(named)
    for end, is_open in product(set(node_values(named)), (False, True)):
        for side in (Interval(end, None, lo_open=is_open), Interval(None, end, hi_open=is_open)):
            meeting, inside = cells_in(axis, side)
            for i in np.flatnonzero(axis.real).tolist():
                assert (i in meeting) != axis.cell(i).meet(side).empty
                assert (i in inside) == axis.cell(i).within(side)


def test_all_but_its_values_is_outside_a_list():
    outside = axis_of(points(2, 1, 2)).outside()
    for value in map(q, range(5)):
        assert any(Interval(value, value).within(s) for s in outside) == (value not in (1, 3))


PLANE = planes(1, -2, 2), planes(0.75, -0.75, 1.5)


@cache
def sampled(text):
    """By cell of x, cell of y, and place in each."""
    x, y = (np.array(node_values(axis), float) for axis in PLANE)
    x, y = (e[:-1, None] + np.diff(e)[:, None] * np.arange(5) / 4 for e in (x, y))
    grid = np.array(np.broadcast_arrays(x[:, None, :, None], y[None, :, None, :]))
    with np.errstate(all="ignore"):
        return grid, compile_expr(expr_of(text))(grid.reshape(2, -1), 0).reshape(grid.shape[1:])


@pytest.mark.parametrize(
    "text",
    [
        "0.5 - x + 3*y",
        "x*y*sin(x)",
        "x^3 - y^2",
        "-abs(x - 0.25)",
        "sqrt(x) + y",
        "log(x + y)^0",
        "min(2*x, -y)",
        "max(2*x, -y)",
        "max(x, 0.25)",
        "min(x, 0.25)",
        "atan2(x + 0.25, y - 9)",
        "atan2(x + 0.25, y)",
        "atan2(y + 9, x + 9)",
        "(x + 2.5)^1.5",
        "(x + 9)^(y + 1)",
        "(x + 1)^(y + 1)",
        "3^x",
        "sqrt(x) + log(y)",
        "(if x > 0.5 then 1 else 2)*(if y > 0.5 then 3 else 5)",
        "max(max(x, 0)^2, max(y, 0)^2)",
        "max(x, 0)^(y + 1)",
        "if x > -9 then y else 9",
        "if x > 9 then 9 else y",
        "if x > 0.5 then (if y > 1 then 1 else 2) else 3",
        "if x > 0.25 then y else 9 - x",
        "if x >= 0 and y < 0.5 then -9 else x",
        "if x < -1 or x*y >= 0 then 9*y else x",
        "if x*y > 0 then 9 else y",
        "if sin(x) >= 0 then 9 else y",
        "if !(sqrt(x) > 1) then 9 else y",
        "if sqrt(x) >= 0 then 9 else y",
        "if x > 0.5 then log(y) else 1",
        "if x > 0.5 then 1 else log(y)",
        "1 + sin(if x > 1 then (if y > 1 then 1 else 2) else (if y > 0.5 then 3 else 4))",
    ],
)
def test_an_enclosure_holds_values_and_difference_quotients(text):
    tile, (grid, values) = whole(dict(enumerate(map(Ruler, PLANE)))), sampled(text)
    with np.errstate(all="ignore"):
        found = Enclosure(tile.places(), {}, (0, 1)).value(expr_of(text))

    def by_cell(array):
        return np.broadcast_to(array, tile.cell_shape)[0, ..., None, None]

    def misses(enclosure, exact):
        return (exact < by_cell(enclosure.lo) - 1e-9) | (exact > by_cell(enclosure.hi) + 1e-9)

    assert not misses(found.range, values).any()
    assert not (np.isnan(values) & ~by_cell(found.undefined)).any()
    plain = ~by_cell(found.undefined | found.unsure)
    for variable in (0, 1):
        quotients = np.diff(values, axis=2 + variable) / np.diff(grid[variable], axis=2 + variable)
        assert not (plain & misses(found.slopes.get(variable, Range.of(0.0)), quotients)).any()
    assert plain.any()


def test_a_branch_that_has_no_value_is_undefined_in_all_that_reads_it():
    x = Variable(0)
    branch = graph.choose(sets.Test(x, True, False), Undefined(), x)
    for edges, expected in (([-2, 2], [False, False, True, True]), ([1, 3], [True, True])):
        cells = Enclosure(whole({0: Ruler(planes(1, *edges))}).places(), {})
        for expr in (branch, graph.add(branch, x)):
            assert (cells.value(expr).undefined == np.array(expected)).all()


@pytest.mark.parametrize("test", ["> 0", ">= 0", "< 0", "<= 0", "> 1/9", ">= 1/9"])
def test_a_grain_decides_a_sign_exactly(test):
    tile = whole({0: axis_of(points(5, fmpq(-2, 3), fmpq(1, 3))), 1: axis_of(points(2, "1/3"))})
    found = Enclosure(tile.places(), {}).value(expr_of(f"if x*y {test} then 1 else 0")).range
    x, y = np.meshgrid(np.arange(-2, 3), [1, 4], indexing="ij")
    ninths, end = x * y, int("1/9" in test)
    holds = {">": ninths > end, ">=": ninths >= end, "<": ninths < 0, "<=": ninths <= 0}
    assert (found.lo == holds[test.split()[0]]).all() and (found.hi == found.lo).all()


@pytest.mark.parametrize(
    ("text", "grain"),
    [
        ("3*x + 6", fmpq(2)),
        ("x/5 + 1/2", fmpq(1, 30)),
        ("x^3", fmpq(8, 27)),
        ("x*abs(x + 2)", fmpq(4, 9)),
        ("max(x, 1/2)", fmpq(1, 6)),
        ("sign(y)", fmpq(1)),
        ("-1/5", fmpq(1, 5)),
        ("x/5 + x^2/7", fmpq(2, 315)),
        ("if y > 0 then x else -1/5", fmpq(1, 15)),
        *((text, None) for text in ("x + y", "sqrt(x)", "min(x, y)", "if x > 0 then x else y")),
    ],
)
def test_the_grain_of_a_form(text, grain):
    assert grain_of(expr_of(text), {0: fmpq(2, 3)}) == grain


@pytest.mark.parametrize(
    ("text", "affine", "scale"),
    [
        ("y^2 - 3*x", True, -3),
        ("x + x*y", True, None),
        ("x + 2*(if y > 0 then 3*x else 3*x + 1)", True, 7),
        ("if y > 0 then x else 2*x", True, None),
        ("if y > 0 then x else 1", True, None),
        *(
            (text, False, None)
            for text in (
                "x + x^2",
                "x*sin(x)",
                "y*abs(x)",
                "if x > 0 then 1 else y",
                "if y > 0 then x else x^2",
                "if y > 0 then x^2 else x",
            )
        ),
    ],
)
def test_what_is_affine_and_by_what_factor(text, affine, scale):
    assert is_affine(expr_of(text), [0]) == affine
    assert not affine or fixed_scale(expr_of(text), 0) == scale


@pytest.mark.parametrize("sign", [1, -1])
def test_tails_hold_both_sides_of_an_atom(sign):
    law = Discrete((q(0), q(1), q(3)), (fmpq(1, 3), fmpq(1, 2), fmpq(1, 6)))
    atoms, tails = [(sign * (w - 1), p) for w, p in law.atoms()], Tails(law, sign < 0)
    ends = [(-2, -2), (-1, -1), (0, 0), (1, 1), (2, 2), (-1.5, 0.5), (-0.25, 3), (-1e200, 1e200)]
    z = Range(*np.array([*ends, (0.5, 1.5), (-1.5, -0.5)]).T)
    above, below = (tails.beyond(z, np.full(z.shape, upward)) for upward in (True, False))
    overshoot = tails.overshoot(z)
    for i in range(len(z.lo)):
        for at in map(rational, (z.lo[i], z.hi[i], np.clip(0.0, z.lo[i], z.hi[i]))):
            excess = min(sum(p * max(s * (w - at), 0) for w, p in atoms) for s in (1, -1))
            cases = [(overshoot, excess)]
            for (found, s), edge in product(((above, 1), (below, -1)), (0, TINY)):
                cases.append((found, sum(p for w, p in atoms if s * (w - at) >= edge)))
            for found, exact in cases:
                assert float(found.lo[i]) <= fraction(fmpq(exact)) <= float(found.hi[i])
    assert not tails.symmetric and overshoot.hi[0] < 1e-9


@pytest.mark.parametrize("mirrored", [False, True])
def test_tails_hold_where_a_law_has_mass_beyond_the_last_point_that_is_evaluated(mirrored):
    tails = Tails(Discrete((q(-(10**150)), q(10**150)), (q(0.5), q(0.5))), mirrored)
    z = Range.of(np.array([-1e200, 1e200]))
    for upward in (np.True_, np.False_):
        found, exact = tails.beyond(z, upward), np.array([upward, ~upward])
        assert (found.lo <= exact).all() and (exact <= found.hi).all()
    assert (tails.overshoot(z).lo == 0).all()


@pytest.mark.parametrize(
    "law", [Normal(q(1), q(0)), Uniform(q(1), q(1))], ids=["normal", "uniform"]
)
def test_the_tails_of_a_law_that_is_one_point(law):
    tails, z = Tails(law), Range.of(np.array([-1.0, 0.0, 1.0]))
    found = tails.beyond(z, np.True_)
    assert (found.lo <= [1, 0, 0]).all() and (found.hi >= [1, 1, 0]).all()
    assert (tails.overshoot(z).lo <= 0).all()


def test_the_tails_of_a_uniform_law():
    tails, z = Tails(Uniform(q(1), q(4))), Range.of(np.array([-2, -0.75, 0.75, 2]))
    chances, overshoots = tails.at_reach((0.75, 0.375))
    for found, exact in (
        (tails.beyond(z, np.True_), [1, 0.75, 0.25, 0]),
        (tails.beyond(z, np.False_), [0, 0.25, 0.75, 1]),
        (tails.overshoot(z), [0, 3 / 32, 3 / 32, 0]),
        (chances, [0.25, 0.375]),
        (overshoots, [3 / 32, 27 / 128]),
        (tails.mean, 2.5),
    ):
        assert np.all((found.lo <= exact) & (exact <= found.hi) & (found.width() < 1e-12))


@pytest.mark.parametrize("mean", [0, 3])
def test_the_tails_of_a_normal_law(mean):
    tails, z = Tails(Normal(q(mean), q(4))), np.array([-3.0, 0.0, 1.0])
    excess = 2 * stats.norm.pdf(z / 2) - abs(z) * stats.norm.sf(abs(z) / 2)
    for found, exact in (
        (tails.beyond(Range.of(z), np.True_), stats.norm.sf(z / 2)),
        (tails.beyond(Range.of(z), np.False_), stats.norm.cdf(z / 2)),
        (tails.overshoot(Range.of(z)), excess),
    ):
        assert np.allclose([found.lo, found.hi], exact)


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("negated", [False, True])
def test_a_sign_that_is_exactly_one_grain_from_0(strict, negated):
    places = {0: Place(Ruler(planes(2, -3, 3, origin=1)), np.arange(3))}
    found = Enclosure(places, {}).truth(sets.Test(expr_of("sign(x)"), strict, negated))
    may, must = [False, True, True], [False, False, True]
    expected = [may[::-1], must[::-1]] if negated else [may, must]
    assert [each.tolist() for each in found] == expected


@pytest.mark.parametrize("text", ["max(x, 1/3)", "min(x, 1/3)"])
def test_a_bound_from_the_form_is_rounded_outward(text):
    places = {0: Place(Ruler(planes(1, -1, 1)), np.arange(2))}
    found = Enclosure(places, {}).value(expr_of(text)).range
    assert rational(found.lo.min()) < fmpq(1, 3) < rational(found.hi.max())


def test_a_test_need_not_hold_where_its_value_may_be_undefined():
    cells = Enclosure({0: Place(Ruler(planes(1, -0.5, 2)), np.arange(3))}, {})
    found = cells.truth(sets.Test(expr_of("sqrt(x) + 1"), True, False))
    assert found.must.tolist() == [False, True, True]


def test_a_tile_away_from_the_first_cell():
    ruler = Ruler(planes(1, 0, "3.25)", 6))
    tile = Tile([Side(0, ruler, range(1, 6))], {1: Place(axis_of(points(9)), np.array([4, 7]))})
    places = tile.places_of((np.array([1, 0]), np.array([0, 3])))
    assert [places[variable].numbers.tolist() for variable in (0, 1)] == [[1, 4], [7, 4]]
    assert tile.cell_shape == (2, 5) and tile.places()[1].numbers.shape == (2, 1)
    assert tile.widths(1).tolist() == [[1, 1.25, 0, 0.75, 1]]
    assert whole({0: Ruler(planes(1, 0, 1.25))}).widths(1) == 1.25
    nodes = tile.onto_nodes(np.array([[2, 3, 9, 5, 1]]), np.maximum, 0)
    assert nodes.tolist() == [[2, 3, 3, 5, 5, 1]]


def test_an_overshoot_may_be_above_1_and_a_mean_irrational():
    wide = Tails(Discrete((q(-8), q(8)), (q(0.5), q(0.5))))
    assert (wide.overshoot(Range.of(np.array([-2.0, 2.0]))).hi >= 3).all()
    mean = Tails(Lognormal(q(0), q(1))).mean
    assert np.allclose([mean.lo, mean.hi], np.exp(0.5))
