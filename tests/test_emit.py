import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from oracles import EXAMPLES, TESTS, walk

import bltl
from bltl.api import search_all
from bltl.emit.programs import settled
from bltl.emit.script import script
from bltl.methods.options import Options

MODEL, PROOF = TESTS / "fixtures" / "version1.bltl", TESTS / "fixtures" / "version1.json"
HIDING = """import runpy, sys
sys.modules["bltl"] = None
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def run_script(path, *options):
    lint = subprocess.run(
        [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", path],
        capture_output=True,
        text=True,
    )
    assert lint.returncode == 0, lint.stdout
    done = subprocess.run(
        [sys.executable, "-c", HIDING, path, *options],
        capture_output=True,
        text=True,
        cwd=path.parent,
    )
    assert done.returncode == 0, done.stderr
    *lines, last = done.stdout.splitlines()
    assert "bltlc audit" in lines[-1]
    return float(last.removeprefix("lower bound: "))


@pytest.mark.parametrize("stage", ["ir", "dfa", "dot", "obligations"])
def test_listings(bltlc, golden, stage):
    done = bltlc("compile", EXAMPLES / "running.bltl", "--spec", "as_published", "--emit", stage)
    golden(TESTS / "golden" / f"running.{stage}", done.out)


WHOLE_LANGUAGE = """
system S {
  state x, y
  input u in {0, 1}
  noise b ~ bernoulli(0.1 + 0.01*tanh(x))
  noise w ~ lognormal(mu = 0, sigma = 0.1)
  let pull = sin(x)/(1 + y^2)
  x' = x - pull + b*u
  y' = if exp(y) > 2 then sqrt(y) else w
}
spec s { initial x ~ normal(std = 1) and y in [0, 1]  formula F (x > 1)  steps inf }"""


def test_the_whole_language_is_listed_and_refused_a_script(bltlc, golden, write):
    path = write(WHOLE_LANGUAGE)
    golden(TESTS / "golden" / "whole_language.ir", bltlc("compile", path, "--emit", "ir").out)
    assert "needs a finite horizon" in bltlc("compile", path, "--emit", "obligations").out
    for stage in ("cvxpy", "sos", "sdpa"):
        done = bltlc("compile", path, "--emit", stage)
        assert (done.status, done.out) == (2, "")
        assert "`u` is an input" in done.err


def test_a_listing_keeps_what_is_shared(bltlc, write):
    lets = "\n".join(f"let y{i + 1} = sin(y{i})*cos(y{i})" for i in range(40))
    path = write(
        f"""system S {{ state y0  {lets}  y0' = y40 }}
            spec s {{ initial y0 == 1  formula G (y0 < 2)  steps 2 }}"""
    )
    assert 40 * 20 < len(bltlc("compile", path, "--emit", "ir").out) < 40 * 60


def test_sos_listing(bltlc, golden):
    golden(
        TESTS / "golden" / "two_tanks.sos",
        bltlc("compile", EXAMPLES / "two_tanks.bltl", "--emit", "sos").out,
    )


def test_the_script_in_the_manual_is_current(bltlc, golden):
    done = bltlc(
        "compile",
        EXAMPLES / "contraction.bltl",
        "--emit",
        "cvxpy",
        "--method",
        "decomposition",
        "--degree",
        8,
    )
    golden(TESTS.parent / "docs" / "contraction_proof.py", done.out)


@pytest.mark.parametrize(
    ("example", "spec", "method", "degree"),
    [
        ("contraction", "stay", "decomposition", 8),
        ("two_tanks", "no_overflow", "decomposition", 4),
        ("running", "as_published", "decomposition", 4),
        ("heater", "short", "product", 6),
    ],
)
def test_a_script_agrees_with_verify(bltlc, tmp_path, example, spec, method, degree):
    path, out = EXAMPLES / f"{example}.bltl", tmp_path / "proof.py"
    bltlc(
        "compile",
        path,
        "--spec",
        spec,
        "--emit",
        "cvxpy",
        "--method",
        method,
        "--degree",
        degree,
        "-o",
        out,
    )
    assert run_script(out) == pytest.approx(
        bltl.verify(path, spec, method=method, degree=degree)[spec].lower, abs=1e-3
    )


@pytest.mark.parametrize("spec", ["product", "stretched", "split", "drawn", "box", "ball"])
def test_a_script_repeats_what_a_search_settled_on(write, spec):
    result = bltl.audit(MODEL, PROOF, spec)[spec]
    path = write(script(settled(result._problem, result._proof.piece), MODEL.name), "proof.py")
    assert run_script(path) == pytest.approx(result.lower, abs=1e-3)


def test_a_gaussian_script_counts_first_entries_too(bltlc, tmp_path):
    path, out = EXAMPLES / "three_rooms.bltl", tmp_path / "proof.py"
    bltlc("compile", path, "--emit", "cvxpy", "--method", "gaussian", "-o", out)
    program = bltl.load(path)
    options = Options("gaussian", scripted=True)
    (found,) = search_all([(program.problems[0], program)], options, 1, None).specs
    assert run_script(out) == pytest.approx(found.lower, abs=1e-6)
    assert found.lower > 0.71


def test_hostile_names_stay_text(bltlc, write, tmp_path):
    path = write(
        '''system S { state lambda, np, v, lambda_  # """ \\
           noise cp ~ bernoulli(0.1)  lambda' = np/2 + cp  np' = lambda/2  v' = v  lambda_' = 0 }
           spec class { initial [lambda, np, v, lambda_] == 0
                        formula G (lambda < 1.2)  steps 3 }''',
        'x"""\nraise SystemExit(1) #\\.bltl' if sys.platform != "win32" else "x.bltl",
    )
    bltlc(
        "compile",
        path,
        "--emit",
        "cvxpy",
        "--method",
        "product",
        "--degree",
        4,
        "-o",
        tmp_path / "proof.py",
    )
    expected = bltl.verify(path, method="product", degree=4)["class"].lower
    assert run_script(tmp_path / "proof.py") == pytest.approx(expected, abs=1e-3)
    assert expected > 0.9


def test_a_script_is_ascii_and_runs_whatever_the_names(bltlc, write, tmp_path):
    path = write(
        """system S { state count, θ, theta, 温度  noise self ~ bernoulli(0.1)
           count' = θ/2 + self  θ' = count/2  theta' = 温度/2  温度' = 0 }
           spec é { initial [count, θ, theta, 温度] == 0  formula G (count ≤ 1.2)  steps 3 }"""
    )
    out = tmp_path / "proof.py"
    bltlc("compile", path, "--emit", "cvxpy", "--method", "product", "--degree", 4, "-o", out)
    assert out.read_bytes().isascii()
    assert run_script(out) > 0.9


def test_a_failed_solve_counts_as_one(bltlc, write, tmp_path):
    bltlc(
        "compile",
        write(walk()),
        "--emit",
        "cvxpy",
        "--method",
        "product",
        "--degree",
        4,
        "-o",
        tmp_path / "proof.py",
    )
    assert run_script(tmp_path / "proof.py", "--solver", "absent") == 0


def test_an_sdpa_file_has_the_same_optimum(bltlc, write):
    path = write(walk())
    text = bltlc("compile", path, "--emit", "sdpa", "--method", "product", "--degree", 4).out
    count, _, sides, right, *entries = (
        line.split() for line in text.splitlines() if line[0] != "*"
    )
    sizes = [abs(int(side)) for side in sides]
    matrices = [np.zeros((int(count[0]) + 1, size, size)) for size in sizes]
    for k, block, i, j, value in entries:
        matrix = matrices[int(block) - 1][int(k)]
        matrix[int(i) - 1, int(j) - 1] = matrix[int(j) - 1, int(i) - 1] = float(value)
    blocks = [cp.Variable((n, n), PSD=True) for n in sizes[:-1]] + [
        cp.diag(cp.Variable(sizes[-1], nonneg=True))
    ]
    products = sum(
        m.reshape(len(m), -1) @ cp.vec(b, order="C") for m, b in zip(matrices, blocks, strict=True)
    )
    optimum = cp.Problem(cp.Maximize(products[0]), [products[1:] == np.array(right, float)]).solve(
        "CLARABEL"
    )
    assert 1 + optimum == pytest.approx(
        bltl.verify(path, method="product", degree=4)["s"].lower, abs=1e-4
    )
