"""The bounds in ball arithmetic, against quadrature, and with balls that have two distinct ends."""

import itertools

import numpy as np
import pytest
from flint import arb, arb_mat
from gaussian_oracles import density, fractions, nodes, rectangle, tail
from scipy.special import log_ndtr

from bltl.algebra.doubles import Range
from bltl.proof.gaussian import boxes, normal
from bltl.proof.gaussian.format import Overlap, Parabolas, Visit
from bltl.proof.gaussian.sweep import Joint
from bltl.proof.kind import Refusal

INF = np.inf
HERMITE, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def balls(values, radius=0.0):
    return tuple(arb(float(value), radius) if np.isfinite(value) else None for value in values)


def top(ball):
    return float(ball.upper())


@pytest.mark.parametrize("ends", [(1, 2), (-3, -2), (-1, 2), (2, INF), (-INF, -2), (-INF, INF)])
@pytest.mark.parametrize("radius", [0, 1 / 32])
def test_an_interval_is_met_from_the_worst_mean(ends, radius):
    for means, variance in itertools.product([(-1, 0.5), (-INF, 0), (0, INF), (-INF, INF)], [0, 4]):
        found = normal.within(balls(means, radius), arb(variance), balls(ends, radius))
        m = np.arange(-640, 640) / 32
        m, deviation = m[(m >= means[0] - radius) & (m <= means[1] + radius)], variance**0.5 + 1e-99
        truth = tail((ends[0] - radius - m) / deviation) - tail((ends[1] + radius - m) / deviation)
        assert truth.max() - 1e-12 <= top(found) <= truth.max() + 1e-7 + radius


def test_a_variance_that_may_be_zero_counts_at_its_largest():
    point, vague = balls((0, 0)), arb(2, 2)
    assert top(normal.within(point, vague, balls((3, INF)))) == pytest.approx(tail(1.5))
    assert normal.within(point, vague, balls((0, INF))) == 1
    assert normal.within(point, arb(0), balls((-INF, 0))) == 1


@pytest.mark.parametrize("distance", [0.2, 3])
@pytest.mark.parametrize("deviation", [0.3, 2])
def test_a_tangent_bounds_a_first_entry(distance, deviation):
    for room, slope in itertools.product([-1.5, 0, 1], [0.2, 3]):
        t, weights = nodes(0, deviation, 9 * deviation)
        truth = weights @ (density((t + distance) / deviation) * tail(slope * t - room)) / deviation
        found = top(normal.entering(*balls((distance, deviation, room, slope))))
        assert truth <= found <= 1.9 * truth


def log_window(ends, spread, m):
    return np.log(
        np.exp(log_ndtr((ends[1] - m) / spread)) - np.exp(log_ndtr((ends[0] - m) / spread))
    )


def derivatives(ends, spread, m, h=1e-4):
    low, middle, high = log_window(ends, spread, np.array([m - h, m, m + h]))
    return middle, (high - low) / (2 * h), (2 * middle - low - high) / h**2


@pytest.mark.parametrize("ends", [(1, 2.5), (-2, -1), (1, INF), (-INF, 1), (-INF, INF)])
@pytest.mark.parametrize("point", [-0.4, 1.3])
def test_a_window_has_its_logarithm_slope_and_least_curvature(ends, point):
    found = [float(each) for each in normal.log_window(balls(ends), arb(0.7), arb(point))]
    bend = derivatives(ends, 0.7, sum(ends) / 2)[2] if np.isfinite(ends).all() else 0
    assert found == pytest.approx([*derivatives(ends, 0.7, point)[:2], bend], abs=1e-6)


def test_a_matrix_is_positive_definite_only_if_its_least_eigenvalue_is():
    for seed in range(4):
        root = np.random.default_rng(seed).normal(size=(4, 4))
        matrix = root @ root.T
        for shift in (-1e-6, 1e-6):
            moved = matrix + (shift - np.linalg.eigvalsh(matrix)[0]) * np.eye(4)
            assert normal.positive_definite(arb_mat(moved.tolist()).tolist()) == (shift > 0)
    assert not normal.positive_definite(arb_mat([[1, 1], [1, 1]]).tolist())


COVARIANCE = np.array([[1.5, 0.6], [0.6, 0.9]])
SPREADS = np.array([0.7, 0.5])
SHARED = COVARIANCE - np.diag(SPREADS**2)
PLANE = np.array(list(itertools.product(HERMITE, repeat=2))), np.outer(WEIGHTS, WEIGHTS).ravel()


@pytest.mark.parametrize("ends", [[(0.5, 2), (-1, 0.25)], [(0.5, INF), (-INF, 0.25)]])
@pytest.mark.parametrize("mirrored", [False, True])
def test_parabolas_give_the_expectation_and_the_tangent_plane_of_the_lemma(ends, mirrored):
    tangents, anchor = (0.3, 0.4), np.array([-0.4, 0.7])

    def expectation(mean):
        points, logs = mean + PLANE[0] @ np.linalg.cholesky(SHARED).T, 0
        for window, spread, t, m in zip(ends, SPREADS, tangents, points.T, strict=True):
            (height, slope, _), bend = derivatives(window, spread, t), 0
            if np.isfinite(centre := sum(window) / 2):
                bend = slope / (centre - t) if mirrored else derivatives(window, spread, centre)[2]
            logs = logs + height + slope * (m - t) - bend * (m - t) ** 2 / 2
        return np.log(PLANE[1] @ np.exp(logs))

    given = [*map(balls, ends)], balls(SPREADS), balls(tangents), balls(anchor)
    exponent, gradient = normal.parabolas(arb_mat(COVARIANCE.tolist()), *given, mirrored)
    slopes = [(expectation(anchor + h) - expectation(anchor - h)) / 0.2 for h in 0.1 * np.eye(2)]
    assert [*map(float, [exponent, *gradient])] == pytest.approx(
        [expectation(anchor), *slopes], abs=1e-4
    )


@pytest.mark.parametrize("spread", [0, -0.5, 0.952])
def test_parabolas_need_room_for_their_spreads(spread):
    given = [balls((0, 1))] * 2, balls((spread, 0.72)), balls((0, 0)), balls((0, 0))
    with pytest.raises(Refusal, match="spread"):
        normal.parabolas(arb_mat(COVARIANCE.tolist()), *given)


@pytest.mark.parametrize("bends", [(0, 0), (0.8, 3)])
def test_a_lower_bound_is_just_under_that_of_jensen(bends):
    ends, centres = [(0.5, 2), (-1, 0.25)], np.array([0.6, 0.1])
    given = [*map(balls, ends)], balls(SPREADS), balls(bends), balls(centres)
    height, centre = boxes.lower_bound(arb_mat(COVARIANCE.tolist()), *given)
    narrowed = np.linalg.inv(np.linalg.inv(SHARED) + np.diag(bends))
    for mean in np.array([[0, 0], [1, -0.5], [-1, 1]]):
        gap = np.array([*map(float, centre)]) - mean
        found = float(height) - gap @ np.linalg.solve(COVARIANCE, gap) / 2
        place = mean + SHARED @ np.linalg.solve(COVARIANCE, gap)  # the lemma's best a + eta
        ratio, away = np.linalg.solve(SHARED, narrowed), place - mean
        divergence = np.trace(ratio) - 2 - np.log(np.linalg.det(ratio))
        jensen = -(divergence + away @ np.linalg.solve(SHARED, away)) / 2
        for i, (lo, hi) in enumerate(ends):
            m = place[i] + np.sqrt(narrowed[i, i]) * HERMITE[8:-8]
            m = np.minimum(m, lo + hi - m)  # the mirror image that does not cancel
            jensen += WEIGHTS[8:-8] @ np.log(
                tail((lo - m) / SPREADS[i]) - tail((hi - m) / SPREADS[i])
            )
        assert jensen - 0.35 <= found <= jensen


def test_the_cells_of_a_normal_have_its_chance_and_mean():
    chances, means = np.array([[*map(float, cell)] for cell in boxes._normal_cells()]).T
    assert chances.sum() == pytest.approx(1) and chances @ means == pytest.approx(0)
    assert 0.98 < chances @ means**2 < 1


RHO, ENDS = 0.8, [(0.9, 2.4), (1, 2.5)]
BOX = Range(*np.array(ENDS).T[..., None])
PARABOLAS = Parabolas(fractions(0.99), fractions(0), fractions(0.1))


def entering(starts, margin=None, error=0.0, follows=True, spread=0.44):
    together = Joint(
        np.ones((2, 1, 1)), np.array([[[0]], [[RHO]]]), np.array(starts)[:, None], error
    )
    overlap = None
    if margin is not None:
        overlap = Overlap(
            fractions(spread, spread), fractions(3, 3), fractions(1.3, 1.3), *fractions(margin)
        )
    return boxes.entering(BOX, together, Visit(1, (), PARABOLAS, overlap), follows)


def entries(means):
    before, now = (np.subtract(ends, mean) for ends, mean in zip(ENDS, means, strict=True))
    return tail(now[0]) - tail(now[1]) - rectangle(before, now, RHO)


@pytest.mark.parametrize(
    "starts",
    [
        [[0.0], [0.0]],
        [[0.5], [0.01]],  # the start that is worst for being in the box is best for entering it
        [[-0.5], [-0.01]],
        [[-0.5], [0.01]],
        [[0.3], [0.0]],
        [[-0.3], [-0.4]],
        [[0.3, -0.2], [0.1, -0.02]],
        [[0.02, 0.4], [0.3, 0.01]],
    ],
)
def test_an_entry_into_a_box_holds_from_every_start(starts):
    corners = itertools.product([-1, 0, 1], repeat=len(starts[0]))
    truth = max(entries(np.dot(starts, corner)) for corner in corners)
    for margin in (0, 0.01, 0.05, 0.3, 2):
        assert truth <= entering(starts, margin) <= entering(starts)


def test_an_entry_into_a_box_is_nearly_exact_from_one_start():
    still, inside = [[0.0], [0.0]], tail(1) - tail(2.5)
    assert entering(still, 9) <= 1.1 * entries([0, 0])
    assert inside <= entering(still, 9, follows=False) <= 1.01 * inside


def test_a_box_is_met_from_the_worst_of_every_state_of_the_start():
    assert entering([[0, 0, 0], [0.1, -0.3, 0.2]]) >= tail(0.4) - tail(1.9)


def test_starts_beyond_the_margin_keep_their_share_of_a_bound_above_one():
    """The corner with the highest bound was in the box before. The other nearly surely enters."""
    box, starts = Range([[-3.0]] * 2, [[INF]] * 2), np.array([[[8.0]], [[0.1]]])
    together = Joint(np.ones((2, 1, 1)), np.zeros((2, 1, 1)), starts, 0.0)
    parabolas = Parabolas(fractions(0.99), fractions(-1.5), fractions(0))
    overlap = Overlap(fractions(0.99, 0.99), fractions(0, 0), fractions(8, 0.1), *fractions(0.0025))
    found = boxes.entering(box, together, Visit(1, (), parabolas, overlap), True)
    assert found >= tail(-2.9) * tail(-5)


@pytest.mark.parametrize("margin", [0, 0.05, 0.2, 3])
def test_the_overlap_holds_for_every_start_within_the_margin(margin):
    """The starts go furthest from the lower bound's centre at a vertex of the margin's polytope."""
    starts, pulls = np.array([[0.2, -0.3, 0.05], [0.15, -0.2, 0.0]]), np.array([0.3, -0.08, 0])
    covariance = np.array([[1, RHO], [RHO, 1]])
    given = fractions(0.44, 0.44), fractions(3, 3), fractions(1.3, 1.3)
    together = Joint(np.ones((2, 1, 1)), np.array([[[0]], [[RHO]]]), starts[:, None], 0.0)
    found = boxes._overlap(BOX, together, 1, Overlap(*given, *fractions(margin)), balls(pulls))
    height, centre = boxes.lower_bound(
        arb_mat(covariance.tolist()), [*map(balls, ENDS)], *([*map(arb, v)] for v in given)
    )
    second = min(2, margin / 0.08)  # the cheapest move goes first
    moved = np.array([min(2, (margin - 0.08 * second) / 0.3), second, 2])

    def norms(vectors):
        return np.sqrt((vectors * np.linalg.solve(covariance, vectors)).sum(axis=0))

    distance = norms(np.array([*map(float, centre)]) - starts @ [1, -1, -1]) + norms(starts) @ moved
    assert float(found) == pytest.approx(np.exp(float(height) - distance**2 / 2), rel=1e-6)


def test_a_box_holds_for_every_covariance_within_the_error():
    found = boxes._balls(COVARIANCE, np.array([3.0, 0.5]), 0.01)
    for i, j in np.ndindex(2, 2):
        assert 1 <= found[i, j].rad() / (0.01 * [3, 0.5][i] * [3, 0.5][j]) <= 3
    deviation = 1.001**0.5
    assert entering([[0.0], [0.0]], error=0.001) >= tail(1 / deviation) - tail(2.5 / deviation)


@pytest.mark.parametrize(("margin", "spread"), [(-1e-9, 0.44), (1, 0.4473), (1, 0)])
def test_an_overlap_that_does_not_fit_the_noise_is_refused(margin, spread):
    with pytest.raises(Refusal):
        entering([[0.0], [0.0]], margin, spread=spread)


def test_an_overlap_pairs_each_side_and_step_with_its_own_covariance():
    """Only the first side before and the second side now are narrow, and they are correlated."""
    covariance, lagged = np.array([np.diag([0.7, 1]), np.diag([3, 1.5])]), np.zeros((2, 2, 2))
    lagged[1, 1, 0] = -0.4
    box = Range([[1.5, -30], [-30, 1]], [[2.5, 30], [30, 2]])
    spreads, curvatures = fractions(0.62, 0.9, 1.5, 0.9), fractions(2, 0, 0, 1)
    given = Overlap(spreads, curvatures, fractions(0.5, 0, 0, 0), fractions(0)[0])
    found = boxes._overlap(box, Joint(covariance, lagged, np.zeros((2, 2, 0)), 0.0), 1, given, [])
    first, second = np.array([1.5, 2.5]) / 0.7**0.5, np.array([1, 2]) / 1.5**0.5
    assert 0.7 <= float(found) / rectangle(first, second, -0.4 / 1.05**0.5) <= 1


@pytest.mark.parametrize("starts", [[[0.0], [0.0]], [[0.2], [0.9]]])
@pytest.mark.parametrize("follows", [False, True])
def test_an_error_in_the_moments_can_only_raise_an_entry(starts, follows):
    sharp = entering(starts, 9, follows=follows)
    assert sharp < entering(starts, 9, 1e-6, follows) < 1.01 * sharp


def test_the_vectors_of_a_visit_have_one_entry_for_each_side():
    together = Joint(np.ones((2, 1, 1)), np.zeros((2, 1, 1)), np.zeros((2, 1, 0)), 0.0)
    parabolas = Parabolas(fractions(0.9), fractions(0, 0), fractions(0))
    with pytest.raises(Refusal, match="does not fit"):
        boxes.entering(BOX, together, Visit(1, (), parabolas), False)


@pytest.mark.parametrize("variance", [1 - 1e-6, 1 + 1e-6])
def test_a_wide_start_pays_for_the_error_of_the_slope(variance):
    def bound(variance, error):
        together = Joint(np.full((2, 1, 1), variance), None, np.full((2, 1, 1), 30.0), error)
        return boxes.entering(BOX, together, Visit(1, (), PARABOLAS), False)

    assert bound(1.0, 1e-6) >= bound(variance, 0.0)


def test_a_lower_bound_takes_no_negative_curvature():
    with pytest.raises(Refusal, match="curvature"):
        boxes.lower_bound(arb_mat([[1]]), [balls((0, 1))], *map(balls, [[0.5], [-1e-9], [0]]))
