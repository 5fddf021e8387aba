"""The anytime search for one spec: prove from below, refute from above, and know when to stop."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

from flint import fmpq

from bltl.limits import TooLarge
from bltl.obligations.problem import Problem
from bltl.proof.certificate import Refusal, Refutation, SpecProof
from bltl.proof.checker import Checker
from bltl.search.options import Options
from bltl.search.prover import Job, Prover
from bltl.simulation.estimate import Tally, affordable_runs, estimate
from bltl.simulation.runs import Simulator

_NEGLIGIBLE_RISK = 1e-13


@dataclass(frozen=True)
class Finding:
    """A finished search. `proof` has passed the checker."""

    problem: Problem
    proof: SpecProof
    checker: Checker
    tally: Tally | None
    seconds: float
    ending: str  # requirement, estimate, exhausted, time or interrupted
    reasons: dict[str, str]  # the last obstacle, by obligation; "" is for the worst piece


class Search:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.began = time.monotonic()
        self.problem, self.options, self.require = problem, options, problem.spec.require
        self.deadline = self.began + options.time_limit
        self.checker = Checker(problem)
        self.prover = Prover(self.checker, options, self.deadline)
        self.refuter: Prover | None = None
        self.refuting_until = self.began + 0.6 * options.time_limit
        self.tally: Tally | None = None
        self.simulated = self.refuting = False
        self.owners: dict[Job, Prover] = {}
        self.shown = 1.0, fmpq(0)

    def _estimate(self) -> Tally | None:
        simulator = Simulator(self.problem)
        seconds = min(0.05 if self.options.fixed else 0.2, self.options.time_limit / 30)
        runs = min(affordable_runs(simulator, seconds), 200_000)
        if runs < 20 or self.problem.spec.horizon * simulator.work > 3e6 * seconds:
            return None  # too few runs to tell anything, or too many steps
        try:
            return estimate(simulator, runs, runs, seed=0)
        except (ArithmeticError, ValueError, IndexError, TooLarge):
            return None

    def _aim(self) -> None:
        """Simulate, to learn how small a risk is worth seeking, and whether to refute."""
        self.simulated, self.tally = True, self._estimate()
        low = self.tally.least_risk() if self.tally else 0.0
        near = max(_NEGLIGIBLE_RISK, low)
        if self.tally and self.tally.violations >= 100:
            risk = self.tally.risk
            near = risk + 0.03 * min(risk, 1 - risk) + (risk * (1 - risk) / self.tally.runs) ** 0.5
        self.prover.enough = near
        if self.require is None:
            return
        allowed = float(1 - self.require)
        if self.tally and low > allowed:
            self._start_refuting(self.tally)
        else:
            self.prover.enough, self.prover.least_gain = allowed, 0.002

    def _start_refuting(self, tally: Tally) -> None:
        assert self.require is not None
        try:
            checker = self.checker.negation(tally.start, tally.disturbances)
        except Refusal:
            return
        self.refuter = Prover(checker, replace(self.options, method="auto"), self.deadline)
        self.refuter.enough, self.refuting = float(self.require), True

    def settled(self) -> str:
        """Why no more work is needed, if that is so."""
        if self.options.fixed:
            return ""
        if self.require is not None:
            refuter = self.refuter
            near = self.prover.risk <= float(1 - self.require) * (1 + 1e-9)
            if near and 1 - self.checker.risk(self.prover.piece()) >= self.require:
                return "requirement"
            if refuter and refuter.risk < float(self.require) * (1 - 1e-9):
                return "requirement"
        unrefuted = self.refuting or self.refuter in self.owners.values()
        if self.simulated and not unrefuted and self.prover.risk <= self.prover.enough:
            return "estimate"
        return ""

    def next_job(self) -> Job | None:
        if not self.simulated and not self.prover.queue and not self.options.fixed:
            self._aim()
        if self.settled():
            return None
        provers = [self.prover]
        if self.refuter and self.refuting and not self.prover.queue:
            provers.insert(0, self.refuter)
        for prover in provers:
            if prover is self.refuter and time.monotonic() > self.refuting_until:
                self.refuting = False
            elif job := prover.next_job():
                self.owners[job] = prover
                return job
            elif prover is self.refuter and prover not in self.owners.values():
                self.refuting = False
        return None

    def progress(self) -> tuple[fmpq, int]:
        """The checker's bound so far, and the number of pieces."""
        # The floating-point risk only says when it is worth asking the checker again.
        if (risk := self.prover.risk) != self.shown[0]:
            self.shown = risk, 1 - self.checker.risk(self.prover.piece())
        return self.shown[1], sum(1 for _ in self.prover.root.leaves())

    def finish(self, ending: str) -> Finding:
        if not self.simulated and ending != "interrupted":
            self.tally = self._estimate()
        piece, refutation = self.prover.piece(), None
        if self.refuter and self.tally and self.refuter.risk < 1:
            refutation = Refutation(self.tally.start, self.tally.disturbances, self.refuter.piece())
        bounds = self.checker.bounds(piece, refutation)
        proof = SpecProof(self.problem.spec.name, bounds.lower, bounds.upper, piece, refutation)
        reasons = {duty.obligation.key: duty.tuner.reason for duty in self.prover.duties}
        worst = max(self.prover.root.leaves(), key=lambda leaf: leaf.known * leaf.share)
        reasons[""] = worst.tuner.reason
        seconds = time.monotonic() - self.began
        return Finding(self.problem, proof, self.checker, self.tally, seconds, ending, reasons)
