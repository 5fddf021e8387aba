"""Separable barriers against exact risks, and certificates that are only just false."""

import itertools
from dataclasses import replace
from fractions import Fraction

import pytest
from flint import fmpq
from oracles import EXAMPLES

import bltl
from bltl.geometry.intervals import Interval
from bltl.methods.options import Options
from bltl.methods.separable.planner import propose
from bltl.methods.sos.plans import Recipe
from bltl.methods.sos.shape import Settings
from bltl.proof import storage
from bltl.proof.certificate import Certificate, Piece, SpecProof
from bltl.proof.checker import Checker
from bltl.proof.kind import Refusal
from bltl.proof.polynomial.format import Function, Solution, Witness
from bltl.proof.separable.conditions import separable_conditions
from bltl.proof.separable.format import SeparableProof
from bltl.results import summary


def pair(x="0.5*x + 0.1*y + v", y="0.5*y + 0.1*x^2 + w", formula="G ([x, y] in [-1, 1])", **parts):
    parts = {"initial": "[x, y] in [-0.1, 0.1]", "steps": 3, "extra": ""} | parts
    return f"""
        system S {{
          state x, y
          noise v, w ~ discrete(values = [-0.7, 0, 0.7], probs = [0.05, 0.9, 0.05])
          x' = {x}  y' = {y}  {parts["extra"]}
        }}
        spec s {{ initial {parts["initial"]}  formula {formula}  steps {parts["steps"]} }}
    """


def proposed(problem, degree=6):
    recipe = Recipe(Settings(degree, negligible=1e-5), 1.0, tolerance=1e-2)
    return propose(problem, None, 1, recipe, Options().solver, 600.0, 1e9).proof


def exact_risk(x, y, steps):
    if max(abs(x), abs(y)) > 1 or not steps:
        return Fraction(max(abs(x), abs(y)) > 1)
    draws = [(Fraction(7 * k, 10), Fraction(1 if k else 18, 20)) for k in (-1, 0, 1)]
    return sum(
        p * q * exact_risk(x / 2 + y / 10 + v, y / 2 + x * x / 10 + w, steps - 1)
        for (v, p), (w, q) in itertools.product(draws, repeat=2)
    )


@pytest.fixture(scope="module")
def solved():
    (problem,) = bltl.loads(pair()).problems
    return problem, proposed(problem)


def test_the_bound_lies_above_the_exact_risk_and_survives_storage(solved, tmp_path):
    problem, proof = solved
    risk = Checker(problem).claim({}, proof)
    corners = itertools.product([Fraction(-1, 10), Fraction(1, 10)], repeat=2)
    assert 0 < max(exact_risk(x, y, 3) for x, y in corners) <= float(risk) < 0.3
    claim = SpecProof("s", 1 - risk, None, Piece(risk, proof), None)
    (tmp_path / "proof.json").write_text(storage.dumps(Certificate((claim,))))
    assert bltl.audit(bltl.loads(pair()), tmp_path / "proof.json").holds


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (pair(formula="G ([x, y] in [-1, 0.99])"), "may violate"),
        (pair(formula="G ([x, y] in [-1, 1]) & F (x > 0.5)"), "may violate"),
        (pair(formula="G ([x, y] in [-1, 1]) & X X X (x > 0)"), "may violate"),
        (pair(formula="G ([x, y] in [-1, 1]) & x > 0"), "may violate"),
        (pair(extra="state z  z' = log(x)", initial="[x, y, z] == 0"), "exactly once"),
        (pair("0.5*x + z + v", extra="state z  z' = 9", initial="[x, y, z] == 0"), "exactly once"),
        (pair(initial="x ~ normal(std = 9) and y == 0"), "does not apply"),
        (pair("0.5*x + 0.3*y + v"), "falls short"),
        (pair(initial="[x, y] in [-0.1, 0.9]"), "gamma.* fails"),
    ],
)
def test_a_worse_model_is_refused(solved, model, reason):
    problem, proof = solved
    Checker(problem).claim({}, proof)
    with pytest.raises(Refusal, match=reason):
        Checker(bltl.loads(model).problems[0]).claim({}, proof)


def test_a_longer_horizon_is_charged(solved):
    problem, proof = solved
    drift = sum(value for name, value in proof.solution.scalars.items() if name[0] == "c")
    longer = Checker(bltl.loads(pair(steps=4)).problems[0]).claim({}, proof)
    assert longer - Checker(problem).claim({}, proof) >= drift * fmpq(999, 1000) > 0


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"groups": ((0,),)}, "exactly once"),
        ({"groups": ((0,), (0, 1))}, "exactly once"),
        ({"groups": ((1,), (0,))}, "outside its group"),
        ({"region": {0: Interval(fmpq(-1), fmpq(1))}}, "not a box of the states"),
    ],
)
def test_other_groups_or_regions_are_refused(solved, change, reason):
    problem, proof = solved
    with pytest.raises(Refusal, match=reason):
        Checker(problem).claim({}, replace(proof, **change))


def constants(problem, **values):
    """A proof whose polynomials and numbers are constants, in 64ths, with no squares."""
    groups, region = ((0,), (1,)), dict.fromkeys((0, 1), Interval(fmpq(-1), fmpq(1)))
    conditions = separable_conditions(problem, {}, groups, region, 3)
    given = {
        name: values.get("".join(filter(str.isalnum, name)), 0) for name in conditions.functions
    }
    solution = Solution(
        {name: Function({}, 0, 6, (value,)) for name, value in given.items()},
        dict.fromkeys(conditions.scalars(), fmpq(0)),
        {each.key: Witness({}, 0, fmpq(0), ()) for each in conditions.conditions},
    )
    return conditions, SeparableProof(groups, region, 3, solution)


def test_transfers_cancel_and_every_shortfall_is_paid():
    """With B = 1/64 each group falls short by 1/64 at the start, and by 63/64 outside."""
    (problem,) = bltl.loads(pair()).problems
    conditions, proof = constants(problem, B1=1, B2=1, T12=2)
    Checker(problem).claim({}, proof)
    paid = dict.fromkeys(conditions.weights, 0)
    for each in conditions.conditions:
        paid[each.group] = max(paid[each.group], 64 * float(proof.solution.slack[each.key]))
    assert {group: round(gap) for group, gap in paid.items()} == {
        **{"B[1] start": 1, "B[1] stop": 63, "B[1] step": 2},
        **{"B[2] start": 1, "B[2] stop": 63, "B[2] step": 0},
    }
    assert conditions.weights == {g: 3 if "step" in g else 1 for g in paid}
    balance = sum(
        outcome.chance.offset
        for each in conditions.conditions
        for outcome in each.expression.outcomes
        if outcome.function[0] == "T"
    )
    assert balance == 0


def test_a_barrier_must_not_be_negative_inside():
    """Otherwise one group could cancel another's having left."""
    (problem,) = bltl.loads(pair()).problems
    conditions, proof = constants(problem, B1=-8)
    Checker(problem).claim({}, proof)
    everywhere = [
        c for c in conditions.conditions if c.group == "B[1] stop" and not c.cell.constraints()
    ]
    assert [round(64 * float(proof.solution.slack[c.key])) for c in everywhere] == [8]


def test_a_step_that_may_be_undefined_is_paid_for():
    """The logarithm is undefined in one step of 20, so the risk is at least 1 - 0.95^3."""
    model = pair("0.5*x + 0.1*y + 0.1*log(1 + 2*v)", "0.5*y + 0.1*x + 0.1*w")
    (problem,) = bltl.loads(model).problems
    assert 1 - 0.95**3 <= float(Checker(problem).claim({}, proposed(problem, 2))) < 0.9


def test_six_cells_get_a_useful_bound_from_polynomials():
    (result,) = bltl.verify(
        EXAMPLES / "six_cells.bltl", require=0.8, method="separable", time_limit=600, jobs=1
    ).specs
    assert result.verdict == "proved"
    assert result.lower <= result.estimate.high
    (drawn,) = summary.maps_of(result)
    assert drawn.values[0] > 0.99 > 0.1 > drawn.values.min()


def test_the_chance_of_an_undefined_step_is_charged_in_full():
    (problem,) = bltl.loads(pair("0.5*x + 0.1*y + 0.1*log(1 + 2*v)")).problems
    _, proof = constants(problem)
    Checker(problem).claim({}, proof)
    assert float(proof.solution.slack["B[1] step 1"]) == pytest.approx(0.05, rel=0.01)


def test_a_missing_barrier_is_refused(solved):
    problem, proof = solved
    functions = {name: each for name, each in proof.solution.functions.items() if name != "B[2]"}
    damaged = replace(proof, solution=replace(proof.solution, functions=functions))
    with pytest.raises(Refusal, match="is missing"):
        Checker(problem).claim({}, damaged)
