"""The check of obligations, against exact forward propagation and quadrature."""

import itertools

import numpy as np
import pytest
from flint import arb, fmpq
from gaussian_cases import line, plane
from gaussian_oracles import entry, fractions, idle, rectangle, side, tail

from bltl.algebra.numbers import precision
from bltl.obligations.decomposition import Decomposition
from bltl.proof.gaussian import check, normal
from bltl.proof.gaussian.format import Clearance, GaussianProof, Parabolas, Projection, Term
from bltl.proof.gaussian.linear import linear_system, slabs
from bltl.proof.gaussian.propagation import Propagator, Reading, Starts
from bltl.proof.kind import Refusal

INF = np.inf


def obligation_of(problem):
    (found,) = Decomposition(problem, {}).obligations
    return found


def risk(problem, *terms):
    proof = GaussianProof(tuple(Term(*term) for term in terms))
    return check.derive(problem, obligation_of(problem), proof, idle)


def cell(text):
    (found,) = obligation_of(plane(f"G !({text})", initial="x == 99")).targets
    return found


@pytest.mark.parametrize("size", [2, 9], ids=["sparse", "dense"])
def test_a_reading_has_the_moments_of_the_forward_run(size):
    rng = np.random.default_rng(size)
    a, g = (rng.choice([-3, -1, 2, 3], (size, size)) / 8 for _ in range(2))
    b, c, h = rng.choice([-2.0, -0.5, 1.5], (3, size))
    update = f"{a.tolist()}*x + {g.tolist()}*w + {b.tolist()}*d + {c.tolist()}"
    more = "disturbance d in [-1, 4]"
    problem = plane("true", update, "normal(mean = 3, var = 2)", more=more, size=size)
    propagator = Propagator(linear_system(problem))
    reading = Reading(dict(enumerate(map(arb, h))))
    start, mean, pushes, covariance = np.eye(size), 0 * c, [], 0 * a
    for _ in range(3):
        (reading,) = propagator.advance([reading])
        lagged = h @ a @ covariance @ h
        start, mean = a @ start, a @ mean + 3 * g.sum(axis=1) + 1.5 * b + c
        pushes, covariance = [2.5 * b, *(a @ p for p in pushes)], a @ covariance @ a.T + 2 * g @ g.T
        found = reading.drift, reading.spread, reading.variance, reading.lagged
        truth = h @ mean, np.abs(pushes @ h).sum(), h @ covariance @ h, lagged
        assert [*map(float, found)] == pytest.approx(truth)
        assert [float(reading.row[i]) for i in range(size)] == pytest.approx(h @ start)


@pytest.mark.parametrize("size", [2, 11], ids=["sparse", "dense"])
def test_a_state_keeps_the_noise_and_the_disturbances_that_no_other_reads(size):
    mean = f"{np.full((size, size), 0.01).tolist()}*x"
    last = [0] * (size - 1) + [1]
    more = "disturbance d in [0, 1]  disturbance e in [-2, 2]"
    model = {"noise": "normal(std = 3)", "more": more, "size": size}
    problem = plane(f"G (x[1] < 9 and x[{size}] < 9)", f"{mean} + w + {last}*(d + e)", **model)
    assert float(risk(problem)) == pytest.approx(tail(3) + tail(2))


FAR = 1e9
VERTICES = {
    "x[1] in [-3, 1] and x[2] in [2, 7]": [*itertools.product((-3, 1), (2, 7))],
    "x[1] <= -1 and x[2] >= 2 and x[2] - 2*x[1] <= 10": [(-1, 2), (-4, 2), (-1, 8)],
    "x[1] in [-3, 1] and x[2] >= 2": [*itertools.product((-3, 1), (2, FAR))],
    "x[1] <= 1.5 and x[2] in [2, 7]": [*itertools.product((-FAR, 1.5), (2, 7))],
    "x[1] in [-3, 1]": [*itertools.product((-3, 1), (-FAR, FAR))],
}


@pytest.mark.parametrize("text", VERTICES)
@pytest.mark.parametrize("radius", [0, 1 / 64])
def test_a_linear_function_has_its_range_over_the_starts(text, radius):
    starts = Starts(cell(text))
    for row in itertools.product((-2, 0, 0.5), repeat=2):
        ends = starts.range_of({i: arb(c, radius) for i, c in enumerate(row)}, arb(5))
        rows = itertools.product(*((c - radius, c + radius) for c in row))
        values = 5 + np.array(list(rows)) @ np.transpose(VERTICES[text])
        for sign, end in zip((-1, 1), ends, strict=True):
            most = (sign * values).max()
            if end is None:
                assert most > 1e6
            else:
                assert most <= (sign * end).upper() <= most + 1e-9 + 30 * radius


def test_slabs_are_their_polytope_with_its_open_sides():
    text = "x[1] >= -1 and x[1] + x[2] > 1 and 2*x[1] + 2*x[2] <= 6 and x[2] - 2*x[1] > -3"
    found = slabs(cell(text))
    for x, y in itertools.product(range(-3, 6), repeat=2):
        values = (sum(c * (x, y)[v] for v, c in slab.direction) for slab in found)
        inside = all(
            side(int(v * 2) / 2, int(v * 2) / 2).within(s.interval)
            for v, s in zip(values, found, strict=True)
        )
        assert inside == (x >= -1 and 1 < x + y <= 3 and y - 2 * x > -3)


def test_a_curved_side_is_not_taken_for_a_slab():
    problem = plane("G !(x[1] + x[2]^2 >= 3 and x[2] <= 9)")
    assert float(risk(problem)) >= tail(3**0.5)


def test_the_risk_is_that_of_the_worst_source_over_all_targets():
    problem = line("x + w", "G (abs(x) < 4)", initial="x == 0 or x == 1 or x == -0.5")
    assert float(risk(problem)) == pytest.approx(tail(3) + tail(5))
    many = " or ".join(f"x == {i / 8}" for i in range(-4, 9))
    assert risk(line("x + w", "G (abs(x) < 4)", initial=many)) >= fractions(tail(3) + tail(5))[0]


def test_each_target_is_read_along_its_own_oblique_direction():
    problem = plane("G (x[1] + x[2] < 4 and x[1] - 2*x[2] < 7)")
    assert float(risk(problem)) >= tail(4 / 2**0.5) + tail(7 / 5**0.5) - 1e-12


def test_each_target_has_the_covariance_of_its_own_sides():
    problem = plane("G (!(x >= 2) and !(x <= -2))")
    targets = obligation_of(problem).targets
    signs = [1 if target.box[0].hi is None else -1 for target in targets]
    terms = [(0, i, 1, Projection(fractions(sign, sign))) for i, sign in enumerate(signs)]
    assert float(risk(problem, *terms)) == pytest.approx(2 * tail(8**0.5))


def test_a_risk_is_positive_however_small_and_never_above_one():
    assert risk(line(formula="G (x < 99)")) == check.LEAST_RISK
    assert risk(line(formula="G (x < 0.1)", steps=3)) == 1
    assert risk(line("x + w", "G !(x in [1, 9])", initial="x == -99 or x == 0", steps=30)) == 1
    with precision(400):
        assert arb(risk(line())) >= normal.tail(arb(2))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("unit", [0.125, 4])
@pytest.mark.parametrize(
    ("push", "starts", "drift"),
    [(0.02, (0, 0), 0), (0, (-3, 0), 0), (0, (0, 0), -0.125), (0.01, (-9, -6), 0.5)],
)
def test_a_first_entry_allows_for_any_push_and_start(sign, unit, push, starts, drift):
    """The lemma takes the value now at its highest, and the one before at its lowest."""
    lo, hi = sorted(sign * unit * start for start in starts)
    update = f"0.95*x + {unit}*(w - d + {sign * drift})"
    model = {"initial": f"x in [{lo}, {hi}]", "more": f"disturbance d in [-{push}, {push}]"}
    problem = line(update, f"G ({sign}*x < {6 * unit})", steps=12, **model)
    poles = 0.95 ** np.arange(12)
    now, before = np.linalg.norm(poles), np.linalg.norm(poles[:-1])
    ratio = 0.95 * (before / now) ** 2
    highest = starts[1] * 0.95**12 + (drift + push) * poles.sum()
    lowest = min(start * (0.95**11 - ratio * 0.95**12) for start in starts)
    lowest += (drift - push) * poles[:-1].sum() + ratio * (starts[1] * 0.95**12)
    truth = entry((6 - highest) / now, (6 - lowest) / before, 0.95 * before / now)
    assert truth <= float(walked(problem, 12).at_target(0)) <= 1.15 * truth


def walked(problem, steps, *terms):
    walk = check._Walk(linear_system(problem), obligation_of(problem), [Term(*t) for t in terms])
    for _ in range(steps):
        walk.advance()
    return walk


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ({"update": "-0.9*x + w"}, entry(2 / 1.81**0.5, 2, -0.9 / 1.81**0.5)),
        ({"update": "0.9*x + w + 1.5"}, entry(-0.85 / 1.81**0.5, 0.5, 0.9 / 1.81**0.5)),
        ({"update": "0.9*x + w", "initial": "x <= 0"}, entry(2 / 1.81**0.5, 2, 0.9 / 1.81**0.5)),
        (
            {"update": "x + w", "formula": "G !(x in [1, 1.1])"},
            0.9 * (tail(0.5**0.5) - tail(1.1 / 2**0.5)),
        ),
        (
            {"update": "x + w", "formula": "G !(x in [-1.1, -1])"},
            0.9 * (tail(0.5**0.5) - tail(1.1 / 2**0.5)),
        ),
    ],
)
def test_an_entry_where_the_tangent_does_not_apply(model, truth):
    assert float(walked(line(**model, steps=2), 2).at_target(0)) >= truth


def test_an_entry_holds_when_some_runs_are_long_past_the_wall():
    problem = line("x + w + 1", "G (x < 0)", initial="x in [-36, -12]", steps=36)
    assert float(walked(problem, 36).at_target(0)) >= entry(0, 35**-0.5, (35 / 36) ** 0.5)


@pytest.mark.parametrize("ends", [(3, 3.5), (-3.5, -3)])
def test_a_slab_can_be_entered_from_either_side(ends):
    problem = line("x + w", f"G !(x in {list(ends)})", steps=30)
    now, before = np.divide(ends, 30**0.5), np.divide(ends, 29**0.5)
    truth = tail(now[0]) - tail(now[1]) - rectangle(now, before, (29 / 30) ** 0.5)
    assert float(walked(problem, 30).at_target(0)) >= truth


@pytest.mark.parametrize("other", ["x[2] >= 0", "x[1]*x[2] >= 0"])
def test_a_target_with_another_side_can_be_entered_through_it(other):
    problem = plane(f"G !(x[1] >= 6 and {other})", "[x[1] + w[1], w[2]]", steps=36)
    truth = tail(1) / 2 - rectangle((1, INF), (6 / 35**0.5, INF), (35 / 36) ** 0.5) / 4
    assert float(walked(problem, 36).at_target(0)) >= truth


MIXED = {
    "update": "[0.5*x[1] + w[1] + d + 1, 0.5*x[1] + w[1] + w[2] - 0.5]",
    "initial": "x[1] in [-1, 2] and x[2] == 0",
    "more": "disturbance d in [-0.25, 0.25]",
    "steps": 2,
}
COVARIANCE = np.array([[1.25, 1.25], [1.25, 2.25]])  # at step 2


@pytest.mark.parametrize("weights", [(3, -0.5), (0.5, 0), (0, -1)])
def test_a_projection_has_the_variance_of_shared_noise(weights):
    problem = plane("G !(x[1] in [4, 9] and x[2] <= -2)", **MIXED)
    walk = walked(problem, 2, (0, 0, 2, Projection(fractions(*weights))))
    found = walk._jointly(0, 0, Projection(fractions(*weights)))
    room = np.dot(weights, [4 - 1.5, -2 - 0]) - np.abs(weights) @ [0.375, 0.125]
    room -= max(0.25 * sum(weights) * start for start in (-1, 2))
    assert float(found) == pytest.approx(tail(room / np.sqrt(weights @ COVARIANCE @ weights)))


def test_a_weight_toward_an_open_side_shows_nothing():
    found = risk(plane("G !(x >= 2)", "w + [0, 99]"), (0, 0, 1, Projection(fractions(1, -0.01))))
    assert float(found) == pytest.approx(tail(2))


@pytest.mark.parametrize(
    "term",
    [
        (0, 1, 1, Projection(fractions(1, 1))),
        (0, -1, 1, Projection(fractions(1, 1))),
        (0, 0, 1, Parabolas(fractions(0.5, 0.5), fractions(2, 2, 2), fractions(0, 0))),
    ],
)
def test_a_term_must_fit_a_cell_of_the_target(term):
    with pytest.raises(Refusal):
        risk(plane("G !(x >= 2)"), term)


@pytest.mark.parametrize(
    "model",
    [
        {"update": "x^2 + w"},
        {"update": "(if x < 1 then x else 9 - x) + w"},
        {"noise": "uniform(0, 1)"},
    ],
)
def test_a_system_that_is_not_affine_and_normal_is_refused(model):
    with pytest.raises(Refusal, match="does not apply"):
        risk(line(**model))


@pytest.mark.parametrize("anchor", [(0, 0), (2, 0.5), (5, -3)])
def test_parabolas_hold_from_the_worst_start_whatever_their_anchor(anchor):
    problem = plane("G !(x[1] in [4, 5] and x[2] in [2, 3])", **MIXED)
    term = Parabolas(fractions(0.55, 0.7), fractions(3.6, 2.2), fractions(*anchor))
    found = float(walked(problem, 2, (0, 0, 2, term)).at_target(0))
    ends = (np.array([[3.625, 5.375], [1.875, 3.125]]) - [[2], [0.5]]) / [[1.25**0.5], [1.5]]
    truth = rectangle(*ends, 1.25**0.5 / 1.5)
    assert truth <= found and (anchor != (2, 0.5) or found <= 1.2 * truth)


@pytest.mark.parametrize("drift", [(0, 1.5), (1.5, 0)])
@pytest.mark.parametrize("anchor", [(0, -2), (-2, 0), (1, 1)])
def test_a_term_counts_the_drift_and_the_anchor_of_every_side(drift, anchor):
    problem, truth = plane("G !(x in [3, 4])", f"w + {list(drift)}"), 1
    for mean in drift:
        truth *= tail(3 - mean) - tail(4 - mean)
    parabolas = Parabolas(fractions(0.99, 0.99), fractions(*drift), fractions(*anchor))
    for term in (parabolas, Projection(fractions(1, 1))):
        assert float(risk(problem, (0, 0, 1, term))) >= truth


def test_parabolas_show_nothing_from_starts_that_go_on_for_ever():
    problem = plane("G !(x in [4, 5])", "x + w", initial="x[1] <= 3 and x[2] <= 3")
    term = Parabolas(fractions(0.9, 0.9), fractions(6, 6), fractions(6, 6))
    assert float(risk(problem, (0, 0, 1, term))) >= (tail(1) - tail(2)) ** 2


def test_a_clearance_pays_for_each_of_its_walls():
    problem = plane(
        "G !(x[1]^2 + x[2]^3 >= 17 and x[2] >= -50)", "w + [d, 0]", more="disturbance d in [0, 0.5]"
    )
    box = {0: side(-2.9, 2.5), 1: side(None, 2)}
    assert float(risk(problem, (0, 0, 1, Clearance(box)))) == pytest.approx(2 * tail(2) + tail(2.9))
    with pytest.raises(Refusal, match="clearance"):
        risk(problem, (0, 0, 1, Clearance({**box, 1: side(None, 2.1)})))
    with pytest.raises(Refusal, match="no state"):
        risk(problem, (0, 0, 1, Clearance({**box, 2: side(-9, 9)})))


def test_a_side_is_widened_outward():
    lo, hi = check._widened(side(1, 2)._replace(lo=fmpq(1, 3)), arb(1, 0.25))
    assert lo <= fmpq(1, 3) - fmpq(5, 4) and hi >= fmpq(13, 4)
