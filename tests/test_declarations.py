"""Noise, starts, inputs, `step`, `steps inf` and matrices, from the text to the model."""

import itertools
import math

import pytest
from flint import fmpq
from oracles import walk

import bltl
from bltl.algebra import graph, noise, sets
from bltl.automata.status import Status

HALF = fmpq(1, 2)


def problem_of(text):
    return bltl.loads(text).problems[0]


def plane(initial, domain=""):
    return f"""system S {{ state x, y, z  x' = x  y' = y  z' = z  {domain} }}
        spec s {{ initial {initial}  formula G (x < 1)  steps 1 }}"""


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("lognormal(sigma = 2, mu = 1)", noise.Lognormal(fmpq(1), fmpq(2))),
        ("triangular(0, 1, 3)", noise.Triangular(fmpq(0), fmpq(1), fmpq(3))),
        ("laplace(scale = 2)", noise.Laplace(fmpq(0), fmpq(2))),
        ("gamma(shape = 2, rate = 3)", noise.Gamma(fmpq(2), fmpq(3))),
        ("beta(2, 3)", noise.Beta(fmpq(2), fmpq(3))),
        ("poisson(0.5)", noise.Poisson(HALF)),
        ("binomial(4, 0.5)", noise.Binomial(4, HALF)),
        (
            "normal(mean = 1, std = 2, within = [0, 3])",
            noise.TruncatedNormal(*map(fmpq, (1, 4, 0, 3))),
        ),
    ],
)
def test_each_family_takes_its_parameters(text, law):
    assert problem_of(walk(noise=text)).system.noises[0].distribution == law


@pytest.mark.parametrize(
    ("law", "chance"),
    [  # of w <= 1, at x = 2
        ("normal(mean = x, std = x/2)", 0.158655),
        ("normal(mean = x, var = 2*x)", 0.308538),
        ("normal(mean = x, std = 0.5)", 0.02275),
        ("uniform(x - 3, x^2)", 0.4),
        ("uniform(x - 2, x + 2)", 0.25),
        ("exponential(rate = x)", 1 - math.exp(-2)),
        ("discrete(values = [0, 5], probs = [x/10, 1 - x/10])", 0.2),
        ("bernoulli(x/10 + step)", 1),
        # Out of range, the draw is undefined, and so is the state.
        ("normal(std = 1 - x)", 0),
        ("normal(var = 1 - x)", 0),
        ("uniform(x - 2, 1 - x)", 0),
        ("exponential(rate = x - 2)", 0),
        ("bernoulli(x)", 0),
        ("discrete(values = [0, 1], probs = [x/10, x/10])", 0),
    ],
)
def test_parameters_that_depend_on_the_state(law, chance):
    text = walk("w", law, initial="x == 2", formula="X (x <= 1)", steps=1)
    (estimate,) = bltl.simulate(bltl.loads(text), runs=20_000)
    assert estimate.probability == pytest.approx(chance, abs=0.015 * (0 < chance < 1))


def test_a_draw_that_is_not_read_does_no_harm():
    text = walk("if x > 0 then w else 0", "normal(std = x)", initial="x == -1")
    assert bltl.simulate(bltl.loads(text), runs=100)[0].probability == 1


def test_drawn_starts_are_affine_in_independent_draws():
    text = plane("[z, x] ~ normal(mean = [1, 2], cov = [[4, 2], [2, 5]]) and y in [0, 1]")
    initial = problem_of(text).spec.initial
    means, variances = zip(*((law.mean, law.variance) for law in initial.draws), strict=True)
    z, x = initial.drawn[2], initial.drawn[0]
    assert (z.evaluate(means), x.evaluate(means)) == (1, 2)
    assert sum(z.slopes.get(i, 0) * x.slopes[i] * variances[i] for i in range(2)) == 2
    assert sets.variables(initial.region) == {1}


def test_a_start_with_no_spread_takes_no_draw():
    initial = problem_of(plane("~ normal(mean = [0, 20, 1], std = [0, 3, 0])")).spec.initial
    assert initial.draws == (noise.Normal(fmpq(20), fmpq(9)),)
    assert [initial.drawn[state].evaluate([7]) for state in range(3)] == [0, 7, 1]


def test_a_draw_may_fall_outside_the_domain():
    text = plane("x ~ uniform(-1, 1) and y == 0 and z == 0", "domain x > 0 and y < 1")
    assert bltl.simulate(bltl.loads(text), runs=4000)[0].probability == pytest.approx(0.5, abs=0.04)


def test_a_uniform_start_may_fix_a_state():
    problem = problem_of(plane("~ uniform(x >= 0 and z >= 0 and x + z <= y and y == 3)"))
    assert problem.spec.initial.fixed == {1: 3}
    assert problem.volume({}) == fmpq(9, 2)
    with pytest.raises(ValueError, match="one start"):
        problem.opposite((fmpq(0), fmpq(3), fmpq(0)), ())


def test_inputs_are_numbered_before_noise():
    extra = "input u[2] in [-1, [1, 2]]  input v in {1, 0, 1}  disturbance d in [0, 1]"
    system = problem_of(walk("x + u[1] + v + d + w", extra=extra)).system
    assert system.names == ("x", "d", "u[1]", "u[2]", "v", "w")
    assert [(u.lo, u.hi, u.values) for u in system.inputs] == [
        (-1, 1, None),
        (-1, 2, None),
        (0, 1, (0, 1)),
    ]


@pytest.mark.parametrize(
    ("formula", "won", "lost"),
    [  # of a word whose letters are 0, 1 and 2
        ("F (x > 1.5)", lambda w: 2 in w, lambda w: False),
        ("F G[0, 1] (x > 1.5)", lambda w: (2, 2) in itertools.pairwise(w), lambda w: False),
        ("WX (x > 1.5)", lambda w: w[1:2] == (2,), lambda w: w[1:2] in ((0,), (1,))),
        (
            "(x < 0.5) U (x > 1.5)",
            lambda w: next(filter(None, w), 0) == 2,
            lambda w: next(filter(None, w), 0) == 1,
        ),
    ],
)
def test_an_unbounded_run_ends_when_it_is_decided(formula, won, lost):
    problem = problem_of(walk(formula=formula, steps="inf", extra="domain x < 5"))
    negation = problem.opposite(None, None)

    def after(word):
        state = 0
        for x in word:
            (state,) = [r for r, s in problem.guards(state).items() if sets.contains(s, [x])]
        return state

    for word in (w for n in range(1, 5) for w in itertools.product(range(3), repeat=n)):
        status = problem.lasting_status[after(word)]
        assert (status is Status.WON, status is Status.LOST) == (won(word), lost(word))
        assert (negation.lasting_status[after(word)] is Status.WON) == lost(word)
        assert (problem.lasting_status[after((*word, 9))] is Status.WON) == won(word)


@pytest.mark.parametrize(
    "text",
    [
        walk("x + [1, 2, 3][step + 1]", steps=3),
        walk(formula="G (x < [1, 2, 3][step + 1])", steps=2),
        walk("if step < 2 then [1, 2][step + 1] else 0", steps=50),
        walk(formula="G (if step < 2 then x < [1, 2][step + 1] else true)", steps=50),
    ],
)
def test_an_index_may_leave_its_vector_where_it_is_not_read(text):
    assert "step" in problem_of(text).features


def test_a_file_may_take_the_new_words_for_its_own():
    text = "const step = 2  const inf = 3  const norm = 5  const load = 7  const input = 11"
    problem = problem_of(text + walk("step*norm*load*input", steps="inf"))
    assert problem.system.states[0].update is graph.Number(770)
    assert problem.spec.horizon == 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (walk("x + [1, 2, 3][step + 1]", steps=4), "at step 3, .* entry 4"),
        (walk(formula="G (x < [1, 2, 3][step + 1])", steps=3), "at step 3"),
        (walk("[1, 2, 3][step/2 + 1]"), "entry 1.5"),
        (walk(initial="x == [1][step]"), "entry 0"),
        (walk("[1, 2][x]"), "index cannot depend on the state"),
        ("const k = step" + walk(), "not a constant"),
        (walk(steps="inf"), "won in finite time, but this one has `G`"),
        (walk(formula="!F (x > 1)", steps="inf"), "a negated `F`"),
        (walk("x + step", formula="F (x > 1)", steps="inf"), "does not go with `step`"),
        (walk(formula="F (x > step)", steps="inf"), "does not go with `step`"),
        (walk(formula="G (x + sin(w) < 1)"), "cannot depend on the noise `w`"),
        (walk(formula="G (x < u)", extra="input u in [0, 1]"), "cannot depend on the input"),
        (walk(extra="domain w < 1"), "cannot depend on the noise"),
        (walk(noise="lognormal(0, 1)"), "name `mu` and `sigma`"),
        (walk(noise="laplace(1)"), "name `scale`"),
        (walk(noise="poisson(x)"), "must be a constant"),
        (walk(noise="binomial(2.5, 0.5)"), "whole number"),
        (walk(noise="beta(0, 1)"), "`a` must"),
        (walk(noise="normal(std = d)", extra="disturbance d in [0, 1]"), "the disturbance `d`"),
        (walk("x ~ normal(std = 1)"), "cannot stand here"),
        (plane("x ~ normal(std = 1) and x > 0"), "is drawn, so"),
        (plane("x ~ normal(std = 1) and x ~ poisson(1)"), "drawn twice"),
        (plane("x ~ normal(mean = y, std = 1)"), "must be constant"),
        (plane("2*x ~ normal(std = 1)"), "not a state"),
        (plane("x ~ normal(std = 1) or y > 0"), "cannot stand here"),
        (
            plane("x ~ normal(std = 1) and y == 2", "domain x > 0 and y < 1"),
            "not inside the domain",
        ),
        (plane("~ uniform(x in [0, 1] and y in [0, 1] and z in {0, 1})"), "no volume"),
        (walk("norm([[1, 2], [3, 4]])"), "several norms"),
        (walk("[1, 2, 3][3..2][1]"), "no entries"),
        (walk("2 @ x"), "matrices and vectors only"),
        (walk("inv([[x, 0], [0, 1]])[1, 1]"), "must be a constant"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_errors_name_their_cause_and_place(text, cause):
    with pytest.raises(bltl.BltlError, match=cause) as caught:
        bltl.loads(text)
    assert caught.value.diagnostics[0].span


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("[1, 2] @ A @ [1, 1]", 17),
        ("(A @ inv(A) - eye(2) + ones(2, 2))[1, 2] + sum(zeros(3))", 1),
        ("A[1..2, 2][2] + A[2, 1..2][1] + len([1, 2, 3][2..3])", 9),
        ("([[1], [2]]*3 + [1, 1])[2]", 7),
        ("([1, 2]*[[3, 4]])[2, 1] + dot([[1, 2]], [1, 1])", 9),
        ("[[1, 2]]*[3, 4]", 11),
        ("([6, 6]/[2, 3])[2] + (A^0)[1, 2] + norm([3, 4])", 7),
    ],
)
def test_matrices(text, value):
    update = problem_of("const A = [[1, 2], [3, 4]]" + walk(text)).system.states[0].update
    assert update is graph.Number(value)
