"""The search for one lower bound: what to try next, and what to keep of each proposal."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from flint import fmpq

from bltl.algebra.numbers import ONE
from bltl.limits import CERTIFICATE_BYTES, TooLarge
from bltl.methods.sos import plans
from bltl.methods.sos.regions import relevant_states
from bltl.methods.sos.solvers.interface import NATIVE
from bltl.methods.sos.tuning import Move, Tuner, first_recipe
from bltl.obligations.decomposition import Decomposition, Obligation
from bltl.obligations.problem import Problem
from bltl.proof.certificate import (
    BarrierProof,
    DecompositionProof,
    GaussianProof,
    Piece,
    ProductProof,
    Proof,
    Refusal,
)
from bltl.proof.checker import Checker
from bltl.proof.gaussian.linear import NotLinear, linear_system
from bltl.search.attempts import Attempt, Proposal
from bltl.search.options import Options
from bltl.search.pieces import Node

_MOST_OBLIGATIONS = 200  # beyond this `auto` leaves the decomposition alone
_MOST_MARGIN = 1e-3


@dataclass(eq=False)
class Duty:
    """One obligation, and the best that is known of it."""

    obligation: Obligation
    tuner: Tuner
    proof: BarrierProof | GaussianProof | None = None
    risk: fmpq = ONE
    running: int = 0
    gaussian_pending: bool = False


@dataclass(eq=False)
class Job:
    attempt: Attempt
    owner: Node | Duty
    move: Move | None = None  # None for a Gaussian certificate


class _OutOfTime(Exception):
    pass


def _tick(deadline: float) -> None:
    if time.monotonic() > deadline:
        raise _OutOfTime


class Prover:
    def __init__(self, checker: Checker, options: Options, deadline: float) -> None:
        self.checker, self.options, self.deadline = checker, options, deadline
        self.problem: Problem = checker.problem
        self.enough, self.least_gain = 0.0, 0.01
        self.variables = len(relevant_states(self.problem))
        self.root = Node({}, self._tuner(self.problem.spec.horizon - 1, barrier=False))
        self.decomposition = Decomposition(self.problem, {})
        self.duties = [
            Duty(each, self._tuner(0, barrier=True)) for each in self.decomposition.obligations
        ]
        self.queue: list[Job] = []
        self._recombine()
        hopeful = self.decomposition.combine({d.obligation.key: fmpq(0) for d in self.duties}) < 1
        self.decomposes = hopeful and (
            options.method != "auto" or len(self.duties) <= _MOST_OBLIGATIONS
        )
        if self.decomposes and options.method in ("auto", "gaussian") and self._linear():
            for duty in self.duties:
                duty.gaussian_pending = True
                self.queue.append(
                    Job(Attempt(self.problem, {}, duty.obligation, None, light=True), duty)
                )
        self.screened, self.patience = False, deadline + 1 + 0.05 * options.time_limit
        self.gaussian_patience = self.patience
        try:
            plans.check_size(self.variables, options.degree or 2)
        except TooLarge as problem:
            for tuner in (self.root.tuner, *(duty.tuner for duty in self.duties)):
                tuner.give_up(str(problem))
        else:
            if options.method == "auto" and self.variables <= 6:  # leave time for polynomials
                self.gaussian_patience = deadline - 0.6 * options.time_limit

    def _tuner(self, steps: int, barrier: bool) -> Tuner:
        recipe = first_recipe(self.options, self.variables, steps, barrier)
        return Tuner(recipe, self.variables, steps, self.options.degree is None)

    def _linear(self) -> bool:
        try:
            linear_system(self.problem)
        except NotLinear:
            return False
        return True

    @property
    def risk(self) -> float:
        return self.root.overall(self.problem.averaged)

    def piece(self) -> Piece:
        return self.root.piece(self.problem.averaged)

    # Choosing

    def next_job(self) -> Job | None:
        if self.queue:
            job: Job | None = self.queue.pop(0)
        elif any(duty.gaussian_pending for duty in self.duties):
            return None  # Gaussian certificates are quick, and may be all that is needed
        else:
            method = self.options.method
            job = self._piece_job() if method in ("auto", "product") else None
            if not job and self.decomposes and method in ("auto", "decomposition"):
                job = self._barrier_job()
        if job:
            job.owner.running += 1
        return job

    def _moves(self, tuner: Tuner) -> Iterator[Move]:
        left = self.deadline - time.monotonic()
        for move in tuner.moves():
            if move.kind == "first" or (
                not self.options.fixed and move.gain > self.least_gain and move.seconds < 2 * left
            ):
                yield move

    def _job(self, owner: Node | Duty, move: Move) -> Job:
        owner.tuner.started.add(move.recipe)
        recipe, fixed = move.recipe, self.options.fixed
        native = self.options.solver in NATIVE
        if native and not fixed:
            scale = owner.tuner.risk or (owner.known if isinstance(owner, Node) else 1.0)
            recipe = replace(
                recipe, settings=replace(recipe.settings, negligible=3e-3 * min(scale, 0.3))
            )
        attempt = Attempt(self.problem, {}, None, recipe, self.options.solver, insist=fixed)
        if isinstance(owner, Duty):
            attempt = replace(attempt, obligation=owner.obligation)
        else:
            attempt = replace(attempt, piece=owner.box, survey=owner.survey)
        alone = isinstance(owner, Node) or len(self.duties) == 1
        return Job(replace(attempt, light=fixed and native and alone), owner, move)

    def _piece_job(self) -> Job | None:
        """The worst piece first. A piece that is being worked on gets only spare workers."""
        averaged = self.problem.averaged
        if self.root.weight() > 0.4 * CERTIFICATE_BYTES:
            for leaf in self.root.leaves():
                leaf.tuner.give_up("the certificate has reached its size limit")
            return None

        def need(leaf: Node) -> float:
            floor = leaf.survey.risk if averaged and leaf.survey else 0.0
            return (leaf.known - floor) * leaf.share

        leaves = [leaf for leaf in self.root.leaves() if leaf.share and need(leaf) > 0]
        stuck = 0.0 if averaged else self.enough
        for leaf in sorted(leaves, key=lambda leaf: (leaf.running > 0, -need(leaf))):
            if need(leaf) <= stuck or (averaged and need(leaf) < 1e-3 * self.risk):
                continue
            moves = list(self._moves(leaf.tuner))
            best = max(moves, key=lambda move: move.gain / move.seconds, default=None)
            gain, seconds = leaf.split_gain(), 2 * leaf.tuner.seconds
            worth = gain > self.least_gain and seconds < 2 * (self.deadline - time.monotonic())
            better = not best or gain / seconds > best.gain / best.seconds
            if worth and better and not self.options.fixed:
                leaf.split(self.problem)
                return self._piece_job()
            if best:
                return self._job(leaf, best)
            if not averaged and not leaf.running:
                stuck = need(leaf)  # no better piece can raise the bound above this one's
        return None

    def _barrier_job(self) -> Job | None:
        if not self.screened:
            self.screened = True
            for duty in self.duties:
                if obstacle := self.decomposition.obstacle(duty.obligation):
                    duty.tuner.give_up(obstacle)
        # Under `auto` barriers only fill in where the product is no better.
        fill_in = self.options.method == "auto"
        if fill_in and (
            self.root.running or self.root.children or (self.root.tuner.risk or 1.0) < 0.5
        ):
            return None
        options = [
            (move.gain * float(duty.risk) / move.seconds, index, move)
            for index, duty in enumerate(self.duties)
            for move in self._moves(duty.tuner)
            if float(duty.risk) > 1e-12 and not (fill_in and move.kind not in ("first", "degree"))
        ]
        if not options:
            return None
        _, index, move = max(options, key=lambda option: option[0])
        return self._job(self.duties[index], move)

    # Keeping

    def accept(self, job: Job, proposal: Proposal) -> None:
        owner, risk, reason = job.owner, proposal.estimate, proposal.reason
        owner.running -= 1
        if isinstance(owner, Node):
            owner.survey = owner.survey or proposal.survey
        best = owner.known if isinstance(owner, Node) else float(owner.risk)
        self.checker.tick = partial(_tick, self.patience if job.move else self.gaussian_patience)
        if proposal.proof and (risk < best or self.options.fixed):
            try:
                risk = float(self._keep(owner, proposal.proof))
            except Refusal as refusal:
                risk, reason = 1.0, f"the solution failed the exact check: {refusal}"
                if self._retry(job):
                    return
            except _OutOfTime:
                risk, reason = 1.0, "its check ran out of time"
        if job.move:
            owner.tuner.record(job.move, min(risk, 1.0), proposal.seconds, reason, proposal.final)
        elif isinstance(owner, Duty):
            owner.gaussian_pending, owner.tuner.reason = False, reason or owner.tuner.reason

    def _retry(self, job: Job) -> bool:
        if not (recipe := job.attempt.recipe) or recipe.settings.margin >= _MOST_MARGIN:
            return False
        settings = replace(recipe.settings, margin=max(1e-7, 30 * recipe.settings.margin))
        attempt = replace(job.attempt, recipe=replace(recipe, settings=settings))
        self.queue.append(Job(attempt, job.owner, job.move))
        return True

    def _keep(self, owner: Node | Duty, proof: ProductProof | BarrierProof | GaussianProof) -> fmpq:
        """Nothing is kept, and no bound changes, except through this call of the checker."""
        if isinstance(owner, Node):
            if not isinstance(proof, ProductProof):
                raise Refusal("it is of the wrong kind")
            risk = self._offer(owner, proof)
            if owner.proof is proof:
                squares = (s for each in proof.solution.witnesses.values() for s in each.squares)
                owner.stored = 16 * sum(len(row) for square in squares for row in square.rows)
            return risk
        if isinstance(proof, ProductProof):
            raise Refusal("it is of the wrong kind")
        risk = self.checker.obligation({}, owner.obligation, proof)
        if risk < owner.risk:
            owner.proof, owner.risk = proof, risk
            self._recombine()
        return risk

    def _offer(self, node: Node, proof: Proof) -> fmpq:
        risk = self.checker.proof(node.box, proof)
        if risk <= node.risk:
            proof, node.proof, node.risk = node.proof or proof, proof, risk
        if proof is not node.proof:
            self.checker.forget(proof)
        return risk

    def _recombine(self) -> None:
        self._offer(self.root, DecompositionProof({d.obligation.key: d.proof for d in self.duties}))
