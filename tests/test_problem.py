"""From a spec to a problem: its letters, starts, ranges and features, against the model's text."""

from dataclasses import replace
from itertools import product

import pytest
from flint import fmpq
from oracles import holds, spell, walk

import bltl
from bltl import limits
from bltl.algebra import pointwise, sets
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import Interval
from bltl.obligations.problem import lower

Q = fmpq
GRID = [Q(n, 2) for n in range(-7, 8)]


def problem_of(text):
    (problem,) = bltl.loads(text).problems
    return problem


def span(lo, hi):
    return Interval(Q(lo), Q(hi))


ATOMS = """labels { low: x <= -1  near: x^2 <= 4  high: x >= 1.5 }
           region spot = x == 1/2 or x < -5/2  region wave = sqrt(x) > 1"""
DOMAINS = ["", "domain x in [-3, 5/2]", "domain x in [-3, 5/2] exit stops"]
FORMULAS = [
    ("G", ("|", "near", "spot")),
    ("U", ("!", "high"), ("&", "spot", ("!", "low"))),
    ("&", ("|", "low", "high"), ("WX", ("<->", "near", "wave"))),
    ("F", ("&", ("!", "near"), ("X", ("!", "low")))),
]


def true_at(x):
    label = "low" if x <= -1 else "near" if x <= 2 else "high"
    return {label, *["spot"] * (x == Q(1, 2) or x < Q(-5, 2)), *["wave"] * (x > 1)}


def satisfies(formula, domain, run):
    inside = next((k for k, x in enumerate(run) if domain and not -3 <= x <= Q(5, 2)), len(run))
    if inside < len(run) and (not inside or "stops" not in domain):
        return False
    return holds(formula, [true_at(x) for x in run[:inside]])


def labelled(formula, domain):
    system = f"system S {{ state x  x' = x  {domain} }}"
    return problem_of(f"{system} {ATOMS} spec s {{ formula {spell(formula)}  horizon 2 }}")


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("formula", FORMULAS, ids=spell)
def test_each_state_meets_one_guard_and_the_guards_decide_the_spec(formula, domain):
    problem, after = labelled(formula, domain), {}
    for state, x in product(range(len(problem.dfa.moves)), GRID):
        guards = problem.guards(state).items()
        (after[state, x],) = (r for r, guard in guards if pointwise.decide(guard, [x]))
    opposite = problem.opposite(None, None).dfa
    for run in product(GRID, repeat=2):
        last, truth = after[after[0, run[0]], run[1]], satisfies(formula, domain, run)
        assert (last in problem.dfa.accepting) == truth == (last not in opposite.accepting)


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("formula", FORMULAS, ids=spell)
def test_with_no_initial_set_a_start_is_any_state_that_may_succeed(formula, domain):
    problem = labelled(formula, domain)
    for x in GRID:
        hopeful = any(satisfies(formula, domain, (x, y)) for y in GRID)
        assert pointwise.decide(problem.start, [x]) == hopeful
    assert not problem.averaged


@pytest.mark.parametrize(
    ("formula", "length", "starts"),
    [
        ("x > 2 | X (x > 0)", "horizon 1", [3]),
        ("x > 0 U x > 2", "steps inf", [1, 3]),
        ("x > 2 | X X X true & x > 0", "steps 3", [1, 3]),
        ("x > 2 | X X X true & x > 0", "steps 2", [3]),
        ("G (x > step + 1/2)", "steps 1", [1, 3]),
    ],
)
def test_the_starts_that_may_succeed_depend_on_the_horizon(formula, length, starts):
    problem = problem_of(f"system S {{ state x  x' = x }} spec s {{ formula {formula} {length} }}")
    assert [x for x in (-1, 1, 3) if sets.contains(problem.start, [Q(x)])] == starts


def test_with_an_unbounded_horizon_a_start_may_succeed_however_late():
    text = "system S { state x  x' = x } spec s { formula x > 2 | X X (x > 0)  steps inf }"
    briefly_followed = replace(problem_of(text).spec, horizon=2)
    assert sets.contains(lower(briefly_followed).start, [Q(0)])


def test_an_unbounded_horizon_takes_only_a_formula_that_is_won_in_finite_time():
    with pytest.raises(bltl.BltlError, match="finite time"):
        problem_of(walk(formula="G (x < 1)", steps="inf"))
    problem = problem_of(walk(formula="F (x > 1)", steps="inf"))
    with pytest.raises(ValueError, match="no last step"):
        _ = problem.status


STEERED = """
    system S { state x, y  disturbance d in [-1, 2]  disturbance e in [3, 4]  input u in [5, 7]
               input v in [8, 9]  x' = x + d + e + u + v  y' = y }
    spec s { initial %s  formula G (x < 9)  steps 2 }"""


def test_disturbances_and_inputs_keep_their_whole_ranges():
    problem = problem_of(STEERED % "[x, y] in [0, 1]")
    for each in (problem, problem.opposite(None, None)):
        assert each.disturbances == {2: span(-1, 2), 3: span(3, 4)}
        assert (each.inputs, each.start) == ({4: span(5, 7), 5: span(8, 9)}, problem.start)
    assert not problem.negated
    assert problem.opposite(None, (Q(0), Q(3))).disturbances == {2: span(0, 0), 3: span(3, 3)}


def test_a_refutation_cannot_choose_a_draw():
    problem = problem_of(STEERED % "x ~ normal(std = 1) and y in [0, 1]")
    assert problem.opposite((Q(9), Q(1)), None).start == Cell({1: span(1, 1)}).as_set()


def test_only_a_spec_with_a_start_has_an_opposite():
    problem = problem_of(walk())
    with pytest.raises(ValueError, match="says nothing"):
        problem.opposite(None, None).opposite(None, None)
    # Every bound is true of no starts, so the opposite would refute any spec.
    empty = Cell({0: span(1, 0)}).as_set()
    with pytest.raises(ValueError, match="not proved to have a point"):
        type(problem)(problem.spec, problem.dfa, empty, False, {}).opposite(None, None)


@pytest.mark.parametrize("disjoint", [False, True])
def test_every_point_has_a_branch_and_each_gives_its_update(disjoint):
    problem = problem_of("""
        system S { state x, y  x' = if x < 1 or y < 1 then x*y else 7  y' = abs(x - y) }
        spec s { initial [x, y] == 0  formula G (x < 9)  steps 1 }""")
    found = [(c.as_set(), f) for c, f in problem.branches(Cell({0: span(0, 2)}), disjoint)]
    for x, y in product(map(Q, range(3)), repeat=2):
        here = [[p.evaluate([x, y]) for p in f] for c, f in found if sets.contains(c, [x, y])]
        assert here == [[x * y if min(x, y) < 1 else 7, abs(x - y)]] * (disjoint or len(here) or 1)


def test_the_volume_of_a_piece_counts_each_start_once():
    text = "~ uniform((x in [0, 2] or x in [1, 4]) and y == 5)"
    problem = problem_of(STEERED % text)
    assert problem.averaged and problem.volume({}) == 4
    assert problem.volume({0: Interval(Q(3))}) == 1
    # Of the halves at a fixed value, just one has it.
    assert problem.volume({1: Interval(None, Q(5))}) == 4
    assert problem.volume({1: Interval(Q(5), None, lo_open=True)}) == 0


def test_a_piece_must_hold_the_value_of_every_fixed_state():
    start = "~ uniform(x in [0, 3] and y == 5 and z == 7)"
    problem = problem_of(walk(extra="state y, z  y' = y  z' = z", initial=start))
    assert [problem.volume({v: span(lo, 9)}) for v in (1, 2) for lo in (0, 8)] == [3, 0, 3, 0]


@pytest.mark.parametrize(
    "region",
    [
        "x in [0, 1]",
        "x in [0, 1] and y >= 0",
        "[x, y] in [0, 1] or x in [2, 3]",
        "x^2 + y^2 <= 1",
        "x == y and x in [0, 1]",
    ],
)
def test_a_uniform_start_needs_a_volume(region):
    with pytest.raises(bltl.BltlError, match=r"uniformly|no volume"):
        problem_of(STEERED % f"~ uniform({region})")


@pytest.mark.parametrize("initial", ["initial x + y > 1 and x + y < 1", ""])
def test_no_bound_is_about_an_empty_set_of_starts(initial):
    with pytest.raises(bltl.BltlError, match=r"is empty|no start"):
        problem_of(f"""system S {{ state x, y  x' = x  y' = y }}
                       spec s {{ {initial}  formula x > 0 & X X (x > 0)  steps 1 }}""")


def test_too_many_letters_are_refused_and_not_left_out(monkeypatch):
    monkeypatch.setattr(limits, "LETTERS", 2)
    with pytest.raises(bltl.BltlError, match="combine"):
        problem_of(walk(formula="G (x < 1) & F (x > 0)"))


@pytest.mark.parametrize(
    ("parts", "keys"),
    [
        ({}, ""),
        ({"update": "abs(x) + w"}, ""),
        ({"extra": "input u in [0, 1]"}, "inputs"),
        ({"formula": "F (x > 1)", "steps": "inf"}, "unbounded"),
        ({"update": "x + step"}, "step update"),
        ({"update": "sin(x)"}, "update"),
        ({"update": "abs(x + w)"}, "update"),
        ({"update": "log(x)"}, "update undefined"),
        ({"formula": "G (sin(x) < 1/2)"}, "test"),
        ({"formula": "G (x < step + 1)"}, "test step"),
        ({"extra": "domain exp(x) < 9"}, "test"),
        ({"initial": "exp(x) < 2"}, "test"),
        ({"noise": "bernoulli(if x > 0 then 1/2 else 1/3)"}, "choice"),
        ({"noise": "bernoulli(1/(step + 2))", "update": "x"}, "choice step"),
        ({"noise": "discrete(values = [0, 1, 2], probs = [1/2, step/8, 1/2 - step/8])",
          "update": "x"}, "choice step"),
        ({"noise": "lognormal(mu = 0, sigma = 1)"}, "moments"),
        ({"initial": "x ~ normal(std = 1)"}, "drawn"),
        ({"initial": "~ uniform(x in [0, 1] and y == 0)", "extra": "state y  y' = y"}, "fixed"),
    ],
)  # fmt: skip
def test_all_that_is_not_polynomial_is_a_feature(parts, keys):
    assert set(problem_of(walk(**parts)).features) == set(keys.split())


@pytest.mark.parametrize(
    ("update", "domain", "keys"),
    [
        ("y + step", "", "step update"),
        ("abs(y + w)", "", "update"),
        ("log(y)", "", "update undefined"),
        ("y", "domain sin(x) < 1/2 and x < step + 1", "test step"),
    ],
)
def test_the_last_state_and_the_last_test_have_features_too(update, domain, keys):
    problem = problem_of(walk(extra=f"state y  y' = {update}  {domain}", initial="[x, y] == 0"))
    assert set(problem.features) == set(keys.split())


def test_the_last_draw_and_the_last_doubtful_state_have_features_too():
    extra = "noise v ~ lognormal(mu = 0, sigma = 1)  state y  y' = log(y)"
    problem = problem_of(walk("sqrt(w + 1)", "uniform(-1, 1)", extra, "[x, y] == 0"))
    assert set(problem.features) == {"update", "undefined", "moments"}


@pytest.mark.parametrize("source", ["w", "d", "u"])
@pytest.mark.parametrize(
    ("term", "defined"), [("{} + 1", False), ("2 - {}", False), ("({} + 1.001)", True)]
)
def test_a_state_is_always_defined_only_if_it_is_at_the_ends_of_every_range(source, term, defined):
    extra = "disturbance d in [-1, 2]  input u in [-1, 2]  state y  y' = sqrt(w + 1)"
    text = walk(f"x + log({term.format(source)})", "uniform(-1, 2)", extra, "[x, y] == 0")
    assert problem_of(text).always_defined == defined
