"""Sign symmetries shrink a program and leave its checked bound alone."""

import time
from dataclasses import replace

import pytest

from bltl import api
from bltl.methods.sos import plans, task
from bltl.methods.sos.plans import Recipe
from bltl.methods.sos.shape import Settings
from bltl.methods.sos.survey import survey
from bltl.proof.checker import Checker

SWING = """
system S {{
  state a, v
  noise w ~ {noise}
  {more}
  a' = a + 0.3*v
  v' = {pull} + w
}}
spec s {{ initial {start}  formula G ({safe})  steps 4 }}
"""
PARTS = {
    "noise": "normal(std = 0.1)",
    "more": "",
    "pull": "0.7*v - 0.3*a",
    "start": "[a, v] in [-0.2, 0.2]",
    "safe": "abs(a) <= 0.6",
}
EVEN = {
    "linear": {},
    "an odd function": {"pull": "0.7*v - 0.3*sin(a)"},
    "mirrored cases": {"pull": "v + min(max(-0.4*v - 0.3*a, -0.1), 0.1)"},
    "a disturbance": {"more": "disturbance d in [-0.02, 0.02]", "pull": "0.7*v - 0.3*a + d"},
    "oblique walls": {"safe": "abs(a + 0.5*v) <= 0.7"},
    "a disc": {"safe": "a^2 + v^2 <= 0.7", "noise": "uniform(-0.2, 0.2)"},
    "a mean over the starts": {"start": "~ uniform([a, v] in [-0.2, 0.2])"},
    "a centre that is not 0": {
        "pull": "0.7*v - 0.3*(a - 5)",
        "start": "a in [4.8, 5.2] and v in [-0.2, 0.2]",
        "safe": "a in [4.4, 5.6]",
    },
}
UNEVEN = {
    "an even term": {"pull": "0.7*v - 0.3*a + 0.001*a^2"},
    "skewed noise": {
        "more": "noise e ~ bernoulli(0.25)",
        "pull": "0.7*v - 0.3*a + 0.04*(e - 0.25)",
    },
    "one wall": {"safe": "a <= 0.6"},
    "unequal walls": {"safe": "a in [-0.59, 0.6]"},
    "uneven starts": {"start": "a in [-0.199, 0.2] and v in [-0.2, 0.2]"},
}


@pytest.fixture(autouse=True)
def _however_small(monkeypatch):
    monkeypatch.setattr(plans, "_PROBE_SECONDS", 0.0)


def planned(tmp_path, text, margin=0.0):
    (path := tmp_path / "model.bltl").write_text(text)
    problem = api.load(path).problems[0]
    return plans.plan(problem, {}, survey(problem, {}), Recipe(Settings(4, margin)))


def unreduced(plan):
    settings = replace(plan.recipe.settings, symmetric=False)
    return replace(plan, recipe=replace(plan.recipe, settings=settings))


def checked(plan, solver="native"):
    proof = task.solve(plan, solver, time.monotonic() + 300).proof
    return float(Checker(plan.problem).proof({}, proof))


@pytest.mark.parametrize("name", EVEN)
def test_half_the_unknowns_prove_as_much(tmp_path, name):
    plan = planned(tmp_path, SWING.format(**PARTS | EVEN[name]))
    whole = unreduced(plan)
    assert plan.symmetry.flips == (0b11,)
    assert len(plan.program().cost) < 0.7 * len(whole.program().cost)
    assert checked(whole) < 0.5
    assert checked(plan) == pytest.approx(checked(whole), rel=2e-3)


@pytest.mark.parametrize("name", UNEVEN)
def test_a_model_that_is_nearly_even_is_not_reduced(tmp_path, name):
    assert planned(tmp_path, SWING.format(**PARTS | UNEVEN[name])).symmetry.flips == ()


def test_the_runs_of_a_skewed_update_are_not_centred(tmp_path):
    def middles(pull):
        seen = survey(planned(tmp_path, SWING.format(**PARTS | {"pull": pull})).problem, {})
        return abs(seen.lo + seen.hi)[1:, 1]

    assert not middles("0.7*v - 0.3*a").any()
    assert middles("0.7*v - 0.3*a + 0.01*v^2").all()


def test_mirrored_conditions_share_an_identity(tmp_path):
    plan = planned(tmp_path, SWING.format(**PARTS | EVEN["mirrored cases"]))
    twins = [twin.key for each in plan.program().identities for twin in each.twins]
    own = [each.key for each in plan.program().identities if each.key]
    assert twins
    assert sorted(own + twins) == sorted(each.key for each in plan.conditions.conditions)


def test_only_the_even_states_are_flipped(tmp_path):
    text = """
    system S {
      state x, y, z
      noise w[3] ~ normal(std = 0.1)
      x' = 0.6*x + w[1]
      y' = 0.5*y + 0.2*x^2 + w[2]
      z' = 0.5*z + 0.1*y*z + w[3]
    }
    spec s { initial [x, y, z] in [-0.1, 0.1]  formula G (x^2 + y^2 + z^2 <= 0.6)  steps 2 }
    """
    plan = planned(tmp_path, text)
    assert plan.symmetry.flips == (0b001, 0b100)
    assert checked(plan) == pytest.approx(checked(unreduced(plan)), rel=2e-3)


def test_a_general_solver_takes_the_blocks(tmp_path):
    plan = planned(tmp_path, SWING.format(**PARTS), margin=2e-7)
    assert plan.symmetry.flips
    assert checked(plan, "clarabel") == pytest.approx(checked(unreduced(plan)), rel=1e-2)
