"""The margins for rounding in an escape. A plant that claims a huge size makes them visible."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from flint import fmpq
from gaussian_cases import line
from gaussian_oracles import calls, exact, idle, sharp_tail, side, tail
from scipy import sparse

from bltl.algebra.doubles import Range
from bltl.proof.gaussian import escape
from bltl.proof.gaussian.course import Course
from bltl.proof.gaussian.format import EscapeProof, WorkingSet
from bltl.proof.gaussian.hazards import Polytope
from bltl.proof.kind import Refusal

MANY = 2**46
OFF = MANY * 2.0**-53  # what rounding can do to a sum of so many terms


def union(monkeypatch, loadings, thresholds, dropped=0.0, width=1, steps=1):
    """Of the events that sums with these computed loadings reach their thresholds."""
    ones = np.ones(len(thresholds), dtype=int)
    monkeypatch.setattr(
        escape, "_loadings", lambda *_: (sparse.csr_array(loadings), dropped * ones)
    )
    events = escape.Events(ones, ones, np.arange(len(ones)), np.array(thresholds, float), ones)
    return escape.some_event(SimpleNamespace(width=width, steps=steps), events, idle)


def test_a_variance_of_many_draws_may_have_been_rounded_up(monkeypatch):
    loadings = sparse.csr_array(([(1 + OFF) ** 0.5], [0], [0, 1]), shape=(1, MANY))
    with_itself = np.zeros(1, dtype=int), np.zeros(1, dtype=int), np.ones(1)
    monkeypatch.setattr(escape, "_correlated", lambda *_: [with_itself])
    assert 0.5 * tail(4) <= union(monkeypatch, loadings, [4]) <= tail(4)


@pytest.mark.parametrize(("width", "steps"), [(MANY, 1), (1, MANY), (MANY // 2, MANY // 2)])
def test_a_dropped_variance_of_many_draws_may_have_been_rounded_down(monkeypatch, width, steps):
    """The threshold is near 0, so that the margin of the kept variance cannot stand in."""
    scores = calls(monkeypatch, escape, "pair_excess")
    union(monkeypatch, [[1.0]], [-4], dropped=0.25 * (1 - OFF), width=width, steps=steps)
    assert 0 <= scores[-1][0][0] <= 0.2  # the threshold, and eight deviations of 0.5


@pytest.mark.parametrize("threshold", [-3, 3])
@pytest.mark.parametrize("off", [-OFF, OFF])
def test_a_score_of_either_sign_is_at_least_the_true_one(monkeypatch, threshold, off):
    scores = calls(monkeypatch, escape, "pair_excess")
    union(monkeypatch, [[(1 + off) ** 0.5]], [threshold], width=MANY)
    assert threshold <= scores[-1][0][0] <= threshold + 0.2


@pytest.mark.parametrize("width", [1, MANY // 16])
@pytest.mark.parametrize("rho", [0.0601, 0.3, 0.97])
def test_a_pair_above_the_weak_ones_is_charged_at_least_its_correlation(monkeypatch, rho, width):
    loadings = np.array([[1, 0], [rho, (1 - rho**2) ** 0.5]])
    pairs = calls(monkeypatch, escape, "pair_excess")
    union(monkeypatch, loadings, [5, 6], width=width)
    charged = [r for given in pairs for a, b, r in zip(*given, strict=True) if a != b]
    first, second = exact(loadings[1]) ** 2
    assert len(charged) == 2 and all(Fraction(r) ** 2 >= first / (first + second) for r in charged)


def test_one_sum_whose_square_underflows_is_enough_for_a_refusal(monkeypatch):
    with pytest.raises(Refusal, match="too small"):
        union(monkeypatch, np.diag([1, 1.6e-162]), [3, 4e-162])


def test_an_excess_that_underflows_stays_positive():
    assert escape.pair_excess(*np.array([[40.0], [40.0], [0.5]])) > 0


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("wall", [Fraction(1, 3), Fraction(1, 10)])
def test_a_wall_that_is_no_double_is_passed_from_a_level_that_is_exact(sign, wall):
    ends = (wall, None) if sign > 0 else (None, -wall)
    course = Course(None, None, [(Polytope(((0, side(*ends)),)), np.array([True]))], None)
    level = np.array([[sign * float(wall)]])
    given = SimpleNamespace(level=level, reach=Range.of(level), deviation=Range.of(abs(level)))
    (threshold,) = escape.events(course, given).thresholds
    assert Fraction(threshold) + Fraction(float(wall)) >= wall


def test_a_chance_of_leaving_under_the_last_place_is_still_taken_off(monkeypatch):
    monkeypatch.setattr(escape, "some_event", lambda *_: 0.25)
    proof = EscapeProof(WorkingSet({0: fmpq(10)}), 1, fmpq(9))
    risk = escape.derive(line().opposite(None, None), {}, proof, idle)
    assert 2 * sharp_tail(10) <= risk - fmpq(3, 4) <= fmpq(1, 10**15)
