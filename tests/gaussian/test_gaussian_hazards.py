"""Hazards and starts against the sets that they stand for, on a grid that has points on borders."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq
from gaussian_cases import line, plane
from gaussian_oracles import fractions, side

from bltl.algebra import sets
from bltl.algebra.polynomial import Poly
from bltl.geometry.cell import Cell
from bltl.proof.gaussian import hazards
from bltl.proof.gaussian.forms import Table
from bltl.proof.gaussian.hazards import Polytope
from bltl.proof.gaussian.starts import start_cells, starts_of
from bltl.proof.kind import Refusal
from bltl.simulation.plan import compile_expr

STEP = 2
GRID = np.array(list(itertools.product(np.arange(-20, 21) / 4, repeat=2))).T
X, Y = GRID
with np.errstate(all="ignore"):
    LOG = np.where(X > 0, np.log(X), np.nan)


def region(text, size=2):
    update = f"(if {text} then 1 else 0) + 0*x"
    return plane("true", update, size=size).system.states[0].update.condition


def values(table, output, points):
    """NaN where the output is undefined."""
    nodes = {atom: node for node, atom in table.atoms.items()}
    form = table.outputs[output]
    return np.full(points.shape[1], float(form.offset)) + sum(
        float(slope) * (compile_expr(nodes[atom])(points, STEP) if atom in nodes else points[atom])
        for atom, slope in form.slopes.items()
    )


def room(table, hazard, points=GRID):
    """How far each point is inside the hazard: negative outside, and NaN where it is undefined."""
    if isinstance(hazard, Polytope):
        found = np.full(points.shape[1], np.inf)
        for output, (lo, hi, _, _) in hazard.sides:
            y = values(table, output, points)
            found = found if lo is None else np.minimum(found, y - float(lo))
            found = found if hi is None else np.minimum(found, float(hi) - y)
        return found
    pairs = zip(hazard.weights, hazard.bases, strict=True)
    square = sum(float(weight) * values(table, base, points) ** 2 for weight, base in pairs)
    excess = (square if hazard.squared else np.sqrt(square)) - values(table, hazard.limit, points)
    return excess if hazard.outside else -excess


def covered(given, rounds="norm", points=GRID):
    """The points that are in a hazard, or where the checker would see an undefined output."""
    table, found = Table(2 * len(points)), np.zeros(points.shape[1], dtype=bool)
    for hazard in hazards.cover(table, given, rounds):
        found |= ~(room(table, hazard, points) < -1e-12)
    return found


# Each with a function that is positive inside it and negative outside.
EXACT = {
    "2*x[1] - 3*x[2] > 1": 2 * X - 3 * Y - 1,
    "x[2] - 3*x[1] >= 2*step": Y - 3 * X - 4,
    "x[1] in [-1, 2] and x[2] < 1": np.minimum(1.5 - abs(X - 0.5), 1 - Y),
    "x[1] >= step and x[1] <= step": -abs(X - 2),
    "x[1] > 1 or x[2] < -2": np.maximum(X - 1, -2 - Y),
    "abs(x[1]) > 1 and abs(x[2]) > 2": np.minimum(abs(X) - 1, abs(Y) - 2),
    "x[1] > 1 and (x[1] > 0 or x[2] > 0)": X - 1,
    "x[1] > 1 and (sin(x[1]) > 0 or x[2] > 0)": np.minimum(X - 1, np.maximum(np.sin(X), Y)),
    "x[1] > 3 or (abs(x[1]) < 1 and abs(x[2]) > 2)": np.maximum(
        X - 3, np.minimum(1 - abs(X), abs(Y) - 2)
    ),
    "x[1]*x[2] > 2": X * Y - 2,
    "x[1]^2 > x[2]": X**2 - Y,
    "2*x[1]^2 + x[1]*x[2] + 3*x[2]^2 - x[1] >= 10": 2 * X**2 + X * Y + 3 * Y**2 - X - 10,
    "3*(x[1] - step)^2 + 5*x[2]^2 <= 20 + step": 22 - 3 * (X - 2) ** 2 - 5 * Y**2,
    "3*(x[1] - step)^2 + 5*x[2]^2 >= 20 + step": 3 * (X - 2) ** 2 + 5 * Y**2 - 22,
    "(x[1] - step)^2 + x[2]^2 >= -9": 1 + 0 * X,
    "3*norm([x[1], 2*x[2]]) >= x[1] + 8": 3 * np.hypot(X, 2 * Y) - X - 8,
    "norm([x[1], 2*x[2]])/4 >= x[1]/8 + 1": np.hypot(X, 2 * Y) / 4 - X / 8 - 1,
    "3*norm([x[1], 2*x[2]]) <= x[1] + 8": X + 8 - 3 * np.hypot(X, 2 * Y),
    "sqrt(x[1]^2 + x[2]^2 + 9) >= x[1] + 4": np.sqrt(X**2 + Y**2 + 9) - X - 4,
    "sqrt(x[1]^2 + x[2]^2 + 1) >= x[1] + 1.5": np.sqrt(X**2 + Y**2 + 1) - X - 1.5,
    "exp(x[1]^2/9 + x[2]^2/9) >= x[1] + 2": np.exp(X**2 / 9 + Y**2 / 9) - X - 2,
}


@pytest.mark.parametrize("text", EXACT)
@pytest.mark.parametrize("rounds", hazards.ROUND_MODES)
def test_a_cover_holds_a_set_and_little_else(text, rounds):
    for given, inside in [
        (region(text), EXACT[text]),
        (sets.complement(region(text)), -EXACT[text]),
    ]:
        found = covered(given, rounds)
        assert found[inside > 0].all() and not found[inside < -1e-9 - (rounds == "polygon")].any()
    if "=" in text and rounds != "polygon":
        assert covered(region(text), rounds)[EXACT[text] == 0].all()


@pytest.mark.parametrize(
    ("text", "inside"),
    [
        ("!(log(x[1]) > 0) and !(log(x[1]) < 1)", np.isnan(LOG)),
        ("!(log(x[1]) > 0) and !(log(x[1]) < 1) and sin(x[2]) > -2", np.isnan(LOG)),
        ("sin(x[2]) > -2 and !(log(x[1]) > 0) and !(log(x[1]) < 1)", np.isnan(LOG)),
        ("!(log(x[1]) > 0) and !(log(x[1]) < 0)", np.isnan(LOG) | (X == 1)),
        ("!(sin(x[1]) > 0) and !(sin(x[1]) < 0)", X == 0),
        ("!(x[1]^2 + x[2]^2 + 0*log(x[1]) < 99)", np.isnan(LOG)),
        ("!(x[1]^2 + x[2]^2 + 0*(x[1]*log(1 - step)) < 99)", np.isfinite(X)),
        ("!(sqrt(4 - x[1]^2 - x[2]^2) > x[1] - 9)", X**2 + Y**2 > 4),
        (
            "dot(x, x) >= 4 and dot(x, x) <= 9 and x[1] > 0",
            (abs(np.hypot(X, Y) - 2.5) <= 0.5) & (X > 0),
        ),
        ("x[1] >= 1 and x[2] >= 0 and x[1] <= 1", (X == 1) & (Y >= 0)),
    ],
)
def test_a_cover_keeps_borders_and_undefined_points(text, inside):
    assert inside.any() and covered(region(text))[inside].all()


def test_a_cover_that_would_be_long_leaves_conditions_out():
    points = np.random.default_rng(0).choice([-2.0, 0, 2], (9, 500), p=[0.45, 0.1, 0.45])
    found = covered(region("abs(x) > 1", size=9), points=points)
    assert found[(abs(points) > 1).all(axis=0)].all() and not found.all()


@pytest.mark.parametrize(("weight", "level"), [(2, 2), (3, 7), (7, 3), (10, 11)])
def test_a_polygon_rounds_its_roots_toward_more_risk(weight, level):
    table = Table(4)
    wall = hazards.cover(table, region(f"x[1]^2 + {weight}*x[2]^2 >= {level}"), "polygon")[4]
    ((_, interval),) = wall.sides  # the one whose direction is the second axis
    assert fmpq(999, 1000) < (interval.lo / hazards.POLYGON_SHARE) ** 2 * weight / level <= 1


@pytest.mark.parametrize("value", [fmpq(2), 1 - fmpq(1, 10**30), 1 + fmpq(1, 10**30)])
def test_a_root_is_between_its_ends(value):
    lo, hi = hazards._root(value)
    assert lo**2 <= value <= hi**2


def test_a_polygon_is_only_for_two_axes():
    points = np.array([[0.0], [0.0], [3.0]])
    assert covered(region("dot(x, x) >= 9", size=3), "polygon", points).all()


def test_inner_walls_lie_in_their_set():
    table = Table(4)
    text = "x[1] > 3 or (x[1] < 0 and x[2] > 0) or !(x[2] + 2*step > 0)"
    walls = hazards.inner_walls(table, region(text))
    passed = np.any([room(table, wall) > 0 for wall in walls], axis=0)
    assert (passed == ((X > 3) | (Y < -4))).all()
    assert not hazards.inner_walls(table, sets.NOTHING)


@pytest.mark.parametrize("weights", [(2, -0.5), (-0.5, -3), (0, -1), (0.25, 0)])
def test_a_flattened_polytope_touches_its_wall(weights):
    table = Table(4)
    (polytope,) = hazards.cover(table, region("x[1] in [1, 2] and x[1] + x[2] <= -1"), "norm")
    weights = dict(zip((True, False), fractions(*weights), strict=True))
    wall = hazards.flattened(table, polytope, [weights[s.bounded] for _, s in polytope.sides])
    assert wall.is_wall and not polytope.is_wall
    assert room(table, wall)[room(table, polytope) >= 0].min() == pytest.approx(0, abs=1e-12)


def test_a_polytope_is_empty_only_if_a_side_is():
    assert not Polytope(()).is_empty and not Polytope(((0, side(1, 1)),)).is_empty
    assert not Polytope(((0, side(1, 2)),)).is_wall


def starts(initial, mean=False, size=2):
    problem = plane("true", initial=initial, size=size)
    return starts_of(problem, {}, start_cells(problem, {}), mean)


@pytest.mark.parametrize(
    ("initial", "inside", "ball"),
    [
        ("(x[1] - 2)^2/4 + 4*(x[2] + 1)^2 <= 1", (X - 2) ** 2 / 4 + 4 * (Y + 1) ** 2 <= 1, {0, 1}),
        ("dot(x, x) <= 9", X**2 + Y**2 <= 9, {0, 1}),
        ("dot(x, x) <= 0.25", X**2 + Y**2 <= 0.25, {0, 1}),
        ("dot(x, x) <= 25 and abs(x) <= 4", (X**2 + Y**2 <= 25) & (abs(GRID) <= 4).all(0), set()),
        ("dot(x, x) <= 4 and abs(x[1]) <= 1.5", (X**2 + Y**2 <= 4) & (abs(X) <= 1.5), set()),
        ("dot(x, x) <= 9 and abs(x[1]) <= 2", (X**2 + Y**2 <= 9) & (abs(X) <= 2), set()),
        ("dot(x, x) <= 9 and abs(x[2]) <= 2", (X**2 + Y**2 <= 9) & (abs(Y) <= 2), set()),
        (
            "x[1]^2 + 9*x[2]^2 <= 9 and abs(x[2]) <= 0.5",
            (X**2 + 9 * Y**2 <= 9) & (abs(Y) <= 0.5),
            set(),
        ),
        ("x[1]^2 - x[1]*x[2] + x[2]^2 <= 3", X**2 - X * Y + Y**2 <= 3, set()),
        ("dot(x, x) >= 4 and abs(x) <= 1.5", (X**2 + Y**2 >= 4) & (abs(GRID) <= 1.5).all(0), set()),
        (
            "dot(x, x) <= 1 or x in [2, 3]",
            (X**2 + Y**2 <= 1) | (abs(GRID - 2.5) <= 0.5).all(0),
            set(),
        ),
    ],
)
def test_every_start_is_within_its_radii_and_its_ball(initial, inside, ball):
    found = starts(initial)
    units = [(GRID[i, inside] - float(found.form(i).offset)) / found.radius(i) for i in (0, 1)]
    assert np.abs(units).max() <= 1 and np.max(sum(units[i] ** 2 for i in found.ball)) <= 1
    assert found.ball >= ball


def test_the_radius_of_a_start_is_rounded_up():
    for denominator in (3, 7, 10):
        found = starts(f"abs(x) <= 1/{denominator}")
        assert Fraction(found.radius(0)) >= Fraction(1, denominator)


def test_the_ball_of_one_cell_is_not_that_of_the_others():
    problem = plane("true", initial="dot(x, x) <= 1 or x in [0.9, 1]")
    cover = start_cells(problem, {})
    for cells in (cover, cover[::-1]):
        assert not starts_of(problem, {}, cells, False).ball


def test_a_drawn_start_has_the_mean_and_covariance_of_its_law():
    found = starts("~ normal(mean = [1, 2], cov = [[4, 1], [1, 2]])")
    forms, draws = [found.form(0), found.form(1)], list(enumerate(found.draws))
    slopes = np.array([[form.slopes.get(-i - 1, 0) for i, _ in draws] for form in forms])
    means, variances = zip(*((law.mean, law.variance) for _, law in draws), strict=True)
    assert (slopes @ means + [form.offset for form in forms]).tolist() == [1, 2]
    assert (slopes * variances @ slopes.T).tolist() == [[4, 1], [1, 2]]


def test_a_start_that_is_not_affine_in_its_draws_or_fills_no_box_is_refused():
    problem, draw = plane("true", initial="x ~ normal(std = 1)"), Poly.variable(0)
    squared = replace(problem.spec.initial, drawn={0: draw, 1: draw * draw})
    with pytest.raises(Refusal, match="not affine"):
        starts_of(
            replace(problem, spec=replace(problem.spec, initial=squared)), {}, [Cell()], False
        )
    problem = replace(line(initial="x in [0, 1] and sin(x) > 0.5"), averaged=True)
    with pytest.raises(Refusal, match="uniform on a box"):
        starts_of(problem, {}, start_cells(problem, {}), True)


def test_a_mean_draws_each_state_of_the_piece_apart():
    problem = plane("true", initial="~ uniform(x[1] in [0, 4] and x[2] in [-3, 1])")
    piece = {0: side(1, None)}
    found = starts_of(problem, piece, start_cells(problem, piece), True)
    for state, ends in enumerate([(1, 4), (-3, 1)]):
        ((atom, slope),) = found.form(state).slopes.items()
        assert found.draws[-atom - 1].support() == ends and slope == 1 and not found.radius(state)


@pytest.mark.parametrize(
    "initial",
    [
        "x in [0, 1]",
        "~ uniform(x in [0, 1] or x in [2, 3])",
        "~ uniform(x >= 0 and x[1] + x[2] <= 1)",
    ],
)
def test_a_mean_needs_a_uniform_start_on_a_box(initial):
    with pytest.raises(Refusal, match="uniform on a box"):
        starts(initial, mean=True)


def test_a_start_with_no_bound_is_refused():
    problem = line(initial="x >= 0")
    with pytest.raises(Refusal, match="no bound"):
        starts_of(problem, {}, start_cells(problem, {}), False).radius(0)
