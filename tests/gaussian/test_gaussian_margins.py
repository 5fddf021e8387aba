"""The margins for rounding in a corridor, with the slack that would hide them taken away.

Either the input makes rounding as bad as it can be, or an enclosure is widened on the side that a
bound must not use, or an error that the code must allow for is put in.
"""

import itertools
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from flint import arb, arb_mat, fmpq
from gaussian_cases import line, plane
from gaussian_oracles import (
    U,
    calls,
    entry,
    exact,
    fractions,
    idle,
    loosen,
    moments_of,
    plant_of,
    sharp_tail,
    tail,
)

from bltl.algebra import doubles, elementary
from bltl.algebra.doubles import Range
from bltl.algebra.noise import Discrete
from bltl.algebra.numbers import precision
from bltl.geometry.intervals import Interval
from bltl.proof.gaussian import normal, polytopes, rounds, sums, walls
from bltl.proof.gaussian.format import Visit
from bltl.proof.gaussian.hazards import Polytope, Round
from bltl.proof.gaussian.laws import GridLaw
from bltl.proof.gaussian.sweep import Joint, Sweep, moments
from bltl.proof.kind import Refusal

INF = np.inf
COIN = Discrete((fmpq(-1), fmpq(3)), (fmpq(3, 4), fmpq(1, 4)))


@pytest.fixture
def coarse(monkeypatch):
    """Interval arithmetic that rounds toward 0 by a hundredth, and away from it as usual."""
    monkeypatch.setattr(doubles, "_SHRINK", 0.99)


# Walls and polytopes


def test_chances_add_up_to_enough_in_coarse_arithmetic(coarse):
    assert walls.total(np.array([0.25, 0.125])) >= 0.375


def test_the_chances_of_two_walls_are_added_upward(monkeypatch):
    monkeypatch.setattr(walls, "passing", lambda threshold, _: np.where(threshold < 5, 0.25, 1e-30))
    found = walls.outside(np.array([[-1.0]]), np.array([[9.0]]), moments_of())
    assert Fraction(found[0, 0]) >= Fraction(0.25) + Fraction(1e-30)


def test_a_sequence_of_boxes_adds_up_to_enough_in_coarse_arithmetic(monkeypatch, coarse):
    monkeypatch.setattr(polytopes, "side_chances", lambda *_: np.array([[0.25], [0.125]]))
    plant, box = plant_of(line(), [(1, 0)]), Polytope(((0, Interval(fmpq(1), fmpq(2))),))
    given = box, np.ones(2, dtype=bool), [Visit(1, fractions(0))]
    assert polytopes.polytope_risk(plant, moments(plant, idle), *given, idle) >= 0.375


@pytest.mark.parametrize("share", [0.5, 1])
def test_an_entry_holds_with_loose_tails(monkeypatch, share):
    loosen(monkeypatch, "normal_tail", share)
    cases = list(itertools.product([-1, 1, 4], [0, 1, 4], [0.1, 0.9]))
    assert (walls.entry(*np.array(cases).T) >= [entry(*case) for case in cases]).all()


def projected(monkeypatch, covariance, starts, weight=1.0):
    """The threshold and the deviation of the sum of the sides, which are all at least 0."""
    seen, size = calls(monkeypatch, walls, "passing"), len(covariance)
    # In this layout numpy adds term by term, which loses the most.
    covariance, starts = (np.asfortranarray([each] * 2) for each in (covariance, starts))
    box, weights = Range(np.zeros((2, size)), INF), np.full((2, size), weight, order="F")
    polytopes._projected(box, Joint(covariance, 0 * covariance, starts, 0.0), weights)
    threshold, deviation = seen[0]
    return Fraction(threshold[0]), Fraction(deviation.hi[0])


def test_a_projection_covers_the_starts_that_rounding_loses(monkeypatch):
    threshold, _ = projected(monkeypatch, np.eye(1), [[1.0] + [2.0**-53] * 1000])
    assert 1 + 1000 * U <= -threshold < 1 + 1e-11


@pytest.mark.parametrize("start", [1.0, -1.0])
def test_a_projection_covers_the_error_of_starts_that_cancel(start):
    """Each start may be off by 0.1, so their difference sways by 0.2: two deviations."""
    covariance, box = np.array([0.005 * np.eye(2)] * 2), Range(np.zeros((2, 2)), np.zeros((2, 2)))
    together = Joint(covariance, 0 * covariance, np.full((2, 2, 1), start), 0.1)
    beyond, _ = polytopes._projected(box, together, np.array([[1.0, -1.0]] * 2))
    assert beyond[0] >= 0.977


def test_a_projection_covers_the_covariances_that_rounding_loses(monkeypatch):
    covariance = np.pad(np.full((100, 100), 2.0**-53), (1, 0))
    covariance[0, 0] = 1
    _, deviation = projected(monkeypatch, covariance, np.zeros((101, 0)))
    assert 1 + 100**2 * U <= deviation**2 < 1 + 1e-10


def test_a_projection_covers_products_that_underflow(monkeypatch):
    tiny = Fraction(1e-170)
    threshold, deviation = projected(monkeypatch, np.eye(1), [[1e-170]], weight=1e-170)
    assert threshold <= -tiny * tiny and deviation >= tiny


def test_a_mirrored_parabola_takes_the_least_curvature_that_its_slope_allows(monkeypatch):
    def vague(*given, sharp=normal.log_window):
        height, slope, bend = sharp(*given)
        return height, slope * arb(1, 0.2), bend

    monkeypatch.setattr(normal, "log_window", vague)
    with precision(128):
        given = [(arb(-2), arb(2))], [arb(1)], [arb(20)], [arb(2000)]
        exponent, _ = normal.parabolas(arb_mat([[1 + 2.0**-20]]), *given, mirrored=True)
        assert exponent.upper() >= (sharp_tail(1998) - sharp_tail(2002)).log()


def test_a_parabola_that_is_its_own_mirror_image_still_gives_a_bound():
    given = [(arb(-1), arb(1))], [arb(0.9)], [arb(0)], [arb(0)]
    exponent, _ = normal.parabolas(arb_mat([[1]]), *given, mirrored=True)
    assert 1 <= exponent.exp() / (1 - 2 * tail(1)) <= 1.01


# Other noise


def assert_generating_function_holds(off=0.0):
    """The coin's values are nodes, so that only rounding and the chords leave any room."""
    grid = GridLaw(COIN, fmpq(1, 1000))
    rates = grid._tables[0]
    some = np.concatenate([rates[1::9], rates[2::9] * (1 - 1e-9), rates[-1:] * 1e9])
    some = np.concatenate([some, -some])
    with precision(200):
        for given, found in zip(some.tolist(), grid.log_mgf(some).tolist(), strict=True):
            t = arb(given) * (1 + arb(off))
            assert (((-t).exp() * 3 + (3 * t).exp()) / 4).log() <= found


def test_the_generating_function_allows_for_an_argument_that_was_rounded():
    assert_generating_function_holds(off=2.0**-50)


def test_the_generating_function_allows_for_a_sum_that_loses_a_place_at_each_node(monkeypatch):
    sharp = elementary.exp
    monkeypatch.setattr(elementary, "exp", lambda x: sharp(x) * (1 - 1024 * float(U)))
    assert_generating_function_holds()


@pytest.mark.parametrize("name", ["exp", "log"])
def test_the_generating_function_holds_with_loose_functions(monkeypatch, name):
    loosen(monkeypatch, name, 0.5)
    assert_generating_function_holds()


def test_the_generating_function_holds_in_coarse_arithmetic(coarse):
    assert_generating_function_holds()


def test_the_generating_function_holds_with_loose_nodes(monkeypatch):
    nodes = np.linspace(-1, 3, 1025)
    monkeypatch.setattr(GridLaw, "nodes", Range(nodes - 0.5, nodes))
    assert_generating_function_holds()


def test_a_line_covers_the_chances_that_rounding_loses(monkeypatch):
    """It has made no moves, so the allowance for them can go."""
    monkeypatch.setattr(elementary, "exp", lambda x: Range.of(np.zeros(x.shape)))
    found = sums.Line(1.0)
    found.chances = np.array([2.0**-54] * 200 + [0.5])
    assert Fraction(1, 2) + 100 * U <= found.tail(1, -1) < 0.5 + 1e-12


def test_a_line_covers_the_nodes_that_rounding_loses_in_one_cell():
    grid, found = GridLaw(COIN, fmpq(1, 1000)), sums.Line(1.0)
    grid.nodes, grid.chances = Range.of(np.zeros(1025)), np.array([0.5] + [2.0**-54] * 1024)
    found.add(grid, 1)
    assert Fraction(1, 2) + 512 * U <= exact(found.chances).sum() < 0.5 + 1e-11


def test_a_line_allows_for_its_moves_with_a_loose_exponential(monkeypatch):
    """The lemma with the best d, for a line with half of its chance at 0 and half at 2."""
    loosen(monkeypatch, "exp", 1)
    found = sums.Line(2.0)
    found.chances, found.squares = np.array([0.5, 0.5]), Range.of(4.0)
    d = np.linspace(0.01, 9, 900)
    best = (np.where(d < 2, 0.5, 1) / -np.expm1(-(d**2) / 2)).min()
    assert found.tail(1, 2) >= best


def test_a_convolution_pays_for_clipping_each_normal_term(monkeypatch):
    """The start, two steps and the draw of the step itself make four terms."""
    monkeypatch.setattr(sums, "_TRIMMED", 0.0)
    problem = line("min(x, 9) + w", initial="x ~ normal(std = 1)", steps=2)
    sweep = Sweep(plant_of(problem, [(1, 1, 0)], ranges=[[(-1, 1)]]), [0], idle)
    far = np.array([[INF, INF, INF], [INF, INF, 999]])
    found, _ = sums.convolved(sweep, far, sums.deviations(sweep)[:, 0], 1e12)
    assert found[1, 2] == pytest.approx(4 * 2e-25, rel=1e-3, abs=0)


def test_a_convolution_pays_for_what_its_line_has_trimmed(monkeypatch):
    monkeypatch.setattr(sums, "_TRIMMED", 0.01)
    sweep = Sweep(plant_of(line(noise="uniform(-1, 1)"), [(1, 0)]), [0], idle)
    far = np.array([[INF, INF], [INF, 9]])
    assert sums.convolved(sweep, far, sums.deviations(sweep)[:, 0], 1e9)[0][1, 1] >= 0.01


# Round sets


@pytest.mark.parametrize("size", [1, 3, 100, 1000, 4000, 12000])
def test_the_noise_that_straightens_the_axes_is_almost_never_longer(size):
    with precision(200):
        chance = (arb(rounds._most_squares(size)) / 2).gamma_upper(arb(size) / 2, regularized=1)
    assert chance < 1e-300


def view(monkeypatch, covariance):
    size = len(covariance)
    monkeypatch.setattr(rounds, "joint", lambda *_: Joint(covariance[None], None, None, 0.0))
    ones, sweep = np.ones(size), SimpleNamespace(outputs=range(size))
    return rounds._View(
        sweep, ones, np.array([True]), Range.of(ones), Range.of(0 * ones[None]), True
    )


@pytest.mark.parametrize("fault", ["stretched", "turned"])
def test_axes_with_an_error_spread_over_all_entries_are_refused_or_allowed_for(monkeypatch, fault):
    """Each row of such an error is a tenth of its norm."""
    size, accepted = 100, 0
    for error in np.geomspace(1e-12, 1e-8, 14):
        spread, values = np.full((size, size), error / size), np.full(size, 1 / size)
        axes = np.eye(size) + spread * (fault == "stretched")
        covariance = np.diag(values) + spread * (fault == "turned")
        monkeypatch.setattr(np.linalg, "eigh", lambda _, v=values, a=axes: (v[None], a[None]))
        try:
            found = view(monkeypatch, covariance)
        except Refusal:
            continue
        accepted += 1
        assert np.linalg.norm(axes, 2) <= found.stretch.hi
        added = np.diag(found.variances[0]) - axes.T @ covariance @ axes
        assert np.linalg.eigvalsh(added).min() >= 0
    assert accepted


def test_many_axes_allow_for_the_rounding_of_their_own_check(monkeypatch):
    """Two products of matrices of size d can be off by 2 d^2 u of the trace."""
    found = view(monkeypatch, np.eye(256) / 256)
    assert (found.variances - 1 / 256 >= 2 * 256**2 * float(U)).all()


def test_the_chance_of_too_long_a_noise_is_added_upward(monkeypatch):
    monkeypatch.setattr(rounds, "squares_tail", lambda *_: 0.25)
    (found,) = view(monkeypatch, np.eye(2)).chance(np.ones(1), True)
    assert Fraction(found) >= Fraction(0.25) + Fraction(1e-300)


def test_a_sum_of_squares_holds_with_a_loose_exponential(monkeypatch):
    loosen(monkeypatch, "exp", 1)
    found = rounds.squares_tail(np.ones((1, 2)), np.zeros((1, 2)), np.array([9.0]), True, False)
    assert found >= np.exp(-9 / 2)


BALL = Round((fmpq(1), fmpq(1)), (0, 1), 2, False, True)


@pytest.mark.parametrize("half", [1, 3, 5, 7])
def test_the_proxy_of_a_uniform_draw_is_at_least_its_variance(monkeypatch, half):
    problem = plane("true", "w", f"uniform(-{half}, {half})")
    plant, seen = plant_of(problem, [*np.eye(2, 3), (0, 0, 9)]), calls(monkeypatch, rounds, "joint")
    rounds.round_chances(plant, moments(plant, idle), BALL, np.array([False, True]), idle)
    assert exact(seen[-1][1]).max() >= Fraction(half**2, 3)


def test_a_limit_that_may_be_random_pays_for_its_cut():
    problem = plane("true", "[w[1]/100, w[2]/100, w[3]]", size=3)
    plant = plant_of(problem, [*np.eye(2, 4), (0, 0, 1, 2)])
    found = moments(plant, idle)
    vague = replace(found, variance=Range(0 * found.variance.lo, found.variance.hi))
    assert rounds.round_chances(plant, vague, BALL, np.array([False, True]), idle) >= tail(2)


# The plant


def test_a_disturbance_whose_end_is_no_double_is_within_its_push():
    plant = plant_of(line("d", more="disturbance d in [-1/3, 1/3]"), [(1, 0)])
    assert Fraction(plant.pushes[0, -1]) >= Fraction(1, 3)


@pytest.mark.parametrize(
    ("update", "ranges"), [("x[2]", ()), ("abs(5 * abs(x[2]))", [[(1e-151, 1e-150)]])]
)
def test_the_rounding_of_a_huge_weight_on_a_tiny_state_is_a_push(update, ranges):
    problem = plane("true", f"[1e30/3 * ({update}), 0]")
    plant = plant_of(problem, [(1, 0, 0)], size=1e-150, ranges=ranges)
    weight = Fraction(10**30, 3)
    assert plant.pushes[1, 0] >= abs(weight - Fraction(float(weight))) * Fraction(1e-150)
