"""Each side condition of a lattice certificate, on one that breaks only that."""

import tracemalloc
import zlib
from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq
from lattice_oracles import lattice_of, planes, points, problem_of, proof_on, q, reach, risk_of

from bltl.proof.kind import Refusal
from bltl.proof.lattice.format import Border, Controller, LatticeProof, Planes, Stretch
from bltl.proof.lattice.policy import packed

LINE = planes(0.5, -2, 2)
NORMAL = "noise w ~ normal(std = 0.25)"
WALK = f"state x  {NORMAL}  x' = x + w"
PAIR = f"state x, y  {NORMAL}  noise v ~ normal(std = 1)  y' = y  x' = "
PUSHED = "state x  disturbance d in [-1, 1]  x' = x + d"
SMOOTH = {"w": reach(1)}


def refused(reason, problem, proof):
    with pytest.raises(Refusal, match=reason):
        risk_of(problem, proof)


@pytest.mark.parametrize(
    ("reason", "system", "axes", "smoothed"),
    [
        ("no axis for a state", PAIR + "x", {"x": LINE}, {}),
        ("no axis for a state", WALK, {}, SMOOTH),
        ("positive spacing", WALK, {"x": planes(0, -2, 2)}, SMOOTH),
        ("positive spacing", WALK, {"x": planes(-1, 2, -2)}, SMOOTH),
        ("positive spacing", WALK, {"x": planes(1, 2)}, SMOOTH),
        ("positive spacing", WALK, {"x": planes(1, *range(-200, 200))}, SMOOTH),
        ("positive spacing", "state x  x' = x", {"x": points(0)}, {}),
        ("positive spacing", "state x  x' = x", {"x": points(2, 0, 0)}, {}),
        ("positive spacing", "state x  x' = x", {"x": points(2, 0, -1)}, {}),
        ("out of order", WALK, {"x": planes(1, -2, 1, 0, 2)}, SMOOTH),
        ("too close", WALK, {"x": planes(1, -2, "0)", "1e-9]", 2)}, SMOOTH),
        ("planes", WALK, {"x": planes(1, -2, 2, origin=10**16)}, SMOOTH),
        ("planes", WALK, {"x": planes(1, -2, 2, origin=-(10**16))}, SMOOTH),
        ("cover the start", WALK, {"x": planes(1, "0]", 2)}, SMOOTH),
        ("cover the start", WALK, {"x": planes(1, -2, "0)")}, SMOOTH),
        ("cover the start", "state x  x' = 0.5", {"x": points(2, -0.5)}, {}),
        ("cover the start", "state x  x' = x", {"x": points(2, 1)}, {}),
        ("cover the start", "state x  x' = x", {"x": points(2, -2)}, {}),
        ("fall between", "state x  x' = x/2", {"x": points(3)}, {}),
        ("fall between", "state x  x' = x + 0.5", {"x": points(3)}, {}),
        ("fall between", "state x  x' = sqrt(x)", {"x": points(3)}, {}),
        ("fall between", "state x  x' = x^2", {"x": points(3, 0, 0.5)}, {}),
        ("fall between", "state x  x' = x*(x + 1)", {"x": points(3, 0, 0.5)}, {}),
        ("fall between", "state x  x' = sign(x)", {"x": points(3, 0, 2)}, {}),
        ("fall between", "state x  x' = max(x, 0.5)", {"x": points(3)}, {}),
        ("fall between", "state x  x' = if x > 1 then 0.5 else x", {"x": points(3)}, {}),
        ("fall between", "state x  x' = if x > 1 then x else 0.5", {"x": points(3)}, {}),
        ("fall between", PAIR + "y", {"x": points(3), "y": LINE}, {}),
        ("single values", WALK, {"x": points(3)}, SMOOTH),
        ("neither smoothed", WALK, {"x": LINE}, {}),
        ("only a Poisson", WALK, {"x": LINE, "w": points(3)}, {}),
        *(
            ("only a Poisson", "state x  noise w ~ poisson(1)  x' = w", {"x": LINE, "w": axis}, {})
            for axis in (points(3, 1), points(3, 0, 2))
        ),
        *(
            ("simply scaled", PAIR + update, {"x": LINE, "y": LINE}, {**SMOOTH, "v": reach(1)})
            for update in ("w^2", "w*v", "abs(w)", "sin(x + w)", "x + w*(w + 1)", "x*exp(w)")
        ),
        *(
            ("simply scaled", PAIR + update, {"x": LINE, "y": LINE}, SMOOTH)
            for update in (
                "if w > 0 then 1 else 0",
                "if sin(w) > 0 then 1 else 0",
                "if x > 0 then w^2 else w",
                "if x > 0 then w else w^2",
            )
        ),
        ("shared", f"state x, y  {NORMAL}  x' = w  y' = w", {"x": LINE, "y": LINE}, SMOOTH),
        ("two noises", PAIR + "x*w + y*v", {"x": LINE, "y": LINE}, {**SMOOTH, "v": reach(1)}),
        ("far wider", f"state x  {NORMAL}  x' = 1e20*w", {"x": LINE}, SMOOTH),
        ("covers its range", PUSHED, {"x": LINE}, {}),
        ("covers its range", PUSHED, {"x": LINE, "d": points(3, -1)}, {}),
        ("covers its range", PUSHED, {"x": LINE, "d": planes(1, "-1]", 1)}, {}),
        ("covers its range", PUSHED, {"x": LINE, "d": planes(1, -1, "1)")}, {}),
    ],
)
def test_a_lattice_that_does_not_fit(reason, system, axes, smoothed):
    problem = problem_of(system)
    refused(reason, problem, proof_on(problem, lattice_of(problem, axes, smoothed)))


def test_a_noise_whose_chances_vary_is_not_smoothed():
    problem = problem_of("state x  noise w ~ bernoulli(sin(x)^2)  x' = w")
    refused("smooths", problem, proof_on(problem, lattice_of(problem, {"x": LINE}, SMOOTH)))


@pytest.mark.parametrize("steps", [(), (3,), (5,), (4, 0), (5, -1), (2, 1)])
def test_stretches_must_cover_the_horizon(steps):
    problem = problem_of(WALK, steps=3)
    lattice = lattice_of(problem, {"x": LINE}, SMOOTH)
    assert risk_of(problem, LatticeProof((Stretch(3, lattice), Stretch(1, lattice)))) < 1
    refused("stretch", problem, LatticeProof(tuple(Stretch(n, lattice) for n in steps)))


def test_some_starts_need_an_entry():
    drawn = problem_of(WALK, "x ~ normal(std = 1)")
    endless = problem_of(WALK, formula="F (x > 1)", steps="inf")
    lattice = lattice_of(drawn, {"x": LINE}, SMOOTH)
    for problem in (drawn, endless):
        refused("for the start", problem, proof_on(problem, lattice, 2))
    plain = problem_of(WALK)
    refused("for the start", plain, proof_on(plain, lattice, frame={0: {0: q(2)}}))
    refused("stretch", endless, LatticeProof((Stretch(2, lattice),) * 2, lattice))
    far = lattice_of(plain, {"x": planes(1, 1, 2)})
    refused("cover the start", plain, proof_on(plain, lattice, entry=far))


@pytest.mark.parametrize(
    ("reason", "frame"),
    [
        ("inverted", {0: {0: 1, 1: 2}, 1: {0: 2, 1: 4}}),
        ("inverted", {0: {}}),
        ("not square", {0: {0: 1, 1: 1}}),
        ("not square", {0: {0: 1, 2: 1}, 2: {2: 1}}),
    ],
)
def test_a_frame_must_be_a_change_of_coordinates(reason, frame):
    problem = problem_of(PAIR + "x")
    lattice = lattice_of(problem, {"x": LINE, "y": LINE})
    frame = {i: {j: q(c) for j, c in row.items()} for i, row in frame.items()}
    refused(reason, problem, proof_on(problem, lattice, entry=lattice, frame=frame))


def test_a_uniform_start_has_single_values_only_where_it_is_fixed():
    problem = problem_of(PAIR + "x", "~ uniform(x in [0, 1] and y == 0)")
    refused("fixed states", problem, proof_on(problem, lattice_of(problem, {"x": LINE, "y": LINE})))


def test_a_controller_must_be_playable():
    def controlled(declared, values, tables=None):
        problem = problem_of(f"state x  input u in {declared}  x' = u")
        lattice = lattice_of(problem, {"x": LINE})
        rows = tuple(tuple(map(q, row)) for row in values)
        controller = Controller(rows, packed([np.zeros(8)]) if tables is None else tables)
        return problem, proof_on(problem, lattice, entry=lattice, controller=controller)

    problem, proof = controlled("[0, 1]", [[0.5]])
    assert risk_of(problem, proof) < 1e-9
    refused("controller exactly", problem, replace(proof, controller=None))
    refused("controller exactly", problem.opposite(None, None), proof)
    refused("frame", problem, replace(proof, frame={0: {0: q(2)}}))
    for value in (-0.5, 1.5, fmpq(1, 3)):
        refused("cannot take", *controlled("[0, 1]", [[value]]))
    refused("cannot take", *controlled("{0, 1}", [[0.5]]))
    for rows in ([], [[]], [[0, 0]]):
        refused("does not list|do not fit", *controlled("[0, 1]", rows))
    refused("does not list", *controlled("[0, 1]", [[0]], packed([np.ones(8)])))
    refused("damaged", *controlled("[0, 1]", [[0]], b"tables"))
    for tables in (packed([np.zeros(7)]), packed([np.zeros(9)]), zlib.compress(bytes(10**7))):
        refused("do not fit", *controlled("[0, 1]", [[0]], tables))


MANY = "state a, b, c, d, e, f  a' = a  b' = b  c' = c  d' = d  e' = e  f' = f"
DENSE = planes(1e-3, -2, 2)


@pytest.mark.parametrize(
    ("system", "axes", "smoothed", "steps"),
    [
        (WALK, {"x": planes(1e-6, -2, 2)}, SMOOTH, 1),
        (WALK, {"x": Planes(q(0), q(1), (Border(q(0), True), Border(q(10**99), False)))}, {}, 1),
        ("state x  x' = x", {"x": points(10**6)}, {}, 1),
        ("state x  x' = x", {"x": points(10**30)}, {}, 1),
        (PAIR + "x", {"x": planes(1e-4, -2, 2), "y": DENSE}, {}, 1),
        (PAIR + "x + w", {"x": DENSE, "y": DENSE, "w": DENSE}, {}, 20),
        (PAIR + "x + w*v", dict.fromkeys("xywv", DENSE), {}, 1),
        (MANY, dict.fromkeys("abcdef", LINE), {}, 1),
        ("state x  noise w ~ binomial(10^9, 0.5)  x' = w", {"x": LINE}, {}, 1),
        (WALK, {"x": planes(2e-4, -2, 2)}, {"w": reach(9)}, 1),
    ],
)
def test_a_huge_lattice_is_refused_before_it_is_built(system, axes, smoothed, steps):
    problem = problem_of(system, steps=steps)
    proof = proof_on(problem, lattice_of(problem, axes, smoothed))
    tracemalloc.start()
    try:
        refused("more than|too many|hours|many values|1 to", problem, proof)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
