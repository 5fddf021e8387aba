"""Single conditions that are only just false. Each must be refused, or charged in full."""

from collections import Counter
from contextlib import nullcontext
from dataclasses import replace
from itertools import product

import pytest
from flint import arb
from polynomial_cases import TINY, UNIT, Q, interval, line, plane

import bltl
from bltl.algebra.noise import Lognormal, Normal, Uniform
from bltl.algebra.numbers import precision
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Constraint
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import Interval
from bltl.limits import TooLarge
from bltl.obligations.comparing import Enclosure
from bltl.obligations.conditions import Condition, Expression
from bltl.obligations.slices import Slice
from bltl.obligations.transitions import Outcome
from bltl.proof.kind import Refusal
from bltl.proof.polynomial import chebyshev, check, expectation
from bltl.proof.polynomial.format import (
    Function,
    Solution,
    Square,
    Witness,
)

X, Y, W, Z = map(Poly.variable, (0, 1, 3, 4))


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    path = tmp_path_factory.mktemp("system") / "model.bltl"
    path.write_text("""
        system S { state x, y  disturbance d in [0, 1]  noise w ~ uniform(-1, 1)
                   x' = x + d + w  y' = y + w }
        spec s { initial x == 0 and y == 0  formula G (x + y < 1)  steps 1 }""")
    return bltl.load(path).problems[0].system


@pytest.fixture
def gap(system):
    """By how much V >= 0 falls short on a cell, or the given expression does."""

    def shortfall(function, cell, frame=None, degree=0, margin=0, squares=(), **fields):
        expression = fields.pop("expression", Expression(own="V"))
        witness = Witness(function.frame if frame is None else frame, degree, Q(margin), squares)
        condition = Condition("key", expression, cell, "group", **fields)
        return check.shortfall(condition, witness, Solution({"V": function}, {}, {}), system)

    return shortfall


SEGMENT, LINE = Cell({0: Interval(*UNIT)}), Cell()
SQUARE = SEGMENT.inside({1: Interval(*UNIT)})


def test_a_residual_is_charged_at_its_worst_point(gap):
    # At x = -1 every term pulls the same way.
    assert gap(line(10, 3, -5, 2), SEGMENT) == 0
    assert gap(line(9, 3, -5, 2), SEGMENT) == 1
    assert gap(line(9, 3, -5, 2, shift=100), SEGMENT) == Q(1, 2**100)
    assert gap(line(11, 3, -5, 2), SEGMENT) == 0
    assert gap(plane(3, {(0, 0): 4, (1, 2): -2, (0, 1): -3}), SQUARE) == 1


def test_a_frame_maps_onto_the_unit_interval(gap):
    cell = Cell({0: interval(3, 7)})
    assert gap(line(0, 1), cell, {0: (Q(3), Q(7))}) == 0
    assert gap(line(0, -1), cell, {0: (Q(3), Q(7))}) == 7
    assert gap(line(0, -1, frame=(Q(1), Q(5))), cell, {0: (Q(3), Q(7))}) == 2


@pytest.mark.parametrize(
    "side", [(-1 - TINY, 1), (-1, 1 + TINY), (None, 1), (-1, None), (None, None)]
)
def test_a_cell_that_sticks_out_of_the_frame_needs_a_margin(gap, side):
    with pytest.raises(Refusal, match="margin"):
        gap(line(1, 0, -1), Cell().inside({0: interval(*side)}))


def test_every_axis_must_be_in_the_frame(gap):
    with pytest.raises(Refusal, match="margin"):
        gap(plane(1, {(0, 0): 1, (0, 1): 1}), SEGMENT)
    with pytest.raises(Refusal, match="lacks a variable"):
        gap(plane(1, {(0, 0): 1, (0, 1): 1}), SQUARE, {0: UNIT})


def test_only_a_pinned_variable_is_replaced_by_its_value(gap):
    assert gap(line(1, -1), Cell({0: interval(3, 3)}), {}) == 2
    with pytest.raises(Refusal, match="lacks a variable"):
        gap(line(1, -1), Cell({0: interval(1, 1 + TINY)}), {})


@pytest.mark.parametrize("ends", [(Q(1), Q(1)), (Q(1), Q(-1))])
def test_a_frame_needs_a_width(gap, ends):
    with pytest.raises(Refusal, match="no width"):
        gap(line(1, -1), Cell({0: interval(1, 1)}), {0: ends})
    with pytest.raises(Refusal, match="not a box of states"):
        gap(line(1, -1, frame=ends), SEGMENT, {0: UNIT})


def test_noise_is_in_no_frame_and_a_disturbance_in_no_polynomial(gap):
    with pytest.raises(Refusal, match="no state or disturbance"):
        gap(line(1), SEGMENT, {0: UNIT, 3: UNIT})
    with pytest.raises(Refusal, match="not a box of states"):
        gap(Function({2: UNIT}, 1, 0, (1, 1)), Cell({2: Interval(*UNIT)}))
    with pytest.raises(Refusal, match="not a box of states"):
        gap(Function({0: UNIT, 2: UNIT}, 0, 0, (1,)), SEGMENT)


@pytest.mark.parametrize(
    "function",
    [
        Function({0: UNIT}, 2, 0, (1, 0)),
        Function({0: UNIT}, 1, 0, (1, 0, -9)),
        Function({0: UNIT}, -1, 0, ()),
        Function({0: UNIT}, 65, 0, (1,) * 66),
        line(1, shift=10**6),
        line(1, shift=-(10**6)),
    ],
)
def test_a_malformed_polynomial(gap, function):
    with pytest.raises(Refusal, match=r"coefficients|out of range"):
        gap(function, SEGMENT)


def test_work_is_capped_before_it_is_begun(gap, monkeypatch):
    with pytest.raises(Refusal, match="out of range"):
        gap(plane(1, {}), SQUARE, degree=64, margin=1)
    with pytest.raises(Refusal, match="too high"):
        gap(line(*[1] * 33), SEGMENT, expression=after(X**33, W))
    monkeypatch.setattr(chebyshev, "_MOST_PAIRS", 10)
    with pytest.raises(TooLarge):
        gap(line(*[1] * 9), SEGMENT, expression=after(X**2 + X + 1, W))


def test_a_negative_margin(gap):
    # -(1 + x^2) = -(3 + T_2)/2 is its margin exactly.
    for cell in (LINE, SEGMENT):
        with pytest.raises(Refusal, match="negative"):
            gap(line(-3, 0, -1, shift=101), cell, degree=1, margin=-Q(1, 2**100))


def test_a_margin_absorbs_half_its_size_and_no_more(gap):
    # 200 (1 + x^2) - r T_2 is unbounded below as soon as r passes 100.
    assert gap(line(300, 0, 100 - 100), LINE, degree=1, margin=200) == 0
    assert gap(line(299, 0, 100 - 100), LINE, degree=1, margin=200) == 1
    with pytest.raises(Refusal, match="margin"):
        gap(line(300, 0, 100 - 101), LINE, degree=1, margin=200)


def test_the_margin_doubles_with_each_axis(gap):
    # With d = 2, 4 |t|^2 = 13 + 3 T_2(x) + 3 T_2(y) + T_2(x) T_2(y) + 2 T_4(x) + 2 T_4(y).
    margin = {(0, 0): 13, (2, 0): 3, (0, 2): 3, (2, 2): 1, (4, 0): 2, (0, 4): 2}
    margin = {orders: 100 * value for orders, value in margin.items()}
    assert gap(plane(4, {**margin, (3, 1): 100}), LINE, degree=2, margin=400) == 0
    with pytest.raises(Refusal, match="margin"):
        gap(plane(4, {**margin, (3, 1): 101}), LINE, degree=2, margin=400)


def test_the_margin_doubles_no_more_often_than_its_degree(gap):
    # With d = 1, 2 |t|^2 = 4 + T_2(x) + T_2(y).
    margin = {(0, 0): 400, (2, 0): 100, (0, 2): 100}
    assert gap(plane(2, {**margin, (1, 1): 100}), LINE, degree=1, margin=200) == 0


@pytest.mark.parametrize("residual", [100, 101])
def test_the_margin_doubles_three_times_in_three_variables(system, residual):
    # T_k^2 = (1 + T_2k)/2, so the square of an entry of t spreads evenly over its doubled orders.
    coefficients = Counter({(1, 1, 1): residual})
    for orders in chebyshev.exponents(3, 3):
        for doubled in product(*((0, 2 * k) for k in orders)):
            coefficients[doubled] += 100
    frame, wide = dict.fromkeys(range(3), UNIT), replace(system, states=system.states * 2)
    function = Function(frame, 6, 0, tuple(coefficients[a] for a in chebyshev.exponents(3, 6)))
    condition = Condition("key", Expression(own="V"), LINE, "group")
    arguments = condition, Witness(frame, 3, Q(800), ()), Solution({"V": function}, {}, {}), wide
    with pytest.raises(Refusal, match="margin") if residual > 100 else nullcontext():
        assert check.shortfall(*arguments) == 0


def test_no_margin_absorbs_a_higher_degree(gap):
    with pytest.raises(Refusal, match="margin"):
        gap(line(3 * 10**9, 0, 10**9, 1), LINE, degree=1, margin=2 * 10**9)
    with pytest.raises(Refusal, match="margin"):
        gap(line(0, 1), LINE, degree=-1)


def test_a_multiplier_belongs_to_its_constraint(gap):
    ray, one = Cell({0: interval(2, None)}), ((1,),)
    assert gap(line(-2, 1), ray, squares=(Square((0,), 0, 0, one),)) == 0
    assert gap(line(-3, 1), ray, squares=(Square((0,), 0, 0, one),)) == 1
    assert gap(line(-3, 1, shift=2), ray, squares=(Square((0,), 0, 1, one),)) == Q(1, 4)
    with pytest.raises(Refusal, match="margin"):
        gap(line(2, -1), ray, squares=(Square((0,), 0, 0, one),))
    for of in [(1,), (-1,), (0, 1), (0, 0, 0)]:
        with pytest.raises(Refusal, match="no constraint"):
            gap(line(-2, 1), ray, squares=(Square(of, 0, 0, one),))


def test_squares_add_up_and_short_rows_are_padded_on_the_left(gap):
    # (x + 2)^2 + x^2 + 9 = 14 + 4 T_1 + T_2
    squares = Square((), 1, 0, ((2, 1), (1,))), Square((), 0, 0, ((-3,),))
    assert gap(line(14, 4, 1), LINE, squares=squares) == 0
    assert gap(line(13, 4, 1), LINE, squares=squares) == 1
    assert gap(line(1, 0, 0, 0, 1), LINE, squares=(Square((), 2, 0, ((1,), (1,))),)) == 0
    for rows in [(), ((1,), (1, 1, 1))]:
        with pytest.raises(Refusal, match="wrong size"):
            gap(line(1), LINE, squares=(Square((), 1, 0, rows),))


def test_a_product_of_two_constraints(gap):
    cell = Cell({0: interval(0, None)}, (Constraint(Y - X, False),))
    function = plane(2, {(1, 1): 2, (2, 0): -1, (0, 0): -1})  # 2 x (y - x)
    assert gap(function, cell, squares=(Square((0, 1), 0, 0, ((1,), (1,))),)) == 0


def after(*dynamics, law=None, chance=None):
    laws = {3: law or Uniform(*UNIT)}
    return Expression(outcomes=(Outcome("V", dynamics, chance or Poly.constant(1), laws),))


def test_noise_that_two_states_share_is_not_independent(gap):
    assert gap(plane(2, {(1, 1): 3}), LINE, {}, expression=after(W, W)) == 1


@pytest.mark.parametrize("shared", [False, True])
def test_every_draw_is_averaged_in_every_outcome(gap, shared):
    total, laws = W + Z, {3: Uniform(Q(2), Q(4)), 4: Uniform(Q(4), Q(6))}
    drawn = Outcome("V", (total, total if shared else Y), Poly.constant(1), laws)
    expression = Expression(outcomes=(Outcome(chance=Poly.constant(1), lost=True), drawn))
    function = plane(1, {(1, 0): 1, (0, 1): int(shared)})
    assert gap(function, Cell({1: interval(0, 0)}), {}, expression=expression) == 9 + 8 * shared


def test_noise_is_averaged_after_its_powers_are_taken(gap):
    assert gap(line(1, 0, 1), LINE, {}, expression=after(W, W)) == Q(2, 3)
    assert gap(line(1, 0, 1), LINE, {}, expression=after(W**2 + W, W)) == Q(16, 15)
    assert gap(line(0, 1), LINE, {}, expression=after(W**3, W, law=Uniform(Q(0), Q(2)))) == 2


def test_outcomes_are_weighed_by_their_chances(gap):
    lost = Outcome(chance=Poly.constant(Q(1, 8)), lost=True)
    first = after(W, W, law=Uniform(Q(0), Q(2)), chance=Poly.constant(Q(1, 2))).outcomes
    second = after(W, W, law=Uniform(Q(0), Q(8)), chance=(X + 1) * Q(1, 8)).outcomes
    expression = Expression(outcomes=(*first, *second, lost))
    assert gap(line(0, 1), SEGMENT, expression=expression) == Q(1, 2) + 1 + Q(1, 8)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_irrational_moment_is_charged_for_its_radius(gap, monkeypatch, sign):
    monkeypatch.setattr(expectation, "_MOMENT_BITS", 4)
    for sigma in (Q(1, 3), Q(1, 2), Q(2, 3), Q(1)):
        law = Lognormal(Q(0), sigma)
        found = gap(line(9, sign), SEGMENT, expression=after(X * W + W, W, law=law))
        with precision(200):
            worst = 9 + 2 * law.moment_ball(1) if sign > 0 else 9
            assert worst <= found < 2 * worst
        found = gap(line(9, sign), LINE, {}, expression=after(W, W, law=law))
        with precision(200):
            assert found > 9 + sign * law.moment_ball(1)


def test_irrational_moments_of_two_draws_multiply(gap):
    laws = {3: Lognormal(Q(0), Q(1)), 4: Lognormal(Q(1), Q(1))}
    outcome = Outcome("V", (W * W * Poly.variable(4) * (X + 2), W), Poly.constant(1), laws)
    found = gap(line(0, 1), SEGMENT, expression=Expression(outcomes=(outcome,)))
    with precision(400):
        assert 0 < found - 3 * arb(Q(7, 2)).exp() < TINY
    assert gap(line(0, -1), SEGMENT, expression=Expression(outcomes=(outcome,))) == 0


def test_an_inexact_expectation_needs_a_bounded_cell(gap):
    expression = after(X * X * W, W, law=Lognormal(Q(0), Q(1)))
    with pytest.raises(Refusal, match="inexact"):
        gap(line(0, -1), LINE, degree=1, margin=1, expression=expression)


def remainder(argument, noisy):
    return Enclosure(None, "sin", argument, Q(0), Q(1), (Q(0),), Q(1), 5, noisy)


@pytest.mark.parametrize("frame", [{}, {5: UNIT}])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_remainder_is_taken_at_its_worst(gap, frame, sign):
    fields = {"expression": after(Poly.variable(5) * sign, W), "enclosures": (remainder(X, False),)}
    assert gap(line(2, 3), Cell({5: Interval(*UNIT)}), frame, **fields) == 5


def test_a_square_does_not_cancel_a_remainder_outside_the_frame(gap):
    expression = Expression(outcomes=(Outcome("V", (Poly.variable(5), X)),))
    fields = {"expression": expression, "enclosures": (remainder(X, False),)}
    one = Square((), 0, 0, ((1,),))
    assert gap(line(0, -1), Cell({5: Interval(*UNIT)}), {}, squares=(one,), **fields) >= 1


@pytest.mark.parametrize("law", [Uniform(Q(-4), Q(2)), Slice(Uniform(Q(-9), Q(9)), Q(-2), Q(4))])
def test_a_remainder_may_follow_the_noise(gap, law):
    # E[r w] is 0 or small for a constant r, but E|w| = 5/3 for r = sign(w).
    r, enclosures = Poly.variable(5), (remainder(W, True),)
    fields = {"expression": after(r * W + 1, W, law=law), "enclosures": enclosures}
    assert gap(line(0, 1), LINE, {}, **fields) - 5 >= 0
    assert gap(line(0, 1), LINE, {}, **fields) - 5 < TINY
    with pytest.raises(Refusal, match="no state or disturbance"):
        gap(line(0, 1), Cell({5: Interval(*UNIT)}), {5: UNIT}, **fields)
    fields = {"expression": after(r * r * -1, W, law=law), "enclosures": enclosures}
    for sign in (1, -1):
        assert 1 <= gap(line(0, sign), LINE, {}, **fields) < 1 + TINY


@pytest.mark.parametrize("draw", [W, Z])
@pytest.mark.parametrize("arguments", [(W, Z), (Z, W), (X, W + Z)])
def test_each_remainder_may_follow_each_draw(gap, arguments, draw):
    # With r = sign(draw), E[r draw] = 5.
    enclosures = tuple(
        replace(remainder(argument, argument != X), variable=variable)
        for variable, argument in enumerate(arguments, 5)
    )
    (r,) = (Poly.variable(e.variable) for e in enclosures if draw.variables <= e.argument.variables)
    laws = dict.fromkeys((3, 4), Uniform(Q(-10), Q(10)))
    outcome = Outcome("V", (r * draw + W + Z, W), Poly.constant(1), laws)
    fields = {"expression": Expression(outcomes=(outcome,)), "enclosures": enclosures}
    assert gap(line(0, 1), LINE, {}, **fields) >= 5


def test_a_noisy_remainder_is_charged_where_the_noise_is(gap):
    expression = after(Poly.variable(5) * (W - 3), W, law=Uniform(Q(-4), Q(2)))
    assert gap(line(0, 1), LINE, {}, expression=expression, enclosures=(remainder(W, True),)) == 7


@pytest.mark.parametrize("law", [Lognormal(Q(0), Q(1)), Slice(Normal(Q(0), Q(1)), None, Q(1))])
def test_a_remainder_times_unbounded_noise(gap, law):
    expression = after(Poly.variable(5) * W, W, law=law)
    with pytest.raises(Refusal, match="unbounded noise"):
        gap(line(0, 1), LINE, {}, expression=expression, enclosures=(remainder(W, True),))
