"""The conditions of a barrier for one obligation: the c-martingale of Kushner's bound.

Guarantee: if they hold, the obligation has probability at most gamma + c * steps. Stop the run
when it meets the target, leaves the waiting set or leaves the working region. Until then B grows
by at most c a step in expectation; at the stop B is at least 0, and at least 1 unless the run has
become harmless. A step in which a state may become undefined counts as meeting the target.
"""

from dataclasses import replace

from bltl.algebra import sets
from bltl.algebra.sets import Set
from bltl.geometry.cell import Cell
from bltl.geometry.cover import SPACE, cells, simplified
from bltl.geometry.intervals import Box
from bltl.obligations.conditions import (
    Conditions,
    Demand,
    Expression,
    beyond,
    inside,
    numbered,
    paired,
)
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem
from bltl.obligations.transitions import Outcome, Transition, cover, transitions

BARRIER = "B"


def barrier_conditions(
    problem: Problem, obligation: Obligation, region: Box, merge: bool, order: int = 0
) -> Conditions:
    """`order` is the degree of the polynomials that enclose other functions."""
    horizon = problem.spec.horizon

    def covered(part: Set) -> list[Cell]:
        """A set that is not polynomial is told from its complement only in the working region."""
        if sets.polynomial(part):
            return cells(part)
        outside = beyond(cells(sets.relaxed(part)), region, {}, ())
        return [*cover(problem, part, Cell(region), range(horizon), order), *outside]

    sources = cover(problem, obligation.source, SPACE, range(horizon), order)
    waiting = covered(obligation.waiting) if obligation.steps > 1 else []
    moving = simplified([*waiting, *sources])
    bad = [*covered(obligation.target), *beyond(moving, region, {}, ())]
    steps: list[Transition] = []
    for cell in inside(moving, region, merge):
        steps += transitions(problem, cell, range(horizon - 1), order)

    below = Expression(scalars={"gamma": 1}, outcomes=(Outcome(BARRIER),))
    conditions = (
        *numbered("start", "start", [Demand(below, cell) for cell in sources]),
        *numbered("floor", "stop", [Demand(Expression(own=BARRIER), SPACE)]),
        *numbered("target", "stop", [Demand(Expression(-1, own=BARRIER), c) for c in paired(bad)]),
        *numbered("step", "step", map(_decrease, steps)),
    )
    weights = {"start": 1, "stop": 1, "step": obligation.steps}
    objective = {"gamma": 1, "c": obligation.steps}
    unenclosed = tuple(term for step in steps for term in step.unenclosed)
    return Conditions(conditions, {BARRIER: {}}, objective, weights, (), unenclosed)


def _decrease(step: Transition) -> Demand:
    outcomes = tuple(o if o.lost else replace(o, function=BARRIER) for o in step.outcomes)
    return Demand(Expression(0, {"c": 1}, BARRIER, outcomes), step.cell, step.enclosures)
