"""The three studies of Jagtap, Soudjani and Zamani (ATVA 2018), from the files in examples/.

Each ceiling comes from a simulation here that shares no code with bltl.
"""

import numpy as np
import pytest
from oracles import EXAMPLES
from scipy import stats

import bltl

RUNS = 40_000
PATIENT = 600  # seconds; each search stops at its requirement long before


def interval(successes):
    return stats.binomtest(int(successes.sum()), len(successes)).proportion_ci(1 - 1e-6)


def drift(start):
    """Which runs of the running example keep out of X1, from a start in X2."""
    rng = np.random.default_rng(0)
    x1, x2 = (np.full(RUNS, value) for value in start)
    kept = np.ones(RUNS, bool)
    for _ in range(4):
        w1, w2 = rng.normal(size=(2, RUNS))
        x1, x2 = x1 - 0.01 * x2**2 + 0.1 * w1, x2 - 0.01 * x1 * x2 + 0.1 * w2
        kept &= ~((x1 >= 0) & (x1 <= 10) & (x2 <= 10) & (x1 + x2 >= 0))
    return kept


def convection(start):
    """Which runs of the Lorenz model keep out of p2."""
    rng = np.random.default_rng(0)
    x, kept = np.repeat(np.array(start, float)[:, None], RUNS, axis=1), np.ones(RUNS, bool)
    for _ in range(9):
        x1, x2, x3 = x
        mean = [
            0.9 * x1 + 0.1 * x2,
            0.99 * x2 - 0.01 * x2 * x3,
            (1 + 0.08 / 3) * x3 + 0.01 * x1 * x2,
        ]
        x = mean + 0.025 * x * rng.normal(size=x.shape)
        kept &= ~((np.abs(x[:2]) <= 10).all(axis=0) & (x[2] >= -10) & (x[2] <= -2))
    return kept


def test_the_running_example_fails_where_its_regions_touch():
    assert interval(drift((-0.01, 0.5))).high < 0.33
    (result,) = bltl.verify(EXAMPLES / "running.bltl", "as_published", time_limit=PATIENT).specs
    assert result.verdict == "refuted"
    assert result.upper < 0.99411
    start = result.counterexample
    assert start["x1"] <= 0 <= start["x2"]
    assert result.upper >= interval(drift((start["x1"], start["x2"]))).low


def test_the_running_example_holds_from_most_starts():
    (result,) = bltl.verify(
        EXAMPLES / "running.bltl", "uniform_start", require=0.8, time_limit=PATIENT
    ).specs
    assert result.verdict == "proved"
    assert result.lower <= result.estimate.high


def test_ten_rooms_pass_the_published_bound():
    (result,) = bltl.verify(
        EXAMPLES / "ten_rooms.bltl", "ten", require="0.9820", time_limit=PATIENT
    ).specs
    assert result.verdict == "proved"
    assert result.lower <= result.estimate.high


@pytest.mark.parametrize(("options", "floor"), [({"method": "decomposition", "degree": 6}, 0.1)])
def test_lorenz_lies_below_its_hard_corner(options, floor):
    (result,) = bltl.verify(
        EXAMPLES / "lorenz_boxed.bltl", require=floor, time_limit=PATIENT, **options
    ).specs
    assert floor <= result.lower <= interval(convection((10, -10, 2))).high
