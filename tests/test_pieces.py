"""From proofs to a bound, with a kind of proof that shows whatever it says."""

from dataclasses import dataclass, replace

import pytest
from flint import fmpq
from oracles import walk

from bltl.geometry.cell import Cell
from bltl.geometry.intervals import Interval
from bltl.obligations.decomposition import Decomposition
from bltl.obligations.layout import Layout
from bltl.proof import checker as checker_module
from bltl.proof.certificate import DecompositionProof, Piece, Refutation, SpecProof, Split
from bltl.proof.checker import Checker, halves
from bltl.proof.kind import Kind, ObligationKind, ObligationProof, Proof, Refusal
from bltl.proof.polynomial.format import (
    ProductProof,
    Solution,
)

Q = fmpq
TINY = Q(1, 10**30)


def interval(lo, hi):
    return Interval(Q(lo), Q(hi))


@dataclass(frozen=True)
class Given(Proof, ObligationProof):
    risk: fmpq
    mean: bool = False


@pytest.fixture
def checker_of(load, monkeypatch):
    def derive(problem, box, proof, tick):
        return proof.risk

    def checker(text, **declared):
        kind = Kind(Given, derive, lambda problem, proof: proof.mean, **declared)
        monkeypatch.setitem(checker_module.KINDS, Given, kind)
        part = ObligationKind(Given, derive, kind.room)
        monkeypatch.setitem(checker_module.OBLIGATION_KINDS, Given, part)
        return Checker(load(text).problems[0])

    return checker


def piece(risk=None, mean=False, split=None):
    return Piece(Q(1), None, split) if risk is None else Piece(risk, Given(risk, mean), split)


def cut(value, below, above, variable=0):
    return Split(variable, Q(value), below, above)


TENTH, THIRD = Q(1, 10), Q(1, 3)
WORST, MEAN = walk(initial="x in [0, 1]"), walk(initial="~ uniform(x in [0, 1])")


def test_a_claim_must_cover_the_risk_which_is_rounded_up(checker_of):
    checker = checker_of(WORST)
    assert THIRD < checker.proof({}, Given(THIRD)) < THIRD + Q(1, 10**11)
    assert checker.risk(Piece(TENTH, Given(TENTH))) == TENTH
    with pytest.raises(Refusal, match="shows a risk"):
        checker.risk(Piece(TENTH - TINY, Given(TENTH)))
    with pytest.raises(Refusal, match="for the starts with"):
        checker.risk(piece(split=cut(TENTH, piece(TENTH), Piece(TENTH - TINY, Given(TENTH)))))
    assert checker.risk(Piece(Q(0), None)) == 1


def test_a_proof_is_checked_anew_for_each_piece_and_obligation(checker_of, monkeypatch):
    checker, proof = checker_of(WORST), Given(TENTH)
    kind = Kind(Given, lambda problem, box, proof, tick: Q(len(box), 2))
    monkeypatch.setitem(checker_module.KINDS, Given, kind)
    assert [checker.proof(box, proof) for box in ({}, {0: interval(0, 1)})] == [0, Q(1, 2)]
    part = ObligationKind(Given, lambda problem, each, proof, tick: Q(each.steps, 10))
    monkeypatch.setitem(checker_module.OBLIGATION_KINDS, Given, part)
    (each,) = Decomposition(checker.problem, {}).obligations
    risks = [checker.obligation({}, replace(each, steps=steps), proof) for steps in (1, 2)]
    assert risks == [TENTH, 2 * TENTH]


def test_room_is_added_to_a_claim_and_never_taken_from_a_risk(checker_of):
    checker = checker_of(WORST, room=Q(1, 100))
    for proof in (Given(TENTH), DecompositionProof({"start q0 q1": Given(TENTH)})):
        assert (checker.proof({}, proof), checker.claim({}, proof)) == (TENTH, Q(101, 1000))


def test_halves_leave_no_point_out():
    below, above = halves({1: interval(0, 1)}, 0, THIRD)
    assert below == {1: interval(0, 1), 0: Interval(None, THIRD)}
    assert above == {1: interval(0, 1), 0: Interval(THIRD, None, lo_open=True)}


def test_the_worst_piece_counts_however_small(checker_of):
    checker, half = checker_of(WORST), Q(1, 2)
    assert checker.risk(piece(split=cut(0, piece(half), piece(TENTH)))) == half
    assert checker.risk(piece(split=cut(1 - TINY, piece(TENTH), piece()))) == 1
    assert checker.risk(piece(split=cut(1, piece(TENTH), piece()))) == TENTH
    assert checker.risk(piece(half, split=cut(TENTH, piece(TENTH), piece()))) == half
    for variable in (-1, 1):
        with pytest.raises(Refusal, match="no state"):
            checker.risk(piece(split=cut(0, piece(TENTH), piece(TENTH), variable)))


def test_halves_are_averaged_by_their_volumes(checker_of):
    checker = checker_of(MEAN)
    assert checker.risk(piece(split=cut(TENTH, piece(Q(0)), piece()))) == 9 * TENTH
    assert checker.risk(piece(split=cut(TENTH, piece(), piece(Q(0))))) == TENTH
    assert checker.risk(piece(split=cut(THIRD, piece(), piece(Q(0))))) > THIRD
    assert checker.risk(piece(split=cut(1, piece(TENTH), piece(Q(0))))) == TENTH
    inner = piece(split=cut(Q(1, 2), piece(Q(0)), piece(Q(1, 2))))
    assert checker.risk(piece(split=cut(TENTH, piece(), inner))) >= TENTH + Q(1, 4)
    assert checker.risk(piece(split=cut(0, piece(split=cut(-1, piece(), piece())), piece()))) == 1


def test_a_mean_is_no_ceiling_for_a_part(checker_of):
    # All of the risk may lie in the upper half.
    split = cut(Q(1, 2), piece(Q(0)), piece())
    assert checker_of(MEAN).risk(piece(TENTH, mean=True, split=split)) == TENTH
    assert checker_of(MEAN).risk(piece(TENTH, mean=False, split=split)) == TENTH / 2
    with pytest.raises(Refusal, match="averages"):
        checker_of(WORST).risk(piece(TENTH, mean=True))


def test_a_product_proof_says_whether_it_is_a_mean(load):
    checker = Checker(load(MEAN).problems[0])
    for average in (False, True):
        assert checker.is_mean(ProductProof(Layout(()), average, Solution({}, {}, {}))) == average


def test_a_drawn_state_cannot_be_split(checker_of):
    checker = checker_of(walk(initial="x ~ normal(std = 1)"))
    with pytest.raises(Refusal, match="drawn"):
        checker.risk(piece(split=cut(0, piece(TENTH), piece(TENTH))))
    with pytest.raises(Refusal, match="averages"):
        checker.risk(piece(TENTH, mean=True))


CONTROLLED = walk("x + u + w", extra="input u in [0, 1]", initial="x in [0, 1]")
ENDLESS = walk(formula="F (x > 1)", steps="inf")


@pytest.mark.parametrize(("text", "flag"), [(CONTROLLED, "inputs"), (ENDLESS, "unbounded")])
def test_a_kind_must_declare_what_it_takes(checker_of, text, flag):
    for proof in (Given(TENTH), DecompositionProof({"start q0 q1": Given(TENTH)})):
        with pytest.raises(Refusal, match=flag):
            checker_of(text).proof({}, proof)
    assert checker_of(text, **{f"takes_{flag}": True}).proof({}, Given(TENTH)) == TENTH
    with pytest.raises(Refusal, match=flag[:5]):
        checker_of(text).proof({}, ProductProof(Layout(()), False, Solution({}, {}, {})))


def test_a_lower_bound_is_about_one_controller(checker_of):
    checker = checker_of(CONTROLLED, takes_inputs=True)
    both = piece(split=cut(TENTH, piece(TENTH), piece(TENTH)))
    with pytest.raises(Refusal, match="one controller"):
        checker.risk(both)
    assert checker.bounds(piece(), Refutation(None, None, both)).upper == TENTH


def test_only_a_barrier_bounds_the_chance_of_an_undefined_state(checker_of):
    checker = checker_of(walk("sqrt(x) + w", initial="x == 1/2"))
    parts = {"start q0 q1": Given(TENTH), "defined": None}
    assert checker.proof({}, DecompositionProof(parts)) == 1
    with pytest.raises(Refusal, match="undefined states"):
        checker.proof({}, DecompositionProof({**parts, "defined": Given(Q(0))}))
    with pytest.raises(Refusal, match="missing"):
        checker.proof({}, DecompositionProof({"start q0 q1": Given(TENTH)}))
    risks = {"start q0 q1": TENTH, "defined": Q(1, 5)}
    decomposition = Decomposition(checker.problem, {})
    assert decomposition.combine(risks) == 3 * TENTH
    assert decomposition.obligations[-1].steps == 3


DISTURBED = walk("x + d + w", extra="disturbance d in [0, 1]", initial="x in [0, 1] and x < 1")
TWICE_DISTURBED = walk("x + d + e", extra="disturbance d in [0, 2]  disturbance e in [0, 1]")


@pytest.mark.parametrize(
    ("text", "start", "disturbances", "complaint"),
    [
        (DISTURBED, [1], [0], "start"),
        (DISTURBED, [-TINY], [0], "start"),
        (DISTURBED, [0, 0], [0], "start"),
        (DISTURBED, [], [0], "start"),
        (DISTURBED, [0], [1 + TINY], "disturbance"),
        (DISTURBED, [0], [-TINY], "disturbance"),
        (DISTURBED, [0], [], "disturbance"),
        (DISTURBED, [0], [0, 0], "disturbance"),
        (TWICE_DISTURBED, [0], [2, 2], "disturbance"),
        (MEAN, [0], [], "does not apply"),
        (walk(initial="x in [0, 1] and exp(x) <= 2"), [Q(6932, 10000)], [], "start"),
        (
            walk(initial="x in [0, 1] and sin(x)^2 + cos(x)^2 < 1 + x*(1/2 - x)"),
            [Q(1, 2)],
            [],
            "st",
        ),
    ],
)
def test_a_refutation_stays_within_the_spec(checker_of, text, start, disturbances, complaint):
    refutation = Refutation(tuple(map(Q, start)), tuple(map(Q, disturbances)), piece(TENTH))
    with pytest.raises(Refusal, match=complaint):
        checker_of(text).bounds(piece(), refutation)


def test_a_refutation_is_checked_from_its_own_start_and_disturbance(checker_of):
    checker = checker_of(DISTURBED)
    for start, push in [(Q(0), Q(1)), (TENTH, Q(1)), (TENTH, Q(0))]:
        problem = checker.negation((start,), (push,)).problem
        assert problem.negated
        assert problem.start == Cell({0: interval(start, start)}).as_set()
        assert problem.disturbances == {1: interval(push, push)}


def test_a_specs_claims_are_held_to_the_last_digit(checker_of):
    checker, refutation = checker_of(WORST), Refutation((Q(0),), (), piece(Q(19, 20)))
    claim = SpecProof("s", 9 * TENTH, Q(19, 20), piece(TENTH), refutation)
    found = checker.audit(claim)
    assert (found.lower, found.upper) == (claim.lower, claim.upper)
    for false in (
        replace(claim, lower=claim.lower + TINY),
        replace(claim, upper=claim.upper - TINY),
        replace(claim, refutation=None),
    ):
        with pytest.raises(Refusal, match="claims"):
            checker.audit(false)
