"""Corridor and escape proofs against closed forms, densities on a grid, and simulation."""

from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq
from gaussian_cases import (
    Q,
    by_corridor,
    by_escape,
    checked,
    corridor,
    escape,
    grid_risk,
    line,
    plane,
)
from oracles import EXAMPLES
from scipy import integrate, stats

import bltl
from bltl.geometry.intervals import Interval
from bltl.proof.gaussian.format import CorridorProof, EscapeProof, Leg, Route, Visit, WorkingSet
from bltl.proof.kind import Refusal

PUSH = "disturbance d in [-1, 0.5]"
CORRELATED = "normal(cov = [[1, 1], [1, 1]])"


def within(found, truth, factor):
    assert truth <= found <= factor * truth


def case(truth, build=line, **model):
    return pytest.param(build, model, truth, id=" ".join(map(str, model.values())) or "plain")


@pytest.mark.parametrize(
    ("build", "model", "truth"),
    [
        case(Q(2)),
        case(Q(2), formula="G (x > -2)"),
        case(
            Q(1.5), formula="G (3*x + 1 < 10)", noise="normal(mean = -1, var = 4)", update="w + 1"
        ),
        case(Q(3), update="-x + w", initial="x in [-1, 2]", formula="G (x < 4)"),
        case(Q(2) + Q(4), update="x + w", initial="x in [-1, 1]", formula="G (abs(x) < 3)"),
        case(Q(2) + Q(3.5), update="x + w", initial="x in [-1, 0]", formula="G (x in [-3, 2.5])"),
        case(Q(1.5), update="w + d", more=PUSH),
        case(Q(1), update="w + d", more=PUSH, formula="G (x > -2)"),
        case(Q(1) - Q(2), formula="G !(x in [1, 2])"),
        case(Q(1) - Q(2), update="x + w", initial="x in [0, 1]", formula="G !(x in [-2, -1])"),
        case(1 - 2 * Q(0.5), update="x + w", initial="x in [-1, 2]", formula="X !(x in [0, 1])"),
        case(Q(2), more="domain x < 2", formula="true"),
        case(Q(2) - Q(3), more="domain x < 3 exit stops"),
        case(Q(20), formula="G (x < 20)"),
        case(Q(2), update="x + w", formula="G[4, 4] (x < 4)", steps=6),
        case(Q(2), update="x + w + 1", formula="F (x > 0)", initial="x == 0", steps=4),
        case(Q(2 / 3**0.5), update="x + w + step", formula="G[3, 3] (x < 2 + step)", steps=3),
        case(
            Q(3 / 10**0.5),
            update="[7, 2, 3][step + 1]*x + w + 0*step",
            formula="G[3, 3] (x < 3*sqrt(4.6))",
            steps=3,
        ),
        case(Q(1), update="[x + 1, 3*x][step + 1] + w", formula="X X (x < 3 + sqrt(10))", steps=2),
        case(
            Q(1),
            update="2*x + w",
            initial="x ~ normal(mean = 1, std = 2)",
            formula="X (x < 2 + sqrt(17))",
        ),
        case(Q(2), update="0", initial="x ~ normal(std = 1)"),
        case(Q(2), plane, formula="G (x[1] + x[2] < 4)", noise=CORRELATED),
        case(Q(2), plane, formula="G !(x >= 2)", noise=CORRELATED),
        case(Q(2), plane, formula="G !(x[1] >= 2 and x[2] >= 1)", update="[w[1], w[1]]"),
        case(
            Q(2),
            plane,
            formula="G (x[1] < 7)",
            update="[3*x[1] + 4*x[2] + w[1], 0]",
            initial="dot(x, x) <= 1",
        ),
        case(
            Q(1),
            plane,
            formula="G (x[1] < 8)",
            update="[3*x[1] + 4*x[2] + w[1], 0]",
            initial="abs(x) <= 1",
        ),
        case(Q(2), plane, formula="G (x[1] <= 2)", update="[w[1], exp(x[2])]", initial="x[1] == 2"),
    ],
)
def test_closed_forms(build, model, truth):
    within(by_corridor(build(**model)), truth * (1 - 1e-12), 1 + 1e-5)


def test_each_start_takes_the_route_of_its_first_letter():
    formula = "(x <= 0 & X (x < 3)) | (x > 0 & X (x > -2))"
    problem = line("x + w", formula, initial="x in [-4, 5]")
    proof = corridor(problem)
    within(checked(problem, proof), Q(2), 1.00001)
    for route in proof.routes:
        with pytest.raises(Refusal, match="no route allows"):
            checked(problem, CorridorProof((route,)))
    within(checked(problem, proof, {0: Interval(fmpq(1), None)}), Q(3), 1.00001)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("push", [0, 0.02])
def test_first_entries_in_a_window(sign, push):
    more = f"disturbance d in [-{push}, {push}]"
    problem = line(
        "0.95*x + w + d",
        f"G[8, 20] ({sign}*x < 1)",
        "normal(std = 0.12)",
        "x in [-0.2, 0.2]",
        20,
        more,
    )
    truth = grid_risk(lambda x, _: 0.95 * x + push, 0.12, 0.2, -3, 1, 20, first=8)
    within(by_corridor(problem), truth, 1.65)


def test_first_entries_when_the_matrix_varies_and_the_start_is_drawn():
    update = "(0.9 + 0.1*cos(step))*x + w"
    problem = line(update, "G (x < 1)", "normal(std = 0.12)", steps=12)
    truth = grid_risk(lambda x, k: (0.9 + 0.1 * np.cos(k)) * x, 0.12, 0, -3, 1, 12)
    within(by_corridor(problem), truth, 1.3)
    problem = line("x + w", noise="normal(std = 0.1)", initial="x ~ normal(std = 1)")
    within(
        by_corridor(problem),
        1 - stats.multivariate_normal(cov=[[1, 1], [1, 1.01]]).cdf([2, 2]),
        1.02,
    )


def test_a_sparse_plant_gives_what_a_dense_one_gives():
    def ring(rooms):
        program = bltl.load(EXAMPLES / "ring.bltl", {"n": rooms})
        return by_corridor(program.problems[0]) / rooms

    assert ring(110) == pytest.approx(ring(20), rel=1e-4)


def test_rotation_does_not_blow_up_the_rounding():
    problem = plane(
        "G[400, 400] (x[1] < 4)", "[[0.6, 0.8], [-0.8, 0.6]]*x + w", "normal(std = 0.1)", steps=400
    )
    within(by_corridor(problem), Q(2), 1.001)


@pytest.mark.parametrize(
    ("update", "formula"),
    [
        ("x + 0.1", "G[3, 3] (x < 100000000000000000.3)"),  # doubles lose the steps
        ("(1 + 1e-17)*x", "X (x < 100000000000000001)"),  # and the coefficient
    ],
)
def test_rounding_is_charged(update, formula):
    problem = line(update, formula, initial="x == 1e17", steps=3)
    legs = (Leg(1, (0, 1)), Leg(3, (0,)))
    for letter in (0, 1):
        route = Route((legs[0], Leg(3, (letter,))), WorkingSet({0: fmpq(10**18)}))
        try:
            assert checked(problem, CorridorProof((route,))) == 1
        except Refusal as refusal:
            assert "rejects" in str(refusal)


# Nearly linear


def test_a_sine():
    problem = line("x - 0.3*sin(x) + w", "G (abs(x) < 0.8)", "normal(std = 0.15)", steps=10)
    within(
        by_corridor(problem), grid_risk(lambda x, _: x - 0.3 * np.sin(x), 0.15, 0, -0.8, 0.8, 10), 2
    )


def test_a_saturation_that_holds_at_first():
    problem = line(
        "x + min(0.5*(3 - x), 0.4) + w",
        "G[12, 14] (x in [2.8, 3.2])",
        "normal(std = 0.05)",
        steps=14,
    )
    truth = grid_risk(lambda x, _: x + np.minimum(0.5 * (3 - x), 0.4), 0.05, 0, -0.4, 3.6, 11)
    assert truth < 1e-9 and by_corridor(problem) > 0.1
    within(by_corridor(problem, stepwise=True), 2 * Q(0.2 / 0.05 * 0.75**0.5), 5)


def with_working(proof, **changes):
    (route,) = proof.routes
    return CorridorProof((replace(route, working=replace(route.working, **changes)),))


def ranges(*ends):
    return (tuple(Interval(fmpq(lo), fmpq(hi)) for lo, hi in ends),)


def test_leaving_the_working_set_is_paid_for():
    problem = line("min(max(x, -9), 9) + w", "G[2, 2] (x < 30)", steps=2)
    proof = corridor(problem)
    assert checked(problem, proof) < 1e-15
    within(checked(problem, with_working(proof, ranges=ranges((-3, 2)))), Q(2) + Q(3), 1.00001)
    wide = with_working(proof, ranges=ranges((-9, 9)), sizes={0: fmpq(4)})
    within(checked(problem, wide), 2 * Q(4 / 2**0.5), 1.02)
    assert checked(problem, with_working(proof, ranges=ranges((1, 2)))) == 1


def test_a_remainder_counts_on_both_sides_and_at_every_step():
    for formula, truth in [("x < 8", Q(5 / 3**0.5)), ("x > -6", Q(6 / 3**0.5))]:
        problem = line(
            "x + w + (if sin(50*v) > 0 then 1 else 0)",
            f"G[3, 3] ({formula})",
            steps=3,
            more="disturbance v in [0, 9]",
        )
        within(by_corridor(problem), truth, 1.01)


def test_a_state_that_nothing_reads_must_stay_defined():
    problem = plane("X (x[1] < 9)", "[w[1], 0*log(x[1] + 3)]", steps=4)
    within(by_corridor(problem), 3 * Q(3) * 0.99, 4)
    proof = corridor(problem)
    with pytest.raises(Refusal, match="may be undefined"):
        checked(problem, with_working(proof, ranges=ranges((-3, 3))))
    with pytest.raises(Refusal, match="may be undefined"):
        checked(line("w + 0*log(1 - step)", steps=2), corridor(line(steps=2)))
    assert by_corridor(line("w + 0*log(1 - step)")) < 0.023


def test_an_undefined_comparison_is_false():
    within(by_corridor(line(formula="G (0*log(x + 3) + x < 9)")), Q(3), 4)


def test_contradictory_tests_both_fail_where_they_are_undefined():
    proof = corridor(line())
    problem = line(formula="G (log(x + 3) > 0 or log(x + 3) < 1)")
    within(by_corridor(problem), Q(3), 4)
    for formula in ["log(x + 3) > 0 or log(x + 3) < 1", "x^2 + 0*x*log(1 - step) < 9"]:
        with pytest.raises(Refusal):
            checked(line(formula=f"G ({formula})"), proof)


def test_noise_with_chances_that_vary_counts_at_its_worst():
    problem = line("w + b", more="noise b ~ bernoulli(0.9 + 0.1*tanh(x))", formula="G (x < 3)")
    within(by_corridor(problem), 0.9 * Q(2), 1.2)


# Other noise


@pytest.mark.parametrize(
    ("noise", "wall", "truth", "factor"),
    [
        ("uniform(-1, 3)", "x < 5", 1 / 32, 1.1),
        ("uniform(-1, 3)", "x > -1", 1 / 32, 1.1),
        ("exponential(rate = 2)", "x < 5", stats.gamma(2, scale=0.5).sf(5), 1.2),
        ("exponential(rate = 2)", "x > 0.3", stats.gamma(2, scale=0.5).cdf(0.3), 1.3),
        ("poisson(1)", "x < 7.5", stats.poisson(2).sf(7), 1.1),
        ("bernoulli(0.1)", "x < 2", 0.01, 1.01),
        ("normal(std = 1, within = [-9, 9])", "x < 4", Q(4 / 2**0.5), 1.2),
    ],
)
def test_sums_of_other_draws(noise, wall, truth, factor):
    problem = line("x + w", f"G[2, 2] ({wall})", noise, steps=2)
    within(by_corridor(problem), truth, factor)


def test_chernoff_alone_is_near_its_best_rate():
    problem = line(
        "x + w + v", "G[3, 3] (x < 7)", "uniform(-1, 1)", steps=3, more="noise v ~ normal(std = 1)"
    )
    (route,) = corridor(problem).routes
    rate = np.linspace(0.1, 5, 999)
    best = ((np.sinh(rate) / rate) ** 3 * np.exp(1.5 * rate**2 - 7 * rate)).min()
    within(checked(problem, CorridorProof((replace(route, convolved=()),))), best, 1.05)
    within(checked(problem, CorridorProof((route,))), 1.7e-4, 1.5)


def test_other_draws_through_a_matrix_that_varies():
    problem = line(
        "[0, 3, 2][step + 1]*x + w",
        "G[3, 3] (x < 8)",
        "uniform(-1, 1)",
        steps=3,
    )
    within(by_corridor(problem), 1 / (6 * 12 * 4 * 2), 1.2)


def test_a_polytope_takes_other_draws_at_their_worst_on_each_side():
    for sign in (1, -1):
        problem = line(
            f"w + {sign}*v", f"G !({sign}*x in [4, 5])", more="noise v ~ bernoulli(0.01)"
        )
        (route,) = corridor(problem).routes
        plain = replace(route, walls={}, convolved=())
        within(checked(problem, CorridorProof((plain,))), Q(3) - Q(5), 1.001)


def test_two_walls_take_other_draws_at_their_worst_on_each_side():
    for sign in (1, -1):
        more = "noise v ~ bernoulli(0.1)"
        problem = line(f"w/100 + {sign}*v", f"G ({sign}*x in [-0.9, 0.9])", more=more)
        assert by_corridor(problem) >= 0.1


def test_a_start_of_several_draws():
    start = "~ normal(mean = [1, 2], cov = [[4, 1], [1, 2]])"
    problem = plane("X (x[1] < 9)", "[x[1] + x[2] + w[1], 0]", initial=start)
    within(by_corridor(problem), Q(2), 1.00001)


def test_heavy_tails_are_clipped_and_paid_for():
    problem = line(formula="G (x < 20)", noise="lognormal(mu = 0, sigma = 1)")
    within(by_corridor(problem), Q(np.log(20)), 1.2)
    cut_short = with_working(corridor(problem), rarity=fmpq(1, 100))
    within(checked(problem, cut_short), Q(np.log(20)), 0.021 / Q(np.log(20)))
    assert checked(problem, cut_short) >= 0.01


@pytest.mark.parametrize(("wall", "is_out_of_reach"), [("1.7500001", True), ("1.75", False)])
def test_bounded_noise_that_cannot_reach_gives_exactly_one(wall, is_out_of_reach):
    for sign, noise in [(1, "bernoulli(0.3)"), (-1, "bernoulli(0.3)")]:
        problem = line(f"0.5*x + {sign}*w", f"G ({sign}*x < {wall})", noise, steps=3)
        risk = by_corridor(problem)
        assert risk == 0 if is_out_of_reach else risk >= 0.3**3


def test_a_uniform_start_may_be_averaged_over():
    problem = line("x + w", "G (x < 3)", initial="~ uniform(x in [-2, 2])")
    truth = integrate.quad(lambda x: Q(3 - x) / 4, -2, 2)[0]
    within(by_corridor(problem, mean=True), truth, 1.15)
    within(by_corridor(problem), Q(1), 1.00001)
    with pytest.raises(Refusal, match="averages"):
        checked(line("x + w", "G (x < 3)", initial="x in [-2, 2]"), corridor(problem, mean=True))
    for shape in ["x >= 0 and x[1] + x[2] <= 1", "x in [0, 1] or x in [1.5, 2]"]:
        other = plane("G (x[1] < 3)", initial=f"~ uniform({shape})")
        with pytest.raises(Refusal, match="uniform on a box"):
            checked(other, replace(corridor(other), mean=True))


# Polytopes and round sets


def test_entering_a_corner_of_a_slow_system():
    problem = plane("G !(x >= 0.42)", "0.98*x + w", "normal(std = 0.05)", "x in [-0.05, 0.05]", 30)
    rng, x, hit = np.random.default_rng(0), np.full((2, 40_000), 0.05), False
    visits = 0.0
    for _ in range(30):
        x = 0.98 * x + 0.05 * rng.standard_normal(x.shape)
        hit, visits = hit | (x >= 0.42).all(axis=0), visits + (x >= 0.42).all(axis=0).mean()
    assert visits > 2 * hit.mean()
    within(by_corridor(problem), 1.3 * hit.mean(), 8)


def test_a_box_is_not_counted_again_at_the_next_step():
    problem = plane("G !(x in [1, 2])", "0.7*x + w", "normal(std = 0.6)", "x in [-0.1, 0]", 2)
    first, second = stats.norm(scale=0.6), stats.norm(scale=0.6 * 1.49**0.5)
    both = integrate.quad(
        lambda x: first.pdf(x) * np.ptp(first.cdf([1 - 0.7 * x, 2 - 0.7 * x])), 1, 2
    )[0]
    visits = np.ptp(first.cdf([1, 2])) ** 2 + np.ptp(second.cdf([1, 2])) ** 2
    found = by_corridor(problem, parabolas=True)
    assert visits - both**2 <= found < visits - 0.7 * both**2


def test_a_polytope_under_other_noise_gets_a_wall():
    problem = plane("G !(x >= 0.8)", noise="uniform(-1, 1)")
    within(by_corridor(problem), 0.01, 2.2)
    (route,) = corridor(problem).routes
    for weights in [(1, -1), (1,)]:
        with pytest.raises(Refusal, match="weight"):
            checked(problem, CorridorProof((replace(route, walls={0: tuple(map(fmpq, weights))}),)))
    assert checked(problem, CorridorProof((replace(route, walls={}, convolved=()),))) >= 0.01


@pytest.mark.parametrize(
    ("formula", "model", "truth", "factor"),
    [
        ("dot(x, x) < 27", {"size": 6}, stats.chi2(6).sf(27), 1.7),
        ("dot(x, x) < 16", {"noise": CORRELATED}, 2 * Q(8**0.5), 9),
        ("4*x[1]^2 + x[2]^2 < 64", {"update": "[w[1], 2*w[2]]"}, np.exp(-8), 4),
        ("norm(x - [step, 0]) < 4", {"update": "w + [2, 0]"}, stats.ncx2(2, 1).sf(16), 2.3),
        (
            "dot(x, x) < 25",
            {"update": "x + w", "initial": "x[1] in [-1, 1] and x[2] == 0"},
            stats.ncx2(2, 1).sf(25),
            35,
        ),
        ("dot(x, x) < 25", {"update": "w + [d, 0]", "more": PUSH}, stats.ncx2(2, 1).sf(25), 15),
        ("dot(x - 3, x - 3) > 1", {}, stats.ncx2(2, 18).cdf(1), 1.4),
        (
            "dot(x - 3, x - 3) > 1",
            {"update": "w - [d, 0]", "more": PUSH},
            stats.ncx2(2, 13).cdf(1),
            8,
        ),
        ("norm(x) > 1", {"update": "w + 3", "initial": "x == 3"}, stats.ncx2(2, 18).cdf(1), 1.4),
        ("dot(x, x) < 1.8", {"noise": "uniform(-1, 1)"}, 0.0053, 95),
    ],
)
def test_round_sets(formula, model, truth, factor):
    within(by_corridor(plane(f"G ({formula})", **model)), truth, factor)


def test_a_ball_beyond_bounded_noise():
    for sign, level, noise in [("<", 2.0001, "bernoulli(0.5)"), (">", 1.9999, "bernoulli(0.5)")]:
        shift = 1 if sign == ">" else 0
        assert by_corridor(plane(f"X (dot(x, x) {sign} {level})", f"w + {shift}", noise)) == 0
        assert by_corridor(plane(f"X (dot(x, x) {sign} 2)", f"w + {shift}", noise)) >= 0.25


@pytest.mark.parametrize(("rounds", "factor"), [("norm", 85), ("polygon", 2.2), ("terms", 700)])
def test_a_cone(rounds, factor):
    problem = plane("G (2*norm([x[1], 3*x[2]]) <= x[3] + 9)", "[w[1], w[2]/3, w[3]]", size=3)
    truth = integrate.quad(lambda z: stats.norm.pdf(z) * np.exp(-((z + 9) ** 2) / 8), -9, 9)[0]
    within(by_corridor(problem, rounds=rounds), truth, factor)


def test_a_polygon_around_an_ellipse():
    problem = plane("G (2*x[1]^2 + 8*x[2]^2 < 32)", "[w[1], w[2]/2]")
    within(by_corridor(problem, rounds="polygon"), 16 * Q(4 * 0.9808), 1.01)
    inside = plane("G (dot(x - 3, x - 3) > 1)")
    assert by_corridor(inside, rounds="polygon") == by_corridor(inside)
    for other, truth in [("dot(x, x) < 15 + step", np.exp(-8)), ("dot(x, x) < 0*step - 1", 1)]:
        assert by_corridor(plane(f"X ({other})"), rounds="polygon") >= truth
    assert by_corridor(
        plane("G (dot(x, x) < 16)", "[0, 0, w[3]]", size=3), rounds="polygon"
    ) >= 2 * Q(4)


# Escapes


@pytest.mark.parametrize(
    ("build", "model", "truth"),
    [
        case(Q(3), formula="G (x < 3)"),
        case(Q(3) + Q(4), formula="G (x in [-3, 4])"),
        case(Q(4), update="x + w", initial="x in [-1, 1]", formula="G (x < 3)"),
        case(Q(3.5), update="w + d", more=PUSH, formula="G (x > -3)"),
        case(Q(4), update="w + u", more="input u in [-1, 1]", formula="G (x < 3)"),
        case(Q(3), update="x + w", initial="x ~ normal(var = 3)", formula="X (x < 6)"),
        case(Q(3), update="step*x + w", formula="G[3, 3] (x < 9)", steps=3),
        case(Q(3), update="x + w", formula="G[4, 4] (x < 6)", steps=6),
        case(1 - (1 - Q(3)) ** 5, formula="G (x < 3)", steps=5),
    ],
)
def test_escapes_in_closed_form(build, model, truth):
    within(by_escape(build(**model)), 0.97 * truth, 1 / 0.97 + 1e-12)


@pytest.mark.parametrize(("pole", "wall"), [(0.9, 0.7), (-0.9, 0.7), (0.5, 0.2)])
def test_escapes_that_overlap(pole, wall):
    problem = line(f"{pole}*x + w", f"G (abs(x) < {wall})", "normal(std = 0.1)", steps=20)
    truth = grid_risk(lambda x, _: pole * x, 0.1, 0, -wall, wall, 20)
    within(by_escape(problem), 0.43 * truth, 1 / 0.43)


@pytest.mark.parametrize("rho", [0.05, 0.3])
def test_escapes_that_are_weakly_correlated(rho):
    problem = plane(
        "G (x < 3.5)",
        "w + v",
        f"normal(var = 1 - {rho})",
        size=20,
        more=f"noise v ~ normal(var = {rho})",
    )

    def given(v):
        return stats.norm.pdf(v) * (
            1 - stats.norm.cdf((3.5 - rho**0.5 * v) / (1 - rho) ** 0.5) ** 20
        )

    truth = integrate.quad(given, -9, 9)[0]
    within(by_escape(problem), (1 - rho / 8) * truth, 1 / (1 - rho / 8))


def test_escapes_through_shared_noise_count_once():
    problem = plane("G (x[1] < 3 and x[2] > -3)", "[w[1], -w[1]]")
    within(by_escape(problem), 0.98 * Q(3), 1 / 0.98)


def test_an_escape_pays_for_its_working_set():
    negated = line("min(x, 1) + w", "G[2, 2] (x < 3)", steps=2).opposite(None, None)
    truth = integrate.quad(lambda x: stats.norm.pdf(x) * Q(3 - min(x, 1)), -9, 9)[0]
    assert 1 - checked(negated, escape(negated)) <= truth
    for top in (1, 2, 4):
        proof = EscapeProof(WorkingSet({0: fmpq(99)}, ranges((-9, top))), 1, fmpq(9))
        assert 1 - checked(negated, proof) <= truth
    with pytest.raises(Refusal, match="stride"):
        checked(negated, replace(proof, stride=0))


def test_an_escape_takes_other_noise_at_its_worst():
    problem = line("w + v", "G (x < 2)", more="noise v ~ exponential(rate = 1)")
    negated = problem.opposite(None, None)
    proof = EscapeProof(WorkingSet({0: fmpq(99)}, (), fmpq(1, 1000)), 1, fmpq(9))
    within(1 - checked(negated, proof), 0.97 * Q(2) - 0.002, 1.04)


@pytest.mark.parametrize(
    "formula", ["G (x < 1 | WX (x < 1))", "x < 1 U x < -0.1", "G !(x in [1, 1.01])"]
)
def test_a_wall_that_does_not_settle_the_formula_is_no_escape(formula):
    negated = line(formula=formula, steps=3).opposite(None, None)
    truth = {"G (": 2 * Q(1) ** 2, "x <": 0.31, "G !": 0.008}[formula[:3]]
    assert 1 - checked(negated, EscapeProof(WorkingSet({0: fmpq(99)}), 1, fmpq(9))) <= truth


def test_both_sides_through_the_search_and_an_audit(tmp_path):
    path = tmp_path / "proof.json"
    program = bltl.load(EXAMPLES / "ring.bltl", {"n": 8})
    found = bltl.verify(program, method="gaussian", upper=True)
    found.save_certificate(path)
    again = bltl.audit(program, path)["comfort"]
    assert again.checked and 0.9968 < again.lower < again.upper < 0.9985


# Certificates that are only just false


def test_legs_must_make_the_formula_hold():
    problem = line(formula="G[2, 3] (x < 2)", steps=4)
    (route,) = corridor(problem).routes
    free, kept = route.legs[0].letters, route.legs[1].letters
    assert [leg.steps for leg in route.legs] == [2, 2, 1]
    for legs, reason in [
        ([(3, free), (1, kept), (1, free)], "rejects"),
        ([(2, free), (1, kept), (2, free)], "rejects"),
        ([(2, free), (2, kept)], "each step"),
        ([(2, free), (2, kept), (2, free)], "each step"),
        ([(3, free), (-1, free), (2, kept), (1, free)], "each step"),
        ([(0, kept), (2, free), (2, kept), (1, free)], "each step"),
        ([(2, free), (2, (kept[0] - 2,)), (1, free)], "does not have"),
        ([(2, free), (2, (2,)), (1, free)], "does not have"),
    ]:
        with pytest.raises(Refusal, match=reason):
            checked(
                problem, CorridorProof((replace(route, legs=tuple(Leg(*leg) for leg in legs)),))
            )
    nothing = replace(route, legs=(Leg(2, free), Leg(3, ())))
    assert checked(problem, CorridorProof((nothing,))) == 1


def test_a_start_on_the_wrong_side_by_a_hair():
    proof = corridor(line(formula="G (x <= 2)", initial="x in [0, 2]"))
    for formula, initial in [
        ("G (x < 2)", "x in [0, 2]"),
        ("G (x <= 2 + sin(step))", "x in [0, 2.001]"),
    ]:
        with pytest.raises(Refusal, match="no route allows"):
            checked(line(formula=formula, initial=initial), proof)
    mixed = plane(
        "G (x[1] < 2 and x[2] < 9)", "0*x", initial="x[1] in [0, 2] and x[2] ~ normal(std = 1)"
    )
    assert by_corridor(mixed) == 1


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ({"update": "w + u", "more": "input u in [0, 1]"}, "inputs"),
        ({"formula": "F (x < 2)", "steps": "inf"}, "unbounded"),
        ({"update": "x + w", "initial": "x < 0"}, "no bound"),
        ({"update": "1e70*w"}, "too large"),
        ({"noise": "normal(var = 1e-150)"}, "too small"),
        ({"update": "sin(x) + w"}, "one for each"),
    ],
)
def test_what_a_corridor_cannot_handle_is_refused(model, reason):
    with pytest.raises(Refusal, match=reason):
        checked(line(**model), corridor(line()))


def test_damaged_routes_are_refused():
    problem = plane("G[1, 2] !(x in [1, 2])", "0.7*x + w", steps=3)
    (route,) = corridor(problem, parabolas=True).routes
    first, second = route.visits[0]
    wide = replace(second.parabolas, spreads=(fmpq(2), fmpq(1)))
    for changes in [
        {"rounds": "square"},
        {"convolved": (-1,)},
        {"walls": {1: ()}},
        {"working": WorkingSet({})},
        {"visits": {0: (first, first)}},
        {"visits": {0: (Visit(0, first.weights),)}},
        {"visits": {0: (Visit(-1, first.weights),)}},
        {"visits": {0: (Visit(1, first.weights[:1]),)}},
        {"visits": {0: (replace(second, parabolas=wide),)}},
        {"visits": {0: (replace(second, overlap=replace(second.overlap, margin=fmpq(-1))),)}},
    ]:
        with pytest.raises(Refusal):
            checked(problem, CorridorProof((replace(route, **changes),)))
    for count, other in [(0, problem), (2, line(initial="x ~ normal(std = 1)"))]:
        with pytest.raises(Refusal, match="routes"):
            checked(other, CorridorProof(corridor(other).routes * count))


def test_a_visit_takes_nothing_away_for_a_step_that_does_not_count():
    whole = plane("G[1, 2] !(x in [1, 2])", "0.7*x + w", steps=2)
    late = plane("G[2, 2] !(x in [1, 2])", "0.7*x + w", steps=2)
    visit = corridor(whole, parabolas=True).routes[0].visits[0][1]
    (route,) = corridor(late).routes
    truth = np.ptp(stats.norm(scale=1.49**0.5).cdf([1, 2])) ** 2
    assert visit.overlap
    within(checked(late, CorridorProof((replace(route, visits={0: (visit,)}),))), truth, 1.01)


def test_the_result_says_which_letters_were_chosen(load):
    text = """system S { state x  noise w ~ normal(std = 1)  x' = x + w + 1 }
              region far = x > 0
              spec s { initial x == 0  formula F far  steps 4 }"""
    notes = bltl.verify(load(text), method="gaussian")["s"].notes
    assert "The bound counts only the runs that have `far` at step 4." in notes


def test_says_why_it_does_not_apply(load):
    text = """system S { state x  input u in [0, 1]  x' = u }
              spec s { initial x == 0  formula G (x < 2)  steps 1 }"""
    with pytest.raises(bltl.BltlError, match="cannot choose the input `u`"):
        bltl.verify(load(text), method="gaussian")
