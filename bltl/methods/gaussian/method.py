"""Gaussian certificates, as the search sees them."""

from __future__ import annotations

import time
from collections.abc import Iterable
from functools import partial

from bltl.methods.interface import (
    FIRST,
    Attempt,
    Goal,
    Method,
    Obstacle,
    Outcome,
    Planner,
    Proposal,
)
from bltl.methods.obligations import Ledger, waiting_obstacle
from bltl.methods.options import Options
from bltl.methods.scripts.scribe import Scribe
from bltl.obligations.decomposition import Decomposition, Obligation
from bltl.obligations.problem import Problem
from bltl.proof.checker import Checker
from bltl.proof.gaussian.format import GaussianProof
from bltl.proof.gaussian.linear import NotLinear, linear_system
from bltl.proof.kind import Proof
from bltl.syntax.diagnostics import error

_MOST_OBLIGATIONS = 200  # beyond this `auto` leaves the decomposition alone
_FEW_STATES = 6  # up to here other methods have a chance, so `auto` leaves them time
_SHARE = 0.4  # of the time, in that case
_PROPOSING = 0.5  # of an attempt's time; the rest is for the check


def _propose(problem: Problem, obligation: Obligation, seconds: float, memory: float) -> Proposal:
    from bltl.methods.gaussian import terms

    return Proposal(terms.propose(problem, obligation, time.monotonic() + _PROPOSING * seconds))


class _Planner(Planner):
    """One attempt at each obligation."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.ledger = problem, Ledger(problem)
        self.waiting = list(self.ledger.obligations)
        shared = options.method == "auto" and problem.dimension <= _FEW_STATES
        self.share = _SHARE if shared else 1.0
        self.reasons: dict[str, str] = {}

    def attempts(self, goal: Goal) -> Iterable[Attempt]:
        for obligation in self.waiting[:1]:
            task = partial(_propose, self.problem, obligation)
            yield Attempt(task, FIRST, 0.1, light=True, share=self.share, note=obligation)

    def start(self, attempt: Attempt) -> None:
        self.waiting.pop(0)

    def assemble(
        self, attempt: Attempt, proposal: Proposal, goal: Goal, checker: Checker
    ) -> Proof | None:
        if proposal.proof:
            self.ledger.enter(attempt.note, proposal.proof, checker)
        return self.ledger.proof()

    def learn(self, attempt: Attempt, outcome: Outcome) -> None:
        if outcome.reason:
            self.reason = self.reasons[attempt.note.key] = outcome.reason

    def notes(self) -> dict[str, str]:
        return self.reasons


class Gaussian(Method):
    name = "gaussian"
    quick = True

    def admit(self, problem: Problem, options: Options) -> None:
        try:
            if options.method == self.name and not problem.features:
                linear_system(problem)
        except NotLinear as reason:
            hint = "it needs affine updates and normal noise; leave out --method"
            message = f"--method gaussian does not apply: {reason}"
            raise error(message, problem.spec.span, hint) from None

    def obstacle(self, problem: Problem, options: Options) -> Obstacle | None:
        for feature in problem.features.values():
            return Obstacle(feature.reason, feature.span)
        try:
            linear_system(problem)
        except NotLinear as reason:
            return Obstacle(str(reason), getattr(reason, "span", None))
        decomposition = Decomposition(problem, {})
        if options.method == "auto" and len(decomposition.obligations) > _MOST_OBLIGATIONS:
            return Obstacle("the formula has too many obligations", problem.spec.formula_span)
        return waiting_obstacle(decomposition)

    def planner(self, problem: Problem, options: Options) -> Planner:
        return _Planner(problem, options)

    def scribe(self) -> Scribe:
        from bltl.methods.gaussian.script.scribe import Tails

        return Tails()

    def made(self, proof: object) -> bool:
        return isinstance(proof, GaussianProof)

    def label(self, proof: GaussianProof) -> str:
        return "Gaussian"
