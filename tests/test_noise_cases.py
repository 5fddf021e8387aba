"""The cases of several draws in one step, against a list of all their values."""

from collections import Counter
from itertools import product

import pytest
from flint import fmpq
from polynomial_cases import interval

import bltl
from bltl.algebra import sets
from bltl.geometry.cell import Cell
from bltl.obligations.transitions import drawing, transitions

QUARTERS = [fmpq(n, 4) for n in range(5)]


def problem_of(v, w, update, initial="[x, y] == 0"):
    (problem,) = bltl.loads(f"""
        system S {{ state x, y  noise v ~ {v}  noise w ~ {w}  x' = {update}  y' = y }}
        spec s {{ initial {initial}  formula G (x < 99)  steps 3 }}""").problems
    return problem


def outcomes_at(found, x):
    """For each transition that holds the point, the chance of each next x. None is lost."""
    for each in found:
        if sets.contains(each.cell.as_set(), [x]):
            chances = Counter()
            for outcome in each.outcomes:
                after = None if outcome.lost else outcome.dynamics[0].evaluate([x])
                chances[after] += outcome.chance.evaluate([x])
            yield {after: chance for after, chance in chances.items() if chance}


COINS = {"1/3": lambda x: fmpq(1, 3), "x": lambda x: x, "1 - x/2": lambda x: 1 - x / 2}


@pytest.mark.parametrize(("first", "second"), [("1/3", "1/3"), ("x", "1/3"), ("x", "1 - x/2")])
def test_two_coins_give_each_next_state_its_chance(first, second):
    update = "if 4*x > v + 2*w then x + 2*v + 4*w else -1 - v - 2*w"
    problem = problem_of(f"bernoulli({first})", f"bernoulli({second})", update)
    found = transitions(problem, Cell({0: interval(0, 1)}), range(1), 3, modes=(0,))
    for x in QUARTERS:
        p, q, truth = COINS[first](x), COINS[second](x), {}
        for v, w in product((0, 1), repeat=2):
            if chance := (p if v else 1 - p) * (q if w else 1 - q):
                truth[x + 2 * v + 4 * w if 4 * x > v + 2 * w else fmpq(-1 - v - 2 * w)] = chance
        assert list(outcomes_at(found, x)) == [truth]


def test_a_coin_may_tie_beside_a_draw_with_a_density():
    problem = problem_of("uniform(0, 1)", "bernoulli(1/4)", "if w + x*v > 0 then 5 else 7")
    found = transitions(problem, Cell({0: interval(0, 1)}), range(1), 3)
    (chances,) = outcomes_at(found, fmpq(0))
    assert chances[5] == fmpq(1, 4)


@pytest.mark.parametrize("probs", ["[x, 1 - x]", "[1 - x, x]"])
def test_a_negative_chance_is_no_weight_even_where_its_draw_is_not_read(probs):
    law = f"discrete(values = [0, 1], probs = {probs})"
    problem = problem_of("bernoulli(1/2)", law, "if x < 0 then w else 0")
    (found,) = transitions(problem, Cell({0: interval(2, 3)}), range(1), 3)
    assert all(outcome.chance.evaluate([fmpq(2)]) >= 0 for outcome in found.outcomes)


def test_every_drawn_state_has_its_own_draw():
    initial = "x ~ uniform(0, 1) and y ~ uniform(5, 6)"
    found = drawing(problem_of("bernoulli(1/2)", "bernoulli(1/2)", "x + y", initial), Cell(), ())
    assert found.image(found.outcomes[0]) == {0: interval(0, 1), 1: interval(5, 6)}
