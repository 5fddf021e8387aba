"""Walls and polytopes, with uncertain moments so that each must be taken at its worse end."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq
from gaussian_cases import line, plane
from gaussian_oracles import (
    Mixer,
    entry,
    fractions,
    idle,
    moments_of,
    plant_of,
    rectangle,
    sharp_tail,
    side,
    tail,
)

from bltl.algebra.doubles import Range
from bltl.geometry.intervals import Interval
from bltl.proof.gaussian import polytopes, walls
from bltl.proof.gaussian.format import Overlap, Parabolas, Visit
from bltl.proof.gaussian.hazards import Polytope
from bltl.proof.gaussian.sweep import Joint, moments
from bltl.proof.kind import Refusal

INF = np.inf


def column(*values):
    return np.array(values, dtype=float)[:, None]


def test_a_total_covers_the_terms_that_rounding_loses():
    chances = np.array([[1.0, 1.0]] + [[2.0**-54] * 2] * 200)
    assert 1 + Fraction(200, 2**54) <= walls.total(chances)[0] < 1 + 1e-12


def test_a_tail_is_rounded_up():
    thresholds = np.array([-50, -3, -0.1, 0, 0.7, 2, 9, 30, 35.9, 36, 40])
    found = walls.passing(thresholds * 3, Range.of(np.full(len(thresholds), 3.0)))
    for threshold, chance in zip(thresholds * 3, found, strict=True):
        assert chance >= sharp_tail(Fraction(threshold) / 3) or chance == 1
    assert found[:-2] == pytest.approx(tail(thresholds[:-2]), rel=1e-9, abs=0)


@pytest.mark.parametrize(("lo", "hi"), [(0, 0), (0, 0.5), (0.5, 1), (1, 2)])
def test_a_tail_holds_for_every_deviation_in_a_range(lo, hi):
    thresholds = np.array([-INF, -1.5, -0.5, 0, 0.5, 1.5, INF])
    deviation = Range(np.full(7, lo), np.full(7, hi))
    each = [tail(thresholds / s) if s else 1.0 * (thresholds <= 0) for s in (lo, hi)]
    assert walls.passing(thresholds, deviation) == pytest.approx(np.max(each, axis=0), abs=1e-12)
    found = walls.scores(thresholds[1:-1], deviation[1:-1])
    for s in {lo, hi} - {0}:
        assert (found.lo <= thresholds[1:-1] / s).all() and (thresholds[1:-1] / s <= found.hi).all()


def test_an_entry_is_bounded_closely_wherever_its_mass_lies():
    cases = list(
        itertools.product([-9, -3, -1, 0, 1, 4], [-2, -0.3, 0, 0.5, 3, 9], [0.01, 0.5, 0.9, 0.99])
    )
    a, gap, rho = np.array(cases).T
    truth = np.array([entry(*each) for each in zip(a, a + gap, rho, strict=True)])
    ratios = walls.entry(a, a + gap, rho) / truth
    assert ratios.min() >= 1 and np.median(ratios) < 1.04


@pytest.mark.parametrize("rho", [0.6, 0.9, 0.99])
def test_a_far_entry_from_which_the_step_before_is_mostly_below_its_wall(rho):
    """The tangents are nearly exact there, so the last piece has no slack to borrow."""
    a, b = np.full(4, 25.0), 25 * rho + np.array([0.5, 1, 1.5, 2]) * (1 - rho**2) ** 0.5
    ratios = walls.entry(a, b, np.full(4, rho)) / [entry(25, each, rho) for each in b]
    assert 1 <= ratios.min() <= ratios.max() <= 1.02


@pytest.mark.parametrize("thresholds", [(2, 2), (1, 3), (-0.5, -0.3), (3, 1), (0.5, -0.5)])
def test_an_entry_holds_for_all_moments_in_their_ranges(thresholds):
    befores, nows, lags = (0.9, 1.0), (1.1, 1.2), (0.85, 0.95)
    deviation, lagged = Range(*zip(befores, nows, strict=True)), Range([0, lags[0]], [0, lags[1]])
    found = walls.entering(np.array(thresholds, dtype=float), deviation, lagged)[1]
    a, b = (
        pick(threshold / s for s in each)
        for pick, threshold, each in [(min, thresholds[1], nows), (max, thresholds[0], befores)]
    )
    truth = entry(a, b, lags[0] / befores[1] / nows[1])
    assert truth <= found <= 1.1 * truth


@pytest.mark.parametrize("rho", [-0.9, -0.1, 0, 1 - 1e-14])
def test_an_entry_at_the_ends_of_the_correlations(rho):
    ones = Range.of(np.ones(2))
    found = walls.entering(np.array([1.5, 1.0]), ones, Range.of(np.array([0, rho])))[1]
    assert (entry(1, 1.5, rho) if rho < 1 / 2 else tail(1) - tail(1.5)) <= found <= 1.001 * tail(1)


def test_an_entry_after_a_step_that_pulls_the_other_way():
    for a, b, rho in itertools.product([-2, 0, 2], [-3, -1, 1], [-0.99, -0.5, -0.1]):
        lagged = Range.of(np.array([0, rho]))
        found = walls.entering(np.array([b, a], dtype=float), Range.of(np.ones(2)), lagged)[1]
        assert entry(a, b, rho) <= found * (1 + 1e-9)


def test_a_step_with_no_noise_takes_nothing_from_the_next():
    for deviation in (Range([0.0, 1.0], [0.0, 1.0]), Range([0.0, 1.0], [1.0, 1.0])):
        found = walls.entering(np.array([1.0, 1.0]), deviation, Range([0, 0.0], [0, 0.9]))
        assert found[1] >= tail(1)


@pytest.mark.parametrize("thresholds", [(-50, 1), (50, 1), (1, -50), (1, 50), (1, 0.01)])
@pytest.mark.parametrize("before", [(0, 0), (0, 1), (1, 1)])
@pytest.mark.parametrize("now", [(0, 0), (0, 1), (1, 1)])
def test_an_entry_far_from_the_mean_or_with_little_noise(thresholds, before, now):
    deviation, (b, a) = Range(*zip(before, now, strict=True)), thresholds
    for rho in (-0.5, 0, 0.5):
        lagged = Range.of(np.array([0, rho * before[0] * now[0]]))
        found = walls.entering(np.array(thresholds, dtype=float), deviation, lagged)[1]
        for s, t in itertools.product(before, now):
            a_now, b_before = (end / (each or 1e-99) for end, each in [(a, t), (b, s)])
            truth = entry(*np.clip([a_now, b_before], -50, 50), rho * before[0] * now[0])
            assert truth <= found * (1 + 1e-12)


PUSHED = {"level": 1, "spread": 0.25, "sway": 0.5, "rise": 0.125, "fall": 1}


def test_each_wall_is_passed_from_its_own_worst_start_and_push():
    found = walls.crossing(column(-4), column(6), moments_of(**PUSHED, variance=(3, 4)))
    assert found.ravel() == pytest.approx(tail([3.25 / 2, 4.125 / 2]))
    assert not walls.crossing(column(-INF), column(INF), moments_of(**PUSHED)).any()


@pytest.mark.parametrize(("bottom", "top"), [(-4, 6), (-6, 3), (-INF, 3), (-2, INF), (-30, 4)])
def test_two_walls_are_passed_from_one_worst_start(bottom, top):
    starts = np.linspace(-0.5, 0.5, 11)
    truth = (tail((starts - 0.25 - bottom) / 2) + tail((top - 1.375 - starts) / 2)).max()
    found = walls.outside(column(bottom), column(top), moments_of(**PUSHED, variance=(3, 4)))
    assert truth <= found[0, 0] <= truth * (1 + 1e-9)


def test_a_first_entry_allows_for_the_disturbance():
    """The push may hold a run back at one step and drive it on at the next."""
    given = moments_of(spread=column(0.5, 0.5), lagged=column(0, 0.95))
    found = walls.crossing(column(-2, -2), column(2, 2), given).sum(axis=(1, 2))
    truth = tail(1.5) + entry(1.5, 1.5, 0.95)
    assert (truth <= found).all() and (found <= 1.02 * truth).all()


def test_a_box_holds_sides_that_are_no_doubles():
    third = Polytope(
        ((0, Interval(fmpq(1, 10), fmpq(1, 3))), (1, side(None, 2)), (2, side(3, None)))
    )
    box = polytopes.box_of(third, moments_of(**PUSHED)[:, [0, 0, 0]])[0]
    assert box.lo == pytest.approx([0.1 - 1.375, -INF, 1.625])
    assert box.hi == pytest.approx([1 / 3 + 0.25, 2.25, INF])
    for level in (0.1, 1 / 3):  # so that the difference has no rounding to hide behind
        box = polytopes.box_of(third, moments_of(level)[:, [0, 0, 0]])[0]
        lo, hi = (Fraction(end[0]) + Fraction(level) for end in (box.lo, box.hi))
        assert lo <= Fraction(1, 10) and hi >= Fraction(1, 3)


@pytest.mark.parametrize(
    "ends", [(1, 2), (-3, -1.5), (-0.5, 0.25), (-4, 0.75), (1, INF), (-INF, 1)]
)
@pytest.mark.parametrize("variances", [(1, 1), (0.25, 0.3), (0, 0.25), (0, 0)])
def test_a_slab_is_met_from_its_worst_start(ends, variances):
    box, means = Range(*map(column, ends)), np.linspace(-0.5, 0.5, 9)
    found = polytopes.side_chances(box, moments_of(sway=0.5, variance=variances))[0, 0]
    deviations = np.sqrt(variances)[:, None] + 1e-100
    truth = (tail((ends[0] - means) / deviations) - tail((ends[1] - means) / deviations)).max()
    assert truth <= found <= truth * (1 + 1e-9 if len(set(variances)) == 1 else 1.5) + 1e-200


def test_a_projection_holds_for_every_covariance_within_the_error():
    covariance, lagged = np.array([[4.0, -1], [-1, 9]]), np.array([[3.6, -0.5], [-1.2, 8.4]])
    starts, error = np.array([[0.5, -0.25], [1, 0.5]]), 0.004
    together = Joint(
        np.stack([covariance] * 2), np.stack([0 * lagged, lagged]), np.stack([starts] * 2), error
    )
    box = Range([[2, -9]] * 2, [[7, -3]] * 2)
    weights = np.array([[3.0, -2], [6, -5]])
    beyond, entering = polytopes._projected(box, together, weights)
    sizes = np.abs(weights) @ [2, 3]
    thresholds = weights @ [2, -3] - np.abs(weights @ starts).sum(axis=1)
    variances = np.einsum("ki,ij,kj->k", weights, covariance, weights)
    most, least = (np.sqrt(variances + sign * error * sizes**2) for sign in (1, -1))
    rho = (weights[1] @ lagged @ weights[0] - error * sizes.prod()) / most.prod()
    assert (tail(thresholds / most) <= beyond).all() and (
        beyond <= 1.2 * tail(thresholds / most)
    ).all()
    truth = entry(thresholds[1] / most[1], thresholds[0] / least[0], rho)
    assert truth <= entering[1] <= 1.4 * truth


def test_a_projection_allows_for_starts_that_cancel_in_rounding():
    """The two sides' coefficients on the start differ by less than doubles can hold."""
    ones, box = np.eye(2)[None], Range([[0.0, 0.0]], [[INF, INF]])
    for size, sway in [(2.0**60, 2.0**7), (2.0**54, 2.0)]:
        together = Joint(ones, 0 * ones, np.array([[[size], [-size]]]), 0.0)
        beyond, _ = polytopes._projected(box, together, np.ones((1, 2)))
        assert beyond[0] >= tail(-sway / 2**0.5)


def test_a_projection_allows_for_a_variance_that_cancels_in_rounding():
    ones, box = np.ones((1, 2, 2)), Range([[1e-8, -INF]], [[INF, 0.0]])
    together = Joint(ones, 0 * ones, np.zeros((1, 2, 0)), 0.0)
    beyond, _ = polytopes._projected(box, together, np.array([[1.0, -1.0]]))
    assert beyond[0] >= tail(1e-8 / (4 * 4 * 2.0**-53) ** 0.5)


MIXER = Mixer(varies=False, coin=False)
ROWS = [(1, 0, 0, 0), (0, -1, 0.5, 0)]
CORNER = Polytope(((0, side(8, None)), (1, side(None, -6))))


def corner_risk(steps, visits, polytope=CORNER):
    plant = plant_of(MIXER.problem, ROWS)
    visits = [Visit(step, fractions(*weights)) for step, weights in visits.items()]
    mask = np.isin(range(4), steps)
    return polytopes.polytope_risk(plant, moments(plant, idle), polytope, mask, visits, idle)


def half_space(step, weights):
    """The score of the half-space around the corner, and its unit coefficients on the noise."""
    outputs = [MIXER.output(row, step) for row in ROWS]
    pairs = list(zip(weights, outputs, (8, -6), strict=True))
    room = sum(w * (end - y.level) - abs(w) * abs(y.pushes).sum() for w, y, end in pairs)
    room -= abs(sum(w * y.start for w, y, _ in pairs)).sum()
    normals = sum(w * y.normals for w, y, _ in pairs).astype(float)
    return float(room) / np.linalg.norm(normals), normals / np.linalg.norm(normals)


def test_a_polytope_takes_its_least_likely_side_at_the_steps_that_count():
    each = [min(tail(half_space(k, w)[0]) for w in [(1, 0), (0, -1)]) for k in (1, 2, 3)]
    assert corner_risk([1, 2, 3], {}) == pytest.approx(sum(each), rel=1e-6)
    assert corner_risk([2], {}) == pytest.approx(each[1], rel=1e-6)
    assert corner_risk([2], {}, Polytope(())) == 1


@pytest.mark.parametrize("steps", [[2], [2, 3], [1, 2, 3]])
@pytest.mark.parametrize(
    "weights", [{2: (3, -1), 3: (3, -1)}, {2: (3, -1)}, {2: (1, 0), 3: (1, 0)}, {3: (0, -1)}]
)
def test_the_cheapest_sequence_of_boxes_and_half_spaces_is_a_union_bound(steps, weights):
    visits = {step: weights[step] for step in steps if step in weights}
    boxes = {k: min(tail(half_space(k, w)[0]) for w in [(1, 0), (0, -1)]) for k in steps}
    sums = []
    for as_wall in itertools.product(*([False, True] if k in visits else [False] for k in steps)):
        total, before = 0.0, None
        for step, is_wall in zip(steps, as_wall, strict=True):
            now = half_space(step, visits[step]) if is_wall else None
            if now and before:
                total += entry(now[0], before[0], now[1] @ before[1])
            else:
                total += tail(now[0]) if now else boxes[step]
            before = now
        sums.append(total)
    assert min(sums) <= corner_risk(steps, visits) <= 1.03 * min(sums)


def test_half_spaces_in_a_row_each_pay_for_their_entry():
    """Both states are one run, so the corner is met whenever its half-space is."""
    problem = plane("true", "0.9*x + w[1]*[1, 1]", steps=3)
    plant, corner = plant_of(problem, np.eye(2, 3)), Polytope(tuple(enumerate([side(3, None)] * 2)))
    given = corner, np.arange(4) > 0, [Visit(step, fractions(1, 1)) for step in (1, 2, 3)]
    found = polytopes.polytope_risk(plant, moments(plant, idle), *given, idle)
    sizes = np.cumsum(0.81 ** np.arange(3)) ** 0.5
    later = (entry(3 / now, 3 / old, 0.9 * old / now) for old, now in itertools.pairwise(sizes))
    assert 1 <= found / (tail(3) + sum(later)) <= 1.03


@pytest.mark.parametrize(
    "visits", [{1: (1, -1)}, {4: (1, -1)}, {-1: (1, -1)}, {2: (1,)}, {2: (1, -1e31)}]
)
def test_a_visit_must_fit_its_polytope(visits):
    with pytest.raises(Refusal):
        corner_risk([2, 3], visits)


@pytest.mark.parametrize("second", [2, 1, 4])
def test_one_visit_that_does_not_fit_is_enough(second):
    plant, mask = plant_of(MIXER.problem, ROWS), np.arange(4) >= 2
    visits = [Visit(step, fractions(1, -1)) for step in (2, second)]
    with pytest.raises(Refusal):
        polytopes.polytope_risk(plant, moments(plant, idle), CORNER, mask, visits, idle)


@pytest.mark.parametrize(("steps", "step"), [([1, 2], 1), ([0, 2], 0), ([1, 2], 2), ([2], 2)])
def test_a_box_takes_an_overlap_away_only_after_a_step_that_counts(steps, step):
    problem = line("0.8*x + 0.6*w", initial="x ~ normal(std = 1)", steps=2)
    plant, mask = plant_of(problem, [(1, 0)]), np.isin(range(3), steps)
    parabolas = Parabolas(fractions(0.99), fractions(0), fractions(0))
    overlap = Overlap(fractions(0.44, 0.44), fractions(3, 3), fractions(1.3, 1.3), fmpq(9))
    given = Polytope(((0, side(1, 2.5)),)), mask, [Visit(step, fractions(0), parabolas, overlap)]
    found = polytopes.polytope_risk(plant, moments(plant, idle), *given, idle)
    both = rectangle((1, 2.5), (1, 2.5), 0.8) if step - 1 in steps else 0
    assert 1 <= found / (len(steps) * (tail(1) - tail(2.5)) - both) <= 1.05


def test_a_sequence_of_boxes_covers_the_terms_that_rounding_loses(monkeypatch):
    chances = column(0.5, *[2.0**-55] * 200)
    monkeypatch.setattr(polytopes, "side_chances", lambda *_: chances)
    plant = plant_of(line(steps=200), [(1, 0)])
    given = Polytope(((0, side(1, 2)),)), np.ones(201, dtype=bool), [Visit(1, fractions(0))]
    found = polytopes.polytope_risk(plant, moments(plant, idle), *given, idle)
    assert found >= Fraction(1, 2) + Fraction(200, 2**55)


def test_the_oracle_for_two_normal_variables_has_the_chance_of_a_quadrant():
    assert rectangle((0, INF), (0, INF), 0.5) == pytest.approx(1 / 3)
