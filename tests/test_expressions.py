"""Random expressions against a small evaluator that shares nothing with the compiler."""

import math
import operator
import pickle
import random
from fractions import Fraction

import pytest
from flint import fmpq

import bltl
from bltl.algebra import graph, pointwise, sets
from bltl.algebra.numbers import precision
from bltl.model.ir import NotPolynomial

SUM, PRODUCT, SIGNED, POWER, ATOM = range(5)
RELATIONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "!=": operator.ne,
}  # fmt: skip
TABLE = [Fraction(3), Fraction(-1, 2), Fraction(0)]
POLYNOMIAL = ["+", "-", "*", "neg", "whole", "abs", "min", "max", "if"]
GENERAL = [*POLYNOMIAL, "/", "^", "sqrt", "log", "exp", "sin", "tanh", "sign", "atan2", "norm"]


class TooClose(Exception):
    """Floating point cannot tell on which side of a jump a value lies."""


def side(value):
    if isinstance(value, float) and abs(value) < 1e-7:
        raise TooClose
    return (value > 0) - (value < 0)


def real_power(base, exponent):
    whole = side(exponent - round(exponent)) == 0
    if (side(base) < 0 and not whole) or (side(base) == 0 and side(exponent) < 0):
        return None
    return base ** round(exponent) if whole else float(base) ** float(exponent) if base else base


OPERATIONS = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "neg": operator.neg,
    "abs": abs, "min": min, "max": max, "exp": math.exp, "sin": math.sin, "tanh": math.tanh,
    "^": real_power, "sign": lambda a: Fraction(side(a)), "norm": lambda a, b: math.hypot(a, b),
    "/": lambda a, b: a / b if side(b) else None,
    "sqrt": lambda a: real_power(a, Fraction(1, 2)),
    "log": lambda a: math.log(a) if side(a) > 0 else None,
    "atan2": lambda a, b: math.atan2(a, b) if side(a) or side(b) else None,
}  # fmt: skip


def expression(rng, depth, kinds):
    """Its text with no spare brackets, how tightly that binds, and its value (None: undefined)."""
    if depth == 0 or rng.random() < 0.1:
        leaves = ["x", "y", "x", "y", "0", "2", "0.5"] + ["step", "U"] * (kinds is GENERAL)
        leaf = rng.choice(leaves)
        if leaf == "U":
            return "U[step + 1]", ATOM, lambda at: TABLE[int(at["step"])]
        return leaf, ATOM, lambda at: at[leaf] if leaf in at else Fraction(leaf)
    kind = rng.choice(kinds)
    a, b = (expression(rng, depth - 1, kinds) for _ in range(2))

    def held(part, least):
        return part[0] if part[1] >= least else f"({part[0]})"

    if kind == "if":
        text, holds = condition(rng, depth - 1, kinds)
        return (
            f"(if {text} then {a[0]} else {b[0]})",
            ATOM,
            lambda at: (a if holds(at) else b)[2](at),
        )
    if kind == "whole":
        count = rng.randrange(4)
        kind, b = "^", (str(count), ATOM, lambda at: Fraction(count))
    operands = [a, b] if kind in (*"+-*/^", "min", "max", "atan2", "norm") else [a]
    if kind in "+-*/":
        binding = SUM if kind in "+-" else PRODUCT
        text = f"{held(a, binding)} {kind} {held(b, binding + 1)}"
    elif kind == "^":
        text, binding = f"{held(a, ATOM)}^{held(b, SIGNED)}", POWER
    elif kind == "neg":
        text, binding = f"-{held(a, SIGNED)}", SIGNED
    else:
        inside = ", ".join(operand[0] for operand in operands)
        text, binding = f"norm([{inside}])" if kind == "norm" else f"{kind}({inside})", ATOM

    def value(at):
        found = [operand[2](at) for operand in operands]
        result = None if None in found else OPERATIONS[kind](*found)
        if result is not None and abs(result) > 1e4:
            raise TooClose
        return result

    return text, binding, value


def condition(rng, depth, kinds):
    if rng.random() < 0.3:
        (p, first), (q, second) = condition(rng, depth, kinds), condition(rng, 0, kinds)
        return f"(!({p}) & {q})", lambda at: not first(at) and second(at)
    sign = rng.choice(list(RELATIONS))
    a, b = expression(rng, depth, kinds), expression(rng, rng.randrange(2), kinds)

    def holds(at):
        left, right = a[2](at), b[2](at)
        return None not in (left, right) and RELATIONS[sign](side(left - right), 0)

    return f"{a[0]} {sign} {b[0]}", holds


def model(update, region="x > 0"):
    return f"""const U = [3, -0.5, 0]
        system S {{ state x, y  x' = {update}  y' = y }}
        spec s {{ initial x == 0  formula G ({region})  steps 2 }}"""


def loaded(text):
    try:
        return bltl.loads(text).problems[0]
    except bltl.BltlError as refusal:  # only an undefined constant may be refused
        assert "no real value" in str(refusal) or "division by zero" in str(refusal), text
        return None


def points(rng):
    for _ in range(5):
        x, y, step = rng.randint(-4, 4), rng.randint(-4, 4), rng.randrange(2)
        at = {"x": Fraction(x, 2), "y": Fraction(y, 2), "step": Fraction(step)}
        yield at, (fmpq(x, 2), fmpq(y, 2)), step


def value_at(expr, point, step):
    numbers = dict(enumerate(map(graph.Number, point)))
    with precision(200):
        ball = pointwise.enclose(graph.substitute(graph.at_step(expr, step), numbers), {})
        return float(ball) if ball.is_finite() else None


@pytest.mark.parametrize("kinds", [POLYNOMIAL, GENERAL], ids=["polynomial", "general"])
def test_random_updates_have_their_values(kinds):
    rng, seen = random.Random(1), {True: 0, False: 0}
    for _ in range(120):
        text, _, truth = expression(rng, 3, kinds)
        if not (problem := loaded(model(text))):
            continue
        state = problem.system.states[0]
        printed = loaded(model(state.update.text(problem.system.names)))
        for at, point, step in points(rng):
            try:
                expected = truth(at)
            except (TooClose, OverflowError):
                continue
            seen[expected is None] += 1
            wanted = None if expected is None else pytest.approx(float(expected), 1e-7, 1e-9)
            assert value_at(state.update, point, step) == wanted, (text, at)
            assert value_at(printed.system.states[0].update, point, step) == wanted, (text, at)
            assert expected is not None or not problem.always_defined, text
            known = graph.range_of(state.update)
            if expected is not None:
                assert known.lo is None or float(known.lo) <= expected + 1e-9, text
                assert known.hi is None or float(known.hi) >= expected - 1e-9, text
            if kinds is POLYNOMIAL:
                (piece,) = [poly for guard, poly in state.pieces if sets.contains(guard, point)]
                assert float(piece.evaluate(point)) == wanted, (text, at)
    assert seen[False] > 300
    assert (seen[True] > 30) == (kinds is GENERAL)


def test_random_conditions_have_their_truth():
    rng, seen = random.Random(2), {1: 0, 0: 0, 0.5: 0}
    for _ in range(200):
        text, truth = condition(rng, 2, GENERAL)
        if not (problem := loaded(model(f"if {text} then 1 else 0"))):
            continue
        for at, point, step in points(rng):
            try:
                expected = truth(at)
            except (TooClose, OverflowError):
                continue
            found = value_at(problem.system.states[0].update, point, step)
            seen[found] += 1
            assert found in (expected, 0.5), (text, at)  # balls may leave both branches open
    assert min(seen[0], seen[1]) > 200 > 20 * seen[0.5]


@pytest.mark.parametrize(
    "text",
    ["0*log(x)", "log(x) - log(x)", "log(x)^0", "min(log(x), -5)", "sqrt(x)^2", "[0]*[1/(x + 1)]"],
)
def test_simplification_keeps_what_is_undefined(text):
    update = loaded(model(text)).system.states[0].update
    assert value_at(update, (fmpq(-1), fmpq(0)), 0) is None
    assert value_at(update, (fmpq(1), fmpq(0)), 0) is not None


@pytest.mark.parametrize(
    ("text", "defined"),
    [
        ("sqrt(max(x, 0)) + 1/(2 + sin(y)) + log(1 + exp(x)) + norm([x, y])", True),
        ("if x > 0 then log(x) else 0", True),
        ("x/(if y > 0 then 1 else -1)", True),
        ("1/(1 + sin(y))", False),
        ("log(x^2)", False),
        ("tan(1.58*sin(x))", False),
    ],
)
def test_states_that_stay_defined_are_recognised(text, defined):
    problem = loaded(model(text))
    assert problem.always_defined == defined == ("undefined" not in problem.features)


@pytest.mark.parametrize(
    "region",
    [
        "norm([x, y]) <= 2",
        "norm([x - 1, y]) > 0.5",
        "sqrt(x) < 2",
        "max(abs(x - i*step) for i in 1..40) < 2",
        "abs(x - U[step + 1]) < 1",
    ],
)
def test_these_sets_are_polynomial_at_each_step(region):
    ((found, _),) = loaded(model("x", region)).spec.regions
    assert sets.polynomial(graph.at_step(found, 1))


@pytest.mark.parametrize(
    ("text", "place"),
    [("x + 2*sin(y)", "sin(y)"), ("1 + x/y", "x/y"), ("(x^60)^60", "x' = (x^60)^60")],
)
def test_the_reason_for_no_polynomial_has_its_place(text, place):
    with pytest.raises(NotPolynomial) as caught:
        _ = loaded(model(text)).system.states[0].pieces
    assert caught.value.span.text == place


@pytest.mark.parametrize("update", ["sum(x)^30", "sum(abs(x))"])
def test_what_is_too_large_to_expand_still_loads(update):
    text = f"system S {{ state x[30]  x' = {update} }}"
    assert bltl.loads(text).module.systems[0].states[0].update.variables == set(range(30))


def test_variables_that_cancel_leave_a_constant():
    update = loaded(model("U[(x + 1)^2 - x^2 - 2*x]/(abs(y) - abs(y) + 2)"))
    assert update.system.states[0].update is graph.Number(fmpq(3, 2))


def test_a_system_is_pickled_with_what_its_states_share():
    def pickled(size):
        text = f"system S {{ state x[{size}]  let top = max(x)  x' = sin(x - top) }}"
        (system,) = bltl.loads(text).module.systems
        copy = pickle.loads(data := pickle.dumps(system))
        assert (copy, copy.lets, copy.places) == (system, system.lets, system.places)
        return len(data)

    assert pickled(200) < 3 * pickled(100)


def test_a_deep_graph_is_walked_printed_and_pickled():
    expr = graph.Variable(0)
    for _ in range(1500):
        test = graph.nonnegative(graph.call("sin", expr))
        expr = graph.choose(test, graph.call("tanh", expr), graph.Step())
    assert pickle.loads(pickle.dumps(expr)) is expr
    assert expr.variables == {0}
    assert not graph.at_step(expr, 1).uses_step
    assert len(expr.text(["x"])) < 50_000
