"""What holds for one axis, noise, input or DFA state must hold for each of several."""

from dataclasses import replace

import numpy as np
import pytest
from lattice_oracles import (
    OneStep,
    assert_risk,
    lattice_of,
    planes,
    points,
    problem_of,
    proof_on,
    q,
    reach,
    risk_of,
)

from bltl.algebra import graph
from bltl.algebra.graph import Variable
from bltl.proof.kind import Refusal
from bltl.proof.lattice import policy
from bltl.proof.lattice.axes import Ruler
from bltl.proof.lattice.format import Controller, Lattice
from bltl.proof.lattice.grids import require_axes
from bltl.proof.lattice.images import Image
from bltl.proof.lattice.reduction import Motion, Reduction, states_that_matter
from bltl.proof.lattice.resampling import Resampler
from bltl.proof.lattice.tiles import whole

SKEWED = "discrete(values = [-0.75, 0.25], probs = [0.25, 0.75])"
NOISES = f"state x, y  noise v ~ {SKEWED}  noise w ~ {SKEWED}  "
COIN = "state x  noise b ~ bernoulli(0.25)  x' = x + b"


def diagonal(length, targets, rough=()):
    """The resampler of one cell, which every coordinate takes to the range from 0 to `length`."""
    update = problem_of(f"state x  x' = {length}*x").system.states[0].update
    tile, axes = whole({0: Ruler(planes(1, 0, 1))}), list(map(Ruler, targets))
    return Resampler(Image(tile, [update] * len(axes), axes, {}, ()), rough)


def at_the_middle(resampler, table):
    crop = tuple(slice(nodes.start, nodes.stop) for nodes in resampler.crop)
    return resampler(np.pad(table, 1, constant_values=1.0)[crop]).mean()


@pytest.mark.parametrize("length", [1, 6])
@pytest.mark.parametrize(("i", "j"), [(0, 1), (0, 2), (1, 2)])
def test_each_pair_of_axes_pays_for_its_mixed_difference(i, j, length):
    y = np.indices((9, 9, 9)) - 1
    resampler = diagonal(length, [planes(1, -1, 7)] * 3)
    assert at_the_middle(resampler, 0.5 + y[i] * (length - y[j]) / 128) >= 0.5 + length**2 / 512


@pytest.mark.parametrize("rough", [(), (0, 1)], ids=["smooth", "rough"])
@pytest.mark.parametrize("axis", [0, 1])
def test_each_axis_pays_for_its_kink(axis, rough):
    roof = 0.5 - abs(np.indices((5, 5))[axis] - 2) / 8
    assert at_the_middle(diagonal(2, [planes(1, -1, 3)] * 2, rough), roof) >= 0.5


def test_the_slack_is_for_the_thinnest_cell_of_any_axis():
    axes = [planes(1, -1, 3), planes(1, -1, "3)", 3 + 2**-8)]
    assert min(diagonal(1, each).charges.slack for each in (axes, axes[::-1])) >= 2**-40 * 2**16


def test_six_interpolated_axes_are_too_many():
    with pytest.raises(Refusal, match="too many axes"):
        require_axes(Lattice(dict.fromkeys(range(6), planes(1, 0, 1))), list(range(6)))


@pytest.mark.parametrize(
    "updates",
    ["x' = x + v  y' = y - 2*w", "x' = x  y' = y + v - 2*w", "x' = (2 + x/4)*v  y' = (2 + y/4)*w"],
)
def test_every_noise_is_smoothed_along_its_own_axis(updates):
    problem, source = problem_of(NOISES + updates), planes(0.5, -1, 1)
    target = planes(0.5, -4, "0.375)", 4)
    step = OneStep(
        problem,
        lattice_of(problem, dict.fromkeys("xy", source), dict.fromkeys("vw", reach(1))),
        lattice_of(problem, dict.fromkeys("xy", target)),
    )
    rng, index = np.random.default_rng(0), np.indices(step.shape)
    tables = [*(1.0 * (index > 8)), *(1.0 * (index < 9)), *(1.0 * (index > 12))]
    assert all(margins.min() >= 0 for _, _, margins in step.margins(tables, 100, rng))
    assert step.bound(np.zeros(step.shape)).max() < 1e-9
    spreading = step.transition.spreading
    smoothed = spreading.whole(np.pad(np.zeros(step.shape), 1, constant_values=1.0))
    assert smoothed[[0, -1]].min() >= 1 and smoothed[:, [0, -1]].min() >= 1
    assert (np.diff(spreading.axes[1].positions.lo[1:-1]) == 1).all()  # as the lemma's rows are


def test_every_update_must_be_affine_in_the_smoothed_noises():
    problem = problem_of(NOISES + "x' = x  y' = w^2")
    lattice = lattice_of(problem, dict.fromkeys("xy", planes(1, -2, 2)), {"w": reach(1)})
    with pytest.raises(Refusal, match="simply scaled"):
        OneStep(problem, lattice)


def test_every_axis_must_cover_the_start():
    problem = problem_of("state x, y  x' = x  y' = y")
    lattice = lattice_of(problem, {"x": points(2), "y": points(2, 1)})
    with pytest.raises(Refusal, match="cover the start"):
        risk_of(problem, proof_on(problem, lattice))


def test_every_row_of_a_frame_is_applied():
    system = "state x, y  noise b ~ bernoulli(0.25)  x' = x  y' = y + b"
    problem = problem_of(system, "x == 1 and y == 1", "X (x + 3*y != 7)")
    lattice = lattice_of(problem, dict.fromkeys("xy", points(9, -4)))
    entry = lattice_of(problem, dict.fromkeys("xy", points(1, 1)))
    frame = {0: {0: q(1), 1: q(1)}, 1: {0: q(1), 1: q(-2)}}
    assert_risk(problem, proof_on(problem, lattice, entry=entry, frame=frame), 0.25)


@pytest.mark.parametrize("formula", ["G (x < 1) and F (y > 1)", "(x < 1) U (y > 1)"])
def test_every_region_and_every_chance_makes_its_states_matter(formula):
    system = (
        "state x, y, a, b, c  noise w ~ discrete(values = [0, 1, 2], probs = [0.5, a*b, 0.5 - a*b])"
    )
    problem = problem_of(f"{system}  x' = w  y' = y  a' = a  b' = b  c' = c", formula=formula)
    assert states_that_matter(problem) == [0, 1, 2, 3]


def test_any_chance_that_reads_the_step_renews_the_geometry():
    system = "state x  noise a ~ bernoulli(sin(x)^2)  noise b ~ bernoulli(sin(step)^2)  x' = a + b"
    laws = Reduction(problem_of(system)).motion.laws
    still, moving = laws[1].chances[0], laws[2].chances[0]
    laws = {1: laws[1], 2: replace(laws[2], chances=(still, moving))}
    assert Motion({0: graph.add(Variable(1), Variable(2))}, laws, {}).uses_step


@pytest.mark.parametrize(("first", "risk"), [(0, 0.75), (1, 0.25)])
def test_each_letter_of_the_first_step_leads_to_its_own_table(first, risk):
    formula = "(x < 1 and X (x >= 1)) or (x >= 1 and X (x < 2))"
    problem = problem_of(COIN, "x == 0 or x == 1", formula)
    proof = proof_on(problem, lattice_of(problem, {"x": points(3)}))
    box = {0: Ruler(planes(1, first, first + 0.5)).cell(0)}
    assert risk <= risk_of(problem, proof, box) <= risk + 1e-9
    assert_risk(problem, proof, 0.75)


def test_an_unbounded_sweep_has_a_table_for_every_state_that_it_can_reach():
    system = "state x  noise b ~ bernoulli(0.5)  x' = b"
    problem = problem_of(system, "x == 0", "F (x >= 1 and X (x >= 1))", "inf")
    lattice = lattice_of(problem, {"x": points(2)})
    assert_risk(problem, proof_on(problem, lattice, 4, entry=lattice), 5 / 8)


def test_every_input_is_played_and_checked():
    system = "state x  input u in {0, 1}  input v in {0, 2}  x' = u + v"
    problem = problem_of(system, "x == 0", "X (x == 2)")
    lattice = lattice_of(problem, {"x": points(4)})
    for row, risk in (((0, 2), 0), ((1, 2), 1), ((0, 0), 1)):
        controller = Controller((tuple(map(q, row)),), policy.packed([np.zeros(4)]))
        assert_risk(problem, proof_on(problem, lattice, entry=lattice, controller=controller), risk)
    assert_risk(problem.opposite(None, None), proof_on(problem, lattice), 1)
    with pytest.raises(Refusal, match="cannot take"):
        policy.Inputs(problem.system.input_at, [[q(0), q(1)]])
