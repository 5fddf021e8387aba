"""Slices of a law, against scipy. They must not overlap, and no chance may be overstated."""

import pytest
from flint import arb, fmpq
from scipy import integrate, stats

from bltl.algebra import noise
from bltl.algebra.numbers import precision
from bltl.obligations import slices

STANDARD = noise.Normal(fmpq(0), fmpq(1))


@pytest.mark.parametrize("order", [0, 1, 2, 3, 6])
@pytest.mark.parametrize(
    ("law", "lo", "hi", "reference"),
    [
        (noise.Normal(fmpq(0), fmpq(4)), -1, 1, stats.norm(0, 2)),
        (noise.Normal(fmpq(0), fmpq(4)), -1, 2, stats.norm(0, 2)),
        (noise.Normal(fmpq(0), fmpq(4)), 0, 1, stats.norm(0, 2)),
        (noise.Normal(fmpq(0), fmpq(4)), -1, 0, stats.norm(0, 2)),
        (noise.Normal(fmpq(1), fmpq(4)), -1, 1, stats.norm(1, 2)),
        (noise.Uniform(fmpq(-2), fmpq(4)), -1, 3, stats.uniform(-2, 6)),
    ],
)
def test_the_moments_of_a_slice(law, lo, hi, reference, order):
    exact = integrate.quad(lambda w: w**order * reference.pdf(w), lo, hi)[0]
    exact /= reference.cdf(hi) - reference.cdf(lo)
    with precision(64):
        assert float(slices.Slice(law, fmpq(lo), fmpq(hi)).moment_ball(order)) == pytest.approx(
            exact
        )


def test_the_cuts_of_a_slice_stay_within_it():
    found = slices.cut(slices.Slice(STANDARD, fmpq(-1), fmpq(2)), [*map(fmpq, (3, 2, 1, -1, -2))])
    assert [part.support() for part, _ in found] == [(-1, 1), (1, 2)]
    for part, chance in found:
        lo, hi = stats.norm.cdf([*map(float, part.support())])
        assert float(chance) == pytest.approx(hi - lo)


@pytest.mark.parametrize("end", [-9, 0, 9])
def test_the_bulk_of_a_tail_lies_in_that_tail(end):
    lo, hi = slices.bulk(slices.Slice(STANDARD, fmpq(end), None), fmpq(1, 100))
    assert end <= lo < hi
    lo, hi = slices.bulk(slices.Slice(STANDARD, None, fmpq(end)), fmpq(1, 100))
    assert lo < hi <= end


def test_a_chance_that_is_known_only_roughly_is_taken_at_its_least(monkeypatch):
    monkeypatch.setattr(slices.Slice, "mass", lambda _: arb(0.5, 0.125))
    assert 0 < slices.between(STANDARD, fmpq(0), None)[1] <= fmpq(3, 8)
