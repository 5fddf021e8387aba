"""Enclosed functions and sliced noise, against floating-point evaluation of the model's text."""

import math
import random
from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest
from flint import arb, fmpq
from numpy.polynomial.chebyshev import chebval
from scipy import stats

from bltl.algebra import sets
from bltl.algebra.numbers import precision, rational
from bltl.algebra.polynomial import Poly
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import Interval
from bltl.obligations.transitions import (
    cover,
    drawing,
    relevant_states,
    spare_variable,
    transitions,
)

NAMES = {
    name: getattr(math, name)
    for name in ["sin", "cos", "tan", "atan", "atan2", "tanh", "exp", "log", "sqrt"]
}
NAMES |= {"reciprocal": lambda x: 1 / x}
NAMES |= {"sign": lambda x: (x > 0) - (x < 0), "U": [None, 3, -1, 2, 5]}


def evaluated(text, **values):
    """None where it is undefined."""
    try:
        found = eval(text.replace("^", "**"), NAMES, values)
    except (ValueError, ZeroDivisionError):
        return None
    return None if isinstance(found, complex) else found


def spelt(text):
    if " if " not in text:
        return text
    yes, rest = text.split(" if ")
    return "if {} then {} else {}".format(rest.split(" else ")[0], yes, rest.split(" else ")[1])


def system(load, update, law="normal(std = 0.5)", formula="G (x < 9)"):
    return load(f"""
        const U = [3, -1, 2, 5]
        system S {{ state x, y  disturbance d in [-1, 1]  noise w ~ {law}
                    x' = {spelt(update)}  y' = y }}
        spec s {{ initial x == 1 and y == 1  formula {formula}  steps 3 }}""").problems[0]


def box(x, y=(-2, 2)):
    return Cell({i: Interval(*map(rational, side)) for i, side in enumerate((x, y))})


def with_remainders(transition, point, step):
    """The true value of each remainder, or None if one of them would leave [-1, 1]."""
    point = dict(point)
    for each in transition.enclosures:
        argument = each.argument.evaluate(point, float)
        if each.name == "step":
            value = step
        elif each.name == "lookup":
            value = NAMES["U"][step + 1] - NAMES["U"][1]
        else:
            exponent = float(each.term.args[1].value) if each.name == "pow" else None
            value = argument**exponent if exponent else NAMES[each.name](argument)
        half = float(each.hi - each.lo) / 2 or 1.0
        scaled = (argument - float(each.hi + each.lo) / 2) / half
        error = value - chebval(scaled, [float(c) for c in each.coefficients])
        assert abs(error) <= float(each.radius) + 1e-12
        point[each.variable] = error / max(float(each.radius), 1e-12)
    return point


def inside(cell, point):
    near = {v: rational(float(np.clip(x, -1, 1)) if v > 3 else x) for v, x in point.items()}
    return sets.contains(cell.as_set(), {v: near.get(v, fmpq(0)) for v in range(30)})


# The update, the range of x, and the least share of the points at which no run may be lost.
UPDATES = [
    ("x + sin(x)*cos(y) + d", (-2, 2), 1),
    ("exp(sin(x)) - tanh(x*y)", (-1, 1), 1),
    ("sqrt(x)", (-1, 3), 0.6),
    ("sqrt(x*y)", (-1, 1), 0.35),
    ("sqrt(x^2 + y^2)", (-1, 1), 1),
    ("0*log(x)", (-1, 3), 0.6),
    ("log(x)^0", (-1, 3), 0.6),
    ("y/x", (-2, 2), 0.8),
    ("1/(x*y)", (-2, 2), 0.6),
    ("1/(1 + x^2)", (-2, 2), 1),
    ("x^1.5 + x^-0.5", (-1, 3), 0.6),
    ("x^y", (-1, 3), 0.6),
    ("tan(x)", (1, 2), 0),
    ("atan2(y, x)", (-2, 2), 0.8),
    ("atan2(y, x)", (-2, -1), 0.8),
    ("y/x", (0, 0), 0),
    ("atan2(x, x)", (0, 0), 0),
    ("abs(sin(x) - 0.5) + min(x, y) + 2*max(x, d)", (-2, 2), 1),
    ("abs(x) + sign(x) + sign(y - 2) + max(y, 2)", (-2, 0), 1),
    ("x if sin(x) > y else -y", (-2, 2), 1),
    ("abs(x) + 2*abs(y)", (-2, 2), 1),
    ("log(x) if x >= 1 else 7", (-2, 2), 1),
    ("1 if x > 0 and log(x) > 0.2 else 2", (-2, 2), 0.85),
    ("1 if x < 0 or not (log(x) > 0.2) else 2", (-2, 2), 0.85),
    ("1 if y > 0 or log(x) > 0.2 else 2", (-2, 2), 0.6),
    ("exp(2*cos(x)) + sqrt(2 + tanh(y))", (-2, 2), 1),
    ("x*U[step + 1] + sin(step)", (-2, 2), 1),
    ("x if step > 0.5 else 5", (-2, 2), 1),
]


@pytest.mark.parametrize(("update", "side", "share"), UPDATES)
def test_every_point_has_a_transition_that_gives_its_next_state(load, update, side, share):
    problem, rng = system(load, update), random.Random(0)
    found = transitions(problem, box(side), range(3), order=5)
    points = [(rng.uniform(*side), rng.uniform(-2, 2)) for _ in range(40)]
    points += [(x, y) for x in (*side, 0, 1) for y in (0, 2) if side[0] <= x <= side[1]]
    kept = 0
    for x, y in points:
        point, step = {0: x, 1: y, 2: rng.uniform(-1, 1)}, rng.randrange(3)
        truth = evaluated(update, x=x, y=y, d=point[2], step=step)
        here = [each for each in found if inside(each.cell, point)]
        going = [each for each in here if not each.outcomes[0].lost]
        assert here
        if len(going) < len(here):
            continue
        assert truth is not None
        kept += 1
        matches = []
        for each in going:
            (outcome,) = each.outcomes
            image = each.image(outcome)[0]
            value = outcome.dynamics[0].evaluate(with_remainders(each, point, step), float)
            matches.append(value == pytest.approx(truth, abs=1e-7))
            assert not matches[-1] or image.lo - rational(1e-9) <= rational(truth)
            assert not matches[-1] or rational(truth) <= image.hi + rational(1e-9)
        assert any(matches)
    assert kept >= share * 40


@pytest.mark.parametrize(
    ("update", "values"),
    [
        ("[0, 1, 2][step + 1]", [0, 2]),
        ("[0, 1, 2][step + 1] - [0, 2, 1][step + 1]", [-1, 1]),
        ("U[step] if step > 0 else 0", [3, -1, 0]),
        ("3/y", [fmpq(3, 2)]),
    ],
)
def test_the_image_of_a_stretch_holds_the_value_at_each_step(load, update, values):
    found = transitions(system(load, update), box((0, 1), (2, 2)), range(3), 5)
    images = [each.image(each.outcomes[0])[0] for each in found]
    assert all(any(image.lo <= value <= image.hi for image in images) for value in values)


@pytest.mark.parametrize("entries", ["[w, -w, w]", "[0, 0, w]", "[w, 0, 0]"])
def test_entries_that_differ_by_noise_share_no_remainder(load, entries):
    problem = system(load, f"{entries}[step + 1]", "uniform(-1, 1)")
    (found,) = transitions(problem, box((0, 1)), range(3), 5)
    assert all(outcome.lost for outcome in found.outcomes)


def test_a_function_of_an_unbounded_state_has_only_its_range(load):
    (found,) = transitions(system(load, "sin(x) + 3"), Cell(), range(1), 5)
    assert found.image(found.outcomes[0])[0] == Interval(fmpq(2), fmpq(4))
    (found,) = transitions(system(load, "exp(x)"), Cell(), range(1), 5)
    assert [outcome.lost for outcome in found.outcomes] == [True]
    assert [term.name for term in found.unenclosed] == ["exp"]


NORMAL, LAW = stats.norm(0, 0.5), "normal(std = 0.5)"
# The update, the noise, the range of x, and the most chance that may be given up.
NOISY = [
    ("5 if w > 0.3 else x", LAW, NORMAL, (0, 1), 1e-9),
    ("5 if 0.3 - 2*w >= 0 else w", LAW, NORMAL, (0, 1), 1e-9),
    ("abs(w) + max(w, 0.2) + sign(w + 0.4)", LAW, NORMAL, (0, 1), 1e-9),
    ("max(4*w, 1) + abs(w/2 + 0.1) + min(-w/4, 0.1)", LAW, NORMAL, (0, 1), 1e-9),
    ("5 if w + w^2 > 0.1 else w", "uniform(-1, 1)", stats.uniform(-1, 2), (0, 1), 1),
    ("5 if x - w > 2 else w", LAW, NORMAL, (0.5, 1), 0.03),
    ("sign(w/2 + 0.1)", LAW, NORMAL, (0, 1), 1e-9),
    ("sign(x*w)", "uniform(-1, 0)", stats.uniform(-1, 1), (0, 1), 1),
    ("sign(x + w)", LAW, NORMAL, (0.5, 1), 0.14),
    ("max(x + w, 0)", LAW, NORMAL, (0.5, 1), 0.14),
    ("5 if x + w > 2 else w", LAW, NORMAL, (0.5, 1), 0.03),
    ("5 if x*w > 0.2 else w", LAW, NORMAL, (0.5, 1), 1),
    ("5 if sin(w) + w > 0.2 else w", LAW, NORMAL, (0.5, 1), 1),
    ("sin(w) if w > 0.3 else cos(w)", LAW, NORMAL, (0, 1), 1e-5),
    ("5 if w > 7 else x", LAW, NORMAL, (0, 1), 1e-9),
    ("sin(x + w)", LAW, NORMAL, (0, 1), 1e-5),
    ("sqrt(x + w)", LAW, NORMAL, (1, 2), 0.03),
    ("log(w)", "exponential(rate = 2)", stats.expon(scale=0.5), (0, 1), 0.5),
    ("min(w, 1)", "uniform(0, 4)", stats.uniform(0, 4), (0, 1), 1e-9),
]


@pytest.mark.parametrize(("update", "law", "reference", "side", "given_up"), NOISY)
def test_slices_of_noise_give_the_next_state(load, update, law, reference, side, given_up):
    rng = random.Random(0)
    (found,) = transitions(system(load, update, law), box(side), range(1), order=5)
    *going, lost = found.outcomes
    assert lost.lost
    assert 0 <= lost.chance.offset <= rational(given_up)
    assert sum(each.chance.offset for each in found.outcomes) == 1
    assert not any(each.noisy and each.variable in found.cell.box for each in found.enclosures)
    borders = []
    for outcome in going:
        lo, hi = outcome.noises[3].support()
        lo, hi = -9 if lo is None else float(lo), 99 if hi is None else float(hi)
        used = [each for each in found.enclosures if each.variable in outcome.dynamics[0].variables]
        case = replace(found, enclosures=tuple(used))
        borders.append((lo, hi))
        assert float(outcome.chance.offset) <= reference.cdf(hi) - reference.cdf(lo) + 1e-15
        for w in np.linspace(lo + 1e-6, hi - 1e-6, 9).tolist():
            for x in (*side, rng.uniform(*side)):
                point = with_remainders(case, {0: x, 1: 0, 2: 0, 3: w}, 0)
                value = outcome.dynamics[0].evaluate(point, float)
                assert value == pytest.approx(evaluated(update, x=x, w=w), abs=1e-7)
    borders.sort()
    assert all(a[1] <= b[0] for a, b in pairwise(borders))
    assert all(each.noisy for each in found.enclosures)


@pytest.mark.parametrize("test", ["x + w > 0", "x - w > 0"])
@pytest.mark.parametrize("side", [Interval(fmpq(0)), Interval(None, fmpq(0)), Interval()])
def test_noise_decides_no_test_that_a_far_state_can_overturn(load, test, side):
    update = f"5 if {test} else 7"
    (found,) = transitions(system(load, update, "uniform(-1, 1)"), Cell({0: side}), range(1), 5)
    *going, lost = found.outcomes
    assert lost.lost and len(going) == (side != Interval())
    for outcome, x in product(going, (0, -99 if side.lo is None else 99)):
        w = float(sum(outcome.noises[3].support())) / 2
        assert outcome.dynamics[0].offset == evaluated(update, x=x, w=w)


def test_a_function_of_a_noisy_remainder_is_noisy(load):
    problem = system(load, "cos(sin(w))", "uniform(-1, 1)")
    (found,) = transitions(problem, box((0, 1)), range(1), order=0)
    assert [each.noisy for each in found.enclosures] == [True, True]


def test_a_negated_test_that_noise_leaves_open_takes_no_branch(load):
    problem = system(load, "5 if not (sin(w) > 0.2) else 7", "uniform(-1, 1)")
    (found,) = transitions(problem, box((0, 1)), range(1), 5)
    assert all(outcome.lost for outcome in found.outcomes)


@pytest.mark.parametrize("side", [("1/3", "8/7"), ("-8/7", "-1e-9"), ("1e-9", "8/7")])
def test_an_enclosure_holds_the_whole_range_of_its_argument(load, side):
    (found,) = transitions(system(load, "exp(x)"), box(side), range(1), 5)
    (enclosure,) = found.enclosures
    assert enclosure.lo <= rational(side[0]) < rational(side[1]) <= enclosure.hi


def test_a_discrete_draw_may_tie(load):
    problem = system(load, "5 if w > 0 else 7", "bernoulli(1/4)")
    (found,) = transitions(problem, box((0, 1)), range(1), 5)
    chances = {each.dynamics[0].offset: each.chance.offset for each in found.outcomes}
    assert chances == {5: fmpq(1, 4), 7: fmpq(3, 4)}


@pytest.mark.parametrize("law", ["normal(std = 0)", "uniform(0, 0)", "laplace(scale = 0)"])
@pytest.mark.parametrize(("test", "value"), [("w > x", 7), ("w >= x", 5), ("x + w > 0", 5)])
def test_a_law_with_no_spread_has_no_density_and_may_tie(load, law, test, value):
    found = transitions(system(load, f"5 if {test} else 7", law), box((0, 1)), range(1), 5)
    at = {0: 1 if "+" in test else 0, 1: 0, 2: 0}
    ((outcome,),) = (each.outcomes for each in found if inside(each.cell, at))
    assert (outcome.chance.offset, outcome.dynamics[0]) == (1, Poly.constant(value))


def test_a_draw_that_feeds_a_mode_is_gone_through(load):
    problem = system(load, "2*w", "bernoulli(1/4)")
    (found,) = transitions(problem, box((0, 1)), range(1), 5, modes=(0,))
    assert [each.dynamics[0] for each in found.outcomes] == [Poly.constant(0), Poly.constant(2)]


def test_a_count_with_no_last_value_loses_its_tail(load):
    (found,) = transitions(system(load, "min(w, 2)", "poisson(1)"), box((0, 1)), range(1), 5)
    *going, lost = found.outcomes
    assert [each.dynamics[0].offset for each in going[:4]] == [0, 1, 2, 2]
    with precision(200):
        for k, each in enumerate(going):
            exact = arb(-1).exp() / math.factorial(k)
            assert exact * (1 - arb(1e-13)) < each.chance.offset < exact
    assert 0 < lost.chance.offset < fmpq(1, 10**5)


def test_chances_that_may_be_wrong_lose_the_step(load):
    problem = system(load, "w", "discrete(values = [0, 1], probs = [x, y])")
    for each in transitions(problem, box((-1, 2)), range(1), 5):
        for x, y in [(-0.5, 1.5), (1.5, -0.5), (0.75, 0.75), (0.25, 0.25)]:
            if inside(each.cell, {0: x, 1: y}):
                assert all(outcome.lost for outcome in each.outcomes)


def test_chances_that_sum_to_more_than_one_are_never_used(load):
    problem = system(load, "w if x < 0 else 0", "discrete(values = [0, 1], probs = [x, x])")
    (found,) = transitions(problem, box((1, 2)), range(1), 5)
    assert all(outcome.lost for outcome in found.outcomes)


@pytest.mark.parametrize(
    "test",
    [
        "sin(x) > 0.5",
        "cos(2*x) < 0.5",
        "exp(x) + sin(y) <= 1",
        "sqrt(x) < y + step",
        "not (log(x) >= 0 and y < 1)",
        "(y < -1 or y > 1) and sin(x) > 0",
    ],
)
@pytest.mark.parametrize("order", [1, 5])
def test_the_cover_of_a_set_holds_it_and_little_more(load, test, order):
    problem = system(load, "x", formula=f"G ({test})")
    guard = problem.guards(0)[0]
    found, rng, spare = cover(problem, guard, box((-2, 2)), range(1), order), random.Random(0), 0
    for _ in range(200):
        x, y = rng.uniform(-2, 2), rng.uniform(-2, 2)
        truth = evaluated(test, x=x, y=y, step=0)
        covered = any(inside(cell, {0: x, 1: y}) for cell in found)
        assert covered or not (test.startswith("not") if truth is None else truth)
        spare += covered and truth is False
    assert spare < 20 or order == 1


@pytest.mark.parametrize("within", [box((-2, 2)), Cell({1: Interval(fmpq(-2), fmpq(2))})])
def test_a_cover_is_of_states_alone_even_where_they_multiply_a_remainder(load, within):
    problem = system(load, "x", formula="G (x*sin(y) > 1/2)")
    found = cover(problem, problem.spec.regions[0][0], within, range(1), 1)
    assert all(sets.variables(cell.as_set()) <= {0, 1} for cell in found)
    for x, y in product(np.linspace(-2, 2, 9).tolist(), repeat=2):
        assert x * math.sin(y) <= 0.5 or any(inside(cell, {0: x, 1: y}) for cell in found)


def test_the_cover_of_a_set_that_moves_holds_it_at_every_step(load):
    problem = system(load, "x", formula="G (abs(x - step) <= 1/4)")
    found = cover(problem, problem.spec.regions[0][0], box((-2, 2)), range(3), 5)
    assert all(any(inside(cell, {0: x, 1: 0}) for cell in found) for x in (-0.25, 1, 2))


def test_a_state_matters_however_long_the_chain_that_it_feeds(load):
    (problem,) = load("""
        system S { state a, b, c, e, f  a' = b  b' = c  c' = e  e' = e  f' = a }
        spec s { initial [a, b, c, e, f] == 1  formula G (a < 9)  steps 3 }""").problems
    assert relevant_states(problem) == [0, 1, 2, 3]


def test_a_state_that_may_be_undefined_matters_with_all_that_feeds_it(load):
    (problem,) = load("""
        system S {
          state a, b, c, e, f, g  noise w ~ bernoulli(1/(2 + g^2))
          a' = a + w  b' = sqrt(c)  c' = e  e' = e  f' = a + sin(f)  g' = g
        }
        spec s { initial [a, b, c, e, f, g] == 1  formula G (a < 9)  steps 3 }""").problems
    assert {0, 2, 3, 5} <= set(relevant_states(problem)) <= {0, 1, 2, 3, 5}
    pinned = Cell({i: Interval(fmpq(1), fmpq(1)) for i in (0, 1, 3, 4, 5)})
    (found,) = transitions(problem, pinned.inside({2: Interval(fmpq(-2), fmpq(-1))}), range(1), 3)
    assert all(outcome.lost for outcome in found.outcomes)
    (found,) = transitions(problem, pinned.inside({2: Interval(fmpq(1), fmpq(2))}), range(1), 3)
    assert found.image(found.outcomes[0])[4] == Interval()


def test_a_draw_of_the_start_is_no_variable_of_the_system(load):
    (problem,) = load("""
        system S { state x, y  x' = x + y  y' = y }
        spec s { initial x ~ uniform(0, 1) and y in [5, 6]  formula G (x < 9)  steps 1 }
    """).problems
    found = drawing(problem, Cell({1: Interval(fmpq(5), fmpq(6))}), ())
    (outcome,) = found.outcomes
    assert min(outcome.noises) > spare_variable(problem)
    assert found.image(outcome) == {0: Interval(fmpq(0), fmpq(1)), 1: Interval(fmpq(5), fmpq(6))}


@pytest.mark.parametrize("order", [-1, 25])
def test_the_order_of_enclosures_is_limited(load, order):
    with pytest.raises(ValueError, match="out of range"):
        transitions(system(load, "sin(x)"), box((0, 1)), range(1), order)
