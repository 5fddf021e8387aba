import math

import numpy as np
import pytest
from flint import fmpq
from oracles import EXAMPLES, walk
from scipy import stats

import bltl
from bltl.geometry.intervals import Interval
from bltl.simulation.estimate import clopper_pearson, estimate, violating_run
from bltl.simulation.runs import Simulator
from bltl.simulation.starts import sample_starts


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
    (found,) = bltl.simulate(load(text), runs=50_000, confidence=0.9999)
    assert found.low <= exact <= found.high < found.low + 0.02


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


def tally_of(load, text, runs=20_000, controller=None):
    simulator = Simulator(load(text).problems[0], controller)
    return estimate(simulator, runs, runs, seed=0), simulator


def about(chance):
    return pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / 20_000) + 1e-12)


ROOT = "sqrt(x) + w", "normal(std = 0.5)"
ONE_DEVIATION = stats.norm.sf(1)


@pytest.mark.parametrize(
    ("text", "risk"),
    [
        (
            walk("x + [1, -2, 3][step + 1] + w", "normal(var = 0.5)", "", "x == 0", "X X (x < 0)"),
            ONE_DEVIATION,
        ),
        (walk("x + 1", initial="x == 0", formula="G (x == step)"), 0),
        (walk("x + 0.1", initial="x == 0", formula="G (exp(x - 0.1*step) >= 1)", steps=30), 0),
        (walk("[x + 1, 1/x][step + 1]", initial="x == 0", formula="G (x < 2)", steps=2), 0),
        (walk("if w > 1 then 5 else 0", "normal(std = 1)", steps=2), 1 - (1 - ONE_DEVIATION) ** 2),
        (walk("w", "bernoulli(if x == 0 then 0.1 else 0.5)", "", "x == 0", "X X (x < 1)"), 0.14),
        (
            walk(
                "w",
                "discrete(values = [0, 1, 2], probs = [x, 0.5 - x, 0.5])",
                "",
                "x == 0.2",
                "X (x != 1)",
                1,
            ),
            0.3,
        ),
        (walk("w", "normal(std = x)", "", "x == 2", "X (x < 2)", 1), ONE_DEVIATION),
        (walk("x", initial="x ~ exponential(rate = 1)", formula="x < 2"), math.exp(-2)),
        (
            walk(
                "x + w",
                "uniform(0, 1)",
                "",
                "x in [-3, 3] and exp(x) <= 1.5 and x > 0",
                "X (x < 1)",
                1,
            ),
            math.log(1.5),
        ),
        (walk("x + 2*w - 1", "bernoulli(0.5)", "", "x == 1", "(x > 0) U (x >= 4)", "inf"), 0.75),
        (walk("x^9 - x^8", initial="x == 3", formula="F[5, 5] (x > 0)", steps=8), 0),
        (walk("sqrt(x^8 - x^6)", initial="x == 3", formula="G (x > 0)", steps=8), 0),
    ],
)
def test_general_models_have_their_exact_risk(load, text, risk):
    tally, _ = tally_of(load, text)
    assert tally.risk == about(risk) and not tally.undefined


@pytest.mark.parametrize(
    ("formula", "extra"),
    [
        ("G (x < 100)", ""),
        ("x < 100", ""),
        ("G (x < 100)", "domain x < 50 exit stops"),
        ("G (y < 100)", "state y  y' = 0"),
    ],
)
def test_an_undefined_state_violates(load, formula, extra):
    initial = "x == 0.25" + " and y == 0" * ("y" in extra)
    tally, simulator = tally_of(load, walk(*ROOT, extra, initial, formula, 2))
    assert tally.risk == about(ONE_DEVIATION) and tally.lost_at == (0, 0, tally.violations)
    assert [(span.brief, n) for span, n in tally.undefined] == [("sqrt(x)", tally.violations)]
    assert violating_run(simulator, tally)[0, -1] < 0


@pytest.mark.parametrize(
    ("update", "place"),
    [
        ("0*log(x)", "log(x)"),
        ("min(1, 1/x)", "1/x"),
        ("log(x) - log(x)", "log(x)"),
        ("atan2(x, x)", "atan2(x, x)"),
        ("(x - 1)^1.5", "(x - 1)^1.5"),
        ("sqrt(x - 1)^0", "sqrt(x - 1)"),
        ("if x > 1 then log(x) else exp(1/x)", "1/x"),
        ("if x > 1 then log(x) else x^0", None),
    ],
)
def test_undefined_values_pass_on_and_are_traced(load, update, place):
    tally, _ = tally_of(load, walk(update, initial="x == 0", steps=1), 10)
    assert [(span.brief, n) for span, n in tally.undefined] == [(place, 10)] * bool(place)
    assert tally.risk == bool(place)


def test_a_draw_out_of_range_is_undefined(load):
    for noise in ("normal(std = x - 1)", "bernoulli(x + 2)", "exponential(rate = x)"):
        tally, _ = tally_of(load, walk("0*w", noise, initial="x == 0", steps=1), 10)
        assert [n for _, n in tally.undefined] == [10] and not tally.undefined_comparisons


@pytest.mark.parametrize(
    ("update", "formula", "risk", "warned"),
    [
        ("x", "G (log(x) < 1)", 1, True),
        ("x", "G (log(x) != 1)", 1, True),
        ("x", "G !(log(x) >= 1)", 0, True),
        ("if log(x) < 1 then 5 else x", "G (x < 0)", 0, True),
        ("if x > 0 then (if log(x) < 1 then 5 else 6) else x", "G (x < 0)", 0, False),
    ],
)
def test_an_undefined_comparison_is_false_and_noted(load, update, formula, risk, warned):
    tally, _ = tally_of(load, walk(update, initial="x == -1", formula=formula), 10)
    assert tally.risk == risk and not tally.undefined
    assert [span.brief for span in tally.undefined_comparisons] == ["log(x)"] * warned


def test_runs_that_are_never_decided_violate(load):
    text = walk("x*w", "bernoulli(0.5)", "", "x == 1", "F (x == 1 & X (x == 1))", "inf")
    tally, _ = tally_of(load, text, 400)
    assert 150 < tally.undecided == tally.violations < 250


def test_a_controller_sees_the_step_and_the_automaton(load):
    text = walk(
        "x + u",
        extra="input u in [-1, 1]",
        initial="x == 0",
        steps=4,
        formula="F (x >= 2 & F (x <= 0))",
    )
    seen = []

    def there_and_back(step, states, x):
        seen.append(step)
        return np.where(states == 0, 1.0, -1.0)[None]

    assert tally_of(load, text, 10, there_and_back)[0].risk == 0 and seen == [0, 1, 2, 3]
    with pytest.raises(ValueError, match="controller"):
        tally_of(load, text)


def test_risk_against_time_and_a_violating_run(load):
    tally, simulator = tally_of(load, walk("w", "uniform(0, 2)", initial="x == 0"))
    assert tally.risk_by_step == [about(risk) for risk in (0, 0.5, 0.75, 0.875)]
    (path,) = violating_run(simulator, tally)
    assert path[0] == 0 and (path[:-1] <= 1).all() and path[-1] > 1


def test_the_worst_start_is_exact(load):
    tally, _ = tally_of(load, walk("x", initial="x in [0, 1/3]", formula="G (x < 1/3)"), 1000)
    assert (tally.start, tally.risk) == ((fmpq(1, 3),), 1)


def plane(initial):
    return walk("x + y", extra="state y  y' = y", initial=initial, formula="X (x < 2)", steps=1)


def test_a_start_may_be_drawn_in_part(load):
    tally, _ = tally_of(load, plane("x ~ normal(std = 1) and y in [0, 1]"))
    assert tally.start[1] == 1 and tally.risk == about(ONE_DEVIATION)


def test_starts_of_every_kind(load):
    def starts(initial, **options):
        problem = load(plane(initial)).problems[0]
        return sample_starts(problem, 5000, np.random.default_rng(0), **options)

    drawn = starts("~ normal(mean = [1, 2], cov = [[1, 0.5], [0.5, 2]])")
    assert drawn.mean(axis=1) == pytest.approx([1, 2], abs=0.1)
    assert np.cov(drawn).ravel() == pytest.approx([1, 0.5, 0.5, 2], abs=0.15)
    x, y = starts("~ uniform(x in [0, 4] and y == 1)", piece={0: Interval(fmpq(2))})
    assert (y == 1).all() and x.min() >= 2 and x.mean() == pytest.approx(3, abs=0.05)
    x, y = starts("x in [0, 3] and y == sin(x)")
    assert y == pytest.approx(np.sin(x)) and np.ptp(x) > 2.9
    x, y = starts("exp(x) + exp(-x) + y^2 <= 3", corners=True)
    assert (2 * np.cosh(x) + y**2).max() == pytest.approx(3, abs=1e-4) and len(x) == 5000
    assert starts("[x, y] in [0, 1]", piece={0: Interval(fmpq(2))}).shape == (2, 0)


@pytest.mark.parametrize("coupling", [1.0, 0.03], ids=["dense", "sparse"])
def test_a_large_model_steps_as_its_matrix_does(load, coupling):
    rng, n = np.random.default_rng(0), 60
    matrix = (rng.normal(size=(n, n)) * (rng.random((n, n)) < coupling)).round(3)
    text = f"""system S {{ state x[{n}]  noise w[{n}] ~ normal(std = 1)  disturbance d in [0, 1]
        let y = {matrix.tolist()}*x
        x[i]' = y[i] + 0*sqrt(x[i] + 9) + x[i]^3*sin(w[i]) + i*step*d + 1 for i in 1..{n} }}
        spec s {{ initial x == 0  formula G (x[1] < 1)  steps 3 }}"""
    x, w = rng.normal(size=(2, n, 5))
    x[7, 4] = -10
    found = Simulator(load(text).problems[0]).dynamics.advance(x, 2, w, 0.5)
    expected = matrix @ x + x**3 * np.sin(w) + np.arange(2, n + 2)[:, None]
    assert found[:, :4] == pytest.approx(expected[:, :4]) and np.isnan(found[:, 4]).all()


def test_widened_noise_keeps_to_its_support(load):
    def widened(noise):
        dynamics = Simulator(load(walk("w", noise)).problems[0]).dynamics
        return dynamics.advance(np.zeros((1, 20_000)), 0, np.random.default_rng(0), widen=2)[0]

    assert widened("normal(mean = 1, std = 3)").std() == pytest.approx(6, rel=0.03)
    assert np.log(widened("lognormal(mu = 0, sigma = 1)")).std() == pytest.approx(2, rel=0.03)
    coins = widened("bernoulli(0.01)")
    assert set(coins) == {0, 1} and coins.mean() == about(stats.norm.sf(stats.norm.isf(0.01) / 2))


def test_a_run_that_has_stopped_cannot_become_undefined(load):
    text = walk(*ROOT, "domain x >= 0 exit stops", "x == 0.25", "G (x < 100)", 3)
    assert tally_of(load, text)[0].risk == 0
