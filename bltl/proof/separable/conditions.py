"""The conditions of a barrier that is a sum of one polynomial for each group of states.

Guarantee: if they hold, a run leaves the region or becomes undefined with a probability of at most
the sum over the groups of gamma + c * steps (docs/separable.md). Each condition involves one group
and the states that it reads, however many states there are.
"""

from dataclasses import replace

from bltl.algebra.polynomial import Poly
from bltl.geometry.cell import Cell
from bltl.geometry.cover import SPACE, proved_empty
from bltl.geometry.intervals import Box
from bltl.obligations.conditions import (
    Condition,
    Conditions,
    Demand,
    Expression,
    beyond,
    numbered,
    paired,
    start_box,
)
from bltl.obligations.problem import Problem
from bltl.obligations.transitions import Outcome, partial_transitions, read_by, relevant_states
from bltl.proof.separable.format import Groups

_RECEIVED, _PAID = Poly.constant(-1), Poly.constant(1)  # an expression subtracts its outcomes


def barrier_name(group: int) -> str:
    return f"B[{group + 1}]"


def transfer_name(source: int, reader: int) -> str:
    return f"T[{source + 1},{reader + 1}]"


def followed_states(problem: Problem) -> list[int]:
    """Those that a set reads or that may be undefined, and all that feed them."""
    states = enumerate(problem.system.states)
    doubtful = {index for index, state in states if not (state.update.total or state.polynomial)}
    return sorted(doubtful.union(relevant_states(problem)))


def felt_by(problem: Problem, group: tuple[int, ...]) -> set[int]:
    """The group's states, and those that their updates read."""
    return set(group).union(*(read_by(problem, state) for state in group))


def transfers_of(problem: Problem, groups: Groups) -> dict[tuple[int, int], set[int]]:
    """For a group and another that reads it, the states that are read."""
    found = {}
    for reader, readers in enumerate(groups):
        felt = felt_by(problem, readers)
        for source, group in enumerate(groups):
            if source != reader and (shared := felt.intersection(group)):
                found[source, reader] = shared
    return found


def is_safe(problem: Problem, region: Box) -> bool:
    """Lemma "Safe region": true only if every run that stays in the region satisfies the spec."""
    onward: dict[int, set[int]] = {}
    states = {0}
    for _ in range(problem.spec.horizon):
        for state in states - onward.keys():
            guards = problem.guards(state).items()
            onward[state] = {r for r, guard in guards if not proved_empty(guard, Cell(region))}
        states = {target for state in states for target in onward[state]}
    return states <= set(problem.dfa.accepting)


def _on(box: Box, states: set[int]) -> Box:
    return {state: side for state, side in box.items() if state in states}


def separable_conditions(
    problem: Problem, piece: Box, groups: Groups, region: Box, order: int
) -> Conditions:
    """The groups must be disjoint, and hold every state that the region bounds."""
    steps, starts = problem.spec.horizon - 1, start_box(problem, piece)
    functions: dict[str, Box] = {}
    transfers: list[list[Outcome]] = [[] for _ in groups]
    for (source, reader), shared in transfers_of(problem, groups).items():
        # Lemma "Transfers": each is added once and subtracted once.
        name = transfer_name(source, reader)
        functions[name] = _on(region, shared)
        transfers[reader].append(Outcome(name, None, _RECEIVED))
        transfers[source].append(Outcome(name, None, _PAID))

    conditions: list[Condition] = []
    objective: dict[str, int] = {}
    weights: dict[str, int] = {}
    for index, group in enumerate(groups):
        name, gamma, drift = barrier_name(index), f"gamma[{index + 1}]", f"c[{index + 1}]"
        own = _on(region, set(group))
        functions[name] = own
        below = Expression(scalars={gamma: 1}, outcomes=(Outcome(name),))
        start = [Demand(below, Cell(_on(starts, set(group))))]
        stop = [Demand(Expression(own=name), SPACE)]
        for outside in paired(beyond([SPACE], own, {}, ())):
            stop.append(Demand(Expression(-1, own=name), outside))
        step = []
        around = Cell(_on(region, felt_by(problem, group)))
        for each in partial_transitions(problem, around, range(steps), order, group):
            after = [o if o.lost else replace(o, function=name) for o in each.outcomes]
            expression = Expression(0, {drift: 1}, name, (*after, *transfers[index]))
            step.append(Demand(expression, each.cell, each.enclosures))
        for label, demands, weight in (
            ("start", start, 1),
            ("stop", stop, 1),
            ("step", step, steps),
        ):
            conditions += numbered(f"{name} {label}", f"{name} {label}", demands)
            weights[f"{name} {label}"] = weight
        objective |= {gamma: 1, drift: steps}
    return Conditions(tuple(conditions), functions, objective, weights)
