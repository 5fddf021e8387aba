import ast
import json
import re
import subprocess
import sys
from dataclasses import replace
from fnmatch import fnmatch
from fractions import Fraction

import numpy as np
import pytest
import sympy
from flint import fmpq, fmpq_mpoly_ctx
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import chebyshev as numpy_chebyshev
from oracles import EXAMPLES, ROOT, TESTS, walk
from scipy import stats

import bltl
from bltl.algebra.noise import Discrete, Exponential, Normal, Uniform
from bltl.methods.sos.solvers import native
from bltl.proof.polynomial import chebyshev
from bltl.results.rounding import lower_float, lower_text, upper_float

MODEL, PROOF = TESTS / "fixtures" / "version1.bltl", TESTS / "fixtures" / "version1.json"


def barrier(spec):
    (found,) = spec["piece"]["proof"]["obligations"].values()
    return found


def solution(spec):
    return spec["piece"]["proof"]["solution"]


def first(mapping, word=""):
    return next(value for key, value in mapping.items() if word in key)


def scale(numbers, factor):
    numbers[0] = int(numbers[0] * factor)


def term(spec, kind):
    return next(each["bound"] for each in barrier(spec)["terms"] if each["bound"]["kind"] == kind)


TAMPERINGS = {
    "coefficient": (
        "barrier",
        lambda s: scale(barrier(s)["solution"]["functions"]["B"]["coefficients"], 0.999),
        "condition",
    ),
    "multiplier": (
        "barrier",
        lambda s: scale(
            barrier(s)["solution"]["witnesses"]["step 1"]["squares"][1]["rows"][0], 1.1
        ),
        r"B\(x\) \+ c >= E B",
    ),
    "constraint of a multiplier": (
        "barrier",
        lambda s: barrier(s)["solution"]["witnesses"]["step 1"]["squares"][1].update(of=[7]),
        "no constraint",
    ),
    "region": ("barrier", lambda s: barrier(s).update(region={"0": ["-0.5", "0.5"]}), "condition"),
    "frame": (
        "barrier",
        lambda s: barrier(s)["solution"]["witnesses"]["step 1"].update(
            frame={"0": ["-0.5", "0.5"]}
        ),
        "margin",
    ),
    "margin": (
        "barrier",
        lambda s: barrier(s)["solution"]["witnesses"]["floor 1"].update(margin="0"),
        "margin",
    ),
    "scalar": (
        "barrier",
        lambda s: barrier(s)["solution"]["scalars"].update(gamma="0"),
        "falls short",
    ),
    "negative scalar": (
        "barrier",
        lambda s: barrier(s)["solution"]["scalars"].update(c="-1"),
        "negative",
    ),
    "missing cell": (
        "barrier",
        lambda s: barrier(s)["solution"]["witnesses"].pop("target 1"),
        "no witness",
    ),
    "missing obligation": (
        "barrier",
        lambda s: s["piece"]["proof"]["obligations"].clear(),
        "obligation .* is missing",
    ),
    "claimed bound": ("barrier", lambda s: s.update(lower="0.99999"), "claims 0.99999"),
    "claimed risk": ("barrier", lambda s: s["piece"].update(risk="1e-9"), "not 1e-9"),
    "missing step": (
        "product",
        lambda s: s["piece"]["proof"]["layout"]["stretches"].pop(),
        "condition",
    ),
    "missing polynomial": ("product", lambda s: solution(s)["functions"].popitem(), "missing"),
    "huge degree": (
        "product",
        lambda s: first(solution(s)["functions"]).update(degree=10**9),
        "out of range",
    ),
    "mean for worst": ("product", lambda s: s["piece"]["proof"].update(average=True), "averages"),
    "missing piece": (
        "split",
        lambda s: s["piece"]["split"]["above"].update(proof=None, split=None),
        "claims",
    ),
    "moved cut": (
        "split",
        lambda s: s["piece"]["split"].update(value="2.9"),
        "for the starts with",
    ),
    "start of a refutation": (
        "refuted",
        lambda s: s["refutation"].update(start=["5"]),
        "not in the initial set",
    ),
    "claimed upper bound": ("refuted", lambda s: s.update(upper="0.01"), "upper bound"),
    "spread": (
        "box",
        lambda s: term(s, "parabolas").update(spreads=["9", "9"]),
        "larger than the noise",
    ),
    "clearance": (
        "ball",
        lambda s: term(s, "clearance").update(box={"0": ["-9", "9"]}),
        "miss the target",
    ),
}


@pytest.mark.parametrize("name", TAMPERINGS)
def test_tampering_is_refused(write, name):
    spec, tamper, complaint = TAMPERINGS[name]
    document = json.loads(PROOF.read_text())
    tamper(next(each for each in document["specs"] if each["name"] == spec))
    (result,) = bltl.audit(MODEL, write(json.dumps(document), "proof.json"), spec).specs
    assert (result.checked, result.lower) == (False, 0)
    assert re.search(complaint, result.notes[0])


def test_layout_does_not_matter_but_the_model_does(write):
    text = MODEL.read_text()
    assert bltl.audit(
        write("# a remark\n" + text.replace("0.5*x", "x /\n 2")), PROOF, "barrier"
    ).holds
    (result,) = bltl.audit(write(text.replace("0.5*x", "0.6*x")), PROOF, "barrier").specs
    assert not result.checked
    assert "B(x) + c >= E B(x')" in result.notes[0]


def lowered(outcome, program):
    y = outcome.y.copy()
    y[program.scalars["gamma"]] *= 0.5
    return replace(outcome, y=y)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda outcome, program: replace(outcome, y=np.zeros_like(outcome.y)),
        lambda outcome, program: replace(outcome, y=outcome.y * np.nan),
        lambda outcome, program: replace(
            outcome,
            y=outcome.y * 0.2,
            factors=[[f * 0.2**0.5 for f in row] for row in outcome.factors],
        ),
        lambda outcome, program: replace(
            outcome, y=np.random.default_rng(0).normal(size=len(outcome.y)) * 1e-3
        ),
        lowered,
        lambda outcome, program: 1 / 0,
    ],
    ids=["zeros", "nan", "scaled", "garbage", "slightly infeasible", "exception"],
)
def test_a_lying_solver_cannot_raise_the_bound(load, monkeypatch, spoil):
    # Markov's inequality is exact here, so any gain would be a false bound.
    program = load(
        walk(
            "w",
            "discrete(values = [0, 1], probs = [0.75, 0.25])",
            initial="x == 0",
            formula="G (x < 1)",
            steps=1,
        )
    )
    assert bltl.verify(program, method="product", degree=2)["s"].lower == pytest.approx(
        0.75, abs=1e-5
    )
    honest = native.solve
    monkeypatch.setattr(
        native, "solve", lambda program, *rest: spoil(honest(program, *rest), program)
    )
    result = bltl.verify(program, method="product", degree=2, solver="native")["s"]
    assert result.checked
    assert result.exact_lower <= Fraction(3, 4)


def test_the_manual_lists_everything_that_an_audit_runs():
    code = f"""
import contextlib, io, sys
from bltl.cli.main import run
with contextlib.redirect_stdout(io.StringIO()):
    run(["audit", {str(MODEL)!r}, {str(PROOF)!r}])
print(*sys.modules)"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = done.stdout.split()
    assert "bltl.proof.audit" in loaded
    proposing = ("numpy", "scipy", "cvxpy", "bltl.methods.sos.solvers.native")
    assert not [name for name in loaded if name.startswith(proposing)]
    manual = (ROOT / "docs" / "proof.md").read_text("utf-8")
    section = manual.split("## What is trusted")[1].split("\n## ")[0]
    rows = [line.split("|")[2] for line in section.splitlines() if line.startswith("| to ")]
    listed = [name for row in rows for name in re.findall(r"`([\w/.*]+)`", row)]
    assert all(any((ROOT / "bltl").glob(pattern.rstrip("/"))) for pattern in listed)
    paths = [name.replace(".", "/")[5:] + ".py" for name in loaded if name.startswith("bltl.")]
    modules = [path for path in paths if (ROOT / "bltl" / path).is_file()]
    patterns = [pattern + "*" if pattern.endswith("/") else pattern for pattern in listed]
    assert [path for path in modules if not any(fnmatch(path, each) for each in patterns)] == []


def test_the_polynomial_check_computes_with_no_floats():
    folders = ("proof", "proof/polynomial", "obligations", "automata")
    for path in (path for folder in folders for path in (ROOT / "bltl" / folder).glob("*.py")):
        if path.name == "witness.py":  # it guesses points in floats, and confirms them exactly
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            assert not (isinstance(node, ast.Constant) and isinstance(node.value, float)), path
            assert not (isinstance(node, ast.Call) and ast.unparse(node.func) == "float"), path


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (Normal(fmpq(1, 2), fmpq(9, 4)), stats.norm(0.5, 1.5)),
        (Uniform(fmpq(-1), fmpq(3)), stats.uniform(-1, 4)),
        (Exponential(fmpq(2)), stats.expon(scale=0.5)),
        (
            Discrete((fmpq(-1), fmpq(2)), (fmpq(1, 4), fmpq(3, 4))),
            stats.rv_discrete(values=([-1, 2], [0.25, 0.75])),
        ),
    ],
)
def test_moments(law, reference):
    assert [float(law.moment(k)) for k in range(9)] == pytest.approx(
        [reference.moment(k) for k in range(9)]
    )


@given(st.lists(st.integers(-9, 9), min_size=25, max_size=25))
def test_chebyshev_norms_match_numpy(numbers):
    powers = np.reshape(numbers, (5, 5))
    poly = fmpq_mpoly_ctx.get(("u", 2), "lex").from_dict(
        {key: int(value) for key, value in np.ndenumerate(powers)}
    )
    change = np.array(
        [np.pad(numpy_chebyshev.poly2cheb(np.eye(k + 1)[k]), (0, 4 - k)) for k in range(5)]
    )
    expected = (change.T @ powers @ change).ravel()
    assert list(map(float, chebyshev.norms(poly))) == pytest.approx(
        [expected[0], np.abs(expected[1:]).sum()]
    )


@given(st.lists(st.floats(-4, 4), min_size=1, max_size=3), st.integers(1, 4))
def test_the_margin_dominates_every_basis_polynomial(point, degree):
    def basis(top):
        table = [numpy_chebyshev.chebvander(x, top)[0] for x in point]
        return np.array(
            [
                np.prod([t[k] for t, k in zip(table, a, strict=True)])
                for a in chebyshev.exponents(len(point), top)
            ]
        )

    assert (
        np.abs(basis(2 * degree)).max() <= 2 ** min(len(point), degree) * (basis(degree) ** 2).sum()
    )


@given(st.fractions(0, 1), st.integers(0, 40), st.booleans())
def test_printed_numbers_are_rounded_toward_safety(share, places, near_one):
    small = share / 10**places
    value = 1 - small if near_one else small
    exact = fmpq(value.numerator, value.denominator)
    below, above = lower_float(exact), upper_float(exact)
    assert 0 <= max(Fraction(below), Fraction(repr(below)), Fraction(lower_text(exact))) <= value
    assert value <= min(Fraction(above), Fraction(repr(above)))
    assert value - Fraction(below) < 1e-8


def test_the_barrier_and_multipliers_are_in_the_users_variables():
    (found,) = bltl.audit(MODEL, PROOF, "barrier")["barrier"].barriers()
    x, barrier = sympy.Symbol("x"), found.functions["B"]
    assert barrier.subs(x, 1) > 1 - 1e-6
    pairs = first(found.multipliers, "gamma >= B")
    gap = found.scalars["gamma"] - barrier - sum(weight * square for weight, square in pairs)
    assert abs(gap.subs(x, sympy.Rational(1, 10))) < 1e-6


def test_a_tiny_risk_survives_the_check():
    assert (
        bltl.verify(EXAMPLES / "two_tanks.bltl", method="decomposition", degree=8).specs[0].risk
        < 1e-6
    )
