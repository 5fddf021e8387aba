"""The conditions of a barrier for one obligation: the c-martingale of Kushner's bound.

Guarantee: if they hold, the obligation has probability at most gamma + c * steps. Stop the run
when it meets the target, leaves the waiting set or leaves the working region. Until then B grows
by at most c a step in expectation; at the stop B is at least 0, and at least 1 unless the run has
become harmless.
"""

from bltl.geometry.cover import SPACE, cells, simplified
from bltl.geometry.intervals import Box
from bltl.obligations.conditions import Conditions, Expression, beyond, inside, numbered, paired
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem

BARRIER = "B"


def barrier_conditions(
    problem: Problem, obligation: Obligation, region: Box, merge: bool
) -> Conditions:
    waiting = cells(obligation.waiting) if obligation.steps > 1 else []
    moving = simplified([*waiting, *obligation.sources])
    bad = paired([*obligation.targets, *beyond(moving, region, {}, ())])
    steps = [
        (Expression(0, {"c": 1}, BARRIER, BARRIER, dynamics), part.inside(problem.disturbances))
        for cell in inside(moving, region, merge)
        for part, dynamics in problem.branches(cell)
    ]
    below = Expression(scalars={"gamma": 1}, following=BARRIER)
    conditions = (
        *numbered("start", "start", [(below, cell) for cell in obligation.sources]),
        *numbered("floor", "stop", [(Expression(own=BARRIER), SPACE)]),
        *numbered("target", "stop", [(Expression(-1, own=BARRIER), cell) for cell in bad]),
        *numbered("step", "step", steps),
    )
    weights = {"start": 1, "stop": 1, "step": obligation.steps}
    return Conditions(conditions, {BARRIER: {}}, {"gamma": 1, "c": obligation.steps}, weights)
