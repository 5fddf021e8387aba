"""Noise that is not normal, against lists of all the outcomes of discrete draws."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, fmpq
from gaussian_cases import line, plane
from gaussian_oracles import exact, idle, plant_of, tail

from bltl.algebra.doubles import Range
from bltl.algebra.noise import Discrete, Exponential, Laplace, Uniform
from bltl.algebra.numbers import precision, rational
from bltl.proof.gaussian import sums
from bltl.proof.gaussian.laws import GridLaw, grid_law
from bltl.proof.gaussian.sweep import Sweep
from bltl.proof.kind import Refusal

RARITY = fmpq(1, 1000)
VALUES, CHANCES = (fmpq(-1, 3), fmpq(1, 7), fmpq(5, 3)), (fmpq(1, 3), fmpq(3, 5), fmpq(1, 15))
SKEWED = Discrete(VALUES, CHANCES)
COIN = Discrete((fmpq(-1), fmpq(3)), (fmpq(3, 4), fmpq(1, 4)))


def test_each_node_has_at_least_its_share_of_the_values_beside_it():
    grid, truth = GridLaw(SKEWED, RARITY), [fmpq(0)] * 1026
    for value, chance in zip(VALUES, CHANCES, strict=True):
        place = (value - VALUES[0]) * 512
        truth[int(place.floor())] += chance * (1 - place + place.floor())
        truth[int(place.floor()) + 1] += chance * (place - place.floor())
    assert all(
        0 <= rational(c) - t < fmpq(1, 10**15)
        for c, t in zip(grid.chances, truth[:-1], strict=True)
    )
    centre = rational(grid.centre)
    for node in (0, 1, 300, 1024):
        lo, hi = (rational(float(end[node])) for end in (grid.nodes.lo, grid.nodes.hi))
        assert lo <= VALUES[0] + fmpq(node, 512) - centre <= hi < lo + fmpq(1, 10**14)


@pytest.mark.parametrize("denominator", [3, 7, 10, 11])
@pytest.mark.parametrize("least", [-1, -9])
def test_the_reach_of_a_draw_is_rounded_up(denominator, least):
    lo, hi = fmpq(least, denominator), fmpq(least + 10, denominator)
    grid = GridLaw(Discrete((lo, hi), (fmpq(1, 2), fmpq(1, 2))), RARITY)
    assert rational(grid.centre) + rational(grid.rise) >= hi
    assert rational(grid.centre) - rational(grid.fall) <= lo
    # A fair coin has the largest variance for its range, and a variance is the least proxy.
    assert (hi - lo) ** 2 / 4 <= rational(grid.proxy) <= (hi - lo) ** 2 / 3
    assert (
        (hi - lo) ** 2 / 12
        <= rational(GridLaw(Uniform(lo, hi), RARITY).proxy)
        <= (hi - lo) ** 2 / 11
    )


def test_an_unbounded_draw_has_no_proxy_and_pays_for_each_cut():
    assert GridLaw(Exponential(fmpq(1)), RARITY).proxy is None
    grid = GridLaw(Laplace(fmpq(0), fmpq(1)), RARITY)
    with precision(200):
        assert grid.beyond >= (arb(grid.lo).exp() + arb(-grid.hi).exp()) / 2
    for rarity in (fmpq(0), fmpq(1, 2), fmpq(3, 4), fmpq(-1)):
        with pytest.raises(Refusal):
            GridLaw(Laplace(fmpq(0), fmpq(1)), rarity)


def test_the_generating_function_is_bounded_at_between_and_beyond_its_table():
    """The coin's values are nodes, so that only rounding and the chords leave any room."""
    grid = grid_law(COIN, RARITY)
    rates = grid._tables[0]
    some = np.concatenate([rates[1::9], rates[1::9] * 1.03, rates[-1] * np.array([1, 1.5, 1e9])])
    some = np.concatenate([some, -some, [0, 1e-9]])
    with precision(200):
        for t, found in zip(some.tolist(), grid.log_mgf(some).tolist(), strict=True):
            truth = (((-arb(t)).exp() * 3 + (3 * arb(t)).exp()) / 4).log()
            assert truth <= found <= truth * 1.002 + 1e-6


def outcomes(weights):
    """The values and chances of a weighted sum of coins."""
    flips = np.array(list(itertools.product((-1, 3), repeat=len(weights))))
    return flips @ np.array(weights), np.where(flips > 0, 0.25, 0.75).prod(axis=1)


@pytest.mark.parametrize("spacing", [0.003, 0.07, 0.9])
@pytest.mark.parametrize("weights", [(1, -0.37, 0.61), (-0.83,), (0.5, 0.5, -0.25, 1e-5, -2e-5)])
def test_a_line_bounds_each_tail_at_each_atom(spacing, weights):
    found, (values, chances) = sums.Line(spacing), outcomes(weights)
    for weight in weights:
        found.add(grid_law(COIN, RARITY), weight)
    for sign, value in itertools.product((1, -1), np.unique(values.round(3))[[0, 1, -2, -1]]):
        atom = values[np.abs(values - value).argmin()]
        bound = found.tail(sign, sign * atom)
        assert chances[sign * values >= sign * atom].sum() <= bound
        assert bound <= 1.001 * chances[sign * values >= sign * atom - 9 * spacing - 0.08].sum()


def test_a_line_keeps_the_mean_and_all_the_chance():
    found = sums.Line(0.07)
    for weight in (1, -0.37, 0.61):
        found.add(grid_law(SKEWED, RARITY), weight)
    assert 1 <= exact(found.chances).sum() <= 1 + 1e-9
    assert found.chances @ (found.first + np.arange(len(found.chances))) == pytest.approx(
        0, abs=1e-9
    )
    ranges = [Fraction(w) * 2 / 1024 for w in (1, -0.37, 0.61)] + [Fraction(0.07)] * 3
    assert 1 <= Fraction(float(found.squares.hi)) / sum(h * h for h in ranges) <= 1 + 1e-9


@pytest.mark.parametrize("sign", [1, -1])
def test_a_line_allows_for_the_moves_by_azuma_and_hoeffding(sign):
    """The lemma with the best d, for a line that has only the moves to allow for."""
    found = sums.Line(0.25)
    found.first, found.chances = -30, np.diff(-tail(np.arange(-30.5, 31) / 6))
    found.squares, found.shift, found.lost = Range(0.1, 0.36), Range(0.0, 0.3), Range(0.0, 1e-3)
    d = np.linspace(0.01, 3, 3000)
    for threshold in (1.0, 2.1, 3.3):
        nodes = np.arange(-30, 31) * 0.25 >= (threshold - 0.3 - d)[:, None]
        best = ((nodes @ found.chances + 1e-3) / -np.expm1(-2 * d**2 / 0.36)).min()
        assert best <= found.tail(sign, threshold) <= 1.35 * best


def test_what_a_line_trims_or_cannot_place_counts_as_a_failure():
    rare = grid_law(Discrete((fmpq(0), fmpq(1)), (1 - fmpq(9, 10**25), fmpq(9, 10**25))), RARITY)
    for sign in (1, -1):
        found = sums.Line(0.01)
        for _ in range(5):
            found.add(rare, sign)
        assert found.tail(sign, 0.9) >= 4.4e-24
        for spacing in (1e-9, 1e3):  # too fine for the draw, and too coarse
            found = sums.Line(spacing)
            found.add(grid_law(COIN, RARITY), sign)
            assert found.tail(sign, 3) >= 0.25


def test_a_line_pays_for_trimming_both_its_ends():
    rare, found = fmpq(9, 10**25), sums.Line(0.01)
    found.add(
        GridLaw(Discrete((fmpq(-1), fmpq(0), fmpq(1)), (rare, 1 - 2 * rare, rare)), RARITY), 1
    )
    assert len(found.chances) < 9 and found.lost.hi >= 1.8e-24


@pytest.mark.parametrize("last", [0.001, 10])
def test_terms_too_small_to_place_add_up_whatever_follows_them(last):
    found = sums.Line(1.0)
    for weight in [0.001] * 9 + [last]:
        found.add(grid_law(COIN, RARITY), weight)
    assert found.shift.hi >= 9 * 0.003


COINS = "discrete(values = [-1, 3], probs = [0.75, 0.25])"
MODELS = {
    "steady": (
        line("-0.5*x + w + v", "true", COINS, f"x ~ {COINS}", 3, "noise v ~ normal(std = 0.5)"),
        (),
        [-0.5] * 3,
    ),
    "varying": (
        line(
            "[-0.5, 1, 0.25][step + 1]*x + w + v",
            "true",
            COINS,
            f"x ~ {COINS}",
            3,
            "noise v ~ normal(std = 0.5)",
        ),
        [[(-99, 99)]],
        [-0.5, 1, 0.25],
    ),
}


def swept(name):
    """The sweep of x, and by step the values and chances of its coins and its normal variance."""
    problem, ranges, poles = MODELS[name]
    weights, laws = np.ones(1), []
    for pole in [*poles, 0]:
        laws.append((*outcomes(weights), 0.25 * weights[1:] @ weights[1:]))
        weights = np.append(weights * pole, 1)
    return Sweep(plant_of(problem, [(1, 0)], ranges=ranges, rarity=1e-3), [0], idle), laws


THRESHOLDS = np.array([[np.inf, 3.5, 3.0, 3.25], [2.5, 4.5, np.inf, 5.5]])


@pytest.mark.parametrize("name", MODELS)
def test_chernoff_is_at_least_its_value_at_the_best_rate_and_near_it(name):
    (sweep, laws), rates = swept(name), np.geomspace(0.01, 30, 2000)[:, None]
    variances = np.array([[variance] for _, _, variance in laws])
    found = sums.chernoff(sweep, THRESHOLDS[..., None], variances, sums.deviations(sweep))
    for (side, step), threshold in np.ndenumerate(THRESHOLDS):
        values, chances, variance = laws[step]
        logs = np.log(np.exp(rates * values * (2 * side - 1)) @ chances)[:, None]
        best = np.exp((logs + rates**2 * variance / 2 - rates * threshold).min())
        assert best <= found[side, step, 0] <= best**0.75  # one ladder of rates serves all steps


@pytest.mark.parametrize("name", MODELS)
def test_a_convolution_is_just_above_each_tail(name):
    sweep, laws = swept(name)
    deviations = sums.deviations(sweep)[:, 0]
    found, _ = sums.convolved(sweep, THRESHOLDS, deviations, 1e12)
    cut_short, _ = sums.convolved(sweep, THRESHOLDS, deviations, 1e3)
    for (side, step), threshold in np.ndenumerate(THRESHOLDS):
        values, chances, variance = laws[step]
        truth = chances @ tail((threshold - values * (2 * side - 1)) / (variance**0.5 + 1e-99))
        assert truth <= min(found[side, step], cut_short[side, step])
        assert found[side, step] <= 1.6 * truth or threshold == np.inf


@pytest.mark.parametrize("sign", [1, -1])
def test_the_width_of_a_uniform_draw_scales_its_tails(sign):
    sweep = Sweep(plant_of(line("w", noise="uniform(-4, 4)"), [(sign, 0)]), [0], idle)
    thresholds, deviations = np.array([[np.inf, 3.0]] * 2), sums.deviations(sweep)
    assert sums.convolved(sweep, thresholds, deviations[:, 0], 1e9)[0][:, 1] == pytest.approx(
        0.129, abs=0.004
    )
    rates = np.linspace(0.01, 9, 900)
    best = (np.sinh(4 * rates) / (4 * rates) * np.exp(-3 * rates)).min()
    found = sums.chernoff(sweep, thresholds[..., None], np.zeros((2, 1)), deviations)[:, 1]
    assert (best <= found).all() and (found <= 1.05 * best).all()


@pytest.mark.parametrize("step", [0, 1])
def test_every_draw_of_every_law_is_in_the_sum(step):
    """Two coins and a uniform draw, which come from the start or else from the step."""
    initial = f"x[1] ~ {COINS} and x[2] ~ {COINS} and x[3] ~ uniform(-1, 1)"
    more = "noise v ~ uniform(-1, 1)"
    problem = plane("true", "[w[1], w[2], v]", COINS, initial, more=more, size=3)
    sweep = Sweep(plant_of(problem, [(1, 1, 1, 0)]), [0], idle)
    thresholds, deviations = np.full((2, 2), np.inf), sums.deviations(sweep)
    thresholds[1, step], truth = 6.5, 1 / 4**3
    found, _ = sums.convolved(sweep, thresholds, deviations[:, 0], 1e9)
    assert truth <= found[1, step] <= 1.3 * truth
    found = sums.chernoff(sweep, thresholds[..., None], np.zeros((2, 1)), deviations)
    assert truth <= found[1, step, 0] <= 4 * truth


def test_a_convolution_pays_for_clipping_its_normal_part():
    sweep, _ = swept("steady")
    far = np.array([[np.inf] * 4, [np.inf, 4, np.inf, 99]])
    assert sums.convolved(sweep, far, sums.deviations(sweep)[:, 0], 1e12)[0][1, 3] >= 8e-25


@pytest.mark.parametrize("name", MODELS)
def test_outputs_in_one_sweep_keep_their_own_generating_functions(name):
    problem, ranges, _ = MODELS[name]
    plant = plant_of(problem, [(0.125, 0), (1, 0)], ranges=ranges, rarity=1e-3)
    sweep, (_, laws) = Sweep(plant, [0, 1], idle), swept(name)
    scales, variances = np.array([0.125, 1]), np.array([[each[2]] for each in laws])
    given = THRESHOLDS[..., None] * scales, variances * scales**2, sums.deviations(sweep)
    found = sums.chernoff(sweep, *given)
    assert found[..., 0] == pytest.approx(found[..., 1])


def test_chernoff_allows_for_the_error_of_its_sums():
    sweep = Sweep(plant_of(line("w", noise="uniform(-4, 4)"), [(1, 0)]), [0], idle)
    sweep.error, rates = 0.1, np.linspace(0.01, 9, 900)
    found = sums.chernoff(sweep, np.full((2, 2, 1), 3.0), np.zeros((2, 1)), sums.deviations(sweep))
    assert found[1, 1] >= ((np.sinh(4 * rates) / (4 * rates)) ** 1.1 * np.exp(-3 * rates)).min()


@pytest.mark.parametrize("rows", [1, 2], ids=["steady", "varying"])
def test_a_convolution_counts_the_draw_of_the_step_itself(rows):
    problem = line("min(x, 9)", noise="uniform(-4, 4)")
    plant = plant_of(problem, [(1, 1, 0)], ranges=[[(-1, 1)]] * rows)
    sweep = Sweep(plant, [0], idle)
    found, _ = sums.convolved(sweep, np.full((2, 2), 3.0), sums.deviations(sweep)[:, 0], 1e9)
    assert found == pytest.approx(0.129, abs=0.004)


@pytest.mark.parametrize("spacing", [10, 2900, 1e5, 1e6])
def test_a_line_allows_for_a_weight_that_is_a_little_off(spacing):
    found = sums.Line(spacing)
    found.add(grid_law(COIN, RARITY), -1000)
    assert found.shift.hi >= 3000 * (2.0**-40 + (len(found.chances) == 1))
