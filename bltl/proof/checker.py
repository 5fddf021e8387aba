"""From a certificate to a bound.

Guarantee: every number returned here bounds the true probability of the problem that is passed
in. The problem comes from the source file; the certificate supplies only proposals.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from flint import fmpq

from bltl.algebra import sets
from bltl.algebra.expression import NotPolynomial
from bltl.algebra.numbers import ONE, ZERO, round_up, show
from bltl.geometry.cell import Cell
from bltl.geometry.cover import proved_empty
from bltl.geometry.enclosures import verdict
from bltl.geometry.intervals import Box, Interval
from bltl.limits import TooLarge
from bltl.obligations.decomposition import Decomposition, Obligation
from bltl.obligations.problem import Problem
from bltl.proof.certificate import DecompositionProof, Piece, Refutation, SpecProof, Split
from bltl.proof.kind import ObligationProof, Proof, Refusal, Tick
from bltl.proof.table import KINDS, OBLIGATION_KINDS
from bltl.syntax.source import shorten

DIGITS = 12  # of a risk
_OBSTACLES = (ArithmeticError, ValueError, MemoryError, RecursionError, TooLarge, NotPolynomial)


@dataclass(frozen=True)
class Bounds:
    lower: fmpq
    upper: fmpq | None


def halves(box: Box, variable: int, value: fmpq) -> tuple[Box, Box]:
    """Two boxes that make up the given one and share no point."""
    sides = Interval(None, value), Interval(value, None, lo_open=True)
    below, above = (Cell(box).inside({variable: side}).box for side in sides)
    return below, above


def _with_room(risk: fmpq, room: fmpq) -> fmpq:
    return min(ONE, round_up(risk * (1 + room), DIGITS))


class Checker:
    """Checks each proof once: it keeps the proofs that it has seen, with what they showed."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.tick: Tick = lambda: None  # called often; a search gives up by raising
        self.seen: dict[tuple[int, str], tuple[object, fmpq]] = {}
        self.negations: dict[str, Checker] = {}

    def _once(self, proof: object, about: str, derive: Callable[[], fmpq]) -> fmpq:
        key = id(proof), about
        if key not in self.seen:
            try:
                found = derive()
            except _OBSTACLES as problem:
                raise Refusal(f"it cannot be evaluated: {problem}") from None
            self.seen[key] = proof, round_up(min(ONE, found), DIGITS)
        return self.seen[key][1]

    def forget(self, proof: object) -> None:
        self.seen = {key: entry for key, entry in self.seen.items() if entry[0] is not proof}

    def obligation(self, box: Box, obligation: Obligation, proof: ObligationProof) -> fmpq:
        """A bound on one obligation of the decomposition for the starts in the box."""
        kind = OBLIGATION_KINDS[type(proof)]
        if obligation.about_undefined and not kind.takes_undefined:
            raise Refusal("this kind of proof says nothing of undefined states")
        derive = partial(kind.derive, self.problem, obligation, proof, self.tick)
        return self._once(proof, f"{box} {obligation.key} {obligation.steps}", derive)

    def proof(self, box: Box, proof: Proof) -> fmpq:
        """The risk from the starts in the box."""
        return self._once(proof, str(box), partial(self._derive, box, proof))

    def claim(self, box: Box, proof: Proof) -> fmpq:
        """The risk to write into a piece: large enough for an audit on any machine to confirm."""
        if isinstance(proof, DecompositionProof):
            self.proof(box, proof)
            return round_up(self._decomposed(box, proof, with_room=True), DIGITS)
        return _with_room(self.proof(box, proof), KINDS[type(proof)].room)

    def is_mean(self, proof: Proof) -> bool:
        """Whether the proof bounds only the mean over its starts, rather than each of them."""
        if isinstance(proof, DecompositionProof):
            return False
        return KINDS[type(proof)].is_mean(self.problem, proof)

    def _derive(self, box: Box, proof: Proof) -> fmpq:
        if isinstance(proof, DecompositionProof):
            return self._decomposed(box, proof, with_room=False)
        kind = KINDS[type(proof)]
        self._require_support(kind.takes_inputs, kind.takes_unbounded)
        if self.is_mean(proof) and not self.problem.averaged:
            raise Refusal("it averages over the starts, but the spec asks for the worst")
        return kind.derive(self.problem, box, proof, self.tick)

    def _require_support(self, inputs: bool, unbounded: bool) -> None:
        if self.problem.system.inputs and not inputs:
            raise Refusal("this kind of proof does not apply to a system with inputs")
        if self.problem.spec.unbounded and not unbounded:
            raise Refusal("this kind of proof does not apply to an unbounded horizon")

    def _decomposed(self, box: Box, proof: DecompositionProof, with_room: bool) -> fmpq:
        self._require_support(inputs=False, unbounded=False)
        decomposition, found = Decomposition(self.problem, box), {}
        for obligation in decomposition.obligations:
            if obligation.key not in proof.obligations:
                raise Refusal(f"the obligation ({obligation.key}) is missing")
            part = proof.obligations[obligation.key]
            if part is None:
                continue
            try:
                risk = self.obligation(box, obligation, part)
            except Refusal as refusal:
                raise Refusal(f"for going {decomposition.title(obligation)}, {refusal}") from None
            room = OBLIGATION_KINDS[type(part)].room if with_room else ZERO
            found[obligation.key] = _with_room(risk, room)
        return decomposition.combine(found)

    def risk(self, piece: Piece, box: Box | None = None, ceiling: fmpq = ONE) -> fmpq:
        """Lemma "Pieces". `ceiling` is what a proof for a larger piece showed for every start."""
        box, own = box or {}, ceiling
        if piece.proof is not None:
            own = min(own, self._claimed(piece, piece.proof, box))
            if not self.is_mean(piece.proof):
                ceiling = own
        if piece.split is not None:
            return min(own, self._split_risk(piece.split, box, ceiling))
        if own > 0 and proved_empty(self.problem.start, Cell(box)):
            return ZERO
        return own

    def _split_risk(self, split: Split, box: Box, ceiling: fmpq) -> fmpq:
        problem, initial = self.problem, self.problem.spec.initial
        if not 0 <= split.variable < problem.dimension:
            raise Refusal("a split names a variable that is no state")
        if initial and split.variable in initial.drawn:
            raise Refusal("a split names a state whose start is drawn")
        if problem.system.inputs and not problem.negated:
            raise Refusal("it splits the starts, but a bound must be about one controller")
        lower_half, upper_half = halves(box, split.variable, split.value)
        below = self.risk(split.below, lower_half, ceiling)
        above = self.risk(split.above, upper_half, ceiling)
        if not problem.averaged:
            return max(below, above)
        try:
            lower_size, upper_size = problem.volume(lower_half), problem.volume(upper_half)
        except TooLarge as obstacle:
            raise Refusal(f"a piece cannot be measured: {obstacle}") from None
        if lower_size + upper_size == 0:
            return ZERO
        mean = (below * lower_size + above * upper_size) / (lower_size + upper_size)
        return round_up(mean, DIGITS)

    def _claimed(self, piece: Piece, proof: Proof, box: Box) -> fmpq:
        """The piece's claim, once it is confirmed."""
        try:
            if (found := self.proof(box, proof)) > piece.risk:
                raise Refusal(f"the proof shows a risk of {show(found)}, not {show(piece.risk)}")
        except Refusal as refusal:
            if not box:
                raise
            where = shorten(Cell(box).text(self.problem.system.names), 200)
            raise Refusal(f"for the starts with {where}, {refusal}") from None
        return piece.risk

    def negation(
        self, start: tuple[fmpq, ...] | None, disturbances: tuple[fmpq, ...] | None
    ) -> "Checker":
        """Lemma "Upper bound": the checker for the opposite problem. None is the whole range."""
        key = str((start, disturbances))
        if key in self.negations:
            return self.negations[key]
        if start is not None and not self._is_start(start):
            raise Refusal("the refutation's start is not in the initial set")
        if disturbances is not None and not self._in_range(disturbances):
            raise Refusal("the refutation's disturbance is out of range")
        try:
            self.negations[key] = Checker(self.problem.opposite(start, disturbances))
        except ValueError as obstacle:
            raise Refusal(f"the refutation does not apply: {obstacle}") from None
        return self.negations[key]

    def _is_start(self, point: tuple[fmpq, ...]) -> bool:
        if len(point) != self.problem.dimension:
            return False
        if sets.polynomial(self.problem.start):
            return sets.contains(self.problem.start, point)
        pinned = {variable: Interval(value, value) for variable, value in enumerate(point)}
        return verdict(self.problem.start, pinned) is True

    def _in_range(self, values: tuple[fmpq, ...]) -> bool:
        ranges = list(self.problem.disturbances.values())
        if len(values) != len(ranges):
            return False
        return all(Interval(v, v).within(side) for v, side in zip(values, ranges, strict=True))

    def bounds(self, piece: Piece, refutation: Refutation | None) -> Bounds:
        lower = 1 - self.risk(piece)
        if refutation is None:
            return Bounds(lower, None)
        negation = self.negation(refutation.start, refutation.disturbances)
        return Bounds(lower, negation.risk(refutation.piece))

    def audit(self, claim: SpecProof) -> Bounds:
        found = self.bounds(claim.piece, claim.refutation)
        if found.lower < claim.lower:
            raise Refusal(f"it claims {show(claim.lower)}, but its pieces show {show(found.lower)}")
        if claim.upper is not None and (found.upper is None or found.upper > claim.upper):
            raise Refusal(f"it claims the upper bound {show(claim.upper)}, but does not show it")
        return found
