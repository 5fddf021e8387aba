"""Gaussian certificates of the decomposition's obligations."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq
from gaussian_cases import Q, by_obligations, checked, grid_risk, line, obligations
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import EXAMPLES, walk
from scipy import stats

import bltl
from bltl.geometry.intervals import Interval
from bltl.obligations.decomposition import Decomposition
from bltl.proof.checker import Checker
from bltl.proof.gaussian.format import Clearance, GaussianProof, Parabolas, Projection, Term
from bltl.proof.kind import Refusal


def risk(program):
    return by_obligations(program.problems[0])


def plane(bad, noise="std = 1", update="w", initial="x == 0", steps=1):
    return f"""system S {{ state x[2]  noise w[2] ~ normal({noise})  x' = {update} }}
               spec s {{ initial {initial}  formula G !({bad})  steps {steps} }}"""


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        (
            walk("w", "normal(var = 0.25)", initial="x == 0", formula="G (x < 0.5)", steps=1),
            stats.norm.sf(1),
        ),
        (
            walk(
                "x + w",
                "normal(mean = 1, std = 2)",
                initial="x in [-1, 2]",
                formula="G (x < 9)",
                steps=1,
            ),
            stats.norm.sf(3),
        ),
        (
            walk("w", "normal(std = 1)", initial="x == 0", formula="G !(x in [1, 2])", steps=1),
            stats.norm.sf(1) - stats.norm.sf(2),
        ),
        (
            walk(
                "w + d", "normal(std = 1)", "disturbance d in [-1, 0.5]", "x == 0", "G (x < 3)", 1
            ),
            stats.norm.sf(2.5),
        ),
        (walk("w", "normal(std = 1)", "domain x < 2", "x == 0", "true", 1), stats.norm.sf(2)),
        (
            walk("w", "normal(std = 1)", "domain x < 3 exit stops", "x == 0", "G (x < 2)", 1),
            stats.norm.sf(2) - stats.norm.sf(3),
        ),
        (
            walk("w", "normal(std = 1)", initial="x == 0", formula="G (x < 11.5)", steps=1),
            stats.norm.sf(11.5),
        ),
        (
            walk(
                "w - d", "normal(std = 1)", "disturbance d in [-1, 0.5]", "x == 0", "G (x < 3)", 1
            ),
            stats.norm.sf(2),
        ),
        (
            walk("x + w", "normal(std = 1)", "", "x in [3, 4] or x == -9", "G !(x in [1, 2])", 1),
            stats.norm.sf(1) - stats.norm.sf(2),
        ),
        (
            walk("w + 1.5", "normal(std = 1)", "", "x == 0", "G !(x in [1, 2])", 1),
            1 - 2 * stats.norm.sf(0.5),
        ),
        (plane("x >= 1", "cov = [[1, 1], [1, 1]]"), stats.norm.sf(1)),
        (
            plane("x[1] + x[2] >= 4", update="x + w", initial="x >= 0 and x[1] + x[2] <= 1"),
            stats.norm.sf(3 / 2**0.5),
        ),
    ],
)
def test_closed_forms(load, text, exact):
    assert exact * (1 - 1e-12) <= risk(load(text)) <= exact * (1 + 1e-6)


def test_a_tiny_risk_is_reported_and_the_bound_stays_below_one(bltlc, write):
    path = write(walk("w", "normal(std = 1)", initial="x == 0", formula="G (x < 11.5)", steps=1))
    assert bltl.verify(path)["s"].lower < 1
    assert "risk at most 6.6e-31" in bltlc(path).out


@settings(max_examples=12)
@given(
    st.floats(-0.8, 0.8),
    st.lists(st.integers(-4, 4), min_size=2, max_size=2),
    st.lists(st.integers(1, 6), min_size=2, max_size=2),
)
def test_a_box_against_numerical_integration(tmp_path_factory, correlation, corner, widths):
    covariance = [[1, round(correlation, 2)], [round(correlation, 2), 1]]
    lo, hi = np.add(corner, 0.25) / 2, np.add(np.add(corner, 0.25), widths) / 2
    path = tmp_path_factory.mktemp("box") / "box.bltl"
    path.write_text(
        plane(f"x in [{lo.tolist()}, {hi.tolist()}]", f"cov = {covariance}", initial="x == 9")
    )
    exact = stats.multivariate_normal(cov=covariance).cdf(hi, lower_limit=lo)
    assert exact - 1e-9 <= risk(bltl.load(path)) <= 2 * exact + 1e-9


def test_outside_a_ball_through_an_enclosure(load):
    exact = stats.chi2(2).sf(16)
    assert exact <= risk(load(plane("dot(x, x) >= 16"))) <= 4.2 * stats.norm.sf(4 / 2**0.5)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("push", [0, 0.02])
def test_counting_first_entries_stays_above_the_truth(load, sign, push):
    truth = grid_risk(lambda x, _: 0.95 * x + push, 0.12, 0.2, -2, 1, 20)
    steps = np.arange(1, 21)
    means = 0.2 * 0.95**steps + push * (1 - 0.95**steps) / 0.05
    every_visit = stats.norm.sf(1, means, 0.12 * np.sqrt((1 - 0.9025**steps) / 0.0975)).sum()
    text = walk(
        "0.95*x + w + d",
        "normal(std = 0.12)",
        f"disturbance d in [-{push}, {push}]",
        formula=f"G ({sign}*x < 1)",
        steps=20,
    )
    assert truth <= risk(load(text)) <= (1.0001 if push else 0.6) * every_visit


def test_rotation_does_not_blow_up_the_balls(load):
    text = plane("x[1] >= 5", "std = 0.1", "[[0.7, 0.7], [-0.7, 0.7]]*x + w", steps=600)
    assert risk(load(text)) < 600 * stats.norm.sf(5 / (0.1 / 0.02**0.5))


def test_ten_rooms_lies_just_below_simulation():
    program = bltl.load(EXAMPLES / "ten_rooms.bltl")
    (estimate,) = bltl.simulate(program, "ten")
    assert 0.995 < bltl.verify(program, "ten")["ten"].lower < estimate.high


@pytest.mark.parametrize(
    ("bad", "update", "initial", "exact"),
    [
        ("x[1] >= 6", "[2*x[1] - x[2] + w[1], 0]", "x[1] <= 1 and x[2] in [-2, 4]", Q(2)),
        ("x[1] >= 6", "[2*x[1] - x[2] + w[1], 0]", "x[1] <= 1 and x[2] >= -2", Q(2)),
        ("x[1] <= -6", "[2*x[1] - x[2] + w[1], 0]", "x[1] >= -1 and x[2] in [-4, 2]", Q(2)),
        ("x[1] <= -6", "[2*x[1] - x[2] + w[1], 0]", "x[1] >= -1 and x[2] <= 2", Q(2)),
        ("x[1] >= 6", "[2*x[1] - x[2] + w[1], 0]", "x[1] <= 1 and x[2] <= 2", 1),
        ("x[1] <= -6", "[2*x[1] - x[2] + w[1], 0]", "x[1] >= -1 and x[2] >= 2", 1),
        ("x[1] in [1, 2]", "[x[2] + w[1], 0]", "x[1] == 0 and x[2] in [-3, 6]", 1 - 2 * Q(0.5)),
        ("x[2] - x[1] >= 5", "[w[1] - 1, 2]", "x == 0", Q(2)),
        ("x[2] >= 2", "[w[1], x[2] + 1]", "x in [0, 1]", 1),
        ("x[2] >= 2.001", "[w[1], x[2] + 1]", "x in [0, 1]", 0),
    ],
)
def test_open_starts_and_still_states(load, bad, update, initial, exact):
    found = risk(load(plane(bad, update=update, initial=initial)))
    assert exact * (1 - 1e-12) <= found <= exact * (1 + 1e-6)


def with_term(program, *term):
    problem = program.problems[0]
    (obligation,) = Decomposition(problem, {}).obligations
    return float(Checker(problem).obligation({}, obligation, GaussianProof((Term(*term),))))


def fractions(*values):
    return tuple(fmpq(round(100 * value), 100) for value in values)


def test_shared_noise_is_not_taken_as_independent(load):
    program = load(plane("x >= 2", "cov = [[1, 0.9], [0.9, 1]]"))
    exact = stats.multivariate_normal(cov=[[1, 0.9], [0.9, 1]]).cdf([-2, -2])
    assert (
        exact
        <= with_term(program, 0, 0, 1, Projection(fractions(1, 1)))
        <= Q(2 / 0.95**0.5) * 1.0001
    )
    parabolas = Parabolas(fractions(0.31, 0.31), fractions(2.3, 2.3), fractions(0, 0))
    assert exact <= with_term(program, 0, 0, 1, parabolas)
    for spread in (0.32, 0, -0.3):
        with pytest.raises(Refusal, match="spread"):
            with_term(program, 0, 0, 1, replace(parabolas, spreads=fractions(spread, spread)))


def test_a_weight_toward_an_open_side_shows_nothing(load):
    program = load(plane("x >= 2"))
    assert with_term(program, 0, 0, 1, Projection(fractions(1, -1))) == pytest.approx(Q(2))
    assert with_term(program, 0, 0, 1, Projection(fractions(1, 1))) == pytest.approx(Q(8**0.5))
    for term in [(0, 1, 1, Projection(())), (0, -1, 1, Projection(())), (0, 0, 1, Projection(()))]:
        with pytest.raises(Refusal):
            with_term(program, *term)


def test_a_clearance_must_miss_the_target(load):
    program = load(plane("dot(x, x) >= 18.0001"))
    side, wider = Interval(fmpq(-3), fmpq(3)), Interval(fmpq(-3), fmpq(3001, 1000))
    assert with_term(program, 0, 0, 1, Clearance({0: side, 1: side})) == pytest.approx(4 * Q(3))
    for box in [{0: side, 1: wider}, {0: side}, {0: side, 1: side, 2: side}]:
        with pytest.raises(Refusal, match="clearance"):
            with_term(program, 0, 0, 1, Clearance(box))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("push", "starts"), [(0.02, (0, 0)), (0, (-9, -3))])
def test_a_first_entry_allows_for_the_disturbance_and_the_start(sign, push, starts):
    lo, hi = sorted(sign * start for start in starts)
    more, formula = f"disturbance d in [-{push}, {push}]", f"G ({sign}*x < 6)"
    problem = line("0.95*x + w - d", formula, initial=f"x in [{lo}, {hi}]", steps=20, more=more)
    # The lemma's integral: the value now at its highest, and the one before at its lowest.
    least, y = 0.0, np.linspace(6, 16, 2001)
    for k in range(2, 21):
        now, before = ((1 - 0.9025**j) / 0.0975 for j in (k, k - 1))
        ratio, pushed = 0.95 * before / now, [push * (1 - 0.95**j) / 0.05 for j in (k, k - 1)]
        lowest = starts[0] * (0.95 ** (k - 1) - ratio * 0.95**k) - pushed[1] - ratio * pushed[0]
        was_below = stats.norm.cdf(6 - ratio * y, lowest, (before - ratio**2 * now) ** 0.5)
        density = stats.norm.pdf(y, starts[1] * 0.95**k + pushed[0], now**0.5)
        least += np.trapezoid(was_below * density, y)
    assert least <= by_obligations(problem) <= 1.2 * least


@pytest.mark.parametrize(
    "model",
    [
        {"update": "w + step"},
        {"update": "x*w"},
        {"update": "(if x < 1 then 0 else 9) + w"},
        {"update": "w + 0*log(x)"},
        {"noise": "uniform(0, 1)"},
        {"initial": "x ~ normal(std = 1)"},
        {"formula": "G (x + sin(x) < 2)"},
        {"update": "w + u", "more": "input u in [0, 1]"},
        {"update": "w + b", "more": "noise b ~ bernoulli(0.5 + 0.1*sin(x))"},
    ],
)
def test_any_other_system_is_refused(model):
    with pytest.raises(Refusal):
        checked(line(**model), obligations(line()))


TARGETS = {
    "x[1] + x[2] >= 1.5": lambda x: x[0] + x[1] >= 1.5,
    "x[1] <= -1": lambda x: x[0] <= -1,
    "x[1] in [0.8, 1]": lambda x: (x[0] >= 0.8) & (x[0] <= 1),
    "x in [0.5, 1.2]": lambda x: ((x >= 0.5) & (x <= 1.2)).all(axis=0),
    "x[1] >= 0.6 and x[1] - x[2] >= 0.8": lambda x: (x[0] >= 0.6) & (x[0] - x[1] >= 0.8),
    "dot(x, x) >= 2": lambda x: (x**2).sum(axis=0) >= 2,
    "dot(x - 0.8, x - 0.8) <= 0.16": lambda x: ((x - 0.8) ** 2).sum(axis=0) <= 0.16,
}


@settings(max_examples=20)
@given(
    st.lists(st.integers(-6, 9), min_size=4, max_size=4),
    st.sampled_from([[[3, 0], [0, 3]], [[3, 1], [2, 2]], [[3, 0], [-2, 0]]]),
    st.sampled_from(sorted(TARGETS)),
    st.sampled_from([0, 0.05]),
    st.integers(1, 5),
)
def test_no_start_or_feedback_beats_the_bound(
    tmp_path_factory, entries, mixing, target, push, steps
):
    a, g = np.reshape(entries, (2, 2)) / 10, np.divide(mixing, 10)
    path = tmp_path_factory.mktemp("linear") / "linear.bltl"
    path.write_text(f"""
        system S {{ state x[2]  noise w[2] ~ normal(std = 1)  disturbance d in [-{push}, {push}]
                    x' = {a.tolist()}*x + {g.tolist()}*w + [d, 0] }}
        spec s {{ initial x in [-0.2, 0.2]  formula G !({target})  steps {steps} }}""")
    bound, rng, runs = risk(bltl.load(path)), np.random.default_rng(0), 20_000
    for start, aim in itertools.product(itertools.product((-0.2, 0.2), repeat=2), (-9, 0.9, 9)):
        x, hit = np.repeat(np.array(start)[:, None], runs, axis=1), np.zeros(runs, dtype=bool)
        for _ in range(steps):
            x = a @ x
            x[0] += (aim - x[0]).clip(-push, push)
            x += g @ rng.normal(size=x.shape)
            hit |= TARGETS[target](x)
        assert stats.binom(runs, bound).sf(hit.sum() - 1) > 1e-7
