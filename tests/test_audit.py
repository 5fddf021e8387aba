"""The verdict on a stored certificate: which claim it is about, and whose numbers it reports."""

from dataclasses import replace

import pytest
from flint import fmpq

import bltl
from bltl.proof.audit import audit, program_for
from bltl.proof.certificate import Certificate, DecompositionProof, Piece, Refutation, SpecProof
from bltl.proof.checker import Checker

ZERO, HALF, ONE = fmpq(0), fmpq(1, 2), fmpq(1)
MODEL = """
    system S { state x  x' = x }
    spec sure { initial x == 0  formula x < 1  steps 1 }
    spec never { initial x == 0  formula x > 1  steps 1 }"""
PLAIN, UNPROVED = Piece(ZERO, DecompositionProof({})), Piece(ONE, None)
SURE = SpecProof("sure", ONE, None, PLAIN, None)
NEVER = SpecProof("never", ZERO, ZERO, UNPROVED, Refutation(None, None, PLAIN))


def bounds(*claims):
    verdicts = audit(bltl.loads(MODEL).problems, Certificate(claims), {})
    return {
        v.checker.problem.spec.name: v.proof and (v.proof.lower, v.proof.upper) for v in verdicts
    }


def test_each_spec_is_held_to_the_claim_of_its_name():
    assert bounds(NEVER, SURE) == {"sure": (1, None), "never": (0, 0)}
    swapped = replace(SURE, name="never"), replace(NEVER, name="sure")
    assert bounds(*swapped) == {"sure": None, "never": None}


def test_the_bounds_are_the_checkers_and_not_the_claims():
    modest = replace(SURE, lower=HALF), replace(NEVER, lower=-ONE, upper=HALF)
    assert bounds(*modest) == {"sure": (1, None), "never": (0, 0)}
    assert bounds(replace(SURE, piece=UNPROVED)) == {"sure": None}


def test_a_certificate_covers_some_specs_or_is_refused_for_all():
    assert bounds(SURE) == {"sure": (1, None)}
    assert bounds() == bounds(replace(SURE, name="other")) == {"sure": None, "never": None}


@pytest.mark.parametrize("order", [1, -1])
def test_a_second_claim_cannot_hide_behind_a_true_one(order):
    assert bounds(*[SURE, replace(SURE, piece=UNPROVED)][::order]) == {"sure": None}


def test_a_certificate_too_deep_to_follow_is_refused(monkeypatch):
    def overflow(*_):
        raise RecursionError("too deep")

    monkeypatch.setattr(Checker, "risk", overflow)
    assert bounds(SURE) == {"sure": None}


def test_only_version_1_changes_how_the_model_is_read():
    program = bltl.loads(MODEL)
    assert program_for(program, Certificate((), {"a": "1"}, rounded=True)) is program
