"""The lemma "Rounding": what a plant charges for it, and what it refuses as beyond the lemma."""

from fractions import Fraction

import numpy as np
import pytest
from gaussian_cases import line, plane
from gaussian_oracles import U, exact, idle, plant_of

from bltl.proof.gaussian.sweep import moments
from bltl.proof.kind import Refusal

X = [(1, 0)]
BIG = 2**70


@pytest.mark.parametrize(
    ("model", "working", "step"),
    [
        ({"update": "-x"}, {"size": BIG}, 1),
        ({"update": f"-{BIG}*x"}, {"size": 1}, 1),
        ({"update": f"-{BIG}"}, {}, 1),
        ({"update": "-w", "noise": f"normal(mean = -{BIG}, std = 1)"}, {}, 1),
        ({"update": "-w", "noise": f"normal(std = {BIG}/40)"}, {}, 1),
        ({"update": "-w", "noise": f"uniform(-{BIG}, {BIG})"}, {}, 1),
        ({"update": f"-{BIG}*w", "noise": "bernoulli(1e-9)"}, {}, 1),
        (
            {"update": "-w", "noise": f"discrete(values = [-{BIG}, 0], probs = [1e-9, 1 - 1e-9])"},
            {},
            1,
        ),
        ({"update": "-d", "more": f"disturbance d in [-{BIG}, {BIG}]"}, {}, 1),
        ({"update": "0", "initial": f"x == -{BIG}"}, {}, 0),
        ({"update": "0", "initial": f"x in [-{BIG}, {BIG}]"}, {}, 0),
        ({"update": "0", "initial": f"x ~ normal(std = {BIG}/40)"}, {}, 0),
        ({"update": f"{BIG}*cos(x)"}, {"size": 4, "ranges": [[(-4, 4)]]}, 1),
        ({"update": f"min(-{BIG}*x, 1e40)"}, {"size": 1, "ranges": [[(-1e-9, 1e-9)]]}, 1),
    ],
)
def test_rounding_is_charged_for_whatever_is_large(model, working, step):
    """Four roundings each move the state by about n u times a size, which is `BIG` here."""
    plant = plant_of(line(**model), X, **working)
    least = 4 * (plant.width + len(plant.slips)) * U * BIG
    assert least <= plant.pushes[step, 0] <= 1000 * least


@pytest.mark.parametrize(("row", "size"), [((-BIG, 0), 1), ((1, -BIG), 1), ((-1, 0), BIG)])
def test_rounding_is_charged_to_an_output(row, size):
    plant = plant_of(line("0"), [row], size=size)
    least = 4 * (plant.width + len(plant.slips)) * U * BIG
    assert least <= plant.slips[0] <= moments(plant, idle).spread[0, 0] <= 1000 * least


@pytest.mark.parametrize(
    ("update", "model", "ranges"),
    [
        (f"[(if step < 1 then {BIG} else 1)*x[2], 0]", {"steps": 2}, [[(-1e-30, 1e-30)]]),
        (f"[{BIG}*min(x[1] - x[2], 9), 0]", {}, [[(-1e-30, 1e-30)]]),
        (f"[[{BIG}, 1][step + 1]*sign(x[2]), 0]", {"steps": 2}, [[(-1, 1)]]),
        (
            "0*x",
            {"initial": f"~ normal(mean = [0, 0], cov = [[1, -{BIG}], [-{BIG}, {BIG}^2]]/1600)"},
            (),
        ),
    ],
)
def test_rounding_is_charged_for_the_largest_step_and_for_parts_that_cancel(update, model, ranges):
    plant = plant_of(plane("true", update, **model), [(1, 1, 0)], size=1, ranges=ranges)
    assert plant.pushes[0, :2].max() >= 4 * (plant.width + len(plant.slips)) * U * BIG


def test_the_charge_for_rounding_grows_with_the_number_of_terms():
    size = 120
    plant = plant_of(plane("true", "x", size=size), [(1,) * size + (0,)], size=1)
    assert plant.slips[0] >= 4 * (2 * size) * U * size


def test_the_charge_for_rounding_grows_with_the_columns_alone_and_with_the_outputs_alone():
    wide = plant_of(line("x + 0.001*sum(d)", more="disturbance d[300] in [0, 1]"), X, size=1)
    tall = plant_of(line("x"), [(k, 0) for k in range(1, 301)], size=1)
    assert wide.slips[0] >= 4 * 300 * U and tall.slips[0] >= 4 * 300 * U


def test_the_exact_run_stays_within_the_push_of_the_rounded_one():
    problem = plane("true", "[[0.6, 0.8], [-0.8, 0.6]]*x + 0.1", initial="x == 1/3", steps=60)
    found = moments(plant_of(problem, [(1, 0, 0)], size=2), idle)
    x, turn = np.full(2, Fraction(1, 3)), exact([[3, 4], [-4, 3]]) / 5
    for level, spread in zip(found.level[:, 0], found.spread[:, 0], strict=True):
        assert abs(x[0] - Fraction(level)) <= spread < 1e-9
        x = turn @ x + Fraction(1, 10)


@pytest.mark.parametrize(
    ("model", "working"),
    [
        ({"update": "-1e61*x"}, {"size": 1e-9}),
        ({"update": "-1e61"}, {}),
        ({"update": "1e59*x", "initial": "x == 100"}, {}),
        ({"update": "x + w"}, {"size": 1e61}),
        ({"update": "x"}, {"size": -1}),
        ({"update": "1e50*x", "steps": 9}, {}),
        ({"noise": "normal(var = 1e61)"}, {}),
        ({"update": "-exp(200*step)", "steps": 2}, {}),
        ({"update": "sin(x)"}, {"ranges": [[(-1e61, 0)]]}),
        ({"update": "sin(x)"}, {"ranges": [[(1, 0)]]}),
        ({"update": "sin(x)"}, {"ranges": [[(None, 0)]]}),
        ({"update": "sin(x)", "steps": 2}, {"ranges": [[(0, 1)]] * 2}),
        ({"update": "sin(x)"}, {"ranges": [[(0, 1)], [(0, 1), (0, 1)]]}),
        ({"update": "sin(1e70*x)"}, {"size": 1e-71, "ranges": [[(-1e-71, 1e-71)]]}),
        ({"update": "log(x)"}, {"ranges": [[(0, 1)]]}),
        ({"update": "log(x)", "steps": 2}, {"ranges": [[(1, 2)], [(0, 1)], [(1, 2)]]}),
        ({"update": "0*log(1 - step)", "steps": 2}, {}),
        ({"update": "sqrt(0.5 - step)", "steps": 2}, {}),
    ],
)
def test_what_the_bounds_on_rounding_do_not_cover_is_refused(model, working):
    with pytest.raises(Refusal):
        moments(plant_of(line(**model), X, **working), idle)


@pytest.mark.parametrize("bad", [(1, 0), (None, 0)])
@pytest.mark.parametrize("place", [(0, 1), (1, 0)])
def test_one_working_range_that_is_empty_or_unbounded_is_enough(bad, place):
    rows = [[bad if (i, j) == place else (0, 1) for j in range(2)] for i in range(2)]
    with pytest.raises(Refusal, match="unbounded or empty"):
        plant_of(plane("true", "sin(x)"), np.eye(2, 3), ranges=rows)
