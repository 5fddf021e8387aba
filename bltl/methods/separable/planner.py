"""Attempts at separable barriers: for each size of group, the moves of a `Tuner`."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bltl.geometry.intervals import Box
from bltl.methods.interface import FIRST, NO_TIME, Attempt, Goal, Outcome, Planner, Proposal
from bltl.methods.options import Options
from bltl.methods.separable import layout
from bltl.methods.sos import plans
from bltl.methods.sos.plans import Plan, Pointless, Recipe
from bltl.methods.sos.program import Program
from bltl.methods.sos.shape import shape_of
from bltl.methods.sos.solvers.interface import NATIVE
from bltl.methods.sos.survey import Survey, survey
from bltl.methods.sos.task import Hints, solve
from bltl.methods.sos.tuning import Tuner, first_recipe
from bltl.obligations.problem import Problem
from bltl.proof.polynomial.format import Solution
from bltl.proof.separable.conditions import separable_conditions, transfer_name, transfers_of
from bltl.proof.separable.format import Groups, SeparableProof

_SIZES = 1, 2, 3  # of groups; one state serves rooms and tanks, and two serve oscillators
_MOST_VARIABLES = 5  # of one condition
_FIRST_DEGREE = 4
_SET_UP_SECONDS = 0.2
_NEGLIGIBLE_SHARE = 1e-2  # of the risk, which dropping the highest terms of E B(f) may cost
_LARGER_GAIN = 0.3  # hoped for from larger groups, where smaller ones have worked
_RESCUING_GAIN = 3.0  # and where they have not
_WORKED = 0.9  # a risk below this


@dataclass(frozen=True)
class _Plan(Plan):
    def program(self) -> Program:
        """Constants could be passed round a cycle of transfers at no cost, which solvers dislike.

        So a transfer that closes a cycle has none.
        """
        program = super().program()
        joined, idle = list(range(len(self.groups))), []
        for source, reader in transfers_of(self.problem, self.groups):
            if joined[source] == joined[reader]:
                idle.append(program.functions[transfer_name(source, reader)].columns[0])
            joined = [joined[source] if part == joined[reader] else part for part in joined]
        identities = (
            replace(
                each,
                matrix=np.where(np.isin(each.columns, idle), 0.0, each.matrix),
                weight=each.weight / self.scale,
            )
            for each in program.identities
        )
        return replace(program, cost=program.cost / self.scale, identities=tuple(identities))

    @property
    def scale(self) -> float:
        """Of the risk over the program's value. The solver's first iterate suits costs near 1."""
        return float(sum(self.conditions.objective.values()))

    def proof(self, solution: Solution) -> SeparableProof:  # type: ignore[override]
        assert isinstance(self.geometry, dict)
        return SeparableProof(self.groups, self.geometry, self.recipe.order, solution)


def plan_for(problem: Problem, groups: Groups, region: Box, recipe: Recipe) -> _Plan:
    plans.check_size(layout.widest(problem, groups), recipe.settings.degree)
    conditions = separable_conditions(problem, {}, groups, region, recipe.order)
    frames = {
        name: {state: side.ends for state, side in box.items()}
        for name, box in conditions.functions.items()
    }
    shapes = tuple(shape_of(each, frames, recipe.settings) for each in conditions.conditions)
    return _Plan(problem, {}, region, conditions, frames, shapes, recipe, groups)


def propose(
    problem: Problem,
    seen: Survey | None,
    size: int,
    recipe: Recipe,
    solver: str,
    seconds: float,
    memory: float,
) -> Proposal:
    """With groups of at most `size` states."""
    deadline, cost = time.monotonic() + seconds, 0.0
    seen = seen or survey(problem, {})
    groups = layout.choose_groups(problem, seen, size)
    try:
        if max(map(len, groups)) < size:
            raise Pointless("")  # smaller groups have had this attempt
        if (count := layout.widest(problem, groups)) > _MOST_VARIABLES:
            raise Pointless(f"a group and the states that it reads number {count}")
        region = layout.choose_region(problem, seen, recipe.widening or 1.0)
        planned = plan_for(problem, groups, region, recipe)
        cost, needed = planned.cost() if solver in NATIVE else planned.general_cost()
        if needed > memory:
            raise Pointless(f"it would need about {needed / 1e9:.2g} GB")
        if cost > deadline - time.monotonic():
            raise Pointless(NO_TIME)
        proposal = solve(planned, solver, deadline)
        proposal = replace(proposal, estimate=proposal.estimate * planned.scale)
    except Pointless as reason:
        proposal = Proposal(reason=str(reason), final=True)
    return replace(proposal, hints=Hints(cost + _SET_UP_SECONDS, seen))


class SeparablePlanner(Planner):
    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self.survey: Survey | None = None
        self.tuners: dict[int, Tuner] = {}
        for size in _SIZES:
            variables = min(size + 2, _MOST_VARIABLES)
            recipe = first_recipe(options, variables, 0, barrier=False)
            settings = replace(recipe.settings, degree=options.degree or _FIRST_DEGREE)
            recipe = replace(recipe, settings=settings, merge=False)
            self.tuners[size] = Tuner(recipe, variables, 0, options.degree is None, 0.3 * size**3)
        self.tried: set[int] = set()

    def attempts(self, goal: Goal) -> Iterable[Attempt]:
        best = min(tuner.risk or 1.0 for tuner in self.tuners.values())
        for size, tuner in self.tuners.items():
            if size > 1 and size - 1 not in self.tried:
                return
            for move in tuner.moves():
                gain = move.gain * best / (tuner.risk or 1.0)
                if move.kind == "first":
                    gain = (
                        FIRST if size == 1 else _LARGER_GAIN if best < _WORKED else _RESCUING_GAIN
                    )
                elif size not in self.tried:
                    continue
                steps = (self.problem.spec.horizon - 1) * self.problem.dimension
                negligible = _NEGLIGIBLE_SHARE * min(best, 0.3) / steps**0.5
                recipe = replace(
                    move.recipe, settings=replace(move.recipe.settings, negligible=negligible)
                )
                task = partial(
                    propose, self.problem, self.survey, size, recipe, self.options.solver
                )
                yield Attempt(task, gain, move.seconds, note=(size, move))

    def start(self, attempt: Attempt) -> None:
        size, move = attempt.note
        self.tuners[size].started.add(move.recipe)

    def learn(self, attempt: Attempt, outcome: Outcome) -> None:
        (size, move), proposal = attempt.note, outcome.proposal
        hints = proposal.hints or Hints()
        self.tried.add(size)
        self.survey, self.reason = self.survey or hints.survey, self.reason or outcome.reason
        tuner = self.tuners[size]
        if proposal.final and move.kind == "first":
            tuner.give_up(outcome.reason)
        else:
            tuner.record(
                move, min(outcome.risk, 1.0), hints.seconds, outcome.reason, proposal.final
            )
