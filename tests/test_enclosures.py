"""Enclosures of expressions on boxes, and emptiness of sets with tests, against point values."""

import random
from itertools import combinations, product

import pytest
from flint import arb, fmpq, fmpq_mpoly_ctx

from bltl.algebra import graph, sets
from bltl.algebra.functions import FUNCTIONS
from bltl.algebra.graph import Number, Variable, call
from bltl.algebra.numbers import precision
from bltl.algebra.numbers import rational as q
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Test
from bltl.geometry.cell import Cell
from bltl.geometry.cover import cells, proved_empty
from bltl.geometry.enclosures import enclosure, verdict
from bltl.geometry.images import _around, defined_on, image, shortened
from bltl.geometry.intervals import Interval
from bltl.geometry.volume import integral, volume

X, Y = Variable(0), Variable(1)
ENDS = [q(end) for end in ("-5", "-2", "-0.5", "0", "0.25", "1", "2", "3.5", "5")]
SIDES = [Interval(*pair) for pair in combinations(ENDS, 2)] + [Interval(e, e) for e in ENDS]
SIDES += [Interval(None, end) for end in ENDS[2:5]] + [Interval(end) for end in ENDS[2:5]]
SIDES += [Interval(), Interval(q(0), q(1), True, False), Interval(q(-1), q(0), False, True)]
PROBES = [*ENDS, *map(q, ("-1e9", "-4.7124", "-3.1416", "-1.5708", "-1", "-1e-9", "1e-9", "1e9"))]
PROBES += [q("1.5707"), q("1.5708"), q("3.1416"), q("4.7124")]


def span(lo, hi):
    return Interval(q(lo), q(hi))


def inside(side):
    return [x for x in PROBES if Interval(x, x).within(side)]


def holds(side, value):
    if isinstance(value, fmpq):
        return Interval(value, value).within(side)
    return (side.lo is None or value > side.lo) and (side.hi is None or value < side.hi)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_images_hold_every_value(name):
    function, rng = FUNCTIONS[name], random.Random(0)
    cases = list(product(SIDES, repeat=function.arity))
    for sides in rng.sample(cases, min(len(cases), 400)):
        found, defined = image(name, sides), defined_on(name, sides)
        points = list(product(*map(inside, sides)))
        for point in points if len(points) <= 25 else rng.sample(points, 25):
            if not function.defined(*point):
                assert not defined
                continue
            exact = function.exact(*point)
            with precision(300):
                ball = function.ball(*map(arb, point))
                touches = name == "tanh" and abs(point[0]) > 100
                assert touches or holds(found, ball if exact is None else exact), (sides, point)


@pytest.mark.parametrize(
    ("name", "sides", "lo", "hi", "defined"),
    [
        ("sqrt", [span(-1, 4)], 0, 2, False),
        ("sqrt", [span(0, 4)], 0, 2, True),
        ("sin", [span(0, 2)], 0, 1, True),
        ("cos", [span(1, 4)], -1, 0.5403023, True),
        ("tan", [span(-1, 1)], -1.5574077, 1.5574077, True),
        ("reciprocal", [span(-4, -2)], -0.5, -0.25, True),
        ("atan2", [span(0, 1), span(-2, -1)], 2.3561945, 3.1415927, True),
        ("pow", [span(0, 4), span(1.5, 1.5)], 0, 8, True),
        ("abs", [span(-3, 2)], 0, 3, True),
        ("min", [span(-3, 2), span(0, 1)], -3, 1, True),
    ],
)
def test_images_are_tight(name, sides, lo, hi, defined):
    assert [float(end) for end in image(name, sides).ends] == pytest.approx([lo, hi])
    assert defined_on(name, sides) == defined


def test_a_pole_of_tan_is_not_defined():
    assert not defined_on("tan", [span(1, 2)]) and not defined_on("tan", [span(-5, 5)])


def test_long_ends_are_shortened_outward():
    sizes = [fmpq(3) ** power / 7 for power in (-2000, -900, 900, 2000)]
    for lo, hi in combinations(sorted([*sizes, *(-size for size in sizes)]), 2):
        short = shortened(Interval(lo, hi))
        assert Interval(lo, hi).within(short) and short != Interval(lo, hi)
    assert shortened(Interval(sizes[0], sizes[1])).lo == 0


def value_at(expr, point, step):
    """A plain recursive evaluator for rational functions. None is undefined."""
    if isinstance(expr, graph.If):
        return value_at(expr.yes if member(expr.condition, point, step) else expr.no, point, step)
    parts = [value_at(child, point, step) for child in expr.children]
    if isinstance(expr, graph.Lookup):
        return parts[int(parts[0])]
    if any(part is None for part in parts):
        return None
    match expr:
        case graph.Number(value):
            return value
        case graph.Variable(index):
            return point[index]
        case graph.Step():
            return fmpq(step)
        case graph.Sum(offset, terms):
            return offset + sum(c * part for (c, _), part in zip(terms, parts, strict=True))
        case graph.Product():
            return parts[0] * parts[1]
        case graph.Power(_, exponent):
            return parts[0] ** exponent
        case graph.Call(name, _):
            return FUNCTIONS[name].exact(*parts)
    return None


def member(region, point, step):
    if isinstance(region, Test):
        value = value_at(region.expr, point, step)
        return (
            value is not None and (value > 0 if region.strict else value >= 0)
        ) != region.negated
    if isinstance(region, sets.Constraint):
        return sets.contains(region, point)
    combine = all if isinstance(region, sets.Intersection) else any
    return combine(member(part, point, step) for part in region.parts)


def random_expr(rng, depth):
    if not depth:
        return rng.choice([X, Y, X, Y, X, Y, graph.Step(), Number(1), graph.Undefined()])
    a, b = (random_expr(rng, rng.randrange(depth)) for _ in range(2))
    return rng.choice(
        [
            lambda: graph.Sum(q(rng.randint(-1, 1)), [(q(rng.randint(-1, 1)), e) for e in (a, b)]),
            lambda: graph.Product([a, b]),
            lambda: graph.Power(a, rng.randint(0, 3)),
            lambda: graph.Call(rng.choice(["reciprocal", "reciprocal", "abs", "sign"]), [a]),
            lambda: graph.Call(rng.choice(["min", "max"]), [a, b]),
            lambda: graph.If(random_set(rng, [a, b, X]), a, b),
            lambda: graph.If(random_set(rng, [a]), call("reciprocal", a), call("reciprocal", b)),
            lambda: graph.Lookup(graph.add(graph.Step(), Number(1)), [a, b]),
        ]
    )()


def random_set(rng, exprs, depth=2):
    if depth and rng.random() < 0.6:
        join = rng.choice([sets.intersection, sets.intersection, sets.union])
        return join(*(random_set(rng, exprs, depth - 1) for _ in range(2)))
    terms = [(q(rng.choice([-1, 1])), rng.choice(exprs)) for _ in range(rng.choice([1, 1, 2]))]
    side, strict = graph.linear(terms, q(rng.choice([-1, 0, 0, 1]))), rng.random() < 0.5
    leaf = graph.nonnegative(side, strict) if rng.random() < 0.5 else Test(side, strict)
    return sets.complement(leaf) if rng.random() < 0.4 else leaf


def test_random_expressions_and_sets_agree_with_their_points():
    rng, decided, empty = random.Random(1), 0, 0
    for _ in range(700):
        expr = random_expr(rng, 3)
        region = random_set(rng, [expr, expr, Y])
        box = {axis: span(*sorted(rng.choices(range(-2, 3), k=2))) for axis in (0, 1)}
        steps = rng.choice([[0], [1], [0, 1]])
        values, defined = enclosure(expr, box, span(steps[0], steps[-1]))
        side = verdict(region, box, span(steps[0], steps[-1]))
        nothing = proved_empty(region, Cell(box))
        decided, empty = decided + (side is not None), empty + nothing
        for *point, step in product(inside(box[0]), inside(box[1]), steps):
            value = value_at(expr, point, step)
            assert not defined if value is None else holds(values, value)
            is_member = member(region, point, step)
            assert side in (None, is_member) and not (nothing and is_member)
    assert decided > 250 and empty > 100


def test_a_branch_is_enclosed_under_its_condition():
    gap = graph.subtract(X, Y)
    for inner in (X, gap, call("sin", X)):
        for strict in (False, True):
            guarded = graph.choose(graph.nonnegative(inner, strict), call("log", inner), Number(0))
            assert enclosure(guarded, {0: span(-1, 1)}).defined == strict


def test_tests_of_one_term_clash():
    root, wave = call("log", X), call("sin", Y)
    high, low = Test(graph.subtract(root, Number(2)), True), Test(graph.negate(root), False)
    assert proved_empty(sets.intersection(high, sets.complement(high)))
    assert proved_empty(sets.intersection(high, low))
    for term, total in ((root, False), (wave, True)):
        neither = sets.intersection(Test(term, False, True), Test(graph.negate(term), False, True))
        assert proved_empty(neither) == total
    assert not proved_empty(Test(wave, True), Cell({2: span(-2, -1)}))
    with pytest.raises(graph.NotPolynomial):
        cells(sets.union(high, graph.nonnegative(Y)))


def test_volumes_with_fixed_states():
    x, y, z = map(Poly.variable, range(3))
    box = {0: span(0, 4), 1: span(0, 3), 2: span(0, 4)}
    wedge = Cell(box).cut([sets.nonnegative(-x - y - z + 3, True)])
    assert [volume(wedge, {1: q(at)}) for at in (-1, 1, 3)] == [0, 2, 0]
    assert [volume(wedge, {0: q(1), 1: q(1), 2: q(at)}) for at in (0, 1)] == [1, 0]
    assert volume(Cell(box), {0: q(1), 1: q(4)}) == 0
    assert volume(Cell(box), {1: q(3)}) == 16 and volume(Cell({0: span(2, 1), 1: span(2, 1)})) == 0
    a, b, _ = fmpq_mpoly_ctx.get(("x", 3), "lex").gens()
    assert [integral(a * b, wedge, {1: q(at)}) for at in (1, 4)] == [fmpq(4, 3), 0]
    with pytest.raises(ValueError, match="curved"):
        volume(Cell(box).cut([sets.nonnegative(-x * y + 1)]))


def test_terms_are_lifted_apart():
    first, second = call("log", X), call("log", Y)
    for sign in (1, -1):
        terms = graph.scale(q(sign), first), graph.negate(second), call("log", graph.add(X, Y))
        assert not proved_empty(sets.intersection(*(Test(term, True) for term in terms)))
    small = Test(graph.negate(first), True)
    assert not proved_empty(sets.intersection(small, graph.nonnegative(X)))
    assert not Cell().implies(Test(first, True))


def test_values_beyond_all_doubles_are_held():
    tiny, vast = (image("exp", [span(x, x)]) for x in (-(10**9), 10**9))
    assert tiny.lo == 0 < tiny.hi and vast.lo > 0 and vast.hi is None
    assert image("sin", [Interval(-(fmpq(2) ** -3000), fmpq(0))]).lo < 0
    assert shortened(Interval(None, fmpq(3) ** 900 / 7)).lo is None


def test_a_vast_ball_may_hold_small_and_negative_values():
    vast = arb(2) ** 3000
    assert holds(_around(-vast), -vast)
    with precision(4000):
        wide = arb(0, vast)
        assert holds(_around(wide + wide.rad() + 0.5), fmpq(1, 2))


def test_every_entry_that_may_be_read_is_held():
    entry = graph.Lookup(graph.Step(), [Number(n) for n in (0, 1, 5, 9)])
    assert enclosure(entry, {}, span(1, 3)).values == span(0, 5)


def test_an_index_outside_its_vector_is_not_defined():
    entry = graph.Lookup(graph.Step(), [call("log", X)])
    assert not enclosure(entry, {0: span(1, 2)}, span(3, 4)).defined
