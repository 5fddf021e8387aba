"""Every family of noise against scipy, and against itself far out in its tails."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from flint import arb, fmpq
from scipy import integrate, stats

from bltl.algebra import noise
from bltl.algebra.numbers import rational as q

CONTINUOUS = [
    (noise.Normal(q("0.5"), q("2.25")), stats.norm(0.5, 1.5)),
    (noise.TruncatedNormal(q(1), q(4), q(-2), q(2)), stats.truncnorm(-1.5, 0.5, 1, 2)),
    (noise.TruncatedNormal(q(0), q(1), q(9), q(11)), stats.truncnorm(9, 11)),
    (noise.TruncatedNormal(q(0), q(1), q(-2), q(2)), stats.truncnorm(-2, 2)),
    (noise.Lognormal(q("0.2"), q("0.5")), stats.lognorm(0.5, scale=np.exp(0.2))),
    (noise.Uniform(q(-1), q(3)), stats.uniform(-1, 4)),
    (noise.Triangular(q(-1), q(0), q(3)), stats.triang(0.25, -1, 4)),
    (noise.Triangular(q(1), q(1), q(3)), stats.triang(0, 1, 2)),
    (noise.Triangular(q(1), q(3), q(3)), stats.triang(1, 1, 2)),
    (noise.Beta(q("2.5"), q(4)), stats.beta(2.5, 4)),
    (noise.Exponential(q(2)), stats.expon(scale=0.5)),
    (noise.Gamma(q("2.5"), q(3)), stats.gamma(2.5, scale=1 / 3)),
    (noise.Laplace(q(1), q("0.5")), stats.laplace(1, 0.5)),
]
COUNTS = [
    (noise.Binomial(12, q("0.3")), stats.binom(12, 0.3)),
    (noise.Poisson(q("3.5")), stats.poisson(3.5)),
    (
        noise.Discrete((q(2), q(-1), q(2), q(7)), (q("0.5"), q("0.25"), q("0.25"), q(0))),
        stats.rv_discrete(values=([-1, 2], [0.25, 0.75])),
    ),
]


def each(cases):
    return pytest.mark.parametrize(("law", "truth"), cases, ids=[str(law) for law, _ in cases])


def near(value):
    return pytest.approx(value, rel=1e-6, abs=1e-9)


def mean_of(truth, function, corner=0.0):
    if hasattr(truth, "pmf"):
        values = np.arange(-5.0, 80.0)
        return float(function(values) @ truth.pmf(values))
    lo, hi = truth.ppf(1e-15), truth.isf(1e-15)
    cuts = sorted({lo, hi, *np.clip([corner, 0, 1], lo, hi)})
    parts = pairwise(cuts)
    return sum(
        integrate.fixed_quad(lambda w: function(w) * truth.pdf(w), a, b, n=200)[0] for a, b in parts
    )


@each(CONTINUOUS + COUNTS)
def test_tails_and_their_integrals(law, truth):
    for z in [-30, -1, 0, 0.25, 1, 2, 2.5, 3, 9.25, 12, 30]:
        atom = truth.pmf(z) if hasattr(truth, "pmf") else 0
        assert float(law.tail(q(z))) == near(truth.sf(z))
        assert float(law.below(q(z))) == near(truth.cdf(z) - atom)
        assert float(law.excess(q(z))) == near(mean_of(truth, lambda w, z=z: (w - z).clip(0), z))
        assert float(law.shortfall(q(z))) == near(mean_of(truth, lambda w, z=z: (z - w).clip(0), z))


@each(CONTINUOUS + COUNTS)
def test_moments_and_their_generating_function(law, truth):
    for order in range(5):
        assert float(law.moment_ball(order)) == near(mean_of(truth, lambda w, k=order: w**k))
    if law.has_exact_moments:
        assert law.moment_ball(4).overlaps(arb(law.moment(4)))
    else:
        with pytest.raises(noise.IrrationalMoment):
            law.moment(2)
    for t in (-0.75, 0, 0.5):
        found, value = law.log_mgf(q(t)), np.log(mean_of(truth, lambda w, t=t: np.exp(t * w)))
        if not isinstance(law, noise.Lognormal):
            assert float(found) == near(value)
        elif t > 0:
            assert found is None
        else:
            assert found.overlaps(arb(value, 1e-9)) and found.rad() < 0.1


@each(CONTINUOUS + COUNTS)
def test_samples_and_quantiles(law, truth):
    chances = np.array([1e-6, 0.1, 0.4, 0.9])
    assert law.quantile(chances) == near(truth.ppf(chances))
    assert law.quantile(chances, upper=True) == near(truth.isf(chances))
    assert law.quantile(0.4) == near(truth.ppf(0.4))
    draws = law.sample(np.random.default_rng(1), 40_000)
    for z in truth.ppf(chances):
        assert (draws <= z).mean() == pytest.approx(truth.cdf(z), abs=0.01)
    assert pickle.loads(pickle.dumps(law)) == law


@each(CONTINUOUS + COUNTS)
def test_a_ball_of_arguments_holds_every_value(law, truth):
    ball = arb(-0.25, 0.25) if isinstance(law, noise.Lognormal) else arb(0.125, 0.5)
    for function in (law.tail, law.below, law.excess, law.shortfall, law.log_mgf):
        whole = function(ball)
        for z in (-0.375, -0.125, 0):
            assert whole is None or whole.overlaps(function(q(z)))


@pytest.mark.parametrize(
    ("law", "lo", "hi"),
    [
        (noise.Normal(q(0), q(2)), -300, 300),
        (noise.TruncatedNormal(q(0), q(1), q(40), q(50)), "40.000000000001", "49.999999999999"),
        (noise.Lognormal(q(0), q("0.1")), "1e-9", 10**9),
        (noise.Beta(q(300), q("200.5")), "1e-9", "0.999999999"),
        (noise.Beta(q(300), q("200.5")), "0.59", "0.61"),
        (noise.Exponential(q(1)), "1e-40", 10**5),
        (noise.Gamma(q("400.5"), q(1)), "1e-9", 10**5),
        (noise.Laplace(q(0), q(1)), -(10**5), 10**5),
        (noise.Binomial(100_000, q("0.3")), 5, 99_000),
        (noise.Binomial(100_000, q("0.3")), 29_900, 30_100),
        (noise.Poisson(q(5000)), 3, 10**5),
        (noise.Poisson(q(5000)), 4990, 5010),
    ],
    ids=str,
)
def test_far_tails_keep_their_relative_accuracy(law, lo, hi):
    for ball in (law.below(q(lo)), law.shortfall(q(lo)), law.tail(q(hi)), law.excess(q(hi))):
        assert ball > 0 and ball.rel_accuracy_bits() >= 50


def test_atoms():
    assert COUNTS[2][0].atoms() == ((-1, fmpq(1, 4)), (2, fmpq(3, 4)))
    binomial = noise.Binomial(2, fmpq(1, 3))
    assert binomial.atoms() == ((0, fmpq(4, 9)), (1, fmpq(4, 9)), (2, fmpq(1, 9)))
    assert binomial.atom_count() == 3
    poisson = noise.Poisson(q(2))
    assert poisson.atoms() is None and CONTINUOUS[0][0].atom_count() is None
    whole = sum(chance for _, chance in poisson.first_atoms(6)) + poisson.tail(q(5))
    assert whole.contains(1) and whole.rad() < 1e-14


@pytest.mark.parametrize(
    "law",
    [
        noise.Normal(q(3), q(0)),
        noise.Uniform(q(3), q(3)),
        noise.Triangular(q(3), q(3), q(3)),
        noise.Laplace(q(3), q(0)),
        noise.Binomial(3, q(1)),
    ],
    ids=str,
)
def test_a_law_without_spread_is_one_atom(law):
    assert law.atoms() == ((3, 1),) and law.moment(2) == 9 and law.quantile(0.1) == 3
    assert [law.tail(q(z)) for z in (2, 3, 4)] == [1, 0, 0]
    assert [law.below(q(z)) for z in (2, 3, 4)] == [0, 0, 1]
    assert (law.excess(q(1)), law.shortfall(q(4)), law.log_mgf(q(2))) == (2, 1, 6)
    assert list(law.sample(np.random.default_rng(0), 2)) == [3, 3]


def test_a_generating_function_ends_at_the_rate():
    for law in (noise.Exponential(q(2)), noise.Gamma(q(3), q(2)), noise.Laplace(q(0), q("0.5"))):
        assert law.log_mgf(q(2)) is None and law.log_mgf(arb(1.9, 0.2)) is None
    assert noise.Laplace(q(0), q("0.5")).log_mgf(q(-2)) is None


def test_a_bad_parameter_is_named():
    with pytest.raises(noise.BadParameter, match="`mode` must lie between") as caught:
        noise.Triangular(q(0), q(2), q(1))
    assert caught.value.parameter == "mode"


@each(CONTINUOUS + COUNTS)
def test_partial_moments(law, truth):
    for order in (0, 1, 4):
        above = {
            z: mean_of(truth, lambda w, z=z, k=order: w**k * (w > z), z) for z in (-1, 0, 0.5, 2)
        }
        for z, value in above.items():
            assert float(law.partial_moment(order, q(z), None)) == near(value)
        assert float(law.partial_moment(order, q(0), q(2))) == near(above[0] - above[2])
        rest = law.partial_moment(order, None, q(2)) + law.partial_moment(order, q(2), None)
        assert rest.overlaps(law.moment_ball(order))
