"""The Gaussian proofs, each with its check."""

from flint import fmpq

from bltl.geometry.intervals import Box
from bltl.obligations.problem import Problem
from bltl.proof.gaussian import check
from bltl.proof.gaussian.format import CorridorProof, EscapeProof, GaussianProof
from bltl.proof.kind import Kind, ObligationKind, Tick

_ROOM = fmpq(1, 10**7)  # sums of doubles depend on the order in which a machine adds them


def _corridor(problem: Problem, piece: Box, proof: CorridorProof, tick: Tick) -> fmpq:
    from bltl.proof.gaussian import corridor

    return corridor.derive(problem, piece, proof, tick)


def _escape(problem: Problem, piece: Box, proof: EscapeProof, tick: Tick) -> fmpq:
    from bltl.proof.gaussian import escape

    return escape.derive(problem, piece, proof, tick)


# Both checks take inputs only in a negated problem, where they act as disturbances.
KINDS: tuple[Kind | ObligationKind, ...] = (
    ObligationKind(GaussianProof, check.derive),
    Kind(CorridorProof, _corridor, lambda problem, proof: proof.mean, _ROOM, takes_inputs=True),
    Kind(EscapeProof, _escape, room=_ROOM, takes_inputs=True),
)
