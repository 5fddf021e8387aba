"""Whole lattice certificates, made by hand, against closed forms and enumeration."""

import random
from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq
from lattice_models import FINITE, filled, random_lattice, random_system
from lattice_oracles import (
    chances_to_hold,
    lattice_of,
    planes,
    points,
    problem_of,
    proof_on,
    q,
    reach,
    risk_of,
)
from scipy import integrate, stats

from bltl.algebra.numbers import fraction
from bltl.geometry.intervals import Interval
from bltl.proof.kind import Refusal
from bltl.proof.lattice.format import Controller, Lattice, LatticeProof, Stretch
from bltl.proof.lattice.policy import packed

PHI = stats.norm.cdf
FINE = planes(2**-5, -6, "0)", "1)", "2)", 6)
NOISY = "state x  noise w ~ normal(std = 0.5)  x' = "
FORMULAS = [
    "G (x {test} 1.25)",
    "G (abs({x}) < 2) & F ({x} {test} {c})",
    "({x} {test} 1) U ({y} {test} {c})",
    "X ({x} + {a}*{y} {test} {c})",
    "G (x {test} {c} -> X ({y}^2 < 1))",
    "F (sin(2*{x}) {test} step/4)",
    "X X !(log({x}) {test} {c})",
    "{x} {test} {c} | X ({x} == {c})",
]
DOMAINS = ["", "", "domain {x} {test} 1.25 or {x} > 0", "domain abs({x}) <= 1.25 exit stops"]


def assert_brackets(problem, proof, chance, within):
    """The chance is that from the only start, or the mean one. Both sides must be near it."""
    risk, upper = (float(risk_of(each, proof)) for each in (problem, problem.opposite(None, None)))
    assert 1 - chance - 1e-9 <= risk <= 1 - chance + within
    assert chance - 1e-9 <= upper <= chance + within


def random_case(seed):
    rng = random.Random(seed)
    system, names, parts = random_system(rng, FINITE, calm=rng.random() < 0.6)
    system += f"  {filled(rng, rng.choice(DOMAINS), names)}"
    lo, width = rng.choice([-0.375, 0, 0.125, 0.5]), rng.choice([0, 0, 0.125, 0.5])
    initial = " and ".join(f"{name} in [{lo}, {lo + width}]" for name in names)
    initial += " and m == 0" * ("m" in parts[0])
    formula = filled(rng, rng.choice(FORMULAS), names)
    everything = " + ".join([*names, *["m"] * ("m" in parts[0])])
    problem = problem_of(system, initial, f"({formula}) & ({everything} < 99)", rng.choice([2, 3]))
    first = rng.randint(1, problem.spec.horizon - 1)
    lattices = [
        random_lattice(rng, problem, names, parts, radius, spacings=(0.125, 0.25, 0.375))
        for radius in (2, 4)
    ]
    stretches = Stretch(first, lattices[0]), Stretch(problem.spec.horizon - first, lattices[1])
    starts = np.zeros((problem.dimension, 6))
    starts[: len(names)] = (
        lo + width * np.array([[0, 1, 0, 1, 0.5, 0.25], [0, 0, 1, 1, 0.5, 0]])[: len(names)]
    )
    return problem, LatticeProof(stretches), starts


@pytest.mark.parametrize("seed", range(16))
def test_random_systems_on_both_sides(seed):
    problem, proof, starts = random_case(seed)
    ends = (-0.5, 0.0, 0.5) if problem.disturbances else (0.0,)
    chances = np.array([chances_to_hold(problem, starts, end) for end in ends])
    assert float(risk_of(problem, proof)) >= 1 - chances.min() - 1e-13
    assert float(risk_of(problem.opposite(None, None), proof)) >= chances.max() - 1e-13


@pytest.mark.parametrize(
    ("system", "initial", "formula", "steps", "chance"),
    [
        (NOISY + "w", "x == 0", "G (x < 1)", 3, PHI(2) ** 3),
        (NOISY + "w", "x == 0", "F (x >= 1)", 3, 1 - PHI(2) ** 3),
        (NOISY + "x + w", "x == 0", "X X X X (x < 1)", 4, PHI(1)),
        (NOISY + "x + [1, -2, 3][step + 1] + w", "x == 0", "G[2, 2] (x < 0)", 3, PHI(2**0.5)),
        (NOISY + "w", "x == 0", "G (x < 2 - step) | X (x >= 2)", 2, (PHI(2) + 2 * PHI(-4)) / 2),
        (NOISY + "w  domain x < 1", "x == 0", "x < 2", 2, PHI(2) ** 2),
        (NOISY + "w  domain x < 1 exit stops", "x == 0", "X (x < 0)", 2, 0.5),
        (NOISY + "w  domain x < 1 exit stops", "x == -1", "G (x < 0)", 1, 0.5 + PHI(-2)),
        (NOISY + "(1 + x/999)*w", "x == 0", "X (x < 1)", 1, PHI(2)),
    ],
)
def test_normal_noise(system, initial, formula, steps, chance):
    problem = problem_of(system, initial, formula, steps)
    proof = proof_on(problem, lattice_of(problem, {"x": FINE}, {"w": reach(4)}))
    assert_brackets(problem, proof, chance, 0.02)


@pytest.mark.parametrize(
    ("system", "formula", "chance", "upper"),
    [
        (NOISY + "sqrt(x) + w", "G (x < 99)", PHI(1), 1),
        (NOISY + "sqrt(x) + w", "x < 99", PHI(1), 1),
        (NOISY + "sqrt(x) + w  domain x < 99 exit stops", "G (x < 99)", PHI(1), 1),
        (NOISY + "sqrt(x) + w  domain x >= 0 exit stops", "x < 99", 1, 1),
        (NOISY + "sqrt(x) + w", "X (x >= 1)", PHI(-1), PHI(-1)),
    ],
)
def test_an_undefined_state_is_a_risk_on_both_sides(system, formula, chance, upper):
    problem = problem_of(system, "x == 0.25", formula, 2)
    proof = proof_on(problem, lattice_of(problem, {"x": FINE}, {"w": reach(4)}))
    assert 1 - chance <= risk_of(problem, proof) <= 1.02 - chance
    assert upper <= risk_of(problem.opposite(None, None), proof) <= upper + 0.02


def test_only_states_that_stay_defined_are_left_out():
    system = "state x, y  noise w ~ normal(std = 0.5)  x' = x/2  y' = "
    start, axes = "x == 0 and y == 0.25", {"x": planes(1, -1, 1), "y": FINE}
    problem = problem_of(system + "y^2 + w", start, "G (x < 1)", 2)
    narrow = lattice_of(problem, {"x": planes(0.25, -1, 1)})
    assert risk_of(problem, proof_on(problem, narrow)) < 1e-9
    problem = problem_of(system + "sqrt(y) + w", start, "G (x < 9)", 2)
    risk = risk_of(problem, proof_on(problem, lattice_of(problem, axes, {"w": reach(4)})))
    assert PHI(-1) <= risk <= PHI(-1) + 0.02


def test_a_state_matters_through_a_chance():
    system = "state x, y  noise b ~ bernoulli(if y > 0 then 0.75 else 0.25)  x' = b  y' = y"
    problem = problem_of(system, "x == 0 and y == -1", "G (x < 1)")
    lattice = lattice_of(problem, {"x": points(2), "y": planes(1, -2, "0]", 2)})
    assert_brackets(problem, proof_on(problem, lattice), 0.75, 1e-9)


@pytest.mark.parametrize("test", ["<", "<="])
@pytest.mark.parametrize("border", ["1)", "1]", "1.0625)", "0.9375]"])
def test_mass_on_a_border(test, border):
    system = "state x  noise b ~ bernoulli(0.25)  x' = b"
    problem = problem_of(system, "x == 0", f"G (x {test} 1)")
    proof = proof_on(problem, lattice_of(problem, {"x": planes(0.25, -2, border, 2)}))
    assert_brackets(problem, proof, 0.75 if test == "<" else 1, 0.26)


def test_a_sweep_on_whole_cells_is_the_sweep_in_rationals():
    law = "discrete(values = [-1/3, 0, 2/3], probs = [3/7, 3/7, 1/7])"
    system, steps = f"state x  noise w ~ {law}  x' = x + w", 40
    problem = problem_of(system, "x == 0", "G (abs(x) <= 5/3)", steps)
    risks = dict.fromkeys(range(-5, 6), fmpq(0))
    for _ in range(steps):
        moves = ((-1, fmpq(3, 7)), (0, fmpq(3, 7)), (2, fmpq(1, 7)))
        risks = {x: sum(p * risks.get(x + move, 1) for move, p in moves) for x in risks}
    lattice = lattice_of(problem, {"x": points(11, fmpq(-5, 3), fmpq(1, 3))})
    assert 0 <= risk_of(problem, proof_on(problem, lattice)) - fraction(risks[0]) < 1e-9


def test_a_risk_below_every_double_is_not_zero():
    system = "state x  noise b ~ bernoulli(1e-200)  x' = x + b"
    problem = problem_of(system, "x == 0", "G (x < 3)", 3)
    risk = risk_of(problem, proof_on(problem, lattice_of(problem, {"x": points(4)})))
    assert fraction(q("1e-600")) <= risk <= 1e-60


def test_the_worst_start_is_found_anywhere_in_the_piece():
    problem = problem_of(NOISY + "x + w", "x in [-1, 0.5]", "X (x < 1)")
    proof = proof_on(problem, lattice_of(problem, {"x": FINE}, {"w": reach(4)}))
    for box, end in (({}, 0.5), ({0: Interval(None, q(-0.5))}, -0.5)):
        assert PHI(2 * end - 2) <= risk_of(problem, proof, box) <= PHI(2 * end - 1.9) + 0.002


SHIFT = "state x, y  noise w ~ normal(std = 0.5)  x' = x + w  y' = y"


def mean_risk(density, lo, hi):
    weighted = integrate.quad(lambda x: density(x) * PHI(2 * x - 2), lo, hi)[0]
    return weighted / integrate.quad(density, lo, hi)[0]


@pytest.mark.parametrize(
    ("region", "box", "risk", "within"),
    [
        ("x in [0, 1] and y in [-2, 1]", {}, mean_risk(lambda x: 1, 0, 1), 0.01),
        ("x in [0.3, 0.9] and y == 7", {}, mean_risk(lambda x: 1, 0.3, 0.9), 0.04),
        (
            "x in [0, 1] and y in [0, 0.25]",
            {0: Interval(q(0.5))},
            mean_risk(lambda x: 1, 0.5, 1),
            0.01,
        ),
        ("x in [0, 1] and y in [0, x]", {}, mean_risk(lambda x: x, 0, 1), 0.2),
        ("x in [0, 1] and (y in [0, 1] or y in [2, 3])", {}, mean_risk(lambda x: 1, 0, 1), 0.11),
    ],
)
def test_a_uniform_start(region, box, risk, within):
    problem = problem_of(SHIFT, f"~ uniform({region})", "X (x < 1)")
    for axis in (FINE, planes(3 / 64, -6, "0)", "0.5)", "1)", 6)):
        proof = proof_on(problem, lattice_of(problem, {"x": axis}, {"w": reach(4)}))
        assert risk <= risk_of(problem, proof, box) <= risk + within


def test_a_uniform_start_that_fixes_a_state_that_matters():
    problem = problem_of(SHIFT, "~ uniform(x in [0, 1] and y == 1)", "X (x + y < 2)")
    lattice = lattice_of(problem, {"x": FINE, "y": points(3)}, {"w": reach(4)})
    assert_brackets(problem, proof_on(problem, lattice), 1 - mean_risk(lambda x: 1, 0, 1), 0.03)


def test_the_mean_is_rounded_upward():
    problem = problem_of("state x  x' = x", "~ uniform(x in [0, 1])", "x < 0.9")
    for cells in (10, 30, 70, 110):
        lattice = lattice_of(problem, {"x": planes(fmpq(1, cells), -1, "0)", "0.9)", "1]", 2)})
        proof = proof_on(problem, lattice)
        assert 0 < risk_of(problem, proof) - fraction(q(0.1)) < 1e-12
        assert risk_of(problem, proof, {0: Interval(q(0.95), q(0.95))}) == 1


@pytest.mark.parametrize(
    ("law", "chance"),
    [("normal(std = 0.5)", PHI(2)), ("uniform(0.25, 1.25)", 0.75)],
)
def test_a_drawn_start(law, chance):
    problem = problem_of("state x, y  x' = x + y  y' = y", f"x ~ {law} and y == 1", "X (x < 2)")
    lattice = lattice_of(problem, {"x": FINE, "y": points(1, 1)})
    entry = Lattice({1: points(1, 1)}, {len(problem.system.names): reach(5)})
    assert_brackets(problem, proof_on(problem, lattice, entry=entry), chance, 0.08)


def test_a_frame():
    system = "state x, y  noise w ~ normal(std = 0.5)  x' = x + w  y' = y + w"
    problem = problem_of(system, "x == 0.25 and y == -0.5", "X (2*x - y < 2)")
    frame = {0: {0: q(2), 1: q(-1)}, 1: {0: q(1), 1: q(-1)}}
    lattice = lattice_of(problem, {"x": FINE, "y": planes(0.5, 0, 2)}, {"w": reach(4)})
    entry = lattice_of(problem, {"x": points(1, 0.25), "y": points(1, -0.5)})
    assert_brackets(problem, proof_on(problem, lattice, entry=entry, frame=frame), PHI(2), 0.01)


def test_a_disturbance_is_chosen_before_the_noise():
    system = "state x  disturbance d in [-1, 1]  noise b ~ bernoulli(0.25)  x' = d*(2*b - 1)"
    problem = problem_of(system, "x == 0", "G (x < 0.5)")
    lattice = lattice_of(problem, {"x": planes(0.25, -2, "0.5)", 2), "d": planes(0.25, -1, 1)})
    proof = proof_on(problem, lattice)
    assert 0.75 <= risk_of(problem, proof) < 0.7501
    assert 0.25 <= risk_of(problem.opposite(None, (q(-1),)), proof) < 0.2501


RUIN = "state x  noise b ~ bernoulli(0.5)  x' = "


@pytest.mark.parametrize(("sweeps", "within"), [(1, 1), (6, 0.3), (80, 1e-4)])
def test_an_unbounded_horizon(sweeps, within):
    problem = problem_of(RUIN + "x + 2*b - 1", "x == 1", "(x > 0) U (x >= 4)", "inf")
    lattice = lattice_of(problem, {"x": points(5)})
    assert_brackets(problem, proof_on(problem, lattice, sweeps, entry=lattice), 0.25, within)


def test_a_run_that_is_never_decided_is_a_risk_on_both_sides():
    problem = problem_of(RUIN + "x", "x == 1", "F (x >= 4)", "inf")
    lattice = lattice_of(problem, {"x": points(5)})
    proof = proof_on(problem, lattice, 50, entry=lattice)
    assert risk_of(problem, proof) == risk_of(problem.opposite(None, None), proof) == 1


def test_a_node_takes_the_inputs_of_all_its_cells():
    system = "state x  input u in {-1, 1}  noise w ~ normal(std = 0.5)  x' = u + w"
    axis, rows = planes(1, -6, "0)", 6), ((q(-1),), (q(1),))
    for cell, (lo, hi) in ((5, (-0.9, -0.8)), (5, (-0.2, -0.1)), (7, (0, 0.1))):
        problem = problem_of(system, f"x in [{lo}, {hi}]", "X (x < 0)")
        lattice = lattice_of(problem, {"x": axis}, {"w": reach(4)})
        entry = lattice_of(problem, {"x": planes(1, lo, hi)})
        proof = proof_on(problem, lattice, entry=entry)
        for row, least, most in ((0, PHI(-2), 0.3), (1, PHI(2), 1)):
            table = row * (np.arange(13) == cell)
            controlled = replace(proof, controller=Controller(rows, packed([table])))
            assert least <= risk_of(problem, controlled) <= most
    assert PHI(2) <= risk_of(problem.opposite(None, None), proof)


def test_pieces_share_a_sweep_only_inside_its_starts():
    problem = problem_of(NOISY + "x + w", "x in [-1, 0.5]", "X (x < 1)")
    lattice = lattice_of(problem, {"x": FINE}, {"w": reach(4)})
    proof = proof_on(problem, lattice, starts={0: Interval(None, q(0), hi_open=True)})
    for end in (-0.125, -0.5, -0.125):
        risk = risk_of(problem, proof, {0: Interval(None, q(end))})
        assert PHI(2 * end - 2) <= risk <= PHI(2 * end - 1.9) + 0.002
    for box in ({}, {0: Interval(None, q(0))}, {0: Interval(q(-1))}):
        with pytest.raises(Refusal, match="other starts"):
            risk_of(problem, proof, box)


def test_a_remembered_sweep_serves_no_other_problem_or_proof():
    calm, pushed = (problem_of(NOISY + f"{push} + w", formula="X (x < 1)") for push in (0, 1))
    proof = proof_on(calm, lattice_of(calm, {"x": FINE}, {"w": reach(4)}), starts={})
    assert risk_of(calm, proof) < 0.03
    assert risk_of(pushed, proof) >= 0.5 and risk_of(calm.opposite(None, None), proof) >= PHI(2)
    with pytest.raises(Refusal, match="horizon"):
        risk_of(calm, replace(proof, stretches=proof.stretches * 2))
