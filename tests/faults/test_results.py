"""Results that once said more, or less, than had been shown."""

import json
from fractions import Fraction

from flint import fmpq
from hypothesis import given
from hypothesis import strategies as st
from oracles import walk

import bltl
from bltl.results.rounding import upper_float
from bltl.search.driver import Driver


def test_a_refutation_names_its_start_exactly(bltlc, write):
    """From 0.333333333333 the formula holds."""
    model = walk("x", initial="x in [0, 1/3]", formula="G (x < 1/3)", steps=1, require="0.5")
    assert "at most 0 from x = 1/3\n" in bltlc(write(model)).out
    (result,) = json.loads(bltlc(write(model), "--json").out)["specs"]
    assert result["exact_counterexample"] == {"x": "1/3"}


def test_a_risk_below_the_least_double_stays_positive(load):
    formula = "G !(x > 30 & X (x > 30))"
    model = walk("w", "normal(std = 1)", initial="x == 0", formula=formula, steps=2)
    (result,) = bltl.verify(load(model)).specs
    assert 0 < result.risk < 1e-100
    assert result.lower < 1


@given(st.integers(1, 10**12), st.integers(12, 30) | st.integers(300, 400))
def test_an_upper_float_is_never_below_its_bound(digits, places):
    value, bound = upper_float(fmpq(digits, 10**places)), Fraction(digits, 10**places)
    assert min(Fraction(value), Fraction(repr(value))) >= bound
    assert Fraction(value) <= bound * Fraction(1_000_001, 10**6) + Fraction(2e-323)


def test_an_interrupted_run_does_not_hold(load, monkeypatch):
    finish = Driver._finish

    def interrupt_after_the_first(driver, *arguments):
        finish(driver, *arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(Driver, "_finish", interrupt_after_the_first)
    second = "spec t { initial x == 0  formula G (x < 0)  steps 1  require 0.5 }"
    results = bltl.verify(load(walk(require="0.9") + second), jobs=1)
    assert [each.verdict for each in results.specs] == ["proved"]
    assert not results.holds


def test_a_result_says_when_constants_were_rounded(load):
    (exact,) = bltl.verify(load(walk("sqrt(0.25)*x + w", require="0.9"))).specs
    (rounded,) = bltl.verify(load(walk("sqrt(0.2)*x + w", require="0.9"))).specs
    assert (exact.rounded, exact.notes) == (False, ())
    assert rounded.to_dict()["rounded"]
    assert "Constants were rounded" in rounded.notes[0]
