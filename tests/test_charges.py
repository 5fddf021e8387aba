"""Whole polynomial certificates with no squares: each shortfall and number is paid for."""

from dataclasses import replace

import pytest
from oracles import walk
from polynomial_cases import TINY, Q, interval, line, solved

from bltl.geometry.cell import Cell
from bltl.geometry.volume import volume
from bltl.obligations.barrier import barrier_conditions
from bltl.obligations.conditions import Condition, Conditions, Expression
from bltl.obligations.decomposition import Decomposition
from bltl.obligations.features import Feature
from bltl.obligations.layout import Layout, Stretch
from bltl.obligations.product import product_conditions
from bltl.proof.checker import Checker
from bltl.proof.kind import Refusal
from bltl.proof.polynomial import check
from bltl.proof.polynomial.format import (
    BarrierProof,
    Function,
    ProductProof,
    Solution,
)


def test_a_group_pays_for_its_worst_condition_as_often_as_its_weight(load):
    (problem,) = load(walk()).problems
    parts = [("a", 2), ("a", 5), ("a", 1), ("b", 3), ("b", 0)]
    listed = [
        Condition(str(i), Expression(-n, own="V"), Cell(), group)
        for i, (group, n) in enumerate(parts)
    ]
    listed = [replace(c, expression=Expression(0, {"s": c.expression.constant})) for c in listed]
    conditions = Conditions(tuple(listed), {}, {"s": 11}, {"a": 7, "b": 1, "idle": 9})
    unit = Q(1, 3000)
    risk = check.derive(problem, {}, conditions, solved(conditions, None, s=unit), lambda: None)
    assert (11 + 7 * 5 + 3) * unit <= risk < (11 + 7 * 5 + 3) * unit + Q(1, 10**15)
    assert check.derive(problem, {}, conditions, solved(conditions, None, s=9), lambda: None) == 1
    with pytest.raises(Refusal, match="negative"):
        check.derive(problem, {}, conditions, solved(conditions, None, s=-TINY), lambda: None)


@pytest.mark.parametrize("negative", "abcd")
def test_every_number_counts_and_none_may_be_negative(load, negative):
    (problem,) = load(walk(initial="~ uniform(x in [0, 1])")).problems
    listed = (Condition("1", Expression(0, {"c": 1}), Cell(), "group"),)
    halves = (Cell({0: interval(Q(i, 2), Q(i + 1, 2))}) for i in (0, 1))
    mean = tuple(zip(halves, (Expression(), Expression(0, {"d": -2})), strict=True))
    conditions = Conditions(listed, {}, {"a": 1, "b": 2}, {"group": 1}, mean)
    numbers = dict.fromkeys("abcd", Q(1, 10))
    solution = replace(solved(conditions, None), scalars=numbers)
    assert check.derive(problem, {}, conditions, solution, lambda: None) == Q(4, 10)
    numbers[negative] = -TINY
    with pytest.raises(Refusal, match="negative"):
        check.derive(problem, {}, conditions, solution, lambda: None)


RARE = "discrete(values = [0, 1], probs = [0.99, 0.01])"
IDENTITY = line(0, 1)


def product_risk(problem, stretches, function=IDENTITY, average=False, piece=None, **scalars):
    region = {0: interval(0, 1)}
    layout = Layout(tuple(Stretch(*steps, {0: region}) for steps in stretches))
    conditions = product_conditions(problem, piece or {}, layout, average)
    proof = ProductProof(layout, average, solved(conditions, function, **scalars))
    return Checker(problem).proof(piece or {}, proof)


@pytest.mark.parametrize(
    ("stretches", "scalars", "percent"),
    [
        ([(1, 10)], {}, 11),
        ([(1, 4), (5, 10)], {}, 11),
        ([(1, 1), (2, 9), (10, 10)], {}, 10),
        ([(1, 10)], {"c": Q(1, 100)}, 10),
        ([(1, 10)], {"c": Q(1, 200), "gamma": Q(1, 50)}, Q(21, 2)),
        # Entering the second stretch costs 5 c more, at each of the first stretch's 4 steps.
        ([(1, 4), (5, 10)], {"c": Q(1, 100)}, 4 + 4 * 6),
    ],
)
def test_each_step_of_a_stretch_is_paid_for(load, stretches, scalars, percent):
    # V = x rises by 0.01 a step, whether c and gamma say so or the shortfalls do.
    (problem,) = load(walk("w", RARE, initial="x == 0", formula="G (x < 1)", steps=10)).problems
    assert product_risk(problem, stretches, **scalars) == percent * Q(1, 100)


def test_steps_that_no_stretch_covers_are_lost(load):
    (problem,) = load(walk("w", RARE, initial="x == 0", formula="G (x < 1)", steps=10)).problems
    assert product_risk(problem, [(1, 9)]) == 1


@pytest.mark.parametrize(
    "steps", [[(0, 3)], [(2, 3)], [(1, 1), (3, 3)], [(1, 2), (2, 3)], [(1, 0)]]
)
def test_stretches_must_follow_each_other(steps):
    with pytest.raises(ValueError, match="follow"):
        Layout(tuple(Stretch(*each, {}) for each in steps))


@pytest.mark.parametrize("disturbed", [False, True])
def test_the_mean_over_a_uniform_start(load, disturbed):
    extra, push = ("disturbance d in [0, 1/10]", "+ d") if disturbed else ("", "")
    start = "~ uniform(x in [0, 1/5] or x in [1/10, 2/5] or x in [1, 11/10])"
    text = walk(f"x + w {push}", RARE, extra, start, "G (x < 1)", steps=1)
    (problem,) = load(text).problems
    # A fifth of the starts are lost at once. From the others V = x has the mean 0.21.
    found = product_risk(problem, [(1, 1)], average=True)
    if disturbed:  # then V[0] = x must bound the first step, and falls short by 0.11
        assert found == Q(4, 5) * Q(1, 5) + Q(21, 100) + Q(11, 100)
    else:
        assert found == Q(1, 5) + Q(4, 5) * Q(21, 100)
        piece = {0: interval(Q(1, 5), Q(1, 2))}
        assert product_risk(problem, [(1, 1)], average=True, piece=piece) == Q(31, 100)
        assert product_risk(problem, [(1, 1)], average=True, piece={0: interval(5, 6)}) == 0


def test_starts_that_win_at_once_take_nothing_from_the_mean(load):
    text = walk("x", RARE, "", "~ uniform(x in [0, 1])", "x < 1/4", steps=1)
    assert product_risk(load(text).problems[0], [], average=True) == Q(3, 4)


def test_a_fixed_state_does_not_make_the_mean_vanish(load):
    (problem,) = load(f"""
        system S {{ state x, y  noise w ~ {RARE}  x' = x + y + w  y' = y }}
        spec s {{ initial ~ uniform(x in [0, 1/5] and y == 1/4)  formula G (x < 1)  steps 1 }}
    """).problems
    assert product_risk(problem, [(1, 1)], average=True) == Q(36, 100)


def test_overlapping_enclosures_of_the_starts_are_not_integrated(load):
    # V is negative on the starts that the enclosure takes for both letters.
    text = walk("w", RARE, "", "~ uniform(x in [0, 1])", "G (x < 1) & exp(x) < 2", steps=1)
    (problem,) = load(text).problems
    layout = Layout((Stretch(1, 1, {q: {} for q in range(3)}),), order=1)
    conditions = product_conditions(problem, {}, layout, average=True)
    assert [e.outcomes[0].function for _, e in conditions.averaged] == ["V[0]"]


def barrier_risk(problem, function, **scalars):
    (obligation,) = Decomposition(problem, {}).obligations
    region = {0: interval(0, 1)}
    solution = solved(barrier_conditions(problem, obligation, region, False), function, **scalars)
    proof = BarrierProof(region, False, solution)
    return Checker(problem).obligation({}, obligation, proof)


def test_every_condition_of_a_barrier_is_paid_for(load):
    (problem,) = load(walk("w", RARE, initial="x == 0", formula="G (x < 1)", steps=10)).problems
    (obligation,) = Decomposition(problem, {}).obligations
    conditions = barrier_conditions(problem, obligation, {0: interval(0, 1)}, False)
    assert [each.text("x") for each in conditions.conditions] == [
        "gamma >= B(x) where x == 0",
        "B(x) >= 0 everywhere",
        "B(x) >= 1 where x^2 - x >= 0",
        "B(x) + c >= E B(x') where 0 <= x < 1",
    ]
    paid = [conditions.weights[each.group] for each in conditions.conditions]
    assert (paid, conditions.objective) == ([1, 1, 1, 10], {"gamma": 1, "c": 10})
    assert barrier_risk(problem, Function({}, 0, 2, (1,)), gamma=Q(1, 4)) == 1


@pytest.mark.parametrize(
    "layout",
    [
        Layout((Stretch(1, 3, {0: {1: interval(0, 1)}}),)),
        Layout((Stretch(1, 3, {0: {}, 2: {}}),)),
        Layout((Stretch(1, 3, {-1: {}}),)),
        Layout((Stretch(1, 1, {0: {}}), Stretch(2, 3, {1: {}, 0: {1: interval(0, 1)}}))),
        Layout((), modes=(0, 1)),
        Layout((), modes=(-1,)),
        Layout((), opening={1: interval(0, 1)}),
    ],
)
def test_a_layout_names_only_states(load, layout):
    # A working region on the disturbance would leave out its worst values.
    (problem,) = load(walk("x + d + w", extra="disturbance d in [0, 2]")).problems
    with pytest.raises(Refusal, match="names a"):
        Checker(problem).proof({}, ProductProof(layout, False, Solution({}, {}, {})))
    (obligation,) = Decomposition(problem, {}).obligations
    with pytest.raises(Refusal, match="names a"):
        proof = BarrierProof({1: interval(0, 1)}, False, Solution({}, {}, {}))
        Checker(problem).obligation({}, obligation, proof)


def test_a_polynomial_takes_inputs_only_as_disturbances(load):
    text = walk("u + w", RARE, "input u in [0, 1/2]", "x == 0", "F (x >= 1)", steps=1)
    (problem,) = load(text).problems
    with pytest.raises(Refusal, match="`u` is an input"):
        product_risk(problem, [(1, 1)])
    assert product_risk(problem.opposite(None, None), [(1, 1)]) == Q(51, 100)


def test_a_polynomial_refuses_every_feature_that_it_does_not_know(load):
    (problem,) = load(walk()).problems
    (obligation,) = Decomposition(problem, {}).obligations
    nothing = Solution({}, {}, {})
    for each in (problem, problem.opposite(None, None)):
        keys = "moments", "new"
        vars(each)["features"] = {key: Feature(f"it is {key}", problem.spec.span) for key in keys}
        with pytest.raises(Refusal, match="it is new"):
            Checker(each).proof({}, ProductProof(Layout(()), False, nothing))
        with pytest.raises(Refusal, match="it is new"):
            Checker(each).obligation({}, obligation, BarrierProof({}, False, nothing))


def test_the_draw_and_step_0_are_paid_for_apart(load):
    text = walk("x/2 + w", RARE, initial=f"x ~ {RARE}", formula="G (x < 1)", steps=1)
    (problem,) = load(text).problems
    layout = Layout((Stretch(1, 1, {0: {}}),))
    conditions = product_conditions(problem, {}, layout, average=False)
    solution = solved(conditions, IDENTITY)
    assert Checker(problem).proof({}, ProductProof(layout, False, solution)) == Q(2, 100)


@pytest.mark.parametrize(
    ("update", "formula", "noise", "exactly"),
    [
        ("(if x < 3/5 or y < 3/5 then 0 else x/4) + w", "G (x < 1)", RARE, True),
        ("w", "G (x < 1) & (x < 3/5 | y < 3/5)", RARE, True),
        ("w", "G (x < 1) & (x > 1/2 | x^2 + y^2 < 1/9)", RARE, False),
        ("sin(x)/4 + w", "G (x < 1)", RARE, False),
        ("w", "G (x < 1)", "lognormal(mu = 0, sigma = 1)", False),
    ],
)
def test_the_cells_of_a_mean_are_flat_and_do_not_overlap(load, update, formula, noise, exactly):
    (problem,) = load(f"""
        system S {{ state x, y  noise w ~ {noise}  x' = {update}  y' = y }}
        spec s {{ initial ~ uniform([x, y] in [0, 1])  formula {formula}  steps 1 }}""").problems
    layout = Layout((Stretch(1, 1, {q: {} for q in range(3)}),), order=3)
    conditions = product_conditions(problem, {}, layout, average=True)
    assert sum(volume(cell) for cell, _ in conditions.averaged) == 1
    assert ("V[0]" not in conditions.functions) == exactly
