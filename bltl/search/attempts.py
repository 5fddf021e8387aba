"""One attempt at one proof. Attempts run in workers, and only propose."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from bltl import limits
from bltl.algebra.numbers import ZERO
from bltl.geometry.intervals import Box
from bltl.methods.sos import plans
from bltl.methods.sos.plans import Plan, Recipe
from bltl.methods.sos.rounding import rounded
from bltl.methods.sos.solvers import interface
from bltl.methods.sos.survey import Survey, survey
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem
from bltl.proof.certificate import BarrierProof, GaussianProof, ProductProof, Solution

_FALLBACK_SECONDS = 5.0


@dataclass(frozen=True)
class Proposal:
    proof: ProductProof | BarrierProof | GaussianProof | None = None
    estimate: float = 1.0  # of the risk that the checker will find
    reason: str = ""  # why there is no proof
    final: bool = False  # a larger program of this kind would fare no better
    seconds: float = 0.2  # modelled rather than measured, so that a search can be repeated
    survey: Survey | None = None


@dataclass(frozen=True)
class Attempt:
    """Without an obligation this seeks a product certificate; without a recipe, a Gaussian one."""

    problem: Problem
    piece: Box
    obligation: Obligation | None
    recipe: Recipe | None
    solver: str = "auto"
    seconds: float = 60.0
    memory: float = limits.SDP_BYTES
    survey: Survey | None = None
    insist: bool = False  # start even if it looks too slow
    light: bool = False  # quick and safe enough to run without starting a worker

    def __call__(self) -> Proposal:
        with threadpool_limits(1), np.errstate(all="ignore"):
            try:
                return self._propose(time.monotonic() + self.seconds)
            except (plans.Pointless, limits.TooLarge) as reason:
                return Proposal(reason=str(reason), final=True)

    def _propose(self, deadline: float) -> Proposal:
        if self.recipe is None:
            from bltl.methods.gaussian import terms as gaussian

            assert self.obligation
            return Proposal(gaussian.propose(self.problem, self.obligation, deadline), 0.0)
        subject = self.obligation or self.survey or survey(self.problem, self.piece)
        plan = plans.plan(self.problem, self.piece, subject, self.recipe)
        cost = plan.cost() if self.solver in interface.NATIVE else plan.general_cost()
        seen = subject if isinstance(subject, Survey) else None
        return replace(self._solve(plan, deadline, *cost), seconds=0.1 + cost[0], survey=seen)

    def _solve(self, plan: Plan, deadline: float, seconds: float, memory: float) -> Proposal:
        if not plan.conditions.functions and not plan.shapes:
            return Proposal(
                plan.proof(Solution({}, dict.fromkeys(plan.conditions.scalars(), ZERO), {})), 0.0
            )
        degree = plan.recipe.settings.degree
        if memory > self.memory:
            return Proposal(
                reason=f"degree {degree} would need about {memory / 1e9:.2g} GB", final=True
            )
        if seconds > deadline - time.monotonic() and not self.insist:
            return Proposal(reason=f"degree {degree} would take about {seconds:.2g} s", final=True)
        program = plan.program()
        outcome = interface.solve(program, self.solver, deadline, plan.recipe.tolerance)
        affordable = plan.general_cost()[0] < min(
            _FALLBACK_SECONDS, deadline - time.monotonic() - 2
        )
        if self.solver == "auto" and outcome.status == "failed" and affordable:
            recipe = replace(plan.recipe, settings=replace(plan.recipe.settings, margin=1e-7))
            program = replace(plan, recipe=recipe).program()
            outcome = interface.solve(program, "clarabel", deadline, recipe.tolerance)
        if outcome.y is None:
            endings = {"deadline": "ran out of time", "infeasible": "found no certificate"}
            return Proposal(
                reason=f"the solver {endings.get(outcome.status, 'failed')} at degree {degree}"
            )
        proof = plan.proof(rounded(program, outcome.y, outcome.factors))
        return Proposal(proof, program.value(outcome.y))
