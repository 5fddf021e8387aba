"""A separable barrier's conditions and side conditions reach every group, part and step."""

from itertools import product

import pytest
from flint import fmpq
from polynomial_cases import interval, line

import bltl
from bltl.algebra import sets
from bltl.proof.checker import Checker
from bltl.proof.kind import Refusal
from bltl.proof.polynomial.format import Solution
from bltl.proof.separable.conditions import is_safe, separable_conditions
from bltl.proof.separable.format import SeparableProof

REGION = dict.fromkeys((0, 1), interval(-1, 1))
GRID = list(product(map(fmpq, range(-2, 3)), repeat=2))


def problem_of(x="x", initial="[x, y] == 0", formula="G ([x, y] in [-1, 1])"):
    (problem,) = bltl.loads(f"""
        system S {{ state x, y  x' = {x}  y' = y }}
        spec s {{ initial {initial}  formula {formula}  steps 3 }}""").problems
    return problem


def test_each_condition_reaches_every_point_that_needs_it():
    problem = problem_of("if x < 0 then y else x/2", "[x, y] == -1 or [x, y] == 1")
    listed = separable_conditions(problem, {}, ((0, 1),), REGION, 3).conditions

    def covered(label, constant=0):
        chosen = (c for c in listed if label in c.group and c.expression.constant == constant)
        regions = [each.cell.as_set() for each in chosen]
        return {point for point in GRID if any(sets.contains(each, point) for each in regions)}

    inside = {point for point in GRID if max(map(abs, point)) <= 1}
    assert covered("start") >= {(-1, -1), (1, 1)}
    assert covered("step") == inside
    assert covered("stop", -1) >= set(GRID) - inside


@pytest.mark.parametrize(("step", "safe"), [(1, False), (3, False), (4, True)])
def test_a_region_is_safe_only_if_it_is_until_the_last_step(step, safe):
    assert is_safe(problem_of(formula="WX " * step + "(x > 0)"), REGION) == safe


def test_no_barrier_may_read_another_group():
    proof = SeparableProof(((0,), (1,)), REGION, 3, Solution({"B[2]": line(0, 1)}, {}, {}))
    with pytest.raises(Refusal, match="outside its group"):
        Checker(problem_of()).proof({}, proof)


def test_a_feature_that_is_handled_does_not_hide_one_that_is_not():
    problem = problem_of("sin(x)", "x ~ uniform(0, 1) and y == 0")
    proof = SeparableProof(((0,), (1,)), REGION, 3, Solution({}, {}, {}))
    with pytest.raises(Refusal, match="drawn"):
        Checker(problem).proof({}, proof)
