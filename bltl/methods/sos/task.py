"""One program, from its recipe to a rounded solution. This runs in a worker, and only proposes."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

from bltl import limits
from bltl.algebra.numbers import ZERO
from bltl.geometry.intervals import Box
from bltl.methods.interface import NO_TIME, Proposal
from bltl.methods.sos import plans
from bltl.methods.sos.plans import Plan, Recipe
from bltl.methods.sos.rounding import rounded
from bltl.methods.sos.solvers import interface
from bltl.methods.sos.survey import Survey, survey
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem
from bltl.proof.polynomial.format import Solution

_FALLBACK_SECONDS = 5.0  # the most that a second solver gets when the native one fails
_SET_UP_SECONDS = 0.1  # of planning and assembly, however small the program


@dataclass(frozen=True)
class Hints:
    seconds: float = 0.2  # modelled rather than measured, so that a search can be repeated
    survey: Survey | None = None
    enclosed: bool = False  # some function was replaced by a polynomial and a remainder
    unenclosed: str = ""  # a clause on a term for which that could not be done
    pointless: bool = False  # no degree would help


@dataclass(frozen=True)
class Task:
    """Seeks a barrier for an obligation, or else a product certificate for the piece."""

    problem: Problem
    piece: Box
    subject: Obligation | Survey | None  # None if the piece is yet to be surveyed
    recipe: Recipe
    solver: str = "auto"
    insist: bool = False  # start even if it looks too slow

    def __call__(self, seconds: float, memory: float) -> Proposal:
        deadline = time.monotonic() + seconds
        try:
            subject = self.subject or survey(self.problem, self.piece)
            plan = plans.plan(self.problem, self.piece, subject, self.recipe)
            cost, size = plan.cost() if self.solver in interface.NATIVE else plan.general_cost()
            degree = self.recipe.settings.degree
            if size > memory:
                reason = f"degree {degree} would need about {size / 1e9:.2g} GB"
                proposal = Proposal(reason=reason, final=True)
            elif plan.shapes and cost > deadline - time.monotonic() and not self.insist:
                proposal = Proposal(reason=NO_TIME, final=True)
            else:
                proposal = solve(plan, self.solver, deadline)
        except plans.Pointless as reason:
            return Proposal(reason=str(reason), final=True, hints=Hints(pointless=True))
        except limits.TooLarge as reason:
            return Proposal(reason=str(reason), final=True)
        seen = subject if isinstance(subject, Survey) else None
        enclosed = any(condition.enclosures for condition in plan.conditions.conditions)
        hints = Hints(_SET_UP_SECONDS + cost, seen, enclosed, plans.unenclosed(plan))
        return replace(proposal, hints=hints)


def solve(plan: Plan, solver: str, deadline: float) -> Proposal:
    if not plan.conditions.functions and not plan.shapes:
        return Proposal(
            plan.proof(Solution({}, dict.fromkeys(plan.conditions.scalars(), ZERO), {})), 0.0
        )
    degree = plan.recipe.settings.degree
    program = plan.program()
    outcome = interface.solve(program, solver, deadline, plan.recipe.tolerance)
    affordable = plan.general_cost()[0] < min(_FALLBACK_SECONDS, deadline - time.monotonic() - 2)
    if solver == "auto" and outcome.status == "failed" and affordable:
        recipe = replace(plan.recipe, settings=replace(plan.recipe.settings, margin=1e-7))
        program = replace(plan, recipe=recipe).program()
        outcome = interface.solve(program, "clarabel", deadline, recipe.tolerance)
    if outcome.y is None:
        if outcome.status == "deadline":
            return Proposal(reason=NO_TIME)
        ending = "found no certificate" if outcome.status == "infeasible" else "failed"
        return Proposal(reason=f"the solver {ending} at degree {degree}")
    proof = plan.proof(rounded(program, outcome.y, outcome.factors))
    return Proposal(proof, program.value(outcome.y))
