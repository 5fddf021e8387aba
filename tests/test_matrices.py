from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from flint import ctx, fmpq, fmpq_mat

from bltl.algebra import matrices
from bltl.model import linear
from bltl.syntax.diagnostics import BltlError
from bltl.syntax.source import Source

SPAN = Source.of("test", "M").whole


def exact(value):
    return (
        tuple(map(exact, value))
        if np.ndim(value)
        else fmpq(*Fraction(str(value)).as_integer_ratio())
    )


def call(name, *arguments):
    return linear.call(name, [(exact(each), SPAN) for each in arguments], SPAN)[0]


def floats(value):
    return np.array([floats(part) for part in value]) if isinstance(value, tuple) else float(value)


def gain(a, b, q, r):
    cost = scipy.linalg.solve_discrete_are(a, b, q, r)
    return np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a)


@pytest.mark.parametrize(("states", "inputs"), [(1, 1), (2, 1), (5, 2), (3, 4), (20, 3)])
def test_agreement_with_scipy(states, inputs):
    rng = np.random.default_rng(states)
    a = rng.normal(size=(states, states)) * 1.2 / np.sqrt(states)
    b, half = rng.normal(size=(states, inputs)), rng.normal(size=(inputs, inputs))
    row = rng.normal(size=(1, states))
    q, r = row.T @ row, half @ half.T + np.eye(inputs)  # Q is semidefinite only within rounding
    held = scipy.signal.cont2discrete((a, b, row, np.zeros((1, inputs))), 0.3)[1]
    for found, expected in [
        (call("inv", a), np.linalg.inv(a)),
        (call("expm", a), scipy.linalg.expm(a)),
        (call("_zoh", a, b, 0.3), held),
        (call("_dlqr", a, b, q, r), gain(a, b, q, r)),
        (call("_dlqe", a, b.T, q, r), gain(a.T, b, q, r).T),
    ]:
        np.testing.assert_allclose(floats(found), expected, rtol=1e-8, atol=1e-11)


def test_all_thirty_digits_are_right_and_the_precision_is_kept():
    before = ctx.prec
    cos, sin = exact(["0.540302305868139717400936607443", "0.841470984807896506652502321630"])
    assert call("expm", [[0, 1], [-1, 0]]) == ((cos, sin), (-sin, cos))
    assert call("_dlqr", 1, 1, 1, 1) == exact("0.618033988749894848204586834366")  # (√5 - 1)/2
    assert call("_zoh", [[0, 1], [0, 0]], [0, 1], 0.1) == exact([0.005, 0.1])
    assert ctx.prec == before


def test_ties_and_cancellation_settle():
    tie = "1.000000000000000000000000000005"
    assert call("expm", [[0, tie], [0, 0]])[0][1] == 1 + fmpq(1, 10**29)
    assert call("expm", [[1, 1], [-1, -1]]) == exact([[2, 1], [-1, 0]])
    assert call("expm", [[-1e9, 0], [0, 0]]) == exact([[0, 0], [0, 1]])


def test_an_inverse_is_exact_unless_its_fractions_are_too_long():
    hilbert = fmpq_mat.hilbert(12, 12)
    found, rounded = matrices.inverse(hilbert)
    assert found * hilbert == matrices.identity(12) and not rounded
    long = fmpq_mat([[1, fmpq(1, 3**9000)], [fmpq(1, 7**5000), 3]])
    found, rounded = matrices.inverse(long)
    assert rounded and found.entries() == [1, 0, 0, exact("0." + "3" * 30)]


def test_a_mode_that_costs_nothing_is_still_stabilised():
    assert call("_dlqr", 2, 1, 0, 1) == fmpq(3, 2)  # the pole is mirrored to 1/2
    a, b, q = np.diag([1.5, 0.5]), np.ones((2, 1)), np.diag([0.0, 1])
    np.testing.assert_allclose(floats(call("_dlqr", a, b, q, 1)), gain(a, b, q, np.eye(1)))


def test_a_badly_scaled_plant_has_the_scaled_gain():
    plain = call("_dlqr", [[1, 0.1], [0, 1]], [0.005, 0.1], 1, 1)[0]
    scaled = call("_dlqr", [[1, 1e11], [0, 1]], [5e9, 0.1], [[1e-24, 0], [0, 1]], 1)[0]
    assert (scaled[0] * 10**12, scaled[1]) == plain


UNIT = [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("cause", "name", "arguments"),
    [
        ("singular", "inv", [[[0.1, 0.2], [0.3, 0.6]]]),
        ("square", "expm", [[[1, 2]]]),
        ("above 1e300", "expm", [[[1000, 0], [0, 1]]]),
        ("too large", "expm", [1e200]),
        ("one row for each state", "_zoh", [UNIT, [[1, 2]], 0.1]),
        ("positive number", "_zoh", [UNIT, UNIT, 0]),
        ("cannot be stabilised", "_dlqr", [[[2, 0], [0, 0.5]], [0, 1], 1, 1]),
        ("cannot be stabilised", "_dlqr", [[[1.1, 0], [0, 1.1]], [0.1, 0.3], 1, 1]),
        ("cannot be stabilised", "_dlqr", [UNIT, [0.1, 0.3], 1, 1]),
        ("not detectable", "_dlqe", [[[1, 0.1], [0, 1]], [[0, 1]], 1, 1]),
        ("unit circle", "_dlqr", [[[1, 0.1], [0, 1]], [0, 1], [[0, 0], [0, 1]], 1]),
        ("not symmetric", "_dlqr", [UNIT, UNIT, [[1, 1], [0, 1]], 1]),
        ("not positive semidefinite", "_dlqr", [UNIT, UNIT, [[1, 2], [2, 1]], 1]),
        ("not positive definite", "_dlqr", [UNIT, UNIT, 1, [[1, 1], [1, 1]]]),
        ("not 2-by-2", "_dlqr", [UNIT, UNIT, [1, 1], 1]),
    ],
)
def test_errors_say_why(cause, name, arguments):
    with pytest.raises(BltlError, match=cause):
        call(name, *arguments)
