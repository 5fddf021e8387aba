"""The search for lattices, from a file to an audited bound, against known probabilities."""

from math import comb

import numpy as np
import pytest
from scipy.stats import norm

import bltl
from bltl.methods.lattice.frames import unsharing_frame
from bltl.methods.lattice.structure import Structure
from bltl.proof.lattice import check
from bltl.proof.lattice.reduction import Reduction


def result_of(write, text, **options):
    (result,) = bltl.verify(write(text), method="lattice", jobs=1, time_limit=300, **options)
    return result


def structure_of(load, text):
    return Structure(Reduction(load(text).problems[0]), {})


def test_a_bracket_closes_round_a_closed_form(write):
    text = """system S { state x  noise w ~ normal(std = 1)  x' = x + 0.5 + w }
        spec s { initial x == 0  formula G[4, 4] (x < 5)  steps 4 }"""
    result, truth = result_of(write, text, upper=True), norm.cdf(3 / 2)
    assert truth - 0.01 < result.lower <= truth <= result.upper < truth + 0.01


def test_counts_are_exact_but_for_rounding(write):
    text = """system S { state n  noise b ~ bernoulli(0.1)  n' = n + b }
        spec s { initial n == 0  formula G (n <= 4)  steps 20 }"""
    truth = sum(comb(20, k) * 0.1**k * 0.9 ** (20 - k) for k in range(5))
    assert truth - 1e-7 < result_of(write, text).lower <= truth


def test_a_discrete_model_that_cannot_fail_gets_exactly_one(write):
    text = """system S { state q  noise b ~ bernoulli(0.5)  q' = if q == 2 then 0 else q + b }
        spec s { initial q == 0  formula G (q < 3)  steps 30 }"""
    assert result_of(write, text).lower == 1


def test_multiplicative_noise_against_a_lognormal_tail(write):
    text = """system S { state x  noise w ~ lognormal(mu = 0, sigma = 0.1)  x' = x*w }
        spec s { initial x == 1  formula G[9, 9] (x < 2)  steps 9  require 0.98 }"""
    assert 0.98 <= result_of(write, text).lower <= norm.cdf(np.log(2) / 0.3)


def test_a_frame_gives_a_shared_noise_to_one_axis(write, load):
    text = """system S { state p, v  noise w ~ normal(std = 0.1)  p' = p + v + 0.5*w  v' = v + w }
        spec s { initial [p, v] == 0  formula G[3, 3] (p < 0.6)  steps 3  require 0.97 }"""
    plain = structure_of(load, text)
    framed = Structure(Reduction(plain.problem, unsharing_frame(plain)), {})
    assert (len(plain.roles.gridded), len(framed.roles.gridded)) == (1, 0)
    truth = norm.cdf(0.6 / (0.1 * np.sqrt(2.5**2 + 1.5**2 + 0.5**2)))
    assert 0.97 <= result_of(write, text).lower <= truth


def test_modes_and_clocks_are_not_interpolated(load):
    structure = structure_of(
        load,
        """system S { state x, q, t, idle  noise w ~ normal(std = 1)  noise b ~ bernoulli(0.1)
            x' = x + q + w  q' = if q == 0 then b else 1  t' = t + 0.1  idle' = sin(idle) }
        spec s { initial [x, q, t, idle] == 0  formula G (x < 9 + t)  steps 5 }""",
    )
    assert (structure.states, structure.interpolated) == ([0, 1, 2], [0])


def test_an_easy_part_of_the_starts_shares_its_sweep(write, bltlc, tmp_path, monkeypatch):
    monkeypatch.setattr("bltl.methods.lattice.planner._WORTH_HALVING", 0.0)
    path = write("""system S { state x  noise w ~ normal(std = 0.01)  x' = x + w }
        spec s { initial x in [-100, 0]  formula G[4, 4] (x < 0.05)  steps 4  require 0.99 }""")
    proof = tmp_path / "proof.json"
    found = bltl.verify(path, method="lattice", jobs=1, time_limit=300)
    found.save_certificate(proof)
    (result,) = found
    assert len(result.pieces) > 1
    assert 0.99 <= result.lower <= norm.cdf(0.05 / 0.02)
    check._recent.clear()
    assert bltlc("audit", path, proof).status == 0


@pytest.mark.parametrize(
    ("system", "initial", "reason"),
    [
        ("state x[5]  x' = sin(x)", "x == 1", "5 continuous states"),
        ("state x[2]  x' = sin(x)", "x <= 1", "does not bound"),
    ],
)
def test_a_model_that_no_lattice_fits_is_told_why(write, bltlc, system, initial, reason):
    path = write(
        f"system S {{ {system} }} spec s {{ initial {initial}  formula G (x < 2)  steps 3 }}"
    )
    assert reason in " ".join(bltlc(path, "--method", "lattice").out.split())
