"""Controllers and unbounded horizons, against exact value iteration and independent simulation."""

import json
import runpy
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from flint import fmpq

import bltl
from bltl.methods.lattice.exporting import module_text
from bltl.methods.lattice.playing import Player
from bltl.proof.kind import Refusal
from bltl.proof.lattice import policy
from bltl.proof.lattice.axes import Ruler
from bltl.proof.lattice.check import derive
from bltl.proof.lattice.format import (
    Border,
    Controller,
    Lattice,
    LatticeProof,
    Planes,
    Points,
    Stretch,
)

WALK = """system S { state n  input u in {-1, 0, 1}  noise b ~ discrete(values = [-1, 0, 1],
    probs = [0.3, 0.5, 0.2])  n' = n + u + b }"""
STILL = "system S { state n  input u in {0, 1}  n' = n + u }"


def verified(write, text, **options):
    (result,) = bltl.verify(write(text), jobs=1, time_limit=300, **options)
    return result


def played(text, tmp_path):
    (tmp_path / "controller.py").write_text(text, encoding="utf-8")
    return runpy.run_path(str(tmp_path / "controller.py"))["Controller"]


def stationary(inputs, table, sweeps=50):
    """On the values 0, 1, ... of one state, from the start 0."""
    lattice = Lattice({0: Points(fmpq(0), fmpq(1), len(table))})
    rows = tuple((fmpq(value),) for value in inputs)
    controller = Controller(rows, policy.packed([np.array(table)]))
    entry = Lattice({0: Points(fmpq(0), fmpq(1), 1)})
    return LatticeProof((Stretch(sweeps, lattice),), entry, {}, controller)


def risk_of(load, text, proof):
    return float(derive(load(text).problems[0], {}, proof, lambda: None))


def test_the_bracket_closes_on_exact_value_iteration(write, tmp_path):
    chances = {-1: Fraction(3, 10), 0: Fraction(1, 2), 1: Fraction(1, 5)}

    @cache
    def best(n, left):
        if n >= 4 or n < 0 or not left:
            return Fraction(n >= 4)
        return max(
            sum(p * best(n + u + b, left - 1) for b, p in chances.items()) for u in (-1, 0, 1)
        )

    def achieved(path):
        """The exported controller's exact chance, over all runs."""
        if path[-1] >= 4 or path[-1] < 0 or len(path) == 6:
            return Fraction(path[-1] >= 4)
        controller = make()
        (u,) = [controller([n]) for n in path][-1]
        return sum(p * achieved([*path, path[-1] + int(u) + b]) for b, p in chances.items())

    text = WALK + "spec s { initial n == 0  formula (n >= 0) U (n >= 4)  steps 5 }"
    result = verified(write, text, upper=True)
    result.save_controller(tmp_path / "c.py")
    make = runpy.run_path(str(tmp_path / "c.py"))["Controller"]
    assert best(0, 5) - 1e-6 < result.exact_lower <= achieved([0]) <= best(0, 5)
    assert best(0, 5) <= result.upper < best(0, 5) + 1e-6


def test_an_unbounded_horizon_meets_the_gamblers_ruin(write):
    text = """system S { state n  noise b ~ bernoulli(0.6)  n' = n + 2*b - 1 }
        spec s { initial n == 2  formula (n > 0) U (n >= 6)  steps inf }"""
    result, truth = verified(write, text, upper=True), (1 - (2 / 3) ** 2) / (1 - (2 / 3) ** 6)
    assert truth - 2e-3 < result.lower <= truth <= result.upper < truth + 2e-3


def test_a_table_that_stalls_on_tied_inputs_proves_nothing(write, load):
    text = STILL + "spec s { initial n == 0  formula F (n >= 2)  steps inf }"
    assert risk_of(load, text, stationary([0, 1], [1, 1, 1])) == 0
    assert risk_of(load, text, stationary([0, 1], [1, 0, 1])) == 1
    assert verified(write, text).lower > 0.999


def test_too_few_sweeps_leave_the_run_undecided(load):
    text = STILL + "spec s { initial n == 0  formula F (n >= 2)  steps inf }"
    assert risk_of(load, text, stationary([1], [0, 0, 0], sweeps=2)) == 1
    assert risk_of(load, text, stationary([1], [0, 0, 0], sweeps=3)) == 0


def test_a_target_that_is_never_reached_gets_zero(write):
    text = """system S { state n  input u in {0, 1}  n' = min(n + u, 3) }
        spec s { initial n == 0  formula F (n >= 4)  steps inf }"""
    result = verified(write, text, upper=True)
    assert result.lower == 0


def test_a_disturbance_that_can_hold_the_state_still_wins(load):
    text = """system S {{ state x  input u in {{1}}  disturbance d in [{least}, 0]
        x' = x + u + d }}
        spec s {{ initial x == 0  formula F (x >= 1)  steps inf }}"""

    def risk(least):
        rim = Border(fmpq(-1), True), Border(fmpq(4), False)
        free = Planes(fmpq(0), fmpq(1, 20), (Border(fmpq(-1), True), Border(fmpq(0), False)))
        states = Planes(fmpq(0), fmpq(1, 20), rim)
        free = replace(free, borders=(Border(fmpq(int(least * 10), 10), True), free.borders[1]))
        proof = stationary([1], [0] * Ruler(states).cells)
        proof = replace(proof, stretches=(Stretch(200, Lattice({0: states, 1: free})),))
        return risk_of(load, text.format(least=least), proof)

    assert risk(-1) > 0.999999
    assert risk(-0.5) < 1e-6


def test_an_upper_bound_covers_the_inputs_between_those_tried(write):
    """Only inputs within a thousandth of 0.3137 succeed, and they always do."""
    text = """system S { state x  input u in [0, 1]  x' = x + u }
        spec s { initial x == 0  formula X (abs(x - 0.3137) < 0.001)  steps 1  require 0.5 }"""
    (result,) = bltl.verify(write(text), jobs=1, time_limit=4, upper=True)
    assert result.verdict != "refuted"
    assert result.upper in (None, 1)


@pytest.mark.parametrize(
    ("inputs", "table", "reason"),
    [
        ([2], [0, 0, 0], "cannot take"),
        ([0, 1], [0, 2, 0], "does not list"),
    ],
)
def test_a_controller_that_does_not_fit_is_refused(load, inputs, table, reason):
    text = STILL + "spec s { initial n == 0  formula F (n >= 2)  steps inf }"
    with pytest.raises(Refusal, match=reason):
        risk_of(load, text, stationary(inputs, table))


def test_an_input_from_an_interval_must_be_a_double(load):
    text = """system S { state n  input u in [0, 1]  n' = n + 3*u }
        spec s { initial n == 0  formula F (n >= 2)  steps inf }"""
    with pytest.raises(Refusal, match="cannot take"):
        risk_of(load, text, stationary([fmpq(1, 3)], [0, 0, 0]))


def test_the_module_puts_every_double_in_the_checkers_cell(load, tmp_path):
    text = """system S { state x  input u in [0, 100]  x' = x + u }
        spec s { initial x == 0  formula F (x >= 200)  steps inf }"""
    values, owners = [fmpq(-1), fmpq(1, 10), fmpq(1, 2), fmpq(5, 8), fmpq(2)], [1, 1, 0, 1, 0]
    borders = tuple(Border(value, bool(up)) for value, up in zip(values, owners, strict=True))
    planes = Planes(fmpq(1, 30), fmpq(1, 4), borders)
    ruler, problem = Ruler(planes), load(text).problems[0]
    proof = stationary(range(ruler.cells), range(ruler.cells))
    proof = replace(proof, stretches=(Stretch(1, Lattice({0: planes})),))
    make = played(module_text(problem, proof, "0"), tmp_path)
    nodes = np.array([float(ruler.value(node)) for node in range(1, ruler.nodes + 1)])
    points = np.concatenate([nodes, np.nextafter(nodes, 9), np.nextafter(nodes, -9)])
    for x in points[(points >= -1) & (points <= 2)]:
        (cell,) = map(int, make()([x]))
        side, exact = ruler.cell(cell), fmpq(*x.as_integer_ratio())
        assert ruler.real[cell]
        assert type(side)(exact, exact).within(side)
    between = np.linspace(-1.2, 2.2, 97)
    batch = Player(problem, proof)(0, np.zeros(97, dtype=int), between[None])[0]
    assert batch.tolist() == [make()([x])[0] for x in between]


def test_the_module_follows_the_dfa_through_regions_with_steps_and_gaps(write, tmp_path):
    text = """system S { state n  input u in {-1, 1}  n' = n + u }
        spec s { initial n == 0  formula F (1/n >= 0.4 & n >= 2 & F (abs(n) > 0 & n <= step - 6))
        steps 6 }"""
    result = verified(write, text)
    result.save_controller(tmp_path / "c.py")
    controller, path = runpy.run_path(str(tmp_path / "c.py"))["Controller"](), [0]
    for _ in range(6):
        path.append(path[-1] + controller([path[-1]])[0])
    assert result.lower > 0.999
    assert path == [0, 1, 2, 1, 0, -1, -2]


def test_the_exported_controller_does_as_well_as_proved(write, bltlc, tmp_path):
    path = write("""system S { state x  input u in [-0.5, 0.5]  noise w ~ normal(std = 0.3)
        x' = 1.1*x + u + w  domain abs(x) <= 3 }
        spec s { initial x == 0  formula F (x >= 2 & F (x <= -1))  steps inf  require 0.9 }""")
    module, proof = tmp_path / "c.py", tmp_path / "proof.json"
    run = bltlc(path, "--controller", module, "--certificate", proof, "--json", "--jobs", 1)
    (result,) = json.loads(run.out)["specs"]
    make, rng, wins, runs = (
        runpy.run_path(str(module))["Controller"],
        np.random.default_rng(0),
        0,
        600,
    )
    for _ in range(runs):
        controller, x, visited = make(), 0.0, False
        while abs(x) <= 3 and not (visited and x <= -1):
            visited |= x >= 2
            x = 1.1 * x + controller([x])[0] + rng.normal(0, 0.3)
        wins += abs(x) <= 3
    assert result["lower"] >= 0.9
    assert wins / runs > result["lower"] - 4 * np.sqrt(0.1 / runs)
    assert bltlc("audit", path, proof).status == 0
