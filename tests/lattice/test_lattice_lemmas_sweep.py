"""Theorem *Sweep* on lattices so small that the risk is known exactly."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from flint import fmpq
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

from bltl.algebra import doubles
from bltl.geometry.intervals import Interval
from bltl.proof.kind import Refusal
from bltl.proof.lattice import policy, transition
from bltl.proof.lattice.axes import Ruler
from bltl.proof.lattice.format import Controller, Lattice, LatticeProof, Stretch
from bltl.proof.lattice.grids import Grid
from bltl.proof.lattice.reduction import Reduction, states_that_matter
from bltl.proof.lattice.smoothing import Smoother
from bltl.proof.lattice.sweep import Sweep
from bltl.proof.lattice.threads import threads
from bltl.proof.lattice.tiles import whole

parsed = cache(problem_of)
COIN = "state x  noise b ~ bernoulli(0.25)  x' = "
PARTIAL = COIN + "x + b + sign(0*sqrt(0.5 - x))"


@pytest.mark.parametrize(
    ("system", "formula", "steps", "risk", "upper"),
    [
        (COIN + "x + b", "G (x < 2)", 2, 1 / 16, 15 / 16),
        (COIN + "x + b", "F (x >= 1)", 2, 9 / 16, 7 / 16),
        (COIN + "x + b*[0, 1, 3][step + 1]", "G (x < 2)", 3, 1 / 4, 3 / 4),
        (COIN + "b", "G (x < 2 - step/2)", 2, 1 / 4, 3 / 4),
        (COIN + "b", "X (x < 1)", 1, 1 / 4, 3 / 4),
        (PARTIAL, "x < 9", 2, 1 / 4, 1),
        (PARTIAL, "x < 9", 4, 37 / 64, 1),
        (PARTIAL + "  domain x < 1", "x < 9", 2, 7 / 16, 9 / 16),
        (PARTIAL + "  domain x < 3 exit stops", "x < 9", 2, 1 / 4, 1),
        (PARTIAL + "  domain x < 1 exit stops", "x < 9", 2, 0, 1),
        ("state x  noise b ~ bernoulli(step/4)  x' = x + b", "G (x < 1)", 3, 5 / 8, 3 / 8),
    ],
)
def test_the_risk_of_a_count(system, formula, steps, risk, upper):
    problem = parsed(system, "x == 0", formula, steps)
    proof = proof_on(problem, lattice_of(problem, {"x": points(5)}))
    assert_risk(problem, proof, risk)
    assert_risk(problem.opposite(None, None), proof, upper)


def test_a_bounded_sweep_goes_on_after_its_tables_seem_settled():
    problem = parsed("state x  x' = x + 1", "x == 0", "G (x < 20)", 20)
    assert_risk(problem, proof_on(problem, lattice_of(problem, {"x": points(22)})), 1)


def test_one_update_that_reads_the_step_is_enough_to_renew_the_geometry():
    problem = parsed("state x, y  x' = y  y' = 3 - step", "x == 0 and y == 0", "G (x < 3)", 3)
    lattice = lattice_of(problem, {"x": points(4), "y": points(4)})
    assert_risk(problem, proof_on(problem, lattice), 1)


def test_each_stretch_reads_the_lattice_after_it():
    problem = parsed(COIN + "x + b", "x == 0", "G (x < 3)", 4)
    lattices = (lattice_of(problem, {"x": points(6 - first, first)}) for first in (0, -2))
    proof = LatticeProof(tuple(map(Stretch, (3, 2), lattices)))
    assert_risk(problem, proof, 13 / 256)


@pytest.mark.parametrize("sweeps", [1, 3, 9])
def test_an_unbounded_sweep_starts_from_1(sweeps):
    problem = parsed(COIN + "b", "x == 0", "F (x >= 1)", "inf")
    lattice = lattice_of(problem, {"x": points(2)})
    proof = proof_on(problem, lattice, sweeps, entry=lattice)
    assert_risk(problem, proof, 0.75 ** (sweeps - 1))


@pytest.mark.parametrize("entry", [2.0**21, np.nan])
def test_a_table_that_has_run_away_becomes_1(entry):
    problem = parsed(COIN + "x + b", "x == 0", "G (x < 2)", 2)
    lattice = lattice_of(problem, {"x": points(2)})
    sweep = Sweep(Reduction(problem), {}, proof_on(problem, lattice, 3), lambda: None)
    onward = dict.fromkeys(sweep.live[2], np.array([0.0, entry]))
    assert (sweep.table(Grid(lattice, [0]), 1, sweep.live[1][0], onward) == 1).all()


@pytest.mark.parametrize("entered", [False, True])
@pytest.mark.parametrize("axis", [points(2, 1), points(2, -0.5), planes(1, "0]", 2)])
def test_the_first_lattice_covers_the_start(entered, axis):
    problem = parsed(COIN + "x", "x == 0", "x < 1", 1)
    good, bad = (lattice_of(problem, {"x": each}) for each in (planes(1, -3, 3), axis))
    proof = proof_on(problem, good, entry=bad) if entered else proof_on(problem, bad)
    with pytest.raises(Refusal, match="cover the start"):
        risk_of(problem, proof)


def test_a_certificate_of_the_wrong_shape_is_refused():
    problem = parsed(COIN + "x + b", "x == 0", "G (x < 2)", 2)
    endless = parsed(COIN + "b", "x == 0", "F (x >= 1)", "inf")
    lattice = lattice_of(problem, {"x": points(5)})
    for each, steps in [(problem, n) for n in ([2], [4], [3, 0], [4, -1])] + [(endless, [1, 1])]:
        with pytest.raises(Refusal, match="stretch"):
            risk_of(each, LatticeProof(tuple(Stretch(n, lattice) for n in steps), lattice))
    with pytest.raises(Refusal, match="for the start"):
        risk_of(endless, proof_on(endless, lattice, 3))


def test_a_sweep_is_remembered_for_its_own_problem_and_proof_alone():
    one, other = (parsed(COIN + "x + b", "x in [0, 1]", f"G (x < {n})", 1) for n in (3, 2))
    wide = lattice_of(one, {"x": planes(0.25, -1, "2)", 4)})
    proof, box = proof_on(one, wide, starts={}), {0: Interval(q(1), q(1))}
    assert risk_of(one, proof, box) < 1
    assert risk_of(other, proof, box) >= 0.25
    with pytest.raises(Refusal, match="horizon"):
        risk_of(one, proof_on(one, wide, 1, starts={}), box)


def test_a_frame_is_inverted_for_updates_and_letters_and_applied_to_the_start():
    system = "state x, y  noise b ~ bernoulli(0.25)  x' = x + b  y' = x - y"
    problem = parsed(system, "x == 1 and y == -1", "X (x + y != 4)", 1)
    lattice = lattice_of(problem, {"x": points(12, -3), "y": points(12, -3)})
    entry = lattice_of(problem, {"x": points(1, 1), "y": points(1, -1)})
    frame = {0: {0: q(1), 1: q(2)}, 1: {1: q(1)}}
    assert_risk(problem, proof_on(problem, lattice, entry=entry, frame=frame), 0.25)
    with pytest.raises(Refusal, match="for the start"):
        risk_of(problem, proof_on(problem, lattice, frame=frame))


def test_a_chance_reads_the_states_through_the_frame():
    system = "state x, y  noise b ~ bernoulli(x/4)  x' = b  y' = y"
    problem = parsed(system, "x == 3 and y == 2", "X (x + y < 3)", 1)
    lattice = lattice_of(problem, {"x": points(7, -3), "y": points(1, 2)})
    entry = lattice_of(problem, {"x": points(1, 3), "y": points(1, 2)})
    frame = {0: {0: q(1), 1: q(-1)}, 1: {1: q(1)}}
    assert_risk(problem, proof_on(problem, lattice, entry=entry, frame=frame), 0.75)


def test_a_drawn_start_goes_through_its_draw():
    problem = parsed("state x  x' = x", "x ~ uniform(0, 4)", "x < 3", 1)
    lattice = lattice_of(problem, {"x": planes(1, -1, "3)", 5)})
    entry = Lattice({1: planes(0.25, 0, 4)})
    assert 0.25 <= risk_of(problem, proof_on(problem, lattice, entry=entry)) < 0.4
    with pytest.raises(Refusal, match="for the start"):
        risk_of(problem, proof_on(problem, lattice))


def test_every_way_in_which_a_state_can_matter():
    system = """state a, b, c, d, e, f  noise w ~ bernoulli(if c > 0 then 0.5 else 0.25)
        a' = b  b' = w  c' = c  d' = sqrt(d)  e' = e  f' = a  domain e < 1"""
    start = " and ".join(f"{name} == 0" for name in "abcdef")
    assert states_that_matter(parsed(system.replace("\n", "  "), start, "G (a < 1)")) == [*range(5)]


STEERED = "state x  input u in {0, 1, 2}  noise b ~ bernoulli(0.25)  x' = x + u*b"


@pytest.mark.parametrize(("first", "second"), [(2, 0), (0, 1), (1, 1), (1, 2)])
def test_each_step_plays_its_own_table(first, second):
    problem = parsed(STEERED, "x == 0", "G (x < 2)", 2)
    lattice, rows = lattice_of(problem, {"x": points(5)}), ((q(2),), (q(1),), (q(0),))
    tables = [2 - np.array([second, second, 0, 0, 0]), 2 - np.array([first, 0, 0, 0, 0])]
    controller = Controller(rows, policy.packed([np.zeros(0), *tables]))
    coin = ((0, 0.75), (1, 0.25))
    risk = sum(p * r for (a, p), (b, r) in product(coin, coin) if first * a + second * b >= 2)
    assert_risk(problem, proof_on(problem, lattice, entry=lattice, controller=controller), risk)
    assert_risk(problem.opposite(None, None), proof_on(problem, lattice), 1)


@pytest.mark.parametrize(("row", "risk"), [(0, 1), (1, 0.75**3)])
def test_an_unbounded_sweep_plays_one_table_at_every_step(row, risk):
    problem = parsed(STEERED, "x == 0", "F (x >= 1)", "inf")
    lattice = lattice_of(problem, {"x": points(3)})
    controller = Controller(((q(0),), (q(1),)), policy.packed([np.array([row, 0, 0])]))
    assert_risk(problem, proof_on(problem, lattice, 4, entry=lattice, controller=controller), risk)


def test_a_controlled_start_needs_an_entry():
    problem = parsed(STEERED, "x == 0", "G (x < 2)", 1)
    controller = Controller(((q(0),),), policy.packed([np.zeros(3)]))
    proof = proof_on(problem, lattice_of(problem, {"x": points(3)}), controller=controller)
    with pytest.raises(Refusal, match="for the start"):
        risk_of(problem, proof)


def test_only_inputs_that_can_be_played_are_taken():
    ranged = parsed("state x  input u in [0, 1]  x' = u").system.input_at
    listed = parsed(STEERED, "x == 0", "G (x < 2)", 2).system.input_at
    assert policy.Inputs(ranged, [[q(0)], [q(1)]]).count == 2
    tiny = fmpq(1, 2**40)
    for declared, value in [(listed, q(0.5)), *((ranged, v) for v in (-tiny, 1 + tiny, q(0.1)))]:
        with pytest.raises(Refusal, match="cannot take"):
            policy.Inputs(declared, [[q(0)], [value]])
    for rows in ([], [[q(0)], [q(0), q(0)]]):
        with pytest.raises(Refusal, match="do not fit"):
            policy.Inputs(ranged, rows)
    for table in ([0], [0, 0, 0], [0, 2]):
        with pytest.raises(Refusal, match="controller"):
            policy.unpacked(policy.packed([np.array(table)]), [(2,)], 2)
    with pytest.raises(Refusal, match="do not fit"):
        policy.unpacked(policy.packed([np.zeros(2)])[:-1], [(2,)], 2)


def test_a_node_takes_the_worst_input_of_its_real_cells():
    rulers = Ruler(planes(1, 0, "2)", 4)), Ruler(planes(1, 0, 3))
    tile, rng = whole(dict(enumerate(rulers))), np.random.default_rng(0)
    options, picked = rng.random((3, 6, 4)), rng.integers(0, 3, (5, 3))
    expected = np.zeros((6, 4))
    for i, j, di, dj in product([0, 1, 3, 4], range(3), (0, 1), (0, 1)):
        node = i + di, j + dj
        expected[node] = max(expected[node], options[picked[i, j]][node])
    assert np.array_equal(policy.selected(tile, options, picked), expected)


SKEWED = "discrete(values = [-0.5, 0.25], probs = [0.25, 0.75])"


@pytest.mark.parametrize(
    ("system", "axes", "smoothed"),
    [
        ("x' = x/2 + 0.125", {}, {}),
        (f"disturbance d in [-1, 1]  noise w ~ {SKEWED}  x' = d*w", {"d": planes(1, -1, 1)}, {}),
        ("disturbance d in [0.5, 0.5]  x' = x + d", {}, {}),
        ("noise w ~ bernoulli(0.5 + x/8)  x' = w", {}, {}),
        (f"noise w ~ {SKEWED}  x' = x - (1 + x/4)*w", {}, {"w": reach(1)}),
        (f"noise w ~ {SKEWED}  x' = (9 + x/4)*w", {}, {"w": reach(0)}),
    ],
)
def test_tiles_share_their_edges_and_keep_their_own_geometry(monkeypatch, system, axes, smoothed):
    monkeypatch.setattr(transition, "_TILE_NODES", 1)
    problem = parsed(f"state x  {system}")
    source = lattice_of(problem, {"x": planes(0.25, -1.5, 1.5), **axes}, smoothed)
    step = OneStep(problem, source, lattice_of(problem, {"x": planes(0.25, -6, 6)}))
    assert len(step.transition.boxes) == 2
    rng, y = np.random.default_rng(0), np.linspace(-6, 6, 49)
    for _, _, margins in step.margins([rng.random(49), 1.0 * (y < -3), 0.5 + y / 12], 60, rng):
        assert margins.min() >= 0


@pytest.mark.parametrize("tiles", [-1, 2, 3, 99])
def test_the_tiles_that_a_certificate_names_have_every_cell_once(tiles):
    problem = parsed(f"state x  noise w ~ {SKEWED}  x' = x*w")
    axis = planes(1, -4, "-2.5)", "1]", 4)
    step = OneStep(problem, lattice_of(problem, {"x": axis}, {"w": reach(1)}, {"x": tiles}))
    cells = [cell for (run,) in step.transition.boxes for cell in run]
    assert cells == list(range(step.shape[0] - 1))


@pytest.mark.parametrize("count", [1, 2, 3])
def test_threads_give_every_result_in_its_order(count):
    with threads(lambda: None, count) as each:
        for length in (0, 1, 2, 7):
            assert list(each(str, range(length))) == list(map(str, range(length)))


@pytest.mark.parametrize("axis", [planes(1, "-1]", 1), planes(1, -1, "1)"), points(3, -1)])
def test_the_axis_of_a_disturbance_covers_both_ends(axis):
    problem = parsed("state x  disturbance d in [-1, 1]  x' = d")
    with pytest.raises(Refusal, match="covers its range"):
        OneStep(problem, lattice_of(problem, {"x": planes(1, -2, 2), "d": axis}))


def test_each_smoother_is_told_the_greatest_value_of_its_table(monkeypatch):
    told, smooth = [], Smoother.__call__

    def spy(self, table, axis, greatest):
        told.append(greatest >= table.max())
        return smooth(self, table, axis, greatest)

    monkeypatch.setattr(Smoother, "__call__", spy)
    system = f"state x, y  noise v ~ {SKEWED}  noise w ~ {SKEWED}  x' = (2 + x)*v  y' = (2 + y)*w"
    problem, axis = parsed(system), planes(1, -1, 1)
    lattice = lattice_of(problem, {"x": axis, "y": axis}, dict.fromkeys("vw", reach(1)))
    OneStep(problem, lattice).bound(np.full((3, 3), 2.0))
    assert told == [True, True]


@pytest.mark.parametrize("formula", ["X (x > 0.875)", "X (x < 0.125)"])
def test_an_upper_bound_covers_both_ends_of_an_input(formula):
    problem = parsed("state x  input u in [0, 1]  x' = u", "x == 0", formula, 1)
    lattice = lattice_of(problem, {"x": planes(0.125, -1, 2), "u": planes(0.5, 0, 1)})
    assert risk_of(problem.opposite(None, None), proof_on(problem, lattice)) == 1


def test_nothing_is_derived_on_faulty_arithmetic(monkeypatch):
    def faulty():
        raise ArithmeticError

    monkeypatch.setattr(doubles, "check_arithmetic", faulty)
    problem = parsed(COIN + "b")
    with pytest.raises(ArithmeticError):
        risk_of(problem, proof_on(problem, lattice_of(problem, {"x": points(2)})))


def test_no_row_of_a_frame_reads_a_state_outside_it():
    problem = parsed("state x, y, z  x' = x  y' = y  z' = z")
    with pytest.raises(Refusal, match="not square"):
        Reduction(problem, {0: {0: q(1)}, 1: {1: q(1), 2: q(1)}})
