"""Each lemma of docs/gaussian*.md against numerical integration, from both sides.

The upper limits are how tight each bound is known to be, so that a change either way is seen.
"""

import itertools

import numpy as np
import pytest
from flint import arb, arb_mat, fmpq
from gaussian_cases import Q, by_corridor, line, plane
from scipy import integrate, stats

from bltl.algebra import graph
from bltl.algebra.doubles import Range
from bltl.algebra.noise import Discrete, Exponential, Laplace, Lognormal, Uniform
from bltl.algebra.numbers import precision
from bltl.proof.gaussian import boxes, escape, hazards, normal, remainders, rounds, sums, walls
from bltl.proof.gaussian.enclosure import Enclosure, enclose
from bltl.proof.gaussian.forms import Table
from bltl.proof.gaussian.laws import GridLaw
from bltl.proof.gaussian.squares import completed
from bltl.proof.kind import Refusal
from bltl.simulation.plan import compile_expr


def one(*values):
    return [np.array([float(value)]) for value in values]


def entry_truth(a, b, rho):
    def inside(x):
        return stats.norm.pdf(x) * stats.norm.cdf((b - rho * x) / np.sqrt(1 - rho**2))

    x = a + np.linspace(0, 3, 3001) ** 2
    return integrate.simpson(inside(x), x=x)


@pytest.mark.parametrize("rho", [0.05, 0.6, 0.95, 0.9999])
def test_entering_a_half_space(rho):
    for a, gap in itertools.product([-1, 0.5, 3, 8], [-0.02, 0, 0.3, 2]):
        truth = entry_truth(a, a + gap, rho)
        assert truth <= walls.entry(*one(a, a + gap, rho))[0] <= 1.3 * truth


def test_entries_follow_the_threshold_and_deviation_of_the_step_before():
    deviation, lagged = Range.of(np.array([1.0, 2.0, 2.0])), Range.of(np.array([0.0, 1.8, 3.9]))
    found = walls.entering(np.array([2.5, 4.0, 4.0]), deviation, lagged)
    truth = np.array([Q(2.5), entry_truth(2, 2.5, 0.9), entry_truth(2, 2, 0.975)])
    assert (truth <= found).all() and (found <= 1.08 * truth).all()
    after_no_wall = walls.entering(np.array([np.inf, 4.0, np.inf]), deviation, lagged)
    assert after_no_wall.tolist() == [0, pytest.approx(Q(2)), 0]


def test_an_uncertain_deviation_or_correlation_counts_at_its_worst():
    deviation = Range(np.array([1.0, 1.0]), np.array([1.2, 1.1]))
    found = walls.entering(np.array([2.0, 2.0]), deviation, Range(np.full(2, 0.8), np.full(2, 1.0)))
    assert found[0] >= Q(2 / 1.2) and found[1] >= entry_truth(2 / 1.1, 2, 0.8 / 1.32)
    thresholds, vague = np.array([1.0, 0.0, -1.0]), Range(np.zeros(3), np.ones(3))
    assert walls.passing(thresholds, vague).tolist() == [pytest.approx(Q(1)), 1, 1]
    assert walls.passing(thresholds, Range.of(np.zeros(3))).tolist() == [0, 1, 1]
    far = walls.passing(np.array([35.9, 36.0, 1e9]), Range.of(np.ones(3)))
    assert far[0] >= Q(35.9) and far[1] >= Q(36) and far[2] > 0
    earlier_may_be_still = Range(np.array([0.0, 1.0]), np.ones(2))
    assert walls.entering(np.ones(2), earlier_may_be_still, Range.of(np.full(2, 0.9)))[1] >= Q(1)


@pytest.mark.parametrize("rho", [0.01, 0.3, 0.8, 0.97])
def test_two_tails_at_once(rho):
    for a, b in [(0, 0), (-1, 2), (2, 2), (3, 4), (5, 5)]:
        excess = Q(a) - entry_truth(a, b, rho) - Q(a) * Q(b)
        found = escape.pair_excess(*one(a, b, rho))[0]
        assert excess <= found and (
            a != b or found <= {0.01: 1.15, 0.3: 1.6, 0.8: 3, 0.97: 6}[rho] * excess
        )
    assert escape.pair_excess(*one(1, 1, 1))[0] == 1


@pytest.mark.parametrize("size", [1, 2, 6, 40])
def test_sums_of_squares(size):
    for shift, chance, upper in itertools.product([0, 1.5], [0.2, 1e-3, 1e-9], [True, False]):
        law = stats.ncx2(size, size * shift**2, scale=4) if shift else stats.chi2(size, scale=4)
        if not upper and chance < 1e-3 and size < 6:
            continue  # beyond the rates that are tried
        given = np.full((1, size), 4.0), np.full((1, size), 2.0 * shift)
        level = np.array([law.isf(chance) if upper else law.ppf(chance)])
        found = rounds.squares_tail(*given, level, upper, True)[0]
        assert chance <= found <= {1: 16, 2: 4.6, 6: 2, 40: 1.5}[size] * chance
        rate = np.linspace(0, 1 / 8, 4001)[1:-1] if upper else -np.geomspace(1e-4, 1e7, 9000)
        logs = -np.log(1 - 8 * rate) / 2 + rate * 4 * shift**2 / (1 - 8 * rate)
        chernoff = np.exp((size * logs - rate * level).min())
        assert rounds.squares_tail(*given, level, upper, False)[0] == pytest.approx(
            chernoff, rel=2e-3
        )


def test_the_inversion_integral_is_bounded_to_its_end():
    for variances, means in [([1.0], [0.0]), ([3.0, 0.01], [0.5, 2.0])]:
        v, m = np.array(variances), np.array(means)

        def size(u, v=v, m=m):
            stretch = 1 + 4 * u * u * v * v
            return np.prod(stretch**-0.25 * np.exp(-2 * u * u * v * m * m / stretch)) / np.hypot(
                u, 0.4
            )

        truth = integrate.quad(size, 0, np.inf)[0] / np.pi
        found = rounds._inversion(Range.of(v[None]), Range.of(m[None]), np.array([0.4])).hi[0]
        assert truth <= found <= 1.08 * truth


def test_the_polygon_sees_nearly_the_whole_norm():
    angles = np.linspace(0, 2 * np.pi, 100_000)
    directions = np.array([[float(a), float(b)] for a, b in hazards.POLYGON])
    least = (directions @ [np.cos(angles), np.sin(angles)]).max(axis=0).min()
    assert float(hazards.POLYGON_SHARE) < least - 2e-5


COVARIANCE = np.array([[1.0, 0.5, 0.2], [0.5, 1.2, -0.1], [0.2, -0.1, 0.8]])
LO, HI = np.array([0.5, -0.2, 0.3]), np.array([1.5, 2.0, np.inf])
SIDES = [(arb(lo), arb(hi) if hi < np.inf else None) for lo, hi in zip(LO, HI, strict=True)]


def box_truth(mean):
    law = stats.multivariate_normal(mean, COVARIANCE, seed=0, abseps=1e-6, releps=1e-6)
    return law.cdf(np.minimum(HI, 30), lower_limit=LO)


def balls(*values):
    return [arb(value) for value in values]


def test_a_box_from_above_and_from_below():
    spreads, covariance = balls(0.6, 0.68, 0.7), arb_mat(COVARIANCE.tolist())
    tangents, anchor = balls(0.5, 0.3, 0.3), balls(0, 0, 0)
    with precision(100):
        plain, _ = normal.parabolas(covariance, SIDES, spreads, tangents, anchor)
        top, slopes = normal.parabolas(covariance, SIDES, spreads, tangents, anchor, mirrored=True)
        low, centre = boxes.lower_bound(
            covariance, SIDES, spreads, balls(1.8, 1, 1), balls(0.6, 0.5, 0.3)
        )
    assert top < plain
    for mean in np.array([[0, 0, 0], [0.4, -0.3, 0.2], [-1, 1, 0.5]]):
        gap = np.array([float(c) for c in centre]) - mean
        lower = np.exp(float(low) - gap @ np.linalg.solve(COVARIANCE, gap) / 2)
        upper = np.exp(float(top) + np.array([float(s) for s in slopes]) @ mean)
        assert lower <= (truth := box_truth(mean)) <= upper
        if not mean.any():
            assert lower > 0.98 * truth and upper < 1.18 * truth


def test_a_parabola_lies_above_its_window_and_cannot_be_narrower():
    window, spread = (arb(1), arb(2)), arb(0.7)
    with precision(100):
        height, slope, bend = map(float, normal.log_window(window, spread, arb(1.5)))
        tail_side = float(normal.log_window((arb(1), None), spread, arb(0.3))[0])
    m = np.array([-0.5, 1, 1.45, 1.56, 3])
    logs = np.log(Q((1 - m) / 0.7) - Q((2 - m) / 0.7)) - height - slope * (m - 1.5)
    assert (logs <= -bend * (m - 1.5) ** 2 / 2).all() and logs[2] > -1.001 * bend * 0.05**2 / 2
    assert tail_side == pytest.approx(np.log(Q(1)))


def test_the_lower_bound_holds_for_a_poor_proposal_too():
    truth, covariance = box_truth(np.zeros(3)), arb_mat(COVARIANCE.tolist())
    for spread, bend, place in itertools.product([0.1, 0.6], [0, 2, 90], [-1, 0.8]):
        with precision(100):
            low, centre = boxes.lower_bound(
                covariance, SIDES, *(balls(v, v, v) for v in (spread, bend, place))
            )
        gap = np.array([float(c) for c in centre])
        assert np.exp(float(low) - gap @ np.linalg.solve(COVARIANCE, gap) / 2) <= truth


@pytest.mark.parametrize(("spread", "bend"), [(0.75, 1), (0, 1), (-0.1, 1), (0.5, -1e-9)])
def test_a_lower_bound_needs_room_for_its_spreads(spread, bend):
    with pytest.raises(Refusal):
        boxes.lower_bound(
            arb_mat(COVARIANCE.tolist()), SIDES, *(balls(v, v, v) for v in (spread, bend, 1))
        )


LAWS = [
    (Uniform(fmpq(-1), fmpq(3)), stats.uniform(-1, 4)),
    (Exponential(fmpq(2)), stats.expon(scale=0.5)),
    (Laplace(fmpq(1), fmpq(1, 2)), stats.laplace(1, 0.5)),
    (Lognormal(fmpq(0), fmpq(1, 2)), stats.lognorm(0.5)),
]


@pytest.mark.parametrize(("law", "same"), LAWS)
def test_a_law_on_a_grid(law, same):
    grid = GridLaw(law, fmpq(1, 1000))
    lo, hi = float(grid.lo), float(grid.hi)
    assert grid.beyond == pytest.approx(same.cdf(lo) + same.sf(hi), rel=1e-9, abs=1e-300)
    assert (grid.centre - grid.fall, grid.centre + grid.rise) == pytest.approx((lo, hi))
    assert grid.chances.sum() == pytest.approx(1, abs=1e-12)
    x = np.linspace(lo, hi, 20_001)
    for t in [-40, -2, -0.3, 0.3, 2, 40]:
        weights = np.exp(t * (x - grid.centre))
        clipped = weights[0] * same.cdf(lo) + weights[-1] * same.sf(hi)
        truth = np.log(integrate.simpson(weights * same.pdf(x), x=x) + clipped)
        assert truth <= grid.log_mgf(np.array([t]))[0] <= max(truth, 0) * 1.003 + 0.004
    huge = grid.log_mgf(np.array([1e9, -1e9])) / 1e9
    assert huge == pytest.approx([grid.rise, grid.fall], rel=1e-5)


def test_a_sum_on_a_line():
    uniform = GridLaw(Uniform(fmpq(-1), fmpq(1)), fmpq(1, 1000))
    fine, coarse = sums.Line(0.002), sums.Line(0.4)
    for each, weight in itertools.product((fine, coarse), (1, -1, 1)):
        each.add(uniform, weight)
    for sign, threshold in itertools.product((1, -1), (1.2, 2, 2.7)):
        truth = (3 - threshold) ** 3 / 48
        assert truth <= fine.tail(sign, threshold) <= 1.12 * truth
        assert truth <= coarse.tail(sign, threshold)


def test_a_line_loses_no_atom_on_its_threshold():
    coin = GridLaw(Discrete((fmpq(-1), fmpq(3)), (fmpq(3, 4), fmpq(1, 4))), fmpq(1, 1000))
    found = sums.Line(0.03)
    for weight in (1, 0.5, *[1e-4] * 3):
        found.add(coin, weight)
    assert 1 / 16 <= found.tail(1, 4.49) <= 1.001 / 16 and found.tail(1, 4.5009) >= 4.0**-5
    assert 9 / 16 <= found.tail(-1, 1.49) <= 1.001 * 9 / 16 and 0 < found.tail(1, 6) < 1e-20
    tiny = sums.Line(1.0)  # weights under its spacing count at their worst
    tiny.add(coin, 0.005)
    assert tiny.tail(1, 0.015) >= 0.25


TERMS = [
    "sin(3*x[1])",
    "x[1]*x[2]",
    "x[1]^3*x[2]*cos(x[2] + 1)",
    "min(max(2*x[1] - x[2] + 0.1, -0.5), 0.5)",
    "max(x[1], x[2]^2)",
    "min(x[1]^2, 0.3 - x[2])",
    "sign(x[1] - 0.123)",
    "abs(x[1] + sin(x[2]) - 2*x[2])",
    "if x[1] > 0.2 and x[2] <= 0.3 then x[2] + 1 else x[1]^2",
    "if x[1] >= 0.7 or sin(x[2]) < 0 then -1 else x[1]",
    "if !(log(x[1]) > -1) then 1 else x[2]",
    "if x[1] > 0.1 then log(x[1]) else 0",
    "if x[1] <= 0.1 then 0 else sqrt(x[1])",
    "atan2(x[1], x[2] + 2)",
    "atan2(x[1], x[2] - 2)",
    "(x[1] + 2)^x[2]",
    "abs(x[1])^1.5",
    "1/(1.2 + x[1])",
    "sqrt(x[1]^2 + x[2]^2)",
    "exp(-4000*(x[1] - 0.2537)^2)",
]


def shaped(text):
    table = Table(4)
    form = table.form(plane("G (x[1] < 9)", f"[{text}, 0]").system.states[0].update)
    (term,) = (table.terms[atom] for atom in form.slopes)
    return table, term


def linearised(text, lo=-0.6, hi=0.7):
    table, term = shaped(text)
    count = len(term.slots)
    box = Range(np.full((1, count), lo), np.full((1, count), hi))
    return table, term, *remainders.linearised(term.shape, term.varying, box, lambda: None)


@pytest.mark.parametrize("text", TERMS)
def test_a_term_stays_within_its_remainder(text):
    table, term, slopes, remainder = linearised(text)
    rng = np.random.default_rng(0)
    points = rng.uniform(-0.7, 0.8, (len(term.slots), 30_000)).clip(-0.6, 0.7)
    misses = compile_expr(term.shape)(points) - slopes[0] @ points
    assert remainder.lo[0] <= misses.min() and misses.max() <= remainder.hi[0]
    assert remainder.width()[0] <= 1.6 * np.ptp(misses)
    x = rng.uniform(-0.6, 0.7, (2, 50))
    forms = [table.outputs[table.arguments[slot]] for slot in term.slots]
    arguments = np.array([sum(float(c) * x[v] for v, c in form.slopes.items()) for form in forms])
    assert compile_expr(term.shape)(arguments) == pytest.approx(compile_expr(term.source)(x))


@pytest.mark.parametrize("text", TERMS)
def test_slopes_hold_the_difference_quotients(text):
    _, term = shaped(text)
    count, rng = len(term.slots), np.random.default_rng(1)
    lo, function = rng.uniform(-0.9, 0.9, (count, 400)), compile_expr(term.shape)
    cells = [Enclosure(Range(a, a + 0.05), {i: Range.of(1.0)}, True) for i, a in enumerate(lo)]
    found = enclose(term.shape, {graph.Variable(i): cell for i, cell in enumerate(cells)})
    for slot in range(count):
        moved = lo + 0.05 * np.eye(count)[:, slot, None]
        quotients, slope = (function(moved) - function(lo)) / 0.05, found.slopes[slot]
        assert (
            ~found.defined | (slope.lo - 1e-9 <= quotients) & (quotients <= slope.hi + 1e-9)
        ).all()


def test_a_term_of_many_arguments_takes_its_middle_slopes():
    product = "*".join(f"x[{i}]" for i in range(1, 10))
    problem = plane("X (x[1] < 3)", f"w + {product}", initial="x in [0.999, 1]", size=9)
    assert Q(2) <= by_corridor(problem) <= 1.002 * Q(2)


def test_a_saturation_that_is_not_reached_leaves_no_remainder():
    _, _, slopes, remainder = linearised("min(max(x[1], -1), 1)")
    assert slopes[0, 0] == pytest.approx(1) and remainder.magnitude()[0] < 1e-12


@pytest.mark.parametrize(
    "text",
    [
        "log(x[1] + 0.6)",
        "tanh(1/x[1])",
        "sin(sqrt(x[1] + 0.59))*x[2]",
        "if x[2] > 0.69 then sqrt(x[1]) else 0",
        "if x[2] > -0.59 then 0 else sqrt(x[1])",
        "if sqrt(x[2]) >= 0 then 0 else sqrt(x[1])",
    ],
)
def test_a_term_that_may_be_undefined_has_no_remainder(text):
    assert linearised(text)[3].width()[0] == np.inf


@pytest.mark.parametrize(
    ("condition", "lo", "hi", "values"),
    [
        ("x[1] > 0", 0, 1, (0, 1)),
        ("x[1] >= 0", 0, 1, (1, 1)),
        ("x[1] > 0", -1, 0, (0, 0)),
        ("x[1] >= 0", -1, 0, (0, 1)),
    ],
)
def test_a_branch_on_the_edge_of_a_range(condition, lo, hi, values):
    _, _, slopes, remainder = linearised(f"if {condition} then 1 else 0", lo, hi)
    assert slopes[0, 0] == pytest.approx(0, abs=1e-9)
    assert (remainder.lo[0], remainder.hi[0]) == pytest.approx(values, abs=1e-9)


def test_signals_are_read_exactly_at_a_switch():
    problem = line("(if step < 2 then 1/3 else [5, 6, 7, 8][step + 1]) + sin(step)^2 + w", steps=4)
    table = Table(2)
    form = table.form(problem.system.states[0].update)
    found = [remainders.signal_values(table.signals[a], range(4)) for a in form.slopes if a > 1]
    total = found[0].value + found[1].value
    assert total.lo == pytest.approx(np.array([1 / 3, 1 / 3, 7, 8]) + np.sin(range(4)) ** 2)
    assert total.width().max() < 1e-12


@pytest.mark.parametrize(
    ("text", "is_round"),
    [
        ("2*x[1]^2 + x[1]*x[2] + 3*x[2]^2 - x[1] + 4", True),
        ("5 - (x[1] - sin(step))^2 - (x[1] + 2*x[2] - step)*(x[1] + 2*x[2] + 1)", True),
        ("x[1]^2 - x[2]^2", False),
        ("x[1]^2 + x[2]", False),
        ("x[1]*x[2]", False),
        ("x[1]^2 + x[2]^3", False),
        ("x[1]^2 + x[2]^2 + x[1]*x[2]*x[1]", False),
        ("x[1]^2 + sin(x[2])^2", False),
    ],
)
def test_completed_squares_keep_the_value(text, is_round):
    expr = plane("G (x[1] < 9)", f"[{text}, 0]").system.states[0].update
    found = completed(expr)
    assert bool(found) == is_round
    if found:
        squares = [(w, graph.power(b, 2)) for w, b in zip(found.weights, found.bases, strict=True)]
        again, x = graph.add(graph.linear(squares), found.rest), np.array([[0.3, -2], [1.1, 0.4]])
        assert compile_expr(again)(x, 3) == pytest.approx(compile_expr(expr)(x, 3))
        assert not found.rest.variables
