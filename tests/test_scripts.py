"""A script derives its own conditions, so its agreement with the checker tests both."""

import math
import re
import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from oracles import EXAMPLES

import bltl
from bltl.emit.programs import settled
from bltl.emit.script import script
from bltl.methods.separable.planner import propose
from bltl.methods.sos.plans import Recipe
from bltl.methods.sos.shape import Settings
from bltl.proof.certificate import Piece
from bltl.proof.checker import Checker

LINE = "state x  noise w ~ normal(std = 0.1)  x' = 0.5*x + w"
PLANE = "state x, y  noise w ~ normal(std = 0.1)  x' = 0.5*x + 0.2*y + w  y' = 0.5*y"
SWING = """
system Hanging {
  state a, v
  noise w ~ normal(std = 0.15)
  a' = a + 0.1*v
  v' = v + 0.1*(-4*sin(a) - 0.8*v) + w
}
spec s { initial [a, v] in [-0.2, 0.2]  formula G (abs(a) <= 1.2)  steps 10 }"""
# A system, its start and a formula over three steps.
MODELS = {
    "root": (
        "state x  noise w ~ normal(std = 0.05)  x' = x - 0.3*sqrt(x) + 0.3 + w",
        "x in [0.9, 1.1]",
        "G (x < 1.3)",
    ),
    "quotient": (
        "state x  noise w ~ uniform(-0.2, 0.2)  disturbance d in [0, 0.02]  x' = 1/(1 + x) + w + d",
        "x in [0.6, 0.7]",
        "G (x < 0.88)",
    ),
    "modes": (
        """state x, q  noise f ~ bernoulli(0.05)
           q' = if q == 0 then f else 1  x' = if q == 0 then x/2 else x + 1""",
        "x in [0, 0.1] and q == 0",
        "G (x < 0.5)",
    ),
    "tested draw": (
        """state x  noise d ~ bernoulli(0.2)  noise w ~ laplace(scale = 0.1)
           x' = (if d == 1 then x else 0.5*x) + w""",
        "x in [-0.3, 0.3]",
        "G (abs(x) < 0.8)",
    ),
    "sliced draw": (
        "state x  noise w ~ normal(std = 0.2)  x' = 0.5*x + max(w, -0.1)",
        "x == 0",
        "G (x < 0.7)",
    ),
    "chances": (
        "state x  noise b ~ bernoulli(0.1 + 0.2*x)  x' = 0.5*x + 0.4*b",
        "x in [0, 0.1]",
        "G (x < 0.55)",
    ),
    "step": (
        """state x  noise w ~ lognormal(mu = -2, sigma = 0.3)  let U = [0.1, -0.2, 0.3]
           x' = 0.5*x + U[step + 1] + 0.1*sin(step) + w""",
        "x == 0",
        "G (x < 0.7 + 0.02*step)",
    ),
    "a schedule": (
        """state x  noise w ~ normal(std = 0.1)  let U = [0.1, -0.2, 0.2]
           x' = 0.5*x + U[step + 1] + w""",
        "x == 0",
        "G (x < 0.9)",
    ),
    "noise in a function": (
        "state x  noise w ~ uniform(-0.3, 0.3)  x' = 0.5*sin(x + w)",
        "x == 0",
        "G (x < 0.2)",
    ),
    "function in a set": (LINE, "x == 0", "G (exp(x) < 1.5)"),
    "far from 0": (
        "state x  noise w ~ normal(std = 1e-3)  x' = 1e6 + 0.5*(x - 1e6) + w",
        "x == 1e6",
        "G (x < 1e6 + 4e-3)",
    ),
    "until": (LINE, "x == 1", "(x > -0.5) U (x < 0.4)"),
    "drawn": (PLANE, "x ~ normal(std = 0.2) and y in [0, 0.2]", "G (abs(x) < 0.7)"),
    "triangle": (PLANE, "~ uniform(x >= 0 and y >= 0 and x + y <= 1.2)", "G (x < 1)"),
    "fixed": (PLANE, "~ uniform(x in [0, 1.2] and y == 1)", "G (x + y < 2)"),
    "curved": (PLANE, "~ uniform([x, y] in [0, 0.5])", "G ((x - 0.1)^2 + y^2 <= 0.36)"),
}


def model(system, start, formula, steps=3):
    return (
        f"system S {{ {system} }}\nspec s {{ initial {start}  formula {formula}  steps {steps} }}"
    )


@pytest.fixture
def emitted(bltlc, write):
    def emit(path, method="product", degree=4):
        done = bltlc("compile", path, "--emit", "cvxpy", "--method", method, "--degree", degree)
        assert done.status == 0, done.err
        return done.out

    return emit


@pytest.fixture
def run(write, monkeypatch, capsys):
    def lines(text, *options):
        monkeypatch.setattr("sys.argv", ["proof.py", *options])
        runpy.run_path(str(write(text, "proof.py")), run_name="__main__")
        return capsys.readouterr().out.splitlines()

    return lines


def risk(lines):
    return 1 - float(lines[-1].removeprefix("lower bound: "))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "product") for name in MODELS),
        *((name, "decomposition") for name in ("root", "a schedule")),
    ],
)
def test_a_script_finds_the_checkers_bound(emitted, run, write, name, method):
    path = write(model(*MODELS[name]))
    checked = bltl.verify(path, method=method, degree=4, jobs=1)["s"].risk
    assert 1e-3 < checked < 0.6
    assert risk(run(emitted(path, method))) == pytest.approx(checked, rel=0.05)


PAIR = "state x, y  noise w[2] ~ normal(std = 0.1)  y' = 0.5*y + 0.1*x + w[2]"
COUPLED = {
    "linear": "x' = 0.5*x + 0.1*y + w[1]",
    "a function": "let pull = 0.1*tanh(y)  x' = 0.5*x + pull + w[1]",
    "a tested draw": "noise d ~ bernoulli(0.2)  x' = (if d == 1 then 0.7*x else 0.4*x) + w[1]",
    "chances": "noise b ~ bernoulli(0.3 + 0.1*y)  x' = 0.5*x + 0.1*b + w[1]",
    "a schedule": "let U = [0.05, 0, -0.05]  x' = 0.5*x + 0.1*y + U[step + 1] + w[1]",
}


def separable(write, update):
    """The script of a barrier with one state in each group, and the checker's risk."""
    path = write(
        model(f"{PAIR}  {update}", "[x, y] in [-0.1, 0.1]", "G (abs(x) < 0.6 and y > -0.6)")
    )
    problem = bltl.load(path).problems[0]
    proof = propose(problem, None, 1, Recipe(Settings(4), 1.0), "native", 300, 1e9).proof
    checked = Checker(problem).proof({}, proof)
    return script(settled(problem, Piece(checked, proof)), path.name), float(checked)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", COUPLED)
def test_a_script_finds_a_separable_barrier_again(run, write, name):
    text, checked = separable(write, COUPLED[name])
    assert "Theorem (separable barrier)" in text
    assert 1e-3 < checked < 0.6
    assert risk(run(text)) == pytest.approx(checked, rel=0.05)


def test_a_script_does_not_take_a_region_to_be_safe(run, write):
    text, _ = separable(write, COUPLED["linear"])
    lines = run(text.replace("v.y > -0.6", "v.y > -0.3"))
    assert "may violate the formula" in lines[0]
    assert risk(lines) == 1


def test_the_conditions_follow_from_the_model_in_the_script(emitted, run, write):
    text = emitted(write(model(LINE, "x == 0", "G (x < 0.4)", 1)), degree=2)
    assert risk(run(text)) == pytest.approx(0.01 / (0.01 + 0.4**2), abs=1e-5)  # Cantelli
    edited = text.replace("return v.x < 0.4", "return v.x < 0.2")
    assert risk(run(edited)) == pytest.approx(0.01 / (0.01 + 0.2**2), abs=1e-5)


def test_polynomials_are_printed_on_request(emitted, run, write):
    text = emitted(write(model(LINE, "x == 0", "G (x < 0.4)", 1)), degree=2)
    assert not any(line.startswith("V[") for line in run(text))
    (line,) = (line for line in run(text, "--polynomials") if line.startswith("V[1, 0] = "))
    x = np.array([-1, 0, 0.4])
    cantelli = ((x + 0.025) / 0.425) ** 2
    assert eval(line.partition("=")[2], {"x": x}) == pytest.approx(cantelli, abs=1e-2)


def test_a_script_has_its_authors_names_and_forms(emitted, write):
    text = emitted(EXAMPLES / "room.bltl")
    assert text.index("Theorem") < text.index("import")
    assert "heat = 1 if v.T < 20 else 0" in text
    assert "def Comfort(v):\n    return 18.5 <= v.T <= 21.5" in text
    assert "(v.x - 0.1)**2 + v.y**2 <= 0.36" in emitted(write(model(*MODELS["curved"])))


def test_only_the_table_grows_with_the_horizon(emitted, write):
    def length(steps):
        text = emitted(write(model(LINE, "x == 0", "G (x < 0.6)", steps)))
        return len(re.sub(r"regions = \{.*?\n    \}", "", text, flags=re.DOTALL).splitlines())

    assert length(3) == length(30)
    assert length(200) == length(2000)


def test_a_pendulums_script_is_short_and_its_enclosures_hold(emitted, write):
    text = emitted(write(SWING))
    assert text.count("\n") <= 400
    script = SimpleNamespace(**runpy.run_path(str(write(text, "proof.py"))))
    assert script.ENCLOSURES["sin"]
    for lo, hi, remainder, centre, coefficients in script.ENCLOSURES["sin"]:
        for x in np.linspace(lo, hi, 500):
            series = sum(c * (x - centre) ** k for k, c in enumerate(coefficients))
            assert abs(math.sin(x) - series) <= remainder


def test_a_program_whose_digits_would_cancel_counts_as_one(bltlc, write, run):
    system = "state x  noise w ~ normal(std = 0.1)  x' = 1e7 + (x - 1e7)^2 + w"
    path = write(model(system, "x == 1e7", "G (x < 1e7 + 0.5)"))
    done = bltlc("compile", path, "--emit", "cvxpy", "--method", "product", "--degree", 4)
    assert "too far from 0" in done.err
    assert risk(run(done.out)) == 1


def test_the_user_is_told_when_another_kind_proves_more(bltlc, write, run):
    system = "state x  noise w ~ normal(std = 0.2)  x' = 0.5*x + 0.1*x^2 + w"
    path = write(model(system, "x == 0", "G (x < 0.6)  require 0.5"))
    done = bltlc("compile", path, "--emit", "cvxpy", "--method", "lattice", "--degree", 4)
    assert "lattice" in done.err
    assert "no script can repeat" in done.err
    assert risk(run(done.out)) < 0.5
