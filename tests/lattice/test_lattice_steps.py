"""One step of a sweep, point by point: the new table's interpolant is at least the true mean."""

import random
from itertools import product

import numpy as np
import pytest
from flint import fmpq
from lattice_models import CONTINUOUS, FINITE, random_lattice, random_system
from lattice_oracles import (
    OneStep,
    interpolant,
    lattice_of,
    node_values,
    planes,
    points,
    probes,
    problem_of,
    q,
    reach,
    rough_tables,
)
from scipy import stats

from bltl.algebra.numbers import rational

SMALL = planes(0.5, -2, 2)
WIDE = planes(0.5, -5, 5)
JUMPY = planes(0.5, -5, "-0.375)", "0]", "0.5)", f"{0.5 + 2**-7}]", "1.25]", 5)
SKEWED, LOPSIDED, COIN = FINITE[:3]


def step_of(system, source, target=None, smoothed=None, tiles=None):
    """A state has the same axis in the target, unless that names another."""
    problem = problem_of(system)
    first = lattice_of(problem, source, smoothed, tiles)
    return OneStep(problem, first, lattice_of(problem, {**source, **(target or {})}))


def assert_sound(step, tables=None, count=200, seed=0):
    rng = np.random.default_rng(seed)
    for x, table, margins in step.margins(tables or rough_tables(step.shape, rng), count, rng):
        assert margins.min() >= 0, (x[:, margins.argmin()], table)


def line_tables(count):
    """A spike, a dip, a rise, a fall and a roof at every node."""
    index = np.arange(count)
    for at in index:
        yield from (0.5 * mask for mask in (index == at, index != at, index > at, index <= at))
        yield 0.5 - abs(index - at) / (2 * count)


@pytest.mark.parametrize("seed", range(16))
def test_random_systems(seed):
    rng = random.Random(seed)
    system, names, parts = random_system(rng, (*FINITE, *CONTINUOUS[:3]))
    problem = problem_of(system)
    source, target = (random_lattice(rng, problem, names, parts, radius) for radius in (2, 4))
    continuous = any(law in system for law in (*CONTINUOUS, "poisson"))
    assert_sound(OneStep(problem, source, target), count=20 if continuous else 150, seed=seed)


@pytest.mark.parametrize(
    "update",
    [
        "0.5*x + 0.125",
        "x + 0.25",
        "-2*x + 0.25",
        "2.25*x",
        "x^2 - 1",
        "(x - 0.25)^2",
        "abs(x - 0.25)",
        "min(x, 0.25 - x)",
        "max(x, 0.25 - x)",
        "min(x^2, 1) + max(0, -x)",
        "x*sin(x) + cos(6*x)/4",
        "3*exp(-1e6*(x - 0.3125)^2)",
        "sign(x) + x/2",
        "0",
        "0.5",
        "max(x, 0)",
        "min(x, 0.5)",
        "abs(x) + 5",
        "-5 - abs(x)",
        "sqrt(x)",
        "0*log(x) + x",
        "1/(x - 0.25)",
        "tan(x)",
        "atan2(x - 0.25, -1)",
        "atan2(x, 0.25 - x) + atan2(1, 4*x)",
        "(x + 2)^1.5/2",
        "(x + 2.25)^(x/2)",
        "(x - 0.25)^(x + 2)",
        "exp(400*x) - exp(400*x - 1)",
        "exp(-2000*x^2) + 1e-300*1e-20*x",
        "if x > 0 then x + 1 else x - 1",
        "if x >= 0 then x + 1 else -x^2",
        "if x == 0 then 3 else x",
        "if x > 0.25 and x < 0.375 then 3 else x",
        "if x^2 <= 1 then 2 - x else x",
        "if sqrt(x) >= 0 then 2 else -2",
        "if !(sqrt(x) > 1) then x else -2",
        "if sin(x) > 0 then 2 else -2",
        "if x < 0.25 then x else log(x - 1)",
        "if x > 0.25 then log(x - 1) else x",
        "(if x > 0.125 then 1 else 0) - (if x > 0.25 then 2 else 0) + (if x > 0.375 then 4 else 0)",
    ],
)
def test_maps_of_a_line(update):
    for source, target in [(SMALL, WIDE), (planes(0.75, -2, "0]", "0.5)", 2), JUMPY)]:
        step = step_of(f"state x  x' = {update}", {"x": source}, {"x": target})
        assert_sound(step, line_tables(step.shape[0]), 300)


@pytest.mark.parametrize("owner", [")", "]"])
def test_the_rim_has_an_owner(owner):
    target = planes(0.5, f"-2{owner}", f"2{owner}")
    for update in ("x", "2", "-2", "max(x, -2)", "min(x, 2)"):
        step = step_of(f"state x  x' = {update}", {"x": SMALL}, {"x": target})
        assert_sound(step, [np.zeros(step.shape)])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("x + 0.25", "x + 0.25"),
        ("x", "-x"),
        ("x/2 + y/2", "x/2 - y/2"),
        ("x*y", "y"),
        ("x*y^2/2", "x^2"),
        ("sin(x*y)", "cos(x - y)"),
        ("if x > y then x else 1 - y", "max(x, y)"),
        ("if x > 0 and y > 0 then x else -1", "if x > 0.25 or y < 0 then 1 else y"),
    ],
)
def test_maps_of_a_plane(first, second):
    system = f"state x, y  x' = {first}  y' = {second}"
    for axis in (WIDE, planes(0.5, -5, "0.125]", 5)):
        step = step_of(system, {"x": SMALL, "y": planes(0.5, -2, "0)", 2)}, {"x": axis, "y": axis})
        x, y = np.meshgrid(*[np.array(node_values(axis), float)] * 2, indexing="ij")
        saddles = [0.5 + x * y / 50, 0.5 - x * y / 50, 1 - (x * x + y * y) / 50]
        assert_sound(step, [*saddles, *rough_tables(step.shape, np.random.default_rng(1))], 400)


@pytest.mark.parametrize(
    ("law", "scale"),
    [
        *product([SKEWED, LOPSIDED, *CONTINUOUS[:3]], ["1", "-0.375", "x/2", "(x - 2)*(3 - x)/8"]),
        *zip(CONTINUOUS[3:], ["-1", "x/2", "x/4 - 1", "1"], strict=True),
    ],
)
def test_smoothed_noise(law, scale):
    system = f"state x  noise w ~ {law}  x' = x + ({scale})*w"
    axis = planes(0.5, -4, "0]", "0.625)", 4)
    step = step_of(system, {"x": SMALL}, {"x": axis}, {"w": reach(5)}, {"x": 2})
    tables = list(line_tables(step.shape[0]))
    assert_sound(step, tables[35:65], 200 if law in FINITE else 30)


@pytest.mark.parametrize("law", [SKEWED, "uniform(-0.25, 0.25)"])
@pytest.mark.parametrize(
    "update",
    [
        "x + w/16",
        "x + 0*w",
        "x + max(x, 0)*w",
        "x + (if x > 0 then 3 else 0.125)*w",
        "x + (if x > 0.25 then w else -2*w)",
        "0.25 + x*w",
        "x/4 + (2 + x)*w",
    ],
)
def test_scales_that_vanish_or_jump(law, update):
    system, source = f"state x  noise w ~ {law}  x' = {update}", planes(0.5, -2, "0]", 2)
    for target, tiles in ((WIDE, 1), (JUMPY, 100)):
        step = step_of(system, {"x": source}, {"x": target}, {"w": reach(2)}, {"x": tiles})
        tables = list(line_tables(step.shape[0]))
        assert_sound(step, tables[40:-40], 200 if law in FINITE else 30)


@pytest.mark.parametrize("scale", ["1", "-1", "(1 + x/16)"])
@pytest.mark.parametrize("far", [-8, 8])
def test_noise_beyond_its_reach_is_paid_for(scale, far):
    law = f"discrete(values = [0, {far}], probs = [1 - 2^-20, 2^-20])"
    system, axis = f"state x  noise w ~ {law}  x' = x + {scale}*w", planes(0.125, -14, 14)
    step = step_of(system, {"x": SMALL}, {"x": axis}, {"w": reach(0.125)})
    x = np.array(node_values(axis), float)
    assert_sound(step, [1.0 * (abs(abs(x) - 8) < 1), np.zeros(len(x))])


@pytest.mark.parametrize(
    ("declarations", "update", "axes"),
    [
        ("noise w ~ normal(std = 1)", "x + w", {"w": planes(0.25, -1, 1.5)}),
        ("noise w ~ uniform(-1, 1)", "x*w", {"w": planes(0.5, -1, "0.125)", 1)}),
        ("noise w ~ laplace(scale = 1)", "if w > 1 then 3 else x", {"w": planes(1, -6, "1]", 6)}),
        ("noise w ~ exponential(rate = 2)", "sin(x + w)", {"w": planes(0.25, 0, 4, origin=0.125)}),
        (f"noise w ~ {COIN}", "x + 4*w", {"w": planes(1, "-0.25]", "0.25)")}),
        (f"noise w ~ {COIN}", "if w > 0.25 then 3 else x", {"w": planes(1, -1, "0.25)", 1)}),
        (f"noise w ~ {LOPSIDED}", "x*w + w^2", {}),
        ("noise w ~ binomial(3, 0.25)", "x - w", {}),
        ("noise w ~ poisson(1)", "x + w/2", {"w": points(3)}),
        ("noise w ~ bernoulli(x^2/2)", "3*w", {}),
        ("noise w ~ bernoulli(if x > 0.25 then 0.875 else 0.125)", "x + w", {}),
        ("noise w ~ discrete(values = [1, 0, 1], probs = [x/4, 1 - x/2, x/4])", "2*w", {}),
        ("disturbance d in [-1, 1]", "x + d^2", {"d": planes(1, -1, 1)}),
        ("disturbance d in [0.5, 0.5]", "x + d", {}),
        (f"disturbance d in [-1, 1]  noise w ~ {SKEWED}", "x + d*w", {"d": planes(1, -1, 1)}),
    ],
)
def test_noise_and_disturbances_on_axes_of_their_own(declarations, update, axes):
    step = step_of(f"state x  {declarations}  x' = {update}", {"x": SMALL, **axes}, {"x": WIDE})
    assert_sound(step, line_tables(step.shape[0]), 60)


@pytest.mark.parametrize(
    "update",
    [
        "m + 0.5",
        "m - 1",
        "if x > 0.25 then 1 - m else m",
        "if 2*m + x > 1 then 0 else 0.5",
        "if m*m - m >= 0 then 0 else 1",
        "if m*m - m/2 > 0 then 0 else 1",
        "if abs(m - 0.5) + sign(x) > 0 then 0 else 1",
        "sign(x)/2 + 0.5",
        "max(m - b, 0)",
        "2*m*m",
    ],
)
def test_modes(update):
    system = f"state x, m  noise b ~ bernoulli(0.25)  x' = x/2 + m  m' = {update}"
    step = step_of(system, {"x": SMALL, "m": points(3, spacing=0.5)})
    assert_sound(step)


def test_two_noises_whose_scales_vary():
    system = f"""state x, y  noise u ~ {SKEWED}  noise v ~ {LOPSIDED}  noise w ~ {COIN}
        x' = x + (2 + y)*u/2 + w  y' = y + (x - 3)*v/4"""
    smoothed = dict.fromkeys("uvw", reach(2))
    assert_sound(step_of(system, {"x": SMALL, "y": SMALL}, {"x": JUMPY, "y": WIDE}, smoothed))


def test_tiles_and_large_patches():
    """The source is too large for one tile, and the last map's patches too large to read."""
    fine = planes(2**-7, -2, 2)
    for update in ("x/2 + y^2/4", "sign(sin(999*x))"):
        step = step_of(f"state x, y  x' = {update}  y' = y/2", {"x": fine, "y": fine})
        assert_sound(step, [np.random.default_rng(0).random(step.shape) ** 9], 3000)


@pytest.mark.parametrize("size", [2.0**-290, 1e-30, 1.0])
@pytest.mark.parametrize("smoothed", [False, True])
@pytest.mark.parametrize("origin", [fmpq(1, 7), fmpq(10**7, 7)], ids=["near", "far"])
def test_rounding_never_falls_below_the_rational_mean(size, smoothed, origin):
    """Where a table is linear, or images fall on nodes, only rounding separates the two."""
    atoms = [(fmpq(-2, 3), fmpq(1, 7)), (fmpq(1, 3), fmpq(5, 7)), (fmpq(1), fmpq(1, 7))]
    values, chances = ([str(atom[side]) for atom in atoms] for side in (0, 1))
    law = f"discrete(values = [{', '.join(values)}], probs = [{', '.join(chances)}])"
    system = f"state x  noise w ~ {law}  x' = 0.3*x + 1/11 + w"
    source, target = (planes(fmpq(1, 3), -n, n, origin=origin) for n in (1, 7))
    step = step_of(system, {"x": source}, {"x": target}, {"w": reach(2)} if smoothed else {})
    x = np.array([node_values(source)], dtype=object)
    for slope in (0, 1, -1):
        table = size * np.array([float(9 + slope * y) / 9 for y in node_values(target)])
        table = table / 2 if size == 1 else table
        images = [(x * fmpq(3, 10) + fmpq(1, 11) + value, chance) for value, chance in atoms]
        truth = sum(interpolant([target], table, y) * chance for y, chance in images)
        for found, exact in zip(step.bound(table), truth, strict=True):
            assert exact <= rational(found) <= exact * (1 + fmpq(1, 10**5)) + q("1e-12") * smoothed


@pytest.mark.parametrize("deviation", [1, 0.1, 0.01])
def test_far_tails_keep_their_size(deviation):
    """The chance of passing the rim falls to 1e-50 and, for the least deviation, below 1e-308."""
    system, axis = f"state x  noise w ~ normal(std = {deviation})  x' = x + w", planes(2**-6, -2, 2)
    step = step_of(system, {"x": axis}, None, {"w": reach(40 * deviation)})
    x = probes([axis], 400, np.random.default_rng(0))
    found = interpolant([axis], step.bound(np.zeros(step.shape)), x)
    truth = stats.norm.sf((2 - x[0]) / deviation) + stats.norm.sf((2 + x[0]) / deviation)
    assert (found >= truth * (1 - 1e-12)).all() and (found > 0).all()
    if deviation >= 0.1:
        assert (found <= 2000 * truth + 1e-50).all()


def test_the_bound_is_of_second_order():
    """So the tests above cannot pass by a bound of 1."""
    excesses = []
    for spacing in (0.125, 0.0625):
        axis = planes(spacing, -4, 4)
        system = f"state x  noise w ~ {COIN}  x' = sin(x) + w"
        step = step_of(system, {"x": planes(spacing, -2, 2)}, {"x": axis}, {"w": reach(1)})
        table = 0.3 + 0.2 * np.cos(2 * np.array(node_values(axis), float))
        ((_, _, margins),) = step.margins([table], 400, np.random.default_rng(0))
        excesses.append(margins.max())
    assert 3 * excesses[1] < excesses[0] < 0.01


@pytest.mark.parametrize("law", [SKEWED, LOPSIDED, "uniform(-0.25, 0.75)"])
@pytest.mark.parametrize("scale", ["2", "(2 + x/64)"])
def test_wide_noise_on_a_broad_table(law, scale):
    """Here kinks are folded into the values before the product."""
    system = f"state x, y  noise w ~ {law}  x' = x + {scale}*w  y' = 4*y"
    source = {"x": planes(0.125, -0.5, 0.5), "y": planes(0.25, -2, 2)}
    target = {"x": planes(0.125, -5, "0.5625]", 5), "y": planes(1, -9, 9)}
    step = step_of(system, source, target, {"w": reach(2)})
    lines = list(line_tables(step.shape[0]))[180:270:2]
    tables = [line[:, None].repeat(step.shape[1], axis=1) for line in lines]
    assert_sound(step, tables, 200 if law in FINITE else 30)


@pytest.mark.parametrize("stretch", [2**-31, 0.25, 1, 1.5, 3, 7, 9])
@pytest.mark.parametrize("shift", [0, 0.5])
def test_a_segment_over_equal_kinks(stretch, shift):
    """The middle of each cell goes to a plane, or between two: the worst cases of the charge."""
    system = f"state x  x' = {q(stretch)}*(x/4 - 0.5) + {shift}"
    target = planes(1, -20, 20)
    step = step_of(system, {"x": planes(4, 0, 4)}, {"x": target})
    y = np.array(node_values(target), float)
    assert_sound(step, [0.9 - y**2 / 500 + slope * y / 9999 for slope in (-1, 0, 1)], 60)


@pytest.mark.parametrize("slope", [1, -1])
def test_rounding_in_the_thinnest_cell(slope):
    """A table is steepest there, so an image that is misplaced by rounding costs the most."""
    low = fmpq(10**6, 3)
    target = planes(1, low - 2, f"{low})", f"{low + fmpq(1, 1000)}]", low + 2)
    source = planes(fmpq(1, 7), 0, 1)
    step = step_of(f"state x  x' = {low} + (1 + x)/3000", {"x": source}, {"x": target})
    nodes = node_values(target)
    table = np.array([0.5 * (slope * (y - low - fmpq(1, 2000)) > 0) for y in nodes])
    images = low + (1 + np.array([node_values(source)], dtype=object)) / 3000
    for found, exact in zip(step.bound(table), interpolant([target], table, images), strict=True):
        assert exact <= rational(found) < exact + fmpq(1, 100)
