"""What a corridor makes of starts and letters: models that a careless reading would get wrong."""

from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq
from gaussian_cases import Q, by_corridor, checked, corridor, line, plane

import bltl
from bltl.geometry.intervals import Interval
from bltl.proof.gaussian.format import CorridorProof, Leg, Route, WorkingSet
from bltl.proof.kind import Refusal

SIZES = WorkingSet(dict.fromkeys(range(3), fmpq(1000)))


def keeping(problem, *steps, mean=False):
    """Any letter, and then in turn the letter that the formula's first atom holds in."""
    dfa = problem.dfa
    good = tuple(i for i, letter in enumerate(dfa.letters) if letter and letter[0] == 0)
    options = [tuple(range(len(dfa.letters))), good]
    legs = tuple(Leg(count, options[i % 2]) for i, count in enumerate(steps) if count)
    return CorridorProof((Route(legs, SIZES),), mean)


@pytest.mark.parametrize(
    ("initial", "reach"),
    [
        ("(x[1] - 2)^2 + (x[2] - 1)^2 <= 1", 3 + 2**0.5),
        ("x[1]^2 + 4*x[2]^2 <= 4", 5**0.5),
        ("x[1]^2 - x[1]*x[2] + x[2]^2 <= 1", 2),  # its axes are not the states
        ("dot(x, x) <= 2 and abs(x) <= 1", 2),  # the box's corners are in it
        ("dot(x, x) <= 2 and abs(x[1]) <= 0.5", 0.5 + 1.75**0.5),
        ("dot(x, x) <= 1 and x >= 0", 2**0.5),
        ("dot(x, x) >= 1 and abs(x) <= 1", 2),
        ("x[1]^2 - x[2]^2 <= 1 and abs(x) <= 1", 2),
        ("dot(x, x) <= 1 or x in [0.9, 1]", 2),
    ],
)
def test_a_start_counts_as_round_only_if_it_is(initial, reach):
    problem = plane("X (x[1] < 7)", "[x[1] + x[2] + w[1], 0]", initial=initial)
    found = checked(problem, keeping(problem, 1, 1))
    assert found >= Q(7 - reach)
    if "x[1]^2 + 4" in initial or "- 2" in initial:
        assert found <= 1.0001 * Q(7 - reach)


@pytest.mark.parametrize(
    ("formula", "initial"),
    [
        ("x < 2", "x in [0, 1] or x in [1.5, 2]"),
        ("x^2 < 4", "x in [0, 2]"),
        ("x + sin(x) < 2", "x in [0, 1.2]"),
        ("x < 2 + step", "x in [0, 2]"),
    ],
)
def test_a_first_letter_is_not_taken_on_trust(formula, initial):
    problem = line(formula=f"G ({formula})", initial=initial)
    with pytest.raises(Refusal, match="no route allows"):
        checked(problem, keeping(problem, 0, 2))


def test_a_start_on_the_border_is_safe_where_the_border_is():
    for formula in ["x <= 2", "x^2 <= 4", "x <= 2 + step"]:
        assert by_corridor(line("0", f"G ({formula})", initial="x in [0, 2]")) < 1e-200
    mixed = plane("G (x <= 2)", "0*x", initial="x[1] in [0, 2] and x[2] ~ normal(std = 1)")
    assert checked(mixed, keeping(mixed, 0, 2)) == pytest.approx(Q(2))
    with pytest.raises(Refusal, match="drawn"):
        checked(mixed, keeping(mixed, 0, 2), {1: Interval(None, fmpq(0))})


def test_a_mean_pays_for_its_first_letter():
    problem = line("0", initial="~ uniform(x in [0, 2.5])")
    assert 0.2 <= by_corridor(problem, mean=True) <= 0.25
    half = {0: Interval(fmpq(3, 2), None)}
    assert 0.5 <= checked(problem, corridor(problem, mean=True), half) <= 0.6


def test_a_spec_with_no_initial_set():
    (problem,) = bltl.loads("""system S { state x  noise w ~ normal(std = 1)  x' = x + w }
        spec s { formula x in [0, 1] & X (x < 4)  steps 1 }""").problems
    assert by_corridor(problem) == pytest.approx(Q(3))


def test_a_leg_is_followed_for_all_its_steps():
    problem = line(formula="G[3, 3] (x < 2)", steps=4)
    assert checked(problem, keeping(problem, 3, 1, 1)) == pytest.approx(Q(2))
    assert checked(problem, keeping(problem, 2, 3)) == pytest.approx(3 * Q(2))
    for steps in [(4, 1), (5,), (1, 2, 2)]:
        with pytest.raises(Refusal, match="rejects"):
            checked(problem, keeping(problem, *steps))


def test_a_hazard_counts_in_every_leg_that_has_it():
    problem = line(formula="G (x < 2) & G[2, 2] (x > -3)", steps=3)
    assert by_corridor(problem) == pytest.approx(3 * Q(2) + Q(3))
    shared = line(
        formula="X (x < 2 + 1/(1.5 - step)^2) & X X (x > -2 + 1/(1.5 - step)^2 - 8)", steps=2
    )
    assert by_corridor(shared) == pytest.approx(2 * Q(6), rel=1e-4)


def test_two_walls_on_one_side_count_as_the_nearer():
    for sign in (1, -1):
        problem = line(formula=f"G ({sign}*x < 3) & G ({sign}*x < 2 | x^3 > 1e9*step)")
        assert by_corridor(line(formula=f"G ({sign}*x < 3 and {sign}*x < 2 + 0*step)")) >= Q(2)
        assert by_corridor(problem) >= Q(2)


def test_runs_are_followed_to_the_horizon_if_any_state_may_be_undefined():
    problem = plane("X (x[1] < 9)", "[w[1], 0*log(3 - step)]", steps=3)
    assert checked(problem, keeping(problem, 1, 1, 2)) < 1e-18
    problem = plane("X (x[1] < 9)", "[w[1], 0*log(3 - step)]", steps=4)
    with pytest.raises(Refusal, match="undefined"):
        checked(problem, keeping(problem, 1, 1, 3))


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("x[1] < 2 or (x[2] < 1 and x[2] > -1)", 2 * Q(2) * Q(1)),
        ("(x[1] < 2 and x[1] > -2) or (x[2] < 1 and x[2] > -1)", 4 * Q(2) * Q(1)),
        ("x[1] < 2 or x[1] >= 2", 0),
        ("x[1] + sin(step) < 2 or x[1] + sin(step) >= 2", 0),
    ],
)
def test_sets_with_choices_in_them(formula, truth):
    found = by_corridor(plane(f"X ({formula})"), parabolas=True)
    assert truth <= found <= 1.01 * truth + 1e-200


def test_a_long_choice_keeps_all_its_options():
    problem = plane("X (x < 4)", size=20, more="domain abs(x) < 9 exit stops")
    assert by_corridor(problem) == pytest.approx(20 * Q(4), rel=1e-5)


def test_a_wall_that_is_no_double():
    problem = line("w", "X (x < 0.1)", "discrete(values = [0, 0.1], probs = [0.5, 0.5])")
    assert checked(problem, keeping(problem, 1, 1)) >= 0.5


def test_a_polytope_that_moves_away_counts_in_full_at_first():
    problem = plane("G[1, 2] !(x >= 1 + step)", "x + w", steps=2)
    (route,) = corridor(problem).routes
    first, second = route.visits[0]
    half_spaces = Q(8**0.5) + Q(3)
    for visits in [(first,), (second,), (first, second)]:
        found = checked(problem, CorridorProof((replace(route, visits={0: visits}),)))
        assert found >= 0.9 * half_spaces
    assert np.isclose(
        checked(problem, CorridorProof((replace(route, visits={}),))), Q(2) + Q(4.5**0.5)
    )
