"""Ranges of doubles against exact rationals, and elementary functions against balls."""

import math
import operator
import subprocess
import sys
from itertools import combinations, product

import numpy as np
import pytest
from flint import arb, ctx, fmpq

from bltl.algebra import approximations, doubles, elementary
from bltl.algebra.doubles import HUGE, TINY, Range
from bltl.algebra.functions import FUNCTIONS, power_curvature, power_slope
from bltl.algebra.noise.normal import standard_density, standard_excess, standard_tail
from bltl.algebra.numbers import rational

pytestmark = pytest.mark.filterwarnings("error")

U = 2.0**-53
SIZES = [5e-324, 2.3e-308, TINY * 0.7, 1e-160, 0.1, 1 - U, 1.0, 3.0, 1e160, HUGE, math.inf]
EDGES = sorted([0.0, *SIZES, *(-size for size in SIZES)])


@pytest.fixture(autouse=True)
def precise():
    with ctx.workprec(200):
        yield


def ranges_between(ends):
    pairs = [*combinations(ends, 2), *((end, end) for end in ends if math.isfinite(end))]
    return Range(*np.array(pairs).T)


def points_of(x):
    """Both ends, or numbers beyond all doubles where there is no end, and 0 and 1/3 if inside."""
    lo = rational(float(x.lo)) if x.lo > -math.inf else -(fmpq(10) ** 700)
    hi = rational(float(x.hi)) if x.hi < math.inf else fmpq(10) ** 700
    return [lo, hi, *(inner for inner in (fmpq(0), fmpq(1, 3)) if lo < inner < hi)]


def holds(x, value):
    """A ball need only touch the range, since it is far narrower than a double's last place."""
    lo, hi = float(x.lo), float(x.hi)
    assert lo < math.inf and hi > -math.inf and lo <= hi
    if isinstance(value, arb):
        return not (value < lo or value > hi)
    return (lo == -math.inf or rational(lo) <= value) and (hi == math.inf or value <= rational(hi))


def random_ranges(rng, count, scale=1.0):
    middle = scale * rng.normal(size=count)
    return Range(middle, middle + scale * rng.random(count) ** 6 * (rng.random(count) < 0.8))


@pytest.mark.parametrize(
    ("operation", "exact"),
    [
        *((each, each) for each in (operator.add, operator.sub, operator.mul, operator.truediv)),
        (Range.min, min),
        (Range.max, max),
        (Range.hull, min),
        (Range.hull, max),
    ],
)
def test_arithmetic_holds_the_exact_result(operation, exact):
    rng, edges = np.random.default_rng(0), ranges_between(EDGES)
    for left, right in [
        [edges[rng.integers(0, edges.shape[0], 700)] for _ in range(2)],
        [random_ranges(rng, 100), random_ranges(rng, 100)],
        [Range.of(rng.normal(size=50)), random_ranges(rng, 50)],
    ]:
        found = operation(left, right)
        for i in range(found.shape[0]):
            result = found[i]
            for a, b in product(points_of(left[i]), points_of(right[i])):
                assert (exact is operator.truediv and b == 0) or holds(result, exact(a, b))


@pytest.mark.parametrize("exponent", [-3, -2, -1, 0, 1, 2, 3, 6])
def test_powers_hold_the_exact_result(exponent):
    random = random_ranges(np.random.default_rng(1), 50)
    for x in (ranges_between(EDGES), random, abs(random)):
        found = x**exponent
        for i in range(x.shape[0]):
            assert all(holds(found[i], a**exponent) for a in points_of(x[i]) if a or exponent >= 0)


def test_up_and_down_cover_one_rounding():
    finite = [edge for edge in EDGES if math.isfinite(edge)]
    for a, b, operation in product(finite, finite, (operator.add, operator.mul)):
        rounded = operation(a, b)
        found = Range.unchecked(doubles.down(rounded), doubles.up(rounded))
        assert holds(found, operation(rational(a), rational(b)))
    assert (doubles.down(math.nan), doubles.up(math.nan)) == (-math.inf, math.inf)
    assert rational(float(Range(-1e-30, 1.0).width())) > 1


def test_zero_and_signs_survive():
    zero, line, unit = Range.of(0), Range(math.nan, math.nan), Range(0.0, 1.0)
    for found in (zero * line, line * zero, zero + zero, zero - zero, zero**2, zero**3, zero / 3):
        assert (found.lo, found.hi) == (0, 0)
    assert (line.lo, line.hi) == (-math.inf, math.inf)
    assert (unit * unit).lo == (Range.of(1e-200) * 1e-200).lo == (1 - unit).lo == 0
    assert (1 / unit).lo == pytest.approx(1) and (Range(-1.0, 2.0) ** 3).lo == pytest.approx(-1)


def test_numbers_become_the_nearest_doubles_around_them():
    ten = fmpq(10)
    for value in (fmpq(1, 3), fmpq(-1, 10), ten**400, -(ten**400), ten**-400, 2**53 + 1):
        found = Range.of(value)
        assert holds(found, fmpq(value)) and math.nextafter(found.lo, math.inf) == found.hi
    for ball in (arb.pi(), arb(10**30).exp(), -arb(-(10**30)).exp(), arb(1, 0.5)):
        assert holds(Range.of(ball), ball.lower()) and holds(Range.of(ball), ball.upper())
    assert Range.of(arb.nan()).lo == -math.inf
    assert list((np.ones(2) * Range.of([fmpq(1, 2), 0])).holds_zero()) == [False, True]


def spread(rng, lo, hi):
    small = rng.choice([-1, 1], 200) * 10 ** rng.uniform(-20, 1, 200)
    return np.concatenate([rng.uniform(lo, hi, 400), rng.uniform(-2, 2, 400), small]).clip(lo, hi)


@pytest.mark.parametrize(
    ("name", "truth", "lo", "hi", "proved"),
    [
        ("exp", arb.exp, -660, 709, 32),
        ("log", arb.log, 1e-300, 1e300, 40),
        ("tanh", arb.tanh, -25, 25, 100),
        ("atan", arb.atan, -20, 20, 32),
        ("sin", arb.sin, -4e6, 4e6, 90),
        ("cos", arb.cos, -4e6, 4e6, 90),
        ("normal_tail", standard_tail, -36, 36, 64),
        ("normal_excess", standard_excess, -36, 36, 64),
    ],
)
def test_approximations_keep_their_proved_errors(name, truth, lo, hi, proved):
    x = spread(np.random.default_rng(2), lo, hi)
    assert 2 * proved * U <= elementary.SLACK
    found = getattr(elementary, name)(Range.of(x))
    for i, value in enumerate(getattr(approximations, name)(x)):
        exact = truth(arb(x[i]))
        assert not abs(value - exact) > proved * U * abs(exact)
        assert holds(found[i], exact) and found[i].width() <= 1e-12 * abs(value)


def test_waves_hold_their_values_next_to_a_zero():
    """Here the error of the reduced angle is far more than the relative slack."""
    x = np.array([float(arb.pi() * k / 2) for k in [*range(1, 40), *range(10**6, 10**6 + 200)]])
    for enclose, truth in ((elementary.sin, arb.sin), (elementary.cos, arb.cos)):
        found = enclose(Range.of(x))
        assert all(holds(found[i], truth(arb(x[i]))) for i in range(len(x)))


def test_the_normal_functions_hold_their_values_on_any_range():
    x = ranges_between([-math.inf, -1e300, -40.0, -1.0, 0.0, 2.0, 36.0, 36.5, 50.0, math.inf])
    for enclose, truth in [
        (elementary.normal_tail, standard_tail),
        (elementary.normal_excess, standard_excess),
        (elementary.normal_density, standard_density),
    ]:
        found = enclose(x)
        for i in range(x.shape[0]):
            assert all(holds(found[i], truth(arb(z))) for z in points_of(x[i]))


def inner_points(x):
    lo, hi, *rest = points_of(x)
    return [lo, hi, *rest, *(lo + (hi - lo) * fmpq(k, 4) for k in (1, 2, 3))]


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=list(FUNCTIONS))
def test_the_forms_of_a_function_agree(function):
    rng = np.random.default_rng(3)
    plain = ranges_between([-7.0, -3.0, -2.0, -0.5, 0.0, 0.25, 1.0, 2.0, 4.0])
    sources = [plain, random_ranges(rng, 100, 4), ranges_between(EDGES)]
    sources.append(ranges_between([-800.0, -661.0, -659.0, 708.0, 709.5, 5e6, 1e9 + 0.5]))
    for source in sources:
        count = source.shape[0] if function.arity == 1 else 100
        ranges = [source[rng.integers(0, source.shape[0], count)] for _ in range(function.arity)]
        found = function.enclose(*ranges)
        gaps = np.broadcast_to(function.may_be_undefined(*ranges), count)
        for i in range(count):
            choose, result = (inner_points if function.arity == 1 else points_of), found[i]
            for point in product(*(choose(x[i]) for x in ranges)):
                ball, exact = function.ball(*map(arb, point)), function.exact(*point)
                if not function.defined(*point):
                    assert gaps[i] and exact is None and not ball.is_finite()
                else:
                    assert holds(result, ball if exact is None else exact)
                    assert exact is None or ball.overlaps(arb(exact))
                if source is plain:
                    with np.errstate(all="ignore"):
                        value = function.array(*(np.array([float(p)]) for p in point))[0]
                    expected = float(ball) if function.defined(*point) else math.nan
                    assert value == pytest.approx(expected, nan_ok=True)


DERIVATIVES = {
    name: (f.ball, f.slope, f.curvature) for name, f in FUNCTIONS.items() if f.arity == 1
} | {
    f"x^{p}": (
        lambda x, p=p: FUNCTIONS["pow"].ball(x, arb(p)),
        lambda x, p=p: power_slope(x, p),
        lambda x, p=p: power_curvature(x, p),
    )
    for p in map(rational, (-2, -0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3))
}


@pytest.mark.parametrize("name", DERIVATIVES)
def test_derivatives_hold_divided_differences(name):
    ball, slope, curvature = DERIVATIVES[name]
    wide = ranges_between([-2.0, -0.58, -0.57, 0.0, 0.65, 0.66, 1.0, 2.0, 5.0])
    for x in (wide, random_ranges(np.random.default_rng(4), 40, 2)):
        slopes, curvatures = slope(x), curvature(x)
        for i in range(x.shape[0]):
            points = [(p, ball(arb(p))) for p in sorted(set(inner_points(x[i])))]
            points = [(p, value) for p, value in points if value.is_finite()]
            for (a, fa), (b, fb), (c, fc) in zip(points, points[1:], points[2:], strict=False):
                left, right = (fb - fa) / (b - a), (fc - fb) / (c - b)
                assert holds(slopes[i], left) and holds(slopes[i], right)
                assert holds(curvatures[i], 2 * (right - left) / (c - a))
    narrow = Range(0.7, 0.7001)
    assert slope(narrow).width() < 0.01 and curvature(narrow).width() < 0.03


def test_an_undefined_argument_is_passed_on():
    for function in FUNCTIONS.values():
        for place, other in product(range(function.arity), (0.0, 1.0)):
            values = [math.nan if i == place else other for i in range(function.arity)]
            assert np.isnan(function.array(*(np.array([value]) for value in values)))
            assert not function.ball(*map(arb, values)).is_finite()
    assert FUNCTIONS["tan"].may_be_undefined(Range(1.5, 1.6))
    assert FUNCTIONS["atan2"].array(np.array(-0.0), np.array(-1.0)) == math.pi


def test_perfect_powers_are_exact():
    power = FUNCTIONS["pow"].exact
    assert power(fmpq(8, 27), fmpq(-2, 3)) == fmpq(9, 4) and power(fmpq(0), fmpq(0)) == 1
    assert power(fmpq(-1), fmpq(10**30 + 1)) == -1
    assert power(fmpq(2), fmpq(10**30)) is None and power(fmpq(2), fmpq(1, 10**30)) is None


def test_the_tables_do_not_import_numpy():
    code = (
        "import sys, bltl.algebra.functions, bltl.algebra.noise; assert 'numpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
