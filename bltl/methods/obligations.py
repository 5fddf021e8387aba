"""What the methods that fill in the decomposition share: the best proof of each obligation."""

from __future__ import annotations

from flint import fmpq

from bltl.algebra.numbers import ONE, ZERO
from bltl.methods.interface import Goal, Obstacle
from bltl.obligations.decomposition import Decomposition, Obligation
from bltl.obligations.problem import Problem
from bltl.proof.certificate import DecompositionProof
from bltl.proof.checker import Checker
from bltl.proof.kind import ObligationProof


def waiting_obstacle(decomposition: Decomposition) -> Obstacle | None:
    """Whether the bound would be 0 even if no obligation could happen."""
    if decomposition.combine({each.key: ZERO for each in decomposition.obligations}) < 1:
        return None
    reason = "it cannot bound a formula that fails by waiting, or at once"
    return Obstacle(reason, decomposition.problem.spec.formula_span)


def barrier_obstacle(decomposition: Decomposition, obligation: Obligation) -> str:
    """Why the obligation has no barrier, if that is plain."""
    obstacle = decomposition.obstacle(obligation)
    if obstacle and "true" in decomposition.names(obligation):
        return "time alone moves the formula on here, which a barrier cannot follow"
    return obstacle


class Ledger:
    """For the whole initial set. It takes over what other methods have proved there."""

    def __init__(self, problem: Problem) -> None:
        self.decomposition = Decomposition(problem, {})
        self.obligations = self.decomposition.obligations
        self.proofs: dict[str, ObligationProof | None] = {o.key: None for o in self.obligations}
        self.risks: dict[str, fmpq] = dict.fromkeys(self.proofs, ONE)

    def adopt(self, goal: Goal, checker: Checker) -> None:
        for other in goal.proofs.values():
            if isinstance(other, DecompositionProof):
                for each in self.obligations:
                    part = other.obligations[each.key]
                    if part and part is not self.proofs[each.key]:
                        self.enter(each, part, checker)

    def enter(self, obligation: Obligation, proof: ObligationProof, checker: Checker) -> fmpq:
        """Check the proof, keep it if it is the best, and return its risk."""
        risk = checker.obligation({}, obligation, proof)
        if risk < self.risks[obligation.key]:
            self.proofs[obligation.key], self.risks[obligation.key] = proof, risk
        return risk

    def proof(self) -> DecompositionProof:
        return DecompositionProof(dict(self.proofs))
