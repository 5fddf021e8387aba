import math

import pytest
from oracles import EXAMPLES, walk
from scipy import stats

import bltl
from bltl.simulation.estimate import clopper_pearson


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        (
            walk("w", "normal(var = 0.25)", initial="x == 0", formula="G (x < 0.5)", steps=2),
            stats.norm.cdf(1) ** 2,
        ),
        (
            walk("w", "exponential(rate = 2)", initial="x == 0", formula="G (x < 1)", steps=1),
            1 - math.exp(-2),
        ),
        (
            walk("x + w", "bernoulli(0.25)", initial="x == 0", formula="F (x >= 2)", steps=3),
            stats.binom(3, 0.25).sf(1),
        ),
        (
            walk(
                "x + w",
                "uniform(0, 1)",
                initial="~ uniform(x in [0, 1])",
                formula="G (x < 1)",
                steps=1,
            ),
            0.5,
        ),
        (
            walk("x + w", "uniform(0, 1)", initial="x in [0, 0.5]", formula="G (x < 1)", steps=1),
            0.5,
        ),
        (
            walk(
                "w + d", "uniform(0, 1)", "disturbance d in [-0.1, 0.3]", "x == 0", "G (x < 1)", 1
            ),
            0.7,
        ),
        (walk("w", "uniform(0, 1)", "domain x < 0.9", "x == 0", "G (x < 0.95)", 1), 0.9),
        (walk("w", "uniform(0, 1)", "domain x < 0.9 exit stops", "x == 0", "G (x < 0.5)", 1), 0.6),
        (walk("x + 0.1", initial="x == 0", formula="G (x <= 0.3)", steps=3), 1),
    ],
)
def test_the_interval_holds_the_exact_probability(load, text, exact):
    (estimate,) = bltl.simulate(load(text), runs=50_000, confidence=0.9999)
    assert estimate.low <= exact <= estimate.high < estimate.low + 0.02


def test_clopper_pearson_matches_scipy():
    for successes in (0, 3, 50):
        reference = stats.binomtest(successes, 50).proportion_ci(0.95)
        assert clopper_pearson(successes, 50, 0.95) == pytest.approx(tuple(reference))


def test_the_seed_fixes_the_result(load):
    program = load(walk())
    assert (
        bltl.simulate(program, seed=1)
        == bltl.simulate(program, seed=1)
        != bltl.simulate(program, seed=2)
    )


def test_finds_bad_starts_on_borders_and_in_corners():
    (running,) = bltl.simulate(EXAMPLES / "running.bltl", "as_published")
    (rooms,) = bltl.simulate(EXAMPLES / "ten_rooms.bltl", "fifty", runs=20_000)
    assert running.probability <= 0.35
    assert rooms.probability == pytest.approx(0.891, abs=0.01)
