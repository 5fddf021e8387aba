"""Escapes, whose chances are lower bounds: against exact loadings, closed forms and the lemmas."""

import itertools
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
from flint import fmpq
from gaussian_cases import line, plane
from gaussian_oracles import Mixer, entry, idle, moments_of, plant_of, side, tail
from scipy import sparse

from bltl.proof.gaussian import escape
from bltl.proof.gaussian.course import Course
from bltl.proof.gaussian.format import EscapeProof, WorkingSet
from bltl.proof.gaussian.hazards import Polytope
from bltl.proof.kind import Refusal

ROWS = [(1, -2, 0.5, 3), (0, 1, -1, -0.5), (0, 0, 1, 0)]


def shown(problem, size=99, ranges=(), rarity=1e-20, stride=1):
    """The least chance that the problem's formula fails."""
    working = WorkingSet(
        dict.fromkeys(range(problem.dimension), fmpq(size)),
        tuple(tuple(side(*ends) for ends in row) for row in ranges),
        side(rarity, None).lo,
    )
    proof = EscapeProof(working, stride, fmpq(9))
    return float(1 - escape.derive(problem.opposite(None, None), {}, proof, idle))


@pytest.mark.parametrize("varies", [False, True])
@pytest.mark.parametrize("floor", [0, 0.3, 0.8])
def test_loadings_have_the_covariances_of_the_sums_and_drop_only_what_they_report(varies, floor):
    mixer = Mixer(varies)
    outputs, steps = np.array([(0, 1), (0, 3), (2, 0), (2, 2), (2, 3), (1, 2)]).T
    truth = np.array(
        [mixer.output(ROWS[o], k).normals for o, k in zip(outputs, steps, strict=True)], dtype=float
    )
    plant = plant_of(mixer.problem, ROWS, ranges=mixer.ranges)
    found, dropped = escape._loadings(plant, outputs, steps, np.full(6, floor / 4e-4), idle)
    kept = np.where(np.abs(truth) < floor, 0, truth)
    assert (found @ found.T).toarray() == pytest.approx(kept @ kept.T, abs=1e-9)
    assert dropped == pytest.approx(((truth - kept) ** 2).sum(axis=1), abs=1e-9)


@pytest.mark.parametrize("width", [4, 300], ids=["dense", "sparse"])
def test_every_strong_pair_is_listed_in_both_orders(width):
    rng, loadings = np.random.default_rng(0), np.zeros((150, width))
    for row in loadings:
        row[rng.choice(width, 3, replace=False)] = rng.normal(size=3)
    norms, found = np.linalg.norm(loadings, axis=1), np.zeros((150, 150))
    for rows, columns, values in escape._correlated(sparse.csr_array(loadings), norms, 0.1, idle):
        found[rows, columns] += values
    truth = loadings @ loadings.T / np.outer(norms, norms)
    assert np.abs(found - np.where(np.abs(truth) >= 0.1, truth, 0)).max() < 1e-12


def test_an_event_passes_its_wall_from_the_least_helpful_start_and_push():
    third, now = Fraction(1, 3), np.array([True, False])
    walls = [((7, None), now), ((5, None), ~now), ((9, None), now | ~now), ((None, -third), now)]
    course = Course(None, None, [(Polytope(((0, side(*ends)),)), k) for ends, k in walls], None)
    given = moments_of([[1], [1]], spread=0.25, sway=0.5, rise=0.125, fall=1)
    found = escape.events(course, given)
    assert [*zip(found.signs, found.steps, strict=True)] == [(-1, 0), (1, 0), (1, 1)]
    assert found.thresholds == pytest.approx([1.875 + 1 / 3, 7.75, 5.75])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("wall", [Fraction(1, 3), Fraction(1, 10)])
def test_a_wall_that_is_no_double_is_moved_away(sign, wall):
    ends = (wall, None) if sign > 0 else (None, -wall)
    course = Course(None, None, [(Polytope(((0, side(*ends)),)), np.array([True]))], None)
    (threshold,) = escape.events(course, moments_of(sign * float(wall))).thresholds
    assert Fraction(threshold) + Fraction(float(wall)) >= wall


def test_draws_of_different_steps_are_never_taken_for_one():
    plant, steps = plant_of(plane("true", steps=30), np.eye(2, 3)), np.tile(np.arange(1, 31), 2)
    found, _ = escape._loadings(plant, np.repeat([0, 1], 30), steps, np.ones(60), idle)
    assert ((found @ found.T).toarray() == np.eye(60)).all()


def union(mixing, signs, thresholds, outputs=None, sizes=None):
    """Of events on the entries of mixing times a standard normal vector."""
    mixing, count = np.array(mixing, dtype=float), len(signs)
    rows = np.pad(mixing, [(0, 0), (0, 1)])
    plant = plant_of(plane("true", size=mixing.shape[1]), rows)
    outputs = np.arange(count) if outputs is None else np.array(outputs)
    sizes = np.linalg.norm(mixing, axis=1)[outputs] if sizes is None else np.array(sizes)
    given = np.array(signs), np.ones(count, dtype=int), outputs, np.array(thresholds, float), sizes
    return escape.some_event(plant, escape.Events(*given), idle)


@pytest.mark.parametrize("rho", [-0.9, -0.05, 0.003, 0.05, 0.5, 0.9])
@pytest.mark.parametrize("sign", [1, -1])
def test_two_events_are_not_counted_twice(rho, sign):
    for a, b in [(0, 0), (0.5, 1.5), (3, 3), (5, 4.5)]:
        mixing = [[2, 0], [3 * sign * rho, 3 * (1 - rho**2) ** 0.5]]
        truth = tail(b) + entry(a, b, rho)
        assert 0.5 * truth <= union(mixing, [1, sign], [2 * a, 3 * b]) <= truth


@pytest.mark.parametrize("copies", [1, 2, 3, 5, 150])
def test_copies_of_an_event_are_as_likely_as_one(copies):
    mixing = np.pad(np.arange(1.0, copies + 1)[:, None], [(0, 0), (0, 1)])
    found = union(mixing, [-1] * copies, 4 * mixing[:, 0])
    assert 0.995 * tail(4) <= found <= tail(4)


@pytest.mark.parametrize(("score", "rho"), [(1, 0.0039), (3.6, 0.059), (2.5, 0.015)])
def test_pairs_just_too_weak_to_be_listed_are_still_charged(score, rho):
    """The lemma "Union" with the true chances of the pairs, which no upper bounds can improve."""
    count = 12
    mixing = np.hstack([np.full((count, 1), rho**0.5), np.eye(count) * (1 - rho) ** 0.5])
    company = 1 + (count - 1) * (1 - entry(score, score, rho) / tail(score))
    best = count * tail(score) * max((2 * j + 1 - company) / (j * (j + 1)) for j in range(1, 9))
    assert 0.9 * best <= union(mixing, [1] * count, [score] * count) <= best


def test_the_two_walls_of_a_sum_never_happen_together():
    found = union([[2, 0]], [1, -1], [6, 7], outputs=[0, 0])
    assert 0.98 <= found / (tail(3) + tail(3.5)) <= 1


def test_what_is_dropped_raises_the_threshold_by_eight_deviations():
    found = union([[1, 0.03, 0.04]], [1], [3], sizes=[0.05 / 4e-4])
    assert 0.98 * tail(3.4) <= found <= tail(3.4)


def test_the_chance_that_a_dropped_part_goes_further_is_paid_for_each_event():
    found = union(np.eye(3), [1] * 3, [7.5] * 3)
    assert 0.9 * 3 * tail(7.5) <= found <= 3 * (tail(7.5) - tail(8))


def test_an_event_beyond_doubles_adds_nothing():
    assert union(np.eye(2), [1, 1], [3, 45]) <= tail(3)


@pytest.mark.parametrize("rho", [1e-4, 0.02, 0.3, 0.8, 0.999])
def test_the_excess_of_a_pair_holds_for_all_scores(rho):
    a, b = np.array(list(itertools.product([-0.3, 0, 0.4, 1.1, 3, 6], repeat=2))).T
    angles, weights = np.polynomial.legendre.leggauss(40)
    angles = (angles[:, None] + 1) * np.arcsin(rho) / 2  # Plackett's integral, over r = sin(angle)
    heights = np.exp(-(a**2 + b**2 - 2 * a * b * np.sin(angles)) / (2 * np.cos(angles) ** 2))
    truth = weights @ heights * np.arcsin(rho) / (4 * np.pi)
    assert (truth <= escape.pair_excess(a, b, np.full(len(a), rho))).all()


def test_a_correlation_that_rounds_past_one_is_charged_in_full():
    assert (escape.pair_excess(np.ones(2), np.ones(2), np.array([1, 1 + 1e-15])) >= tail(1)).all()


@pytest.mark.parametrize(
    ("formula", "steps", "truth"),
    [
        ("G[2, 2] (x < 3)", 3, tail(3)),
        ("X (x < 3) & X X (x > -3.5)", 2, tail(3) + tail(3.5) - tail(3) * tail(3.5)),
        ("X (x < 1) | X X (x < 1)", 2, tail(1) ** 2),
        ("X (x < 1 | x > 1.1)", 1, tail(1) - tail(1.1)),
        ("X (x < 1 | x > 0)", 1, 0),
    ],
)
def test_a_wall_counts_only_at_the_steps_where_it_wins(formula, steps, truth):
    assert 0.98 * truth * ("|" not in formula) <= shown(line(formula=formula, steps=steps)) <= truth


@pytest.mark.parametrize(
    "formula",
    ["x < 1 | X (x < 1)", "x >= 1 | X (x < 1)", "x < 1 U (x >= 1 & X (x < 1))", "G (x < 1)"],
)
def test_a_letter_wins_at_a_step_exactly_when_every_word_with_it_there_is_accepted(formula):
    problem = line(formula=formula, initial="x in [0, 2]", steps=2).opposite(None, None)
    dfa, found = problem.dfa, escape.winning_letters(problem)
    words = itertools.product(range(len(dfa.letters)), repeat=3)
    lost = [w for w in words if reduce(lambda q, a: dfa.moves[q][a], w, 0) not in dfa.accepting]
    for step in range(3):
        winners = {letter for letters, steps in found.items() if steps[step] for letter in letters}
        assert winners == set(range(len(dfa.letters))) - {word[step] for word in lost}


def test_leaving_the_working_set_and_clipping_are_taken_off():
    assert 0.9 <= shown(line(), size=3) / (tail(2) - 2 * tail(3)) <= 1
    assert shown(line(), size=2) == 0
    problem = line("w + v", more="noise v ~ exponential(rate = 1)")
    assert 0.9 <= shown(problem, rarity=1e-3) / (tail(2) - 1e-3 * 2) <= 1


def test_a_uniform_start_is_taken_at_its_least_helpful():
    assert 0.98 <= shown(line("x + w", initial="~ uniform(x in [-1, 1])")) / tail(3) <= 1


def test_no_noise_is_no_escape():
    assert shown(line("0*w")) == 0


def test_an_escape_needs_a_finite_horizon_and_no_free_controller():
    proof = EscapeProof(WorkingSet({0: fmpq(99)}), 1, fmpq(9))
    with pytest.raises(Refusal, match="inputs"):
        escape.derive(line("w + u", "F (x > 1)", more="input u in [0, 1]"), {}, proof, idle)
