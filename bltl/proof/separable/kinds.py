"""The check of a separable barrier: its side conditions here, and its squares as for any other."""

from flint import fmpq

from bltl.geometry.intervals import Box
from bltl.obligations.features import Feature
from bltl.obligations.problem import Problem
from bltl.proof.kind import Kind, Refusal, Tick
from bltl.proof.polynomial import check
from bltl.proof.separable.conditions import (
    barrier_name,
    followed_states,
    is_safe,
    separable_conditions,
)
from bltl.proof.separable.format import SeparableProof

_HANDLED = {"step", "undefined", "update", "test", "choice", "moments", "fixed"}


def unhandled(problem: Problem) -> Feature | None:
    return next((each for key, each in problem.features.items() if key not in _HANDLED), None)


def derive(problem: Problem, box: Box, proof: SeparableProof, tick: Tick) -> fmpq:
    if feature := unhandled(problem):
        raise Refusal(f"a separable barrier does not apply: {feature.reason}")
    if problem.spec.horizon < 2:
        raise Refusal("a separable barrier needs at least one step")
    # The states that are left out are read by nothing, and are defined everywhere.
    states = sorted(state for group in proof.groups for state in group)
    if states != followed_states(problem) or not all(proof.groups):
        raise Refusal("its groups do not hold each state that matters exactly once")
    if sorted(proof.region) != states:
        raise Refusal("its region is not a box of the states of its groups")
    if not is_safe(problem, proof.region):
        raise Refusal("a run that stays in its region may violate the spec")
    for index, group in enumerate(proof.groups):
        barrier = proof.solution.functions.get(barrier_name(index))
        if barrier and not barrier.frame.keys() <= set(group):
            raise Refusal(f"{barrier_name(index)} depends on a state outside its group")
    conditions = separable_conditions(problem, box, proof.groups, proof.region, proof.order)
    return check.derive(problem, box, conditions, proof.solution, tick)


KINDS = (Kind(SeparableProof, derive),)
