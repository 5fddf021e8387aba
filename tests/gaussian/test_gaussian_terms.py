"""Forms, enclosures and remainders of nonlinear terms, against their values at many points."""

from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq
from gaussian_cases import plane
from gaussian_oracles import idle

from bltl.algebra import graph
from bltl.algebra.doubles import Range
from bltl.proof.gaussian import remainders
from bltl.proof.gaussian.enclosure import Enclosure, enclose
from bltl.proof.gaussian.forms import Form, Table
from bltl.proof.gaussian.squares import completed, summands
from bltl.simulation.plan import compile_expr

X, Y = graph.Variable(0), graph.Variable(1)
ORIGINS = np.array(np.meshgrid(*[np.arange(-6, 6) / 4] * 2)).reshape(2, -1)  # of cells of side 1/4


def expression(text):
    return plane("true", f"[{text}, 0]").system.states[0].update


def value(table, form, x, step):
    """Each term by its shape, at the values of its slots."""

    def atom(number):
        if number in table.signals:
            return compile_expr(table.signals[number])(x, step)
        if number not in table.terms:
            return x[number]
        term = table.terms[number]
        slots = [
            value(table, table.outputs[table.arguments[slot]], x, step) if varying else atom(slot)
            for slot, varying in zip(term.slots, term.varying, strict=True)
        ]
        return compile_expr(term.shape)(np.array(slots))

    return sum((float(c) * atom(a) for a, c in form.slopes.items()), float(form.offset) + 0 * x[0])


@pytest.mark.parametrize(
    "text",
    [
        "3 - 2*x[1] + sin(step)/4",
        "sin(2*x[1] - 3*x[2] + 1)*cos(4*x[1] - 6*x[2] - step)",
        "exp(3 + x[1]*x[2] - 2*x[2] + step) - 5*sin(x[1]) + cos(x[2])",
        "exp(x[1] + sin(x[1]) - x[2] + cos(x[2]))",
        "exp(sin(x[1]) + x[1] + cos(x[2]) - x[2])",
        "(step + 1)*x[1]^2 + cos(step)*x[2]",
        "if x[1] > 0.5 and x[2]*x[1] >= 0.25 then x[2] else 2",
        "if x[1] >= 0.5 or sin(x[2]) > 0 then 1/3 else step",
        "[x[2], 5, -x[1]][step + 1]",
        "[x[2], 5][step + 1]",
        "x[2] + 0*log(x[1])",
        "sin(x[2] + 0*log(1 - step))",
    ],
)
def test_a_form_has_the_value_of_its_expression_and_is_undefined_with_it(text):
    table, expr = Table(4), expression(text)
    form = table.form(expr)
    for step in range(3):
        truth = compile_expr(expr)(ORIGINS, step)
        assert value(table, form, ORIGINS, step) == pytest.approx(truth, nan_ok=True)


def test_a_long_sum_that_is_shared_keeps_its_weights():
    inner = graph.Sum(fmpq(5), [(fmpq(2), X), (fmpq(-3), Y)])
    outer = graph.Sum(fmpq(1), [(fmpq(7), inner), (fmpq(4), X), (fmpq(3), graph.Number(2))])
    outer = graph.Sum(fmpq(0), [(fmpq(2), outer), (fmpq(-3), inner)])
    form = Table(2).form(outer)
    assert (form.slopes, form.offset) == ({0: 30, 1: -33}, 69)
    assert summands(outer) == {X: 30, Y: -33, graph.Number(1): 69}


@pytest.mark.parametrize("text", ["sin(x[1] + cos(x[2]))", "sin(cos(x[2]) + x[1] + step)"])
def test_no_argument_holds_a_term(text):
    """The plant puts the linear parts in their places only once."""
    table = Table(4)
    table.form(expression(text))
    assert len(table.arguments) == 2
    assert not any(table.outputs[each].slopes.keys() & table.terms for each in table.arguments)


def test_outputs_are_shared_only_if_they_are_equal():
    table, half = Table(2), fmpq(1, 2)
    forms = [
        Form({0: c}, offset) for c in (half, fmpq(1), fmpq(1, 3)) for offset in (half, half**2)
    ]
    forms += [Form({1: half}, half), Form({0: half, 1: fmpq(0)}, half), Form({0: half}, -half)]
    assert [table.output(form) for form in forms * 2] == [*range(9)] * 2


def shape(text):
    """Over x[1] and x[2], with its conditions as tests."""
    table = Table(4)
    (term,) = (table.terms[atom] for atom in table.form(expression(text)).slopes)
    forms = (table.outputs[table.arguments[slot]] for slot in term.slots)
    return term.shape, [next(iter(form.slopes)) for form in forms]


@pytest.mark.parametrize(
    "text",
    [
        "x[1]*x[2]*sin(x[1])*cos(3*x[2])",
        "(2 - 3*sin(x[1]) + cos(x[2]))^3",
        "log(x[1])^0*x[2]",
        "min(2*x[1], sin(x[2]))",
        "max(sin(x[1]), x[2]^2)",
        "max(0.1, sin(x[2]))",
        "x[1]^x[2]",
        "(x[1]^2)^(x[2]^2)",
        "(x[1] + 3)^(2*x[2])",
        "atan2(x[1], x[2])",
        "atan2(4*x[1] + 0.5, 4*x[2] + 0.5)",
        "atan2(2, x[2])",
        "sqrt(x[1])*log(x[2])",
        "if x[1] > 0.5 then 5 + x[2] else -x[1]",
        "if x[1] >= 0.5 then -x[1] else 5 + x[2]",
        "if !(log(x[1]) > -0.1) then 3*x[2] else 7",
        "if !(sqrt(x[1]) > 9) and sqrt(x[2]) > -1 then x[2] else 7",
        "if sqrt(x[1]) < -9 or (x[2] > 0.3 and x[1] < 0.6) then 1 else log(x[1] - 0.1)",
        "if tanh(log(x[1])) > -2 then x[2] else 7",
        "if tanh(log(x[1])) > 2 then x[2] else 7",
        "if x[1]*x[2] > 0.3 then 1 else 7",
        "sign(x[1] - 0.1)*x[2]",
        "if x[1] > 0 then 5 + x[2] else -x[1]",
        "if x[1] >= 0 then 5 + x[2] else -x[1]",
        "if x[1] > 0.3 or x[2] < -0.6 then 5 + x[2] else -x[1]",
        "if x[1] > 0.3 or x[2] > 0.3 then log(x[1] - 0.9) else 0",
        "if x[2] > 0.1 then log(x[1]) else sqrt(-x[1])",
    ],
)
def test_an_enclosure_holds_values_and_quotients_wherever_it_is_defined(text):
    expr, states = shape(text)
    for lo in (ORIGINS[states], ORIGINS[states] - 0.125):
        cells = [Enclosure(Range(a, a + 0.25), {i: Range.of(1.0)}, True) for i, a in enumerate(lo)]
        with np.errstate(all="ignore"):
            found = enclose(expr, {graph.Variable(i): cell for i, cell in enumerate(cells)})
        function, unit = compile_expr(expr), np.eye(len(lo))[..., None]

        def holds(given, values, found=found):
            return (
                ~found.defined | (given.lo - 1e-9 <= values) & (values <= given.hi + 1e-9)
            ).all()

        assert np.mean(found.defined) > 0.1
        for offset in np.ndindex((3,) * len(lo)):
            point = lo + np.array(offset)[:, None] / 8
            assert holds(found.value, function(point))
            for slot in np.flatnonzero(np.array(offset) < 2):
                quotients = (function(point + unit[slot] / 8) - function(point)) * 8
                assert holds(found.slopes[slot], quotients)


def test_what_is_not_understood_is_undefined():
    for expr in (X, graph.Undefined(), graph.call("sin", graph.Step())):
        assert not enclose(expr, {}).defined


@pytest.mark.parametrize(
    "text",
    ["x[1]*x[2]^2", "sin(40*x[1])*x[2]", "if x[1] > 0.37 then x[2] else -1", "abs(x[1])*x[2]"],
)
@pytest.mark.parametrize("varying", [(True, True), (True, False), (False, True), (False, False)])
def test_each_box_has_its_own_remainder_over_its_arguments_and_signals(text, varying):
    expr, _ = shape(text)
    lo, widths = np.array([[0.3, -2], [-1, 0.3], [0.3, -2], [4, 5]]), np.array([0.4, 0.1])
    slopes, remainder = remainders.linearised(expr, varying, Range(lo, lo + widths), idle)
    units = np.array(np.meshgrid(*[np.linspace(0, 1, 61)] * 2)).reshape(2, -1)
    assert not slopes[:, ~np.array(varying)].any() and np.isfinite(remainder.width()).all()
    for row, corner in enumerate(lo):
        points = corner[:, None] + widths[:, None] * units
        misses = compile_expr(expr)(points) - slopes[row] @ points
        assert (
            remainder.lo[row] - 1e-12 <= misses.min() <= misses.max() <= remainder.hi[row] + 1e-12
        )


@pytest.mark.parametrize("slope", [-1, 0, 1, 7])
def test_a_remainder_holds_whatever_the_fit(monkeypatch, slope):
    monkeypatch.setattr(remainders, "_fit", lambda points, _: np.full((len(points), 1), slope))
    lo = np.array([[-2.0], [-0.1], [0.4]])
    _, remainder = remainders.linearised(graph.power(X, 2), [True], Range(lo, lo + 0.2), idle)
    x = lo + np.linspace(0, 0.2, 99)
    assert (remainder.lo - 1e-12 <= (x**2 - slope * x).min(axis=1)).all()
    assert (remainder.hi + 1e-12 >= (x**2 - slope * x).max(axis=1)).all()


def test_boxes_keep_their_order_across_batches(monkeypatch):
    monkeypatch.setattr(remainders, "_BATCH", 256)
    lo = np.array([[3.0], [1], [5], [2], [4]])
    slopes, remainder = remainders.linearised(graph.power(X, 2), [True], Range(lo, lo + 1), idle)
    for x in (lo, lo + 0.5, lo + 1):
        misses = (x**2 - slopes * x)[:, 0]
        assert (remainder.lo <= misses).all() and (misses <= remainder.hi).all()


def test_cells_leave_no_gap_and_reach_both_ends():
    lo, hi = np.array([-1e17, 0.1, -0.7]), np.array([1.0, 0.3, 0.1])
    cells = remainders._cells(lo, hi, 20, np.arange(20))
    assert (cells.lo[:, 0] <= lo).all() and (cells.hi[:, -1] >= hi).all()
    assert (cells.lo[:, 1:] <= cells.hi[:, :-1]).all()


def test_a_gap_between_the_middles_of_the_cells_leaves_no_remainder():
    expr = graph.call("tanh", graph.call("reciprocal", X))
    box = Range([[-0.3]], [[0.71]])
    assert remainders.linearised(expr, [True], box, idle)[1].width()[0] == np.inf


def test_a_signal_holds_numbers_that_are_no_doubles_and_knows_where_it_is_undefined():
    found = remainders.signal_values(
        expression("[1/3, 0.1, log(2), log(2 - step)][step + 1]"), range(5)
    )
    assert found.defined.tolist() == [True, True, True, False, False]
    for step, truth in enumerate([Fraction(1, 3), Fraction(1, 10)]):
        assert Fraction(found.value.lo[step]) < truth < Fraction(found.value.hi[step])
    assert found.value.lo[2] <= np.log(2) <= found.value.hi[2]


@pytest.mark.parametrize(
    "text",
    [
        "2*x[1]^2 + x[1]*x[2] + 3*x[2]^2 - x[1] + 4*x[2]*step - 7",
        "5 - 3*(2*x[1] - sin(step))^2 - (x[1] + 2*x[2] - step)*(3*x[1] + 6*x[2] + 1)",
        "(x[1] + x[2] + 1)^2/9",
        "(x[1] + x[2])^2 + x[2]",
        "(x[1] + x[2])^2 + step*x[2]",
        "x[1]^2 - x[2]^2",
        "x[1]^2/9 - x[2]^2/9",
        "x[1]^2/9 + x[2]^2*(0 - 1)/9 + x[1]",
        "x[1]*x[2]",
        "x[1]^2 + x[2]^3",
        "x[1]^2 + x[2]^2*step",
        "x[1]^2 + x[1]*x[2]*(x[1] + 1) + 3*x[2]^2",
        "x[1]^2 + x[1]*sin(x[2])",
        "x[1]^2 + sin(x[2])",
        "step^2",
    ],
)
def test_squares_are_completed_exactly_or_not_at_all(text):
    expr = expression(text)
    if (found := completed(expr)) is None:
        assert not text.startswith(("2*", "5 -", "(x[1] + x[2] + 1)"))
        return
    pairs = zip(found.weights, found.bases, strict=True)
    squares = sum(float(weight) * compile_expr(base)(ORIGINS, 3) ** 2 for weight, base in pairs)
    again = squares + compile_expr(found.rest)(ORIGINS, 3)
    assert again == pytest.approx(compile_expr(expr)(ORIGINS, 3)) and not found.rest.variables
    assert min(found.weights) > 0 or max(found.weights) < 0
