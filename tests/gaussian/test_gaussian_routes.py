"""Routes that are written out, so that no search stands between a model and its closed form."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq
from gaussian_cases import line, plane
from gaussian_oracles import entry, fractions, idle, plant_of, side, tail

from bltl.algebra import graph, sets
from bltl.algebra.doubles import Range
from bltl.geometry.cover import proved_empty
from bltl.proof.gaussian import corridor, course
from bltl.proof.gaussian.format import CorridorProof, Leg, Route, Visit, WorkingSet
from bltl.proof.gaussian.starts import start_cells
from bltl.proof.gaussian.sweep import moments
from bltl.proof.kind import Refusal


def letters(problem, *points):
    """Those that the points spell at step 0. With no point, all."""
    every = range(len(problem.dfa.letters))
    regions = [graph.at_step(course.spelling(problem, [i]), 0) for i in every]
    points = [fractions(*np.broadcast_to(point, problem.dimension)) for point in points]
    return tuple(
        i for i in every if not points or any(sets.contains(regions[i], p) for p in points)
    )


def route(problem, *legs, size=1000, ranges=(), rarity=1e-20, **more):
    """Each leg is its steps, and points that spell its letters."""
    working = WorkingSet(
        dict.fromkeys(range(problem.dimension), fmpq(size)),
        tuple(tuple(side(*ends) for ends in row) for row in ranges),
        *fractions(rarity),
    )
    return Route(tuple(Leg(k, letters(problem, *points)) for k, *points in legs), working, **more)


def risk(problem, *routes, mean=False, piece=None):
    return float(corridor.derive(problem, piece or {}, CorridorProof(routes, mean), idle))


def just_above(found, truth, factor=1 + 1e-6):
    assert truth <= found <= factor * truth


@pytest.mark.parametrize(
    "formula", ["G[2, 3] (x < 2)", "x < 2 U (x >= 2 & X (x < 2))", "F G (x < 2)"]
)
def test_legs_are_confirmed_exactly_when_all_their_words_are_accepted(formula):
    problem = line(formula=formula, steps=3)
    dfa = problem.dfa

    def accepts(word, state=0):
        for letter in word:
            state = dfa.moves[state][letter]
        return state in dfa.accepting

    for choices in itertools.product([(0,), (1,), (0, 1)], repeat=4):
        legs = [Leg(len(list(run)), each) for each, run in itertools.groupby(choices)]
        try:
            course.confirm_legs(problem, legs, idle)
        except Refusal:
            assert not all(map(accepts, itertools.product(*choices)))
        else:
            assert all(map(accepts, itertools.product(*choices)))


@pytest.mark.parametrize(
    "legs",
    [
        [(1, (0,))],
        [(3, (0,))],
        [(0, (0,)), (2, (0,))],
        [(3, (0,)), (-1, (0,))],
        [(2, (0, -1))],
        [(2, (0, 2))],
    ],
)
def test_legs_have_the_steps_and_the_letters_of_their_problem(legs):
    with pytest.raises(Refusal):
        course.confirm_legs(line(formula="x < 2 | x >= 2"), [Leg(*leg) for leg in legs], idle)


def test_each_hazard_counts_at_all_the_steps_of_all_the_legs_that_forbid_it():
    problem = line(formula="G[1, 4] (x < 3) & G[2, 3] (x > -2)", steps=5)
    found = risk(problem, route(problem, (1,), (1, 0, -5), (2, 0), (1, 0, -5), (1,)))
    just_above(found, 4 * tail(3) + 2 * tail(2))


@pytest.mark.parametrize("sign", [1, -1])
def test_an_output_is_followed_at_the_steps_of_all_its_hazards(sign):
    wall = f"{sign}*x + step"
    problem = line(formula=f"X ({wall} < 3) & X X ({wall} < 6)", steps=2)
    found = risk(problem, route(problem, (1,), (1, 0), (1, 0, 4 * sign)))
    just_above(found, tail(2) + tail(4))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("walls", [("1/3", "0.7"), ("0.7", "1/3"), ("0.1", "2")])
def test_the_nearer_wall_counts_and_is_rounded_inward(sign, walls):
    problem = line(formula="X ({0}*x < {1} and {0}*x < {2})".format(sign, *walls))
    starts = corridor.route_starts(problem, {}, None, False, False)
    found = course.course_of(problem, starts, route(problem, (1,), (1, 0)).legs, False, "norm", {})
    nearest = sign * found.walls()[sign > 0][1, 0]
    assert 0 < min(map(Fraction, walls)) - Fraction(nearest) < 1e-15


def test_the_risk_is_that_of_the_worst_route_from_its_own_starts():
    problem = line("x + w", "(x <= 0 & X (x < 3)) | (x > 0 & X (x > -2))", initial="x in [-4, 5]")
    left, right = (
        route(problem, (1, -9, 0), (1, -9, -1, 1)),
        route(problem, (1, 1, 9), (1, -1, 1, 9)),
    )
    for routes in ((left, right), (right, left)):
        just_above(risk(problem, *routes), tail(2))
        just_above(risk(problem, *routes, piece={0: side(None, -1)}), tail(4))
    for alone in (left, right):
        with pytest.raises(Refusal, match="no route allows"):
            risk(problem, alone)
    with pytest.raises(Refusal, match="routes"):
        risk(problem)


def test_a_first_letter_is_read_at_step_zero_and_a_route_is_chosen_by_it():
    formula = "(x + 9*step <= 0 & X (x < 3)) | (x + 9*step > 0 & X (x > -9))"
    problem = line("x + w", formula, initial="x in [-4, 5]")
    after = letters(problem, -8, 1), letters(problem, -8, 1, 5)
    first = letters(problem, -8), letters(problem, 1, 5)
    working = route(problem).working
    routes = [Route((Leg(1, a), Leg(1, b)), working) for a, b in zip(first, after, strict=True)]
    assert risk(problem, *routes) >= tail(3)


@pytest.mark.parametrize(
    ("atom", "initial"),
    [
        ("x[1] >= 2", "x in [0, 2]"),
        ("x[2] >= 2", "x[1] == 0 and x[2] in [0, 2]"),
        ("x[1] >= 2", "x in [0, 1] or x in [1.5, 2]"),
        ("x[1] + x[2] >= 4", "x in [0, 2]"),
        ("x[1] >= 2 + step", "x in [0, 2]"),
        ("sin(x[1]) >= 0.9", "x in [0, 1.2]"),
        ("sin(x[1]) >= 0.5", "x in [1, 1.2]"),
        ("x[1] >= 1", "x in [0, 2] and sin(x[1]) >= 0.9"),
    ],
)
def test_a_start_that_can_spell_a_letter_is_not_ruled_out(atom, initial):
    problem = plane(f"F ({atom})", initial=initial)
    cover = start_cells(problem, {})
    (bad,) = (i for i, letter in enumerate(problem.dfa.letters) if letter == (0,))
    assert course.may_start_with(problem, cover, [bad])
    region = course.spelling(problem, [bad])
    assert not all(proved_empty(course.not_ruled_out(region, cell)) for cell in cover)


@pytest.mark.parametrize(
    ("initial", "mean"), [("x ~ uniform(0, 2.5)", False), ("~ uniform(x in [0, 2.5])", True)]
)
def test_a_random_start_has_one_route_and_pays_for_its_first_letter(initial, mean):
    problem = line("0", "x < 2 & X (x > -1)", initial=initial)
    only = route(problem, (1, -5, 0), (1, 0, 5), convolved=(0,))
    just_above(risk(problem, only, mean=mean), 0.2, 1.2)
    with pytest.raises(Refusal, match="routes"):
        risk(problem, only, only, mean=mean)


def test_leaving_the_domain_is_a_hazard_unless_its_letter_is_allowed():
    problem = line(more="domain x > -3")
    just_above(risk(problem, route(problem, (2, 0))), tail(2) + tail(3))


def test_the_risk_adds_walls_polytopes_round_sets_the_working_set_and_clips():
    more = "noise v ~ exponential(rate = 1)"
    formula = "X (x[1] < 3 and !(x[2] in [2, 2.5]) and x[1]^2 + x[2]^2 < 16)"
    problem = plane(formula, "w + 1e-9*v", more=more)
    found = risk(problem, route(problem, (1,), (1, 0), size=3, rarity=1e-3))
    walls, slab = 4 * tail(3), tail(2) - tail(2.5)
    assert 1 <= (found - walls - slab - 2e-3) / np.exp(-8) <= 4


def test_a_route_that_lets_the_formula_fail_is_refused():
    problem = line(steps=2)
    with pytest.raises(Refusal, match="rejects"):
        risk(problem, route(problem, (2, 0), (1,)))


def test_a_sound_route_does_not_vouch_for_the_next():
    problem = line(steps=2)
    with pytest.raises(Refusal, match="rejects"):
        risk(problem, route(problem, (3, 0)), route(problem, (2, 0), (1,)))


def test_other_noise_is_added_to_the_largest_normal_variance():
    plant = plant_of(line("w + v/1000", more="noise v ~ uniform(-1, 1)"), [(1, 0)])
    found, tops = moments(plant, idle), np.array([[np.inf], [3]])
    vague = replace(found, variance=Range(0 * found.variance.lo, found.variance.hi))
    assert corridor.wall_risks(plant, vague, np.full((2, 1), -np.inf), tops, (), idle)[0] >= tail(3)


def test_a_risk_above_one_is_one():
    problem = line(formula="G (x < 0.1)", steps=3)
    assert risk(problem, route(problem, (4, 0))) == 1


def test_a_state_that_may_be_undefined_is_followed_to_the_horizon():
    problem = plane("X (x[1] < 9)", "[w[1], 0*log(x[1] + 4)]", steps=4)
    found = risk(problem, route(problem, (1,), (1, 0), (3,), ranges=[[(-3, 99)]]))
    just_above(found, 3 * tail(3))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_first_entry_allows_for_a_push_that_holds_the_run_back(sign):
    problem = line("x + w + d", f"G ({sign}*x < 5)", steps=2, more="disturbance d in [-0.5, 0.5]")
    found = risk(problem, route(problem, (3, 0)))
    just_above(found, tail(4.5) + entry(4 / 2**0.5, 4.5, 0.5**0.5), 1.01)


def test_every_output_is_paid_for_when_they_are_taken_in_batches():
    problem = plane("G (x < 5)", "w", steps=900, size=10)
    just_above(risk(problem, route(problem, (901, 0))), 9000 * tail(5))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("convolved", [(), (0, 1)])
def test_other_noise_is_bounded_for_each_output_at_each_step(sign, convolved):
    formula = f"G ({sign}*x[1] < 1 and {sign}*x[2] < 3)"
    problem = plane(
        formula,
        f"{sign}*[w[1], w[2] + v]",
        "bernoulli(0.001)",
        steps=2,
        more="noise v ~ normal(std = 1)",
    )
    found = risk(problem, route(problem, (3, 0), convolved=convolved))
    truth = 2 * (0.001 + 0.999 * tail(3) + 0.001 * tail(2))
    just_above(found, truth, 1.3 if convolved else 6)


def test_a_step_too_unlikely_to_convolve_keeps_its_earlier_bound():
    problem = line(
        "w + v",
        "X (x < 2) & X X (x < 7)",
        "bernoulli(0.1)",
        steps=2,
        more="noise v ~ normal(std = 1)",
    )
    found = risk(problem, route(problem, (1,), (1, 0), (1, 0, 5), convolved=(0,)))
    just_above(found, 0.9 * tail(2) + 0.1 * tail(1), 1.2)


def test_shared_noise_is_not_taken_as_independent():
    problem = plane("X !(x >= 2)", "[w[1], w[1]]")
    plain = route(problem, (1,), (1, 0), visits={0: (Visit(1, fractions(1, 1)),)})
    just_above(risk(problem, plain), tail(2))
    just_above(risk(problem, route(problem, (1,), (1, 0), walls={0: fractions(1, 3)})), tail(2))
    problem = plane("X (dot(x, x) < 18)", "[w[1], w[1]]")
    just_above(risk(problem, route(problem, (1,), (1, 0))), 2 * tail(3), 9)


def test_a_wall_stands_for_its_own_polytope_at_its_own_steps():
    problem = plane("G[1, 2] !(x >= 2) & X !(x <= -1)", steps=2)
    legs = (1,), (1, 0), (1, 0, -5)
    for place in (0, 1):
        sums = []
        for sign in (1, -1):
            try:
                sums.append(
                    risk(problem, route(problem, *legs, walls={place: fractions(sign, sign)}))
                )
            except Refusal:
                continue
        truths = 2 * tail(8**0.5) + tail(1), 2 * tail(2) + tail(2**0.5)
        assert len(sums) == 1 and any(sums[0] == pytest.approx(truth) for truth in truths)


@pytest.mark.parametrize(
    "changes",
    [{"rounds": "square"}, {"convolved": (-1,)}, {"convolved": (0, 99)}, {"walls": {0: (), 9: ()}}],
)
def test_a_route_that_names_what_is_not_there_is_refused(changes):
    problem = plane("X (dot(x, x) < 18)")
    with pytest.raises(Refusal):
        risk(problem, route(problem, (1,), (1, 0), **changes))


@pytest.mark.parametrize(
    ("model", "piece", "reason"),
    [
        ({"update": "w + u", "more": "input u in [0, 1]"}, {}, "inputs"),
        ({"formula": "F (x < 2)", "steps": "inf"}, {}, "unbounded"),
        ({"initial": "x ~ normal(std = 1)"}, {0: side(1, None)}, "drawn"),
    ],
)
def test_what_no_route_can_serve_is_refused(model, piece, reason):
    with pytest.raises(Refusal, match=reason):
        risk(line(**model), route(line(), (2, 0)), piece=piece)


def test_a_wall_reads_its_signals_and_terms_at_its_own_steps():
    problem = line(formula="G[2, 2] (x + sin(step) + x*step < 7)", steps=2)
    found = risk(problem, route(problem, (2,), (1, 0), ranges=[[(-9, 9)]]))
    just_above(found, tail((7 - np.sin(2)) / 3))


@pytest.mark.parametrize(
    ("bad", "truth"),
    [
        ("x[1] + step >= 3 and x[2] + step^2*3 >= 5", tail(2) ** 2),
        ("x[1] + 3*step >= 3 and x[2] + 3*step^2 >= 3", 0.25),
        ("(x[1] - 3*step)^2 + x[2]^2 >= 25", tail(2)),
        ("x[1]^2 + (x[2] - 3*step)^2 >= 25", tail(2)),
        ("x[1]^2 + x[2]^2 >= 25 - 16*step", np.exp(-4.5)),
    ],
)
def test_every_output_of_a_hazard_reads_its_signals(bad, truth):
    problem = plane(f"X !({bad})")
    assert truth <= risk(problem, route(problem, (1,), (1, -1))) < 0.6
