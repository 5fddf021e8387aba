"""A corridor's script works its bound out again, in plain floating point and by other code."""

import subprocess
import sys

import pytest
from flint import fmpq
from gaussian_cases import checked, corridor, line, plane

from bltl.emit.programs import settled
from bltl.emit.script import script
from bltl.proof.certificate import Piece

PUSH = "disturbance d in [-0.02, 0.05]"
SLOW = "[[0.9, 0.1], [-0.2, 0.8]]*x + w + [d, 0.01*step]"
MIXED = "normal(cov = [[0.02, 0.01], [0.01, 0.03]])"
WIDE = "x[1] in [-0.1, 0.2] and x[2] in [0, 0.1]"
DRAWN = "x[1] ~ normal(std = 0.2) and x[2] in [0, 0.1]"


def moving(formula, initial=WIDE, update=SLOW, noise=MIXED, **style):
    return lambda: plane(formula, update, noise, initial, 5, PUSH), style


CASES = {
    "walls": moving("G[2, 5] (x[1] + 2*x[2] in [-1.6, 1.9])", "dot(x, x) <= 0.04"),
    "routes": moving(
        "(x[1] <= 0 & G (x[1] < 0.9)) | (x[1] > 0 & F (x[2] < 0.5 - 0.01*step) & G (x[2] > -1))"
    ),
    "terms": moving("G (abs(x[1]) < 1.3)", DRAWN, f"{SLOW} + [0.1*sin(x[2]), 0]", stepwise=True),
    "corner": moving("G[2, 5] !(x[1] >= 0.7 and x[1] - x[2] >= 0.9)", DRAWN),
    "box": moving("G !(x in [0.45, 0.9])", parabolas=True),
    "low box": moving("G !(x[1] in [-0.9, -0.4] and x[2] <= -0.4)", parabolas=True),
    "ball": moving("G (2*x[1]^2 + x[1]*x[2] + x[2]^2 < 4)", DRAWN),
    "obstacle": moving("G (dot(x - 1.2, x - 1.2) > 0.2)"),
    "cone": moving("G (norm(x) < 1.9 + 0.2*x[1])"),
    "bounded ball": moving("G (norm(x) < 1.3)", noise="uniform(-0.2, 0.25)"),
    "other noise": (
        lambda: line(
            "0.6*x - w + v",
            "G (abs(x + 0.6) < 3)",
            "exponential(rate = 3)",
            "x ~ uniform(0, 1)",
            4,
            "noise v ~ normal(std = 0.2)",
        ),
        {},
    ),
}


def written(name):
    build, style = CASES[name]
    problem = build()
    proof = corridor(problem, **style)
    return script(settled(problem, Piece(fmpq(1), proof)), "model.bltl"), checked(problem, proof)


@pytest.mark.parametrize("name", CASES)
def test_the_script_agrees_with_the_checker(name):
    text, risk = written(name)
    names = {"__name__": "script"}
    exec(text, names)
    assert 1e-7 < risk < 0.5
    assert names["piece_1"](None)[0] == pytest.approx(
        risk,
        rel=0.02
        if "noise" in name
        else 5e-3
        if "ball" in name or name in ("obstacle", "cone")
        else 1e-6,
    )


def test_the_script_is_clean(tmp_path):
    for name in ("box", "bounded ball"):
        (tmp_path / f"{name.replace(' ', '_')}.py").write_text(written(name)[0])
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", tmp_path]
    lint = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert lint.returncode == 0, lint.stdout
