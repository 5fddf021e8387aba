import time
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np
import psutil
import pytest
from numpy.polynomial import chebyshev
from oracles import EXAMPLES, walk
from scipy import stats

import bltl
from bltl.methods.sos.program import Identity, Multiplier, Outcome, Program
from bltl.methods.sos.solvers import general, interface, native, stopping
from bltl.obligations.decomposition import Decomposition
from bltl.proof.polynomial.chebyshev import exponents, size


def solve(program, solver="native", seconds=60):
    return interface.solve(program, solver, time.monotonic() + seconds, 1e-7)


def least_value(coefficients, variables, degree):
    """The program for the least value of a polynomial on the unit ball: minimise y, p + y >= 0."""
    ball = np.zeros(size(variables, 2))
    ball[0] = 1 - variables / 2
    ball[[i for i, a in enumerate(exponents(variables, 2)) if 2 in a]] = -0.5
    multipliers = (
        Multiplier((), 1.0, np.ones(1), degree // 2),
        Multiplier((0,), 1.0, ball, degree // 2 - 1),
    )
    matrix = np.eye(len(coefficients), 1)
    frame = dict.fromkeys(range(variables), (-1, 1))
    identity = Identity(
        "p",
        frame,
        degree,
        np.array([0]),
        matrix,
        coefficients,
        matrix[:0],
        multipliers,
        True,
        0.0,
        "p",
        1.0,
    )
    return Program(np.ones(1), 0.0, (identity,), {}, {}, 1e-10)


@pytest.mark.parametrize("seed", range(5))
def test_finds_the_minimum_of_a_polynomial_in_one_variable(seed):
    coefficients = np.random.default_rng(seed).normal(size=13)
    least = chebyshev.chebval(np.linspace(-1, 1, 200_001), coefficients).min()
    assert -solve(least_value(coefficients, 1, 12)).y[0] == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize(
    ("seed", "variables", "degree"), [(0, 2, 4), (1, 2, 8), (2, 3, 4), (3, 3, 6), (4, 4, 4)]
)
def test_matches_clarabel_on_random_programs(seed, variables, degree):
    program = least_value(
        np.random.default_rng(seed).normal(size=size(variables, degree)), variables, degree
    )
    ours, theirs = solve(program), solve(program, "clarabel")
    assert ours.status == "optimal"
    assert ours.y[0] == pytest.approx(theirs.y[0], abs=1e-5)


@pytest.mark.parametrize("method", ["decomposition", "product"])
def test_matches_clarabel_on_a_model(method):
    ours, theirs = (
        bltl.verify(EXAMPLES / "contraction.bltl", method=method, degree=4, solver=solver)
        .specs[0]
        .lower
        for solver in ("native", "clarabel")
    )
    assert ours == pytest.approx(theirs, abs=1e-4)
    assert ours > 0.5


def test_degree_two_gives_cantellis_inequality(load):
    program = load(walk("w", "normal(std = 1)", initial="x == 0", formula="G (x < 3)", steps=1))
    assert bltl.verify(program, method="product", degree=2)["s"].lower == pytest.approx(
        1 - 1 / (1 + 9), abs=1e-5
    )


def test_an_infeasible_program_ends_in_a_status():
    program = least_value(np.array([-1.0, 0, 0]), 1, 2)
    stuck = replace(program.identities[0], matrix=np.zeros((3, 1)), bounded=False)
    outcome = solve(replace(program, cost=np.zeros(1), identities=(stuck,)))
    assert outcome.status in ("infeasible", "failed")
    assert outcome.y is None


def test_at_the_deadline_it_returns_its_best_iterate(monkeypatch):
    program = least_value(np.random.default_rng(0).normal(size=size(2, 8)), 2, 8)
    optimum, ticks = solve(program).y[0], iter(range(1000))
    monkeypatch.setattr(
        native, "time", type("Clock", (), {"monotonic": staticmethod(lambda: next(ticks))})
    )
    outcome = native.solve(program, 10, 1e-7)
    assert (outcome.status, outcome.iterations) == ("deadline", 5)
    assert np.isfinite(outcome.y[0])
    assert outcome.y[0] != pytest.approx(optimum, abs=1e-7)


def test_auto_falls_back_when_the_native_solver_fails(load, monkeypatch):
    monkeypatch.setattr(native, "solve", lambda *_: Outcome("failed"))
    program = load(walk())
    assert bltl.verify(program, method="product", degree=4, solver="native")["s"].lower == 0
    assert bltl.verify(program, method="product", degree=4)["s"].lower > 0.8


@pytest.mark.parametrize(
    ("text", "least", "most"),
    [
        (
            walk(
                "1e6 + 0.5*(x - 1e6) + w",
                "normal(std = 1e-3)",
                initial="x == 1e6",
                formula="G (x < 1e6 + 4e-3)",
                steps=1,
            ),
            0.99,
            stats.norm.cdf(4),
        ),
        (walk("x - x^2/2 + w", "normal(std = 0)", initial="x in [0, 0.9]"), 0.99, 1),
        (
            """system S { state x, y  noise w ~ normal(std = 0.1)  x' = y/2 + w  y' = x/2 }
            spec s { initial x + y == 1 and x in [0, 1]  formula G (x < 1.1)  steps 2 }""",
            0.99,
            1,
        ),
    ],
    ids=["badly scaled", "no noise", "equality"],
)
def test_degenerate_programs(load, text, least, most):
    assert (
        least
        < bltl.verify(load(text), method="product", degree=8, solver="native")["s"].lower
        <= most
    )


def test_mosek_without_the_package_gets_one_sentence(bltlc, monkeypatch):
    monkeypatch.setattr(interface, "find_spec", lambda name: None)
    done = bltlc(EXAMPLES / "two_tanks.bltl", "--solver", "mosek")
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert "MOSEK is not installed" in done.err


def test_a_start_cell_that_intervals_cannot_empty_is_emptied_by_squares(load):
    program = load("""
        system S { state x[3]  noise w[3] ~ uniform(-0.1, 0.1)  x' = 0.5*x + w }
        spec s { initial dot(x - 0.28, x - 0.28) <= 0.25  formula G (dot(x, x) <= 1)  steps 2 }""")
    assert len(Decomposition(program.problems[0], {}).entries) == 2
    assert bltl.verify(program, method="product", degree=4)["s"].lower > 0.9


@pytest.mark.parametrize("solver", ["sdpa", "cvxopt", "qics", "scs"])
def test_another_solver_finds_the_same_minimum(solver):
    pytest.importorskip(interface._PACKAGES[solver])
    program = least_value(np.random.default_rng(1).normal(size=size(2, 4)), 2, 4)
    assert solve(program, solver).y[0] == pytest.approx(solve(program).y[0], abs=1e-3)


@pytest.mark.parametrize("solver", sorted(interface._PACKAGES.keys() - {"qics"}))
def test_every_solver_gets_a_time_limit(solver, monkeypatch):
    program, seen = least_value(np.array([1.0, 0, 1]), 1, 2), []

    def record(_, name, **options):
        seen.extend([*options.values(), *options.get("mosek_params", {}).values()])
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", record)
    monkeypatch.setattr(stopping, "until", lambda deadline, _: seen.append(deadline))
    monkeypatch.setattr(general, "time", type("Clock", (), {"monotonic": staticmethod(float)}))
    interface.solve(program, solver, 123.0, 1e-6)
    assert 123.0 in seen


def test_a_solver_without_a_clock_is_killed_at_the_deadline():
    stopping._close()
    before = set(psutil.Process().children())
    assert stopping.until(time.monotonic() + 0.2, partial(time.sleep, 1e4)).status == "deadline"
    assert set(psutil.Process().children()) <= before


def test_mosek_gets_one_thread_and_may_stall():
    options = general.options("mosek", 1.0)
    assert options["mosek_params"]["MSK_IPAR_NUM_THREADS"] == 1
    assert options["accept_unknown"]


def test_a_stalled_iterate_is_kept(monkeypatch):
    if not hasattr(general.CLARABEL, "ACCEPT_UNKNOWN"):
        pytest.skip("this cvxpy cannot keep Clarabel's stalled iterates")
    usual = general.options
    # Clarabel reports insufficient progress as soon as a step is shorter than this.
    stalling = {"min_terminate_step_length": 0.999}
    monkeypatch.setattr(general, "options", lambda *given: usual(*given) | stalling)
    outcome = solve(least_value(np.random.default_rng(0).normal(size=9), 1, 8), "clarabel")
    assert outcome.status == "inaccurate"
    assert outcome.y is not None


def test_a_barrier_over_a_long_horizon_is_found():
    found = bltl.verify(
        EXAMPLES / "heater.bltl", "long", method="decomposition", degree=10, solver="native"
    )
    assert found["long"].lower > 0.999
