"""An empty set must never be proved to have a point, wherever the search for one ends."""

from itertools import permutations

import pytest
from flint import arb, fmpq

from bltl import limits
from bltl.algebra import graph, pointwise, sets
from bltl.algebra.graph import Number, Variable, call
from bltl.algebra.numbers import precision, rational
from bltl.algebra.sets import Test
from bltl.obligations import witness
from bltl.obligations.witness import plainly_inhabited, point_of, proved_inhabited

X, Y = Variable(0), Variable(1)
HAIR = fmpq(1, 10**70)  # far less than the cube in which a zero is sought
ROOT = 2**0.5


def q(value):
    return value if isinstance(value, fmpq) else rational(value)


def plus(*terms):
    return graph.add(*(t if isinstance(t, graph.Expr) else Number(q(t)) for t in terms))


def minus(left, right):
    return graph.subtract(plus(left), plus(right))


def at_least(left, right, strict=False):
    return graph.nonnegative(minus(left, right), strict)


def equal(left, right):
    gap = minus(left, right)
    return sets.intersection(graph.nonnegative(gap), graph.nonnegative(graph.negate(gap)))


XX, YY = graph.power(X, 2), graph.power(Y, 2)
SINE, GROWTH = call("sin", X), graph.multiply(X, call("exp", X))
ON_ROOT = equal(XX, 2)
NEAR_ROOT = minus(XX, 2)
STEEP = graph.scale(q("1e-60"), call("sign", NEAR_ROOT))
BRANCH = graph.choose(at_least(XX, 2), Number(q("1e-60")), Number(q("-1e-60")))
# Each with the point at which a search is made to end.
EMPTY = {
    "two roots": ([ON_ROOT, equal(graph.power(X, 4), 4 + HAIR)], [ROOT]),
    "a root just outside": ([ON_ROOT, at_least(graph.power(X, 4), 4 + HAIR)], [ROOT]),
    "a root on an open border": ([ON_ROOT, at_least(graph.power(X, 4), 4, True)], [ROOT]),
    "a root beyond a wall": ([equal(GROWTH, 2), at_least(X, 1)], [0.8526]),
    "an open side": ([at_least(GROWTH, 2), at_least(2, GROWTH, True)], [0.8526]),
    "a set and its complement": ([at_least(GROWTH, 0), sets.complement(at_least(GROWTH, 0))], [0]),
    "an open set and its complement": (
        [at_least(SINE, 0, True), sets.complement(at_least(SINE, 0, True))],
        [0.5],
    ),
    "a dip": ([equal(graph.power(NEAR_ROOT, 2), -(HAIR**2))], [ROOT + 1e-9]),
    "a crest": ([at_least(SINE, 1 + HAIR)], [1.5707963]),
    "a jump": ([equal(plus(NEAR_ROOT, STEEP), HAIR)], [ROOT]),
    "a branch": ([equal(plus(NEAR_ROOT, BRANCH), 0)], [ROOT]),
    "a cut": (
        [equal(plus(NEAR_ROOT, graph.scale(HAIR, call("atan2", NEAR_ROOT, Number(-1)))), 0)],
        [ROOT],
    ),
    "a hole": (
        [equal(graph.linear([(q(1), NEAR_ROOT), (q(0), call("reciprocal", NEAR_ROOT))]), 0)],
        [ROOT + 1e-6],
    ),
    "an undefined value": ([equal(Y, call("log", X)), at_least(0, X)], [0]),
    "a value just outside": ([equal(Y, SINE), at_least(Y, 1, True)], [1.57]),
    "a scaled value": (
        [equal(graph.scale(q(-2), Y), SINE), at_least(Y, 0, True), equal(X, 1)],
        [1],
    ),
    "a state on both sides": ([equal(X, plus(SINE, 1)), at_least(X, "1.95")], [1.57]),
    "two values one apart": ([equal(Y, SINE), equal(Y, plus(SINE, 1))], [0]),
    "two values one apart, the other way": ([equal(Y, plus(SINE, 1)), equal(Y, SINE)], [0]),
    "a curve beside a set": (
        [equal(plus(GROWTH, YY), 2), at_least(plus(GROWTH, YY), "2.5")],
        [0.8526055, 0],
    ),
    "a root that runs away": ([equal(SINE, 2)], [1.5707963]),
    "an equation that is substituted later": (
        [equal(YY, 2), equal(Y, SINE), equal(graph.power(Y, 6), 8)],
        [ROOT, ROOT],
    ),
    "a second equation": ([equal(SINE, 0), equal(call("cos", X), 0)], [0]),
    "a wall on a state that no test reads": (
        [
            at_least(SINE, 0),
            equal(graph.power(Y, 3), plus(Y, 1)),
            *(at_least(Y, "1.32471795724474603"), at_least(9, Y)),
        ],
        [1, 1.324717957],
    ),
    "no state left": ([equal(X, 1), at_least(SINE, "0.85")], [1]),
    "parallel equations": (
        [equal(plus(XX, YY), 3), equal(graph.power(plus(XX, YY), 2), 9 + HAIR)],
        [1.2, 1.249],
    ),
    "two borders": (
        [at_least(GROWTH, 2), at_least(8 - HAIR, graph.power(GROWTH, 3))],
        [0.8526055020137255],
    ),
    "a border beside an equation": (
        [at_least(GROWTH, 2), equal(plus(call("exp", Y), 1), 0)],
        [0.8526055020137255, 0],
    ),
    "two clauses": (
        [sets.union(at_least(SINE, 2), at_least(X, 1)), sets.union(at_least(SINE, 3), equal(X, 0))],
        [0],
    ),
    "a later clause": (
        [sets.union(at_least(SINE, 2), at_least(SINE, 0)), at_least(-2, SINE)],
        [1],
    ),
    "an earlier clause": (
        [at_least(-2, SINE), sets.union(at_least(SINE, 2), at_least(SINE, 0))],
        [1],
    ),
    "a test too close to call": (
        [at_least(plus(graph.power(SINE, 2), graph.power(call("cos", X), 2)), 1, True)],
        [1],
    ),
}


@pytest.fixture
def search_ends_at(monkeypatch):
    """The search is not trusted, so it may say anything. One trial point keeps the tests quick."""

    def end_at(point):
        monkeypatch.setattr(witness, "_search", lambda *given: (point * 2)[: len(given[2])])
        monkeypatch.setattr(witness, "trial_points", lambda *_: [tuple(map(q, point * 2))[:2]])

    return end_at


@pytest.mark.parametrize("name", EMPTY)
def test_an_empty_set_has_no_point(search_ends_at, name):
    parts, point = EMPTY[name]
    search_ends_at(point)
    assert not proved_inhabited(sets.intersection(*parts), 2)
    assert point_of(sets.intersection(*parts), 2) is None


@pytest.mark.parametrize("false", [equal(call("cos", Y), 2), at_least(call("cos", Y), 2)])
def test_a_substitution_loses_no_other_condition(search_ends_at, false):
    search_ends_at([0])
    for parts in permutations([equal(Y, SINE), equal(GROWTH, 0), at_least(GROWTH, -1), false]):
        assert not proved_inhabited(sets.intersection(*parts), 2)


@pytest.mark.parametrize(
    "parts",
    [
        [ON_ROOT, at_least(graph.power(X, 4), 4 - q("1e-40"))],
        [equal(plus(XX, YY), 3), equal(graph.multiply(X, Y), 1)],
        [equal(Y, SINE), equal(X, 1)],
        [at_least(GROWTH, 2), at_least(2 + q("1e-30"), GROWTH)],
        [sets.union(at_least(SINE, 2), equal(GROWTH, 2))],
        [sets.complement(at_least(0, SINE)), at_least(X, 8)],
    ],
)
def test_a_thin_set_has_a_point(monkeypatch, parts):
    monkeypatch.setattr(witness, "trial_points", lambda *_: [(q(4), q(1)), (q(7), q(0))])
    assert proved_inhabited(sets.intersection(*parts), 2)


@pytest.mark.parametrize("offset", [2, -2])
def test_a_zero_must_lie_between_the_faces_of_its_cube(monkeypatch, offset):
    monkeypatch.setattr(witness, "_NEWTON_STEPS", 0)
    with precision(pointwise.BITS):
        for share, inside in ((1, False), (fmpq(1, 4), True)):
            point = {0: 1 + offset * share * witness._RADIUS}
            assert witness._has_zero([minus(XX, 1)], [], point) == inside


def test_each_face_is_taken_whole(monkeypatch):
    # Both signs change along the axes, but the only zero is at (3, -3) radii from the centre.
    monkeypatch.setattr(witness, "_NEWTON_STEPS", 0)
    monkeypatch.setattr(witness, "_frame", lambda *_: ([0, 1], [[q(1), q(0)], [q(0), q(1)]]))
    slanted = graph.linear([(q("0.9"), X), (q(1), Y)], q("0.3") * witness._RADIUS)
    with precision(pointwise.BITS):
        assert not witness._has_zero([plus(X, Y), slanted], [], {0: q(0), 1: q(0)})


@pytest.mark.parametrize("sign", [1, -1])
def test_the_inequalities_must_hold_on_all_of_the_cube(monkeypatch, sign):
    monkeypatch.setattr(witness, "_NEWTON_STEPS", 0)
    beside = Test(graph.scale(q(sign), minus(X, 1)), True)
    with precision(pointwise.BITS):
        point = {0: 1 + sign * witness._RADIUS * q("0.9")}
        assert not witness._has_zero([minus(XX, 1)], [beside], point)
        assert witness._has_zero([minus(XX, 1)], [], point)


def test_a_power_of_zero_jumps_with_its_exponent():
    jump = call("pow", Number(0), YY)
    with precision(pointwise.BITS):
        assert pointwise.enclose(jump, {1: arb(0)}) - pointwise.enclose(jump, {1: arb(HAIR)}) == 1
    assert not witness._continuous(jump)


@pytest.mark.parametrize("place", [(pointwise, "decide"), (witness, "_eliminated")])
def test_a_search_that_runs_out_finds_no_point(monkeypatch, search_ends_at, place):
    def give_up(*_):
        raise limits.TooLarge("too many digits")

    search_ends_at([1])
    monkeypatch.setattr(*place, give_up)
    assert not proved_inhabited(at_least(SINE, 2), 2)


def test_a_search_that_fails_finds_no_point(monkeypatch, search_ends_at):
    search_ends_at([1])
    monkeypatch.setattr(witness, "_search", lambda *_: None)
    assert not proved_inhabited(at_least(SINE, 2), 2)


def test_a_trial_point_must_pass_both_the_cell_and_its_tests(monkeypatch):
    monkeypatch.setattr(witness, "trial_points", lambda *_: [(q(x),) for x in (1, 4, 7)])
    assert point_of(sets.intersection(at_least(X, 2), at_least(SINE, 0)), 1) == (7,)


def test_a_plain_point_is_in_the_set():
    assert plainly_inhabited(at_least(X, 0)) and plainly_inhabited(at_least(X, 5))
    assert not plainly_inhabited(sets.intersection(at_least(X, 0, True), at_least(0, X)))
    assert not plainly_inhabited(at_least(SINE, 2))
