"""Round sets, against the laws of sums of squares and the lemma "Squares" by quadrature."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq
from gaussian_cases import plane
from gaussian_oracles import density, idle, nodes, plant_of, tail
from scipy import special

from bltl.algebra.doubles import Range
from bltl.proof.gaussian import rounds
from bltl.proof.gaussian.hazards import Round
from bltl.proof.gaussian.sweep import Sweep, moments
from bltl.proof.kind import Refusal


def inversion(variances, means, rate):
    """The integral of the lemma, from the characteristic function itself."""
    logs, weights = nodes(*range(-24, 50, 6))
    u = np.exp(logs)[:, None]
    rest = 1 - 2j * u * variances
    sizes = np.abs(rest**-0.5 * np.exp(1j * u * means**2 / rest)).prod(axis=1)
    return weights @ (sizes * u[:, 0] / np.hypot(u[:, 0], rate)) / np.pi


def lemma(variances, means, level, upper, normal=True):
    """At the rate that is best for Chernoff's bound."""
    pole = 0.5 / variances.max()
    rates = pole * (
        special.expit(np.linspace(-9, 12, 4000)) if upper else -np.geomspace(1e-4, 1e5, 4000)
    )
    rest = 1 - 2 * rates[:, None] * variances
    logs = (rates[:, None] * means**2 / rest - np.log(rest) / 2).sum(axis=1) - rates * level
    best = logs.argmin()
    factor = inversion(variances / rest[best], means / rest[best], rates[best]) if normal else 1
    return np.exp(logs[best]) * min(factor, 1)


@pytest.mark.parametrize(
    ("variances", "means"),
    [
        ([0.3], [0]),
        ([5], [7]),
        ([3, 0.01], [0.5, 2]),
        ([0.2, 0.1, 0.3], [0, 0.4, 0]),
        ([4, 1e-9], [0, 0]),
    ],
)
@pytest.mark.parametrize("rate", [1e-3, 0.4, 30])
def test_the_inversion_integral_holds_for_all_laws_in_its_ranges(variances, means, rate):
    v, m = np.array([variances], dtype=float), np.array([means], dtype=float)
    found = rounds._inversion(Range.of(v), Range.of(m), np.array([rate])).hi[0]
    truth = inversion(v, m, rate)
    assert truth <= found and (rate != 0.4 or found <= 1.1 * truth)
    vague = rounds._inversion(Range(v, 3 * v), Range(m, 2 * m), np.array([rate])).hi[0]
    assert vague >= max(inversion(share * v, m, rate) for share in (1, 2, 3))


@pytest.mark.parametrize(("level", "upper"), [(30, True), (90, True), (1.5, False), (0.3, False)])
@pytest.mark.parametrize("normal", [True, False])
def test_unequal_squares_get_the_bound_of_the_lemma(level, upper, normal):
    variances, means = np.array([3, 0.5, 0.1]), np.array([0.5, -2, 1])
    found = rounds.squares_tail(variances[None], means[None], np.array([level]), upper, normal)[0]
    assert (
        0.998
        <= found / lemma(variances, means, level, upper, normal)
        <= (1.08 if normal else 1.001)
    )


def test_a_level_on_the_likely_side_of_the_mean_is_likely():
    variances, means = np.ones((3, 2)), np.zeros((3, 2))
    for levels, upper in [(np.array([0, 0.1, 1.9]), True), (np.array([2.1, 9, np.inf]), False)]:
        truth = np.exp(-levels / 2) if upper else -np.expm1(-levels / 2)
        assert (rounds.squares_tail(variances, means, levels, upper, True) >= truth).all()


@pytest.mark.parametrize("scale", [1, -1, 2**40])
def test_a_sum_of_ranges_covers_the_terms_that_rounding_loses(scale):
    # In this layout numpy adds term by term, which loses the most.
    parts = np.asfortranarray([[1.0] + [2.0**-53] * 200] * 2) * scale
    found = rounds._total(Range(parts, parts))[0]
    assert float(found.lo) <= scale * (1 + Fraction(200, 2**53)) <= float(found.hi)
    assert found.width() < 1e-12 * abs(scale)


def chance(problem, rows, weights, outside, squared=False, **working):
    """At step 1. The last row is the limit."""
    plant = plant_of(problem, rows, **working)
    hazard = Round(
        tuple(fmpq(1) * w for w in weights),
        tuple(range(len(weights))),
        len(weights),
        squared,
        outside,
    )
    return rounds.round_chances(plant, moments(plant, idle), hazard, np.array([False, True]), idle)[
        0
    ]


TILTED = plane("true", "[w[1] + 0.5*w[2] + 2, 0.25*w[1] - w[2] - 1, w[2] + 0.5*w[3] + 0.5]", size=3)


@pytest.mark.parametrize(
    ("radius", "outside", "squared"),
    [(14, True, False), (14, True, True), (1.5, False, False), (1.5, False, True)],
)
def test_shared_noise_is_turned_into_independent_axes(radius, outside, squared):
    roots = np.array([2, 1, 3])
    mixing = roots[:, None] * np.array([[1, 0.5, 0], [0.25, -1, 0], [0, 1, 0.5]])
    axes, sizes, _ = np.linalg.svd(mixing)
    truth = lemma(sizes**2, axes.T @ (roots * [2, -1, 0.5]), radius**2, outside)
    rows = [*np.eye(3, 4), (0, 0, 0, radius**2 if squared else radius)]
    assert 0.998 * truth <= chance(TILTED, rows, (4, 1, 9), outside, squared) <= 1.08 * truth


@pytest.mark.parametrize(("radius", "outside", "moved"), [(9, True, 8.25), (2, False, 2.75)])
def test_pushes_on_the_bases_and_on_the_limit_move_the_radius(radius, outside, moved):
    problem = plane(
        "true",
        "[w[1] + 3 + d + x[1], w[2]/2 + 2, d]",
        initial="x[1] in [-0.25, 0.25] and x[2] == 0 and x[3] == 0",
        more="disturbance d in [-0.25, 0.25]",
        size=3,
    )
    found = chance(problem, [*np.eye(2, 4), (0, 0, 1, radius)], (1, 4), outside)
    assert 0.998 <= found / lemma(np.ones(2), np.array([3, 4]), moved**2, outside) <= 1.08


@pytest.mark.parametrize(("middle", "outside", "level"), [(0, True, 6), (9, False, 4)])
def test_a_random_limit_pays_for_its_cut(middle, outside, level):
    problem = plane("true", f"[w[1]/100 + {middle}, w[2]/100, 2*w[3]]", size=3)
    found = chance(problem, [*np.eye(2, 4), (0, 0, 1, level)], (1, 1), outside)
    truth = tail(abs(level - middle) / 2)
    assert truth <= found <= 4.7 * truth
    assert (
        chance(problem, np.array([*np.eye(2, 4), (0, 0, 1, level)]) / 8, (1, 1), outside) >= truth
    )
    problem = plane("true", f"[w[1] + {middle}, w[2], w[3]/2]", size=3)
    z, weights = nodes(-8, 8)
    inside = special.chndtr((level + z / 2) ** 2, 2, middle**2)
    truth = weights @ (density(z) * (1 - inside if outside else inside))
    assert truth <= chance(problem, [*np.eye(2, 4), (0, 0, 1, level)], (1, 1), outside) <= 0.1


def test_a_radius_that_is_not_positive_is_always_passed():
    for level, squared in itertools.product((0, -9), (False, True)):
        assert chance(plane("true"), [*np.eye(2, 3), (0, 0, level)], (1, 1), True, squared) == 1


def test_bounded_draws_count_as_normal_ones_only_outside_a_ball_and_only_for_chernoff():
    problem = plane("true", "w + 1", "uniform(-3, 3)", size=8)
    rows = [*np.eye(8, 9), (0,) * 8 + (10,)]
    truth = lemma(np.full(8, 3.0), np.ones(8), 100, True, normal=False)
    assert chance(problem, rows, (1,) * 8, True) == pytest.approx(truth, rel=2e-3)
    rare = plane("true", "9*w", "bernoulli(0.01)")
    assert chance(rare, [*np.eye(2, 3), (0, 0, 0.001)], (1, 1), False) >= 0.99**2


@pytest.mark.parametrize("update", ["[w[1]/100, 6*v - 3]", "[3*w[1], v/100]"])
def test_bounded_draws_of_every_law_count_toward_the_norm(update):
    problem = plane("true", update, "uniform(-1, 1)", more="noise v ~ bernoulli(0.5)")
    assert chance(problem, [*np.eye(2, 3), (0, 0, 2)], (1, 1), True) >= 1 / 3


def test_one_unbounded_draw_is_enough_to_count_them_all_at_their_worst():
    problem = plane(
        "true", "[w[1]/100, v]", "uniform(-1, 1)", more="noise v ~ exponential(rate = 1)"
    )
    assert chance(problem, [*np.eye(2, 3), (0, 0, 5)], (1, 1), True) >= np.exp(-5)


@pytest.mark.parametrize(
    ("radius", "outside", "met"),
    [(9.99, True, 1), (10.01, True, 0), (5.01, False, 1), (4.99, False, 0)],
)
def test_with_no_noise_a_ball_is_met_or_not(radius, outside, met):
    problem = plane("true", "[3*d, 2*d]", more="disturbance d in [1, 2]")
    assert chance(problem, [*np.eye(2, 3), (0, 0, radius)], (1, 4), outside) == met


def view(error=0.0, far=1e3, steps=(False, True)):
    sweep = Sweep(plant_of(plane("true", "[3*w[1], 4*w[1]]"), np.eye(2, 3)), [0, 1], idle)
    sweep.error, centre = error, Range.of(np.array([[6.0, -8.0]] * sum(steps)) * far)
    return rounds._View(
        sweep, sweep.variances, np.array(steps), Range.of(np.full(2, 2.0)), centre, True
    )


@pytest.mark.parametrize("error", [0, 1e-4])
def test_the_axes_allow_for_the_error_of_the_covariance(error):
    """The covariance has the eigenvalues 0 and 100, each known to within `error` times 100."""
    found, off = view(error), 100 * max(error, 2.0**-52)
    added = (found.variances[0] - [0, 100]).max() + off
    assert (found.variances[0] - [0, 100] >= off).all() and added < 1e-9 + 6 * off
    assert np.sqrt(added * (2 * 2 + 2800)) <= found.blur.hi[0] <= 0.01 + np.sqrt(30_000 * off)
    assert found.stretch.lo < 1 - 1e-15 and 1 + 1e-15 < found.stretch.hi < 1 + 1e-9


@pytest.mark.parametrize(
    ("radius", "outside", "moved"), [(10, True, 8.1), (1, False, 2.2), (0.5, True, 0)]
)
def test_blur_and_stretch_move_the_radius_toward_more_risk(radius, outside, moved):
    found = view()
    found.variances, found.means = np.ones((1, 2)), np.array([[3.0, 4.0]])
    found.blur, found.stretch = Range([0.5], [1.0]), Range(0.92, 1.1)
    truth = lemma(np.ones(2), np.array([3, 4]), moved**2, outside) if moved else 1
    assert 0.998 <= found.chance(np.array([radius]), outside)[0] / truth <= 1.08


@pytest.mark.parametrize("fault", ["stretched", "turned"])
def test_axes_that_the_library_gets_wrong_are_refused(monkeypatch, fault):
    def eigh(matrices, true=np.linalg.eigh):
        values, vectors = true(matrices)
        if fault == "stretched":
            vectors[-1] *= [1 + 1e-9, 1]
        else:
            vectors[-1] = vectors[-1] @ [[1, 1e-9], [-1e-9, 1]]
        return values, vectors

    monkeypatch.setattr(np.linalg, "eigh", eigh)
    with pytest.raises(Refusal, match="axes"):
        view(steps=(True, True))


@pytest.mark.parametrize("weight", [fmpq(10**62), fmpq(1, 10**62)])
def test_a_weight_beyond_the_bounds_on_underflow_is_refused(weight):
    with pytest.raises(Refusal, match="round set"):
        chance(plane("true"), [*np.eye(2, 3), (0, 0, 1)], (1, weight), True)


def test_turning_a_distant_centre_blurs_it_by_its_rounding():
    assert view(far=1e17).blur.hi[0] >= 2e18 * 2.0**-48


def test_a_chance_that_underflows_stays_positive():
    assert view(far=0).chance(np.array([1e6]), True)[0] > 0


def test_each_step_has_its_own_axes():
    problem = plane("true", "[x[2]*3 + w[1], 2*w[2], w[3], 1e-9*w[4]]", steps=3, size=4)
    plant = plant_of(problem, [*np.eye(4, 5), (0, 0, 0, 0, 15)])
    hazard, steps = Round((fmpq(1),) * 4, (0, 1, 2, 3), 4, False, True), np.arange(4) > 0
    found = rounds.round_chances(plant, moments(plant, idle), hazard, steps, idle)
    truths = [lemma(np.array([first, 4.0, 1]), np.zeros(3), 225, True) for first in (1, 37, 37)]
    assert (found / truths >= 0.998).all() and (found / truths <= 1.2).all()
