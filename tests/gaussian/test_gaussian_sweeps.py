"""The plant and its sweeps, against exact forward propagation."""

from fractions import Fraction

import numpy as np
import pytest
from gaussian_cases import line, plane
from gaussian_oracles import Mixer, U, idle, plant_of

from bltl.proof.gaussian.sweep import BLOCK, Sweep, joint, moments
from bltl.proof.kind import Refusal

ROWS = [(1, -2, 0.5, 3), (0, 1, -1, -0.5), (0, 0, 1, 0)]
MIXERS = pytest.mark.parametrize("mixer", [Mixer(False), Mixer(True)], ids=["steady", "varying"])
X = [(1, 0)]


def just_above(found, truth, slack=0):
    assert truth - slack <= Fraction(float(found)) <= truth + 1e-8


@MIXERS
def test_the_moments_of_each_output_at_each_step(mixer):
    found = moments(plant_of(mixer.problem, ROWS, ranges=mixer.ranges), idle)
    for place, row in enumerate(ROWS):
        outputs = [mixer.output(row, step) for step in range(mixer.STEPS + 1)]
        for step, now in enumerate(outputs):
            each, pushes, sway = found[step, place], abs(now.pushes).sum(), abs(now.start).sum()
            gains, losses = now.coins[now.coins > 0].sum(), -now.coins[now.coins < 0].sum()
            rise, fall = (3 * gains + losses) / Fraction(4), (gains + 3 * losses) / Fraction(4)
            variance = now.normals @ now.normals
            lagged = now.normals @ outputs[step - 1].normals if step else 0
            for part, truth in [
                (each.spread, pushes + abs(Fraction(each.level) - now.level)),
                (each.sway, sway),
                (each.rise, rise),
                (each.fall, fall),
                (each.variance.hi, variance),
                (-each.variance.lo, -variance),
                (each.lagged.hi, lagged),
                (-each.lagged.lo, -lagged),
                (each.shifted.hi, pushes + sway + now.level),
                (-each.shifted.lo, pushes + sway - now.level),
                (each.reach.hi, pushes + sway + now.level + rise),
                (-each.reach.lo, pushes + sway - now.level + fall),
            ]:
                just_above(part, truth, mixer.slack)


@MIXERS
def test_outputs_that_share_noise_have_its_covariance(mixer):
    sweep = Sweep(plant_of(mixer.problem, ROWS, ranges=mixer.ranges), range(3), idle)
    found, before = joint(sweep, sweep.variances), np.zeros((3, 7))
    for step in range(mixer.STEPS + 1):
        outputs = [mixer.output(row, step) for row in ROWS]
        normals = np.array([each.normals for each in outputs], dtype=float)
        assert found.covariance[step] == pytest.approx(normals @ normals.T, abs=1e-9)
        assert found.lagged[step] == pytest.approx(normals @ before.T, abs=1e-9)
        starts = np.array([each.start for each in outputs], dtype=float)
        assert found.starts[step] == pytest.approx(starts, abs=1e-9)
        assert found.deviations[step] == pytest.approx(np.linalg.norm(normals, axis=1), abs=1e-9)
        before = normals


def test_long_sums_carry_their_rounding_error():
    """Each small term is lost when it is added to the first, so the error grows with the steps."""
    steps, small = 150, 2.0**-54
    problem = plane(
        "true",
        "[x[2] + w[1] + d + c, x[3], x[3] + 2^-27*w[2] + 2^-54*(d + c)]",
        more="disturbance d in [-1, 1]  noise c ~ uniform(-1, 1)",
        size=3,
        steps=steps,
    )
    plant = plant_of(problem, [(1, 0, 0, 0)])
    plant.pushes[:, : plant.states], plant.slips[:] = 0, 0  # leave only the sums' own error
    found, lost = moments(plant, idle)[steps, 0], (steps - 2) * Fraction(small)
    for part in (found.spread, found.rise, found.fall, float(found.variance.hi)):
        just_above(part, 1 + lost)
    sweep = Sweep(plant, [0], idle)
    together = joint(sweep, sweep.variances)
    assert abs(Fraction(together.covariance[steps, 0, 0]) - 1 - lost) <= together.error < 1e-12
    assert Fraction(together.deviations[steps, 0]) ** 2 >= 1 + lost


def test_a_covariance_that_cancels_is_uncertain_by_the_size_of_its_terms():
    problem = plane("true", "[x[2] + 1e9*(w[1] + w[2]), 1e9*(0.1*w[1] - 0.1*w[2])]", steps=2)
    found = moments(plant_of(problem, [(1, 0, 0)]), idle).lagged[2, 0]
    assert found.lo <= -2e17 * float(U) and found.hi >= 2e17 * float(U)


def test_a_first_variance_is_uncertain_by_its_number_of_terms():
    plant = plant_of(plane("true", size=9), [(1,) * 9 + (0,)])
    found = moments(plant, idle).variance[1, 0]
    assert float(found.lo) <= 9 - 81 * U and float(found.hi) >= 9 + 81 * U


@pytest.mark.parametrize(("size", "steps"), [(200, 1), (1, 200)])
def test_a_variance_is_uncertain_by_its_many_draws_or_its_many_steps(size, steps):
    problem = line("x + sum(v)", more=f"noise v[{size}] ~ normal(std = 1)", steps=steps)
    plant = plant_of(problem, X)
    found = moments(plant, idle).variance[steps, 0]
    assert float(found.lo) <= 200 - 200**2 * U and float(found.hi) >= 200 + 200**2 * U


def test_a_covariance_with_a_far_wider_step_is_uncertain_by_that_width():
    problem = plane("true", "[w[1], 0]", initial="x[1] ~ normal(std = 1e9) and x[2] == 0")
    found = moments(plant_of(problem, [(1, 0, 0)]), idle).lagged[1, 0]
    assert float(found.lo) <= -(10**9) * U and float(found.hi) >= 10**9 * U


def test_a_variance_that_underflows_is_not_taken_for_none():
    plant = plant_of(line("1e-170*w"), X)
    assert moments(plant, idle).deviation.hi[1, 0] >= 1e-170
    sweep = Sweep(plant, [0], idle)
    assert joint(sweep, sweep.variances).deviations[1, 0] >= 1e-170


def test_a_coefficient_that_underflows_is_a_push():
    plant = plant_of(line("1e-200*1e-200*x", initial="x == 0"), [(1e-300, 0)], size=1e-320)
    assert plant.pushes[1, 0] > 1e-250 and plant.slips[0] > 1e-250  # 1e60 times the least double


def test_a_chain_is_followed_as_far_as_the_steps_reach():
    size, steps = BLOCK + 4, 3
    update = "[" + ", ".join(f"{i}*x[{i + 1}]" for i in range(1, size)) + ", x[1] + w[1]]"
    plant = plant_of(plane("true", update, initial="abs(x) <= 1", size=size, steps=steps), [(1, 0)])
    found = moments(plant, idle)
    sway = found.sway[:, plant.linear.state_outputs]
    for step in range(steps + 1):
        truth = [
            np.prod([((j + i) % size + 1) % size or 1 for i in range(step)]) for j in range(size)
        ]
        assert sway[step] == pytest.approx(truth)
    alone = Sweep(plant, [0], idle)
    assert joint(alone, alone.variances).starts[steps].tolist() == [[0, 0, 0, 6]]


@pytest.mark.parametrize("size", [2, 40], ids=["dense", "sparse"])
def test_a_slope_that_begins_at_zero_or_beside_a_steady_one_still_varies(size):
    rest = ", ".join(f"x[{i}]" for i in range(2, size + 1))
    update = f"[step*x[2] + min(x[2], 9), {rest}]" if size > 2 else "[step*x[2], x[2]]"
    problem = plane("true", update, initial="abs(x) <= 1", steps=3, size=size)
    rows = [(1, *[0] * size), (1,) * size + (0,)][: 1 + (size > 2)]
    plant = plant_of(problem, rows, ranges=[[(-2, 2)]])
    sweep = Sweep(plant, [0], idle)
    found = np.abs(joint(sweep, sweep.variances).starts).sum(axis=(1, 2))
    assert found[1:] == pytest.approx(np.arange(3) + (size > 2))


def test_a_round_start_moves_an_output_by_a_norm():
    start = "x[1]^2/4 + x[2]^2 <= 1 and x[3] in [-3, 3]"
    found = moments(plant_of(plane("true", "x", initial=start, size=3), [(1.5, -4, -2, 0)]), idle)
    just_above(found.sway[1, 0], 5 + 6)


@pytest.mark.parametrize(
    ("start", "mean", "level", "rise", "fall"),
    [
        ("x ~ uniform(1, 5)", False, -6, 4, 4),
        ("~ uniform(x in [1, 5])", True, -6, 4, 4),
        ("x ~ bernoulli(0.25)", False, -0.5, 0.5, 1.5),
    ],
)
def test_a_drawn_start_has_its_reach(start, mean, level, rise, fall):
    found = moments(plant_of(line("-2*x", initial=start), X, mean=mean), idle)[1, 0]
    assert found.level == level and found.sway == 0
    just_above(found.rise, rise)
    just_above(found.fall, fall)


def test_the_reaches_of_draws_of_different_laws_add_up():
    problem = line("w + v", noise="uniform(-1, 1)", more="noise v ~ bernoulli(0.25)")
    found = moments(plant_of(problem, X), idle)[1, 0]
    just_above(found.rise, 1.75)
    just_above(found.fall, 1.25)


def test_an_input_of_a_refutation_is_a_push():
    problem = line("u", more="input u in [1, 4]").opposite(None, None)
    found = moments(plant_of(problem, X), idle).reach[1, 0]
    assert found.lo <= 1 and found.hi >= 4


@pytest.mark.parametrize(
    ("model", "level", "spread"),
    [
        ({"update": "x + d", "more": "disturbance d in [1, 4]"}, 5, 3),
        ({"update": "x + w", "noise": "discrete(values = [3], probs = [1])"}, 6, 0),
        ({"update": "x + w", "noise": "normal(mean = 3, std = 0)"}, 6, 0),
        ({"update": "x + [5, -1, 9][step + 1]"}, 4, 0),
        ({"update": "x + (if step > 0 then d else 3*d)", "more": "disturbance d in [1, 2]"}, 6, 2),
    ],
)
def test_what_is_not_random_is_a_centre_and_a_push(model, level, spread):
    ranges = [[(0, 3)]] if "if" in model["update"] else ()
    found = moments(plant_of(line(**model, steps=2), X, ranges=ranges), idle)[2, 0]
    assert found.level == pytest.approx(level) and found.variance.hi < 1e-100
    just_above(found.spread, spread)


def test_a_draw_whose_chances_vary_is_a_push_over_all_its_values():
    problem = line("w", noise="bernoulli(0.5 + 0.1*sin(step))")
    found = moments(plant_of(problem, X), idle).shifted[1, 0]
    assert found.lo <= 0 and found.hi >= 1


def test_a_signal_that_doubles_cannot_decide_has_all_its_values():
    problem = line("sign(sin(step + 1)^2 + cos(step + 1)^2 - 1)")
    found = moments(plant_of(problem, X), idle).reach[1, 0]
    assert found.lo <= 0 <= found.hi
    problem = line("x*sign(sin(step + 1)^2 + cos(step + 1)^2 - 1)", initial="x == 1")
    found = moments(plant_of(problem, X, ranges=[[(0.9, 1.1)]]), idle).reach[1, 0]
    assert found.lo <= 0 <= found.hi


@pytest.mark.parametrize("rows", [1, 4])
def test_a_remainder_counts_at_its_own_size_for_each_step(rows):
    problem = line("x + (step + 1)^2*cos(d)", more="disturbance d in [-4, 4]", steps=3)
    found = moments(plant_of(problem, X, ranges=[[(-4, 4)]] * rows), idle).reach[:, 0]
    assert (found.hi >= [0, 1, 5, 14]).all() and (-found.lo >= [0, 1, 5, 14]).all()


def test_a_steady_plant_takes_each_push_at_its_largest():
    plant = plant_of(line("x + d", more="disturbance d in [-1, 1]", steps=3), X)
    plant.pushes[:, 1] = [1, 4, 2, 0]
    assert (moments(plant, idle).spread[:, 0] >= [0, 1, 5, 7]).all()


def test_each_argument_is_held_to_its_range_at_the_steps_that_read_it():
    problem = plane("true", "[sin(x[1] + x[2]) + cos(x[1]), x[2] + w[2]]", steps=2)
    rows = [[(-1, 2), (-3, 40)], [(-5, 6), (-70, 8)], [(0, 0), (0, 0)]]
    plant = plant_of(problem, [(1, 0, 0)], size=20, ranges=rows)
    table = plant.linear.table
    for place, output in enumerate(table.arguments):
        most = 20 if len(table.outputs[output].slopes) == 1 else np.inf
        assert plant.tops[:, output].tolist() == [*(min(r[place][1], most) for r in rows[:2]), most]
        lows = [*(max(r[place][0], -most) for r in rows[:2]), -most]
        assert plant.bottoms[:, output].tolist() == lows


@pytest.mark.parametrize(
    ("update", "truth"),
    [
        ("x + (x + step)^2", [1, 2, 11]),
        ("x*(step + 2) + 0*x^3", [1, 2, 6]),
        ("[x + 1, 3*x^2][step + 1]", [1, 2, 12]),
        ("x^2 + x^3", [1, 2, 12]),
        ("x*cos(step)^0 + x^2*(1 + step)", [1, 2, 10]),
    ],
)
def test_narrow_ranges_follow_a_nonlinear_run(update, truth):
    problem = line(update, initial="x == 1", steps=2)
    centres = [x + ("x + step" in update) * step for step, x in enumerate(truth)]
    plant = plant_of(problem, X, ranges=[[(x - 0.01, x + 0.02)] for x in centres])
    found = moments(plant, idle).reach[:, 0]
    assert (found.lo <= truth).all() and (found.hi >= truth).all() and found.width().max() < 0.05


@pytest.mark.parametrize(
    ("update", "truth"),
    [
        ("[x[1]^2, x[2]^2]", (4, 25)),
        ("[x[1]*x[2], x[2]^3]", (10, 125)),
        ("[x[1]^2, (step + 3)*x[2]]", (4, 15)),
    ],
)
def test_every_term_is_fitted_on_its_own_ranges_and_holds_all_its_arguments(update, truth):
    problem, rows = plane("true", update, initial="x == [2, 5]"), np.eye(2, 3)
    table = plant_of(problem, rows, ranges=[[(1, 9)] * 2]).linear.table
    centres = [(2, 5)[min(table.outputs[output].slopes)] for output in table.arguments]
    plant = plant_of(problem, rows, ranges=[[(x - 0.01, x + 0.02) for x in centres]])
    found = moments(plant, idle).reach[1, :2]
    assert (found.lo <= truth).all() and (found.hi >= truth).all() and found.width().max() < 0.05
    assert (plant.tops[0, :2] <= [2.02, 5.02]).all() and (
        plant.bottoms[0, :2] >= [1.99, 4.99]
    ).all()


def test_a_product_holds_both_its_factors_to_their_ranges():
    plant = plant_of(plane("true", "[x[1]*x[2], 0]"), np.eye(2, 3), ranges=[[(-1, 2)] * 2])
    assert (plant.bottoms[0, :2] == -1).all() and (plant.tops[0, :2] == 2).all()


@pytest.mark.parametrize("order", [1, -1])
def test_one_slope_that_varies_is_enough_whichever_term_has_it(order):
    update = ", ".join(["min(x[3], 9)", "(step + 1)*x[3]"][::order])
    problem = plane("true", f"[{update}, x[3]]", initial="x == 1", steps=3, size=3)
    found = moments(plant_of(problem, np.eye(2, 4), ranges=[[(0, 2)]]), idle)
    assert found.level[3, :2] == pytest.approx([1, 3][::order])


def test_each_draw_that_may_be_clipped_is_paid_for():
    more = "noise v ~ laplace(scale = 1)"
    problem = plane("true", "x + w + v", "exponential(rate = 1)", more=more, steps=3)
    plant = plant_of(problem, [(1, 1, 0)], rarity=1e-3)
    assert plant.unpaid == pytest.approx(4 * (2 * 1e-3 + 2e-3))
    assert plant.unpaid >= sum(
        4 * np.count_nonzero(each.scales) * Fraction(each.law.beyond)
        for each in plant.groups.values()
    )
    assert 0 < plant_of(line(), X).unpaid < 1e-200


def test_a_state_that_no_output_reads_is_kept_if_it_may_be_undefined():
    with pytest.raises(Refusal, match="undefined"):
        plant_of(line("sqrt(0.5 - step)", steps=2))
