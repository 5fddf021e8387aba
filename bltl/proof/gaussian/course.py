"""From letters to the hazards that a run must avoid. See "Routes" in the docs.

Guarantee: a run from the course's starts that meets none of its hazards, and stays in the working
set, satisfies the problem.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from bltl.algebra import graph, sets
from bltl.algebra.doubles import Array, Mask, above, below
from bltl.algebra.numbers import ZERO
from bltl.algebra.sets import Constraint, Set, Test
from bltl.geometry.cell import Cell, side_of
from bltl.geometry.cover import proved_empty
from bltl.geometry.enclosures import verdict
from bltl.geometry.intervals import LINE, Box, Interval
from bltl.obligations.letters import region_of
from bltl.obligations.problem import Problem
from bltl.proof.gaussian import hazards
from bltl.proof.gaussian.format import Leg, Route
from bltl.proof.gaussian.forms import Table
from bltl.proof.gaussian.hazards import Hazard, Polytope
from bltl.proof.gaussian.plant import Linear, linear_part, require_room
from bltl.proof.gaussian.starts import Starts
from bltl.proof.kind import Refusal, Tick


@dataclass(frozen=True)
class Course:
    problem: Problem
    starts: Starts
    hazards: list[tuple[Hazard, Mask]]  # each with the steps at which it counts
    linear: Linear

    def walls(self) -> tuple[Array, Array]:
        """By step and output: the hazards at or below which, and at or above which, it lies."""
        tops = np.full((len(self.linear.used), self.linear.readings.shape[0]), np.inf)
        bottoms = -tops
        for hazard, steps in self.hazards:
            if isinstance(hazard, Polytope) and hazard.is_wall:
                ((output, side),) = hazard.sides
                if side.lo is not None:
                    tops[steps, output] = np.minimum(tops[steps, output], below(side.lo))
                if side.hi is not None:
                    bottoms[steps, output] = np.maximum(bottoms[steps, output], above(side.hi))
        return bottoms, tops


def is_random(problem: Problem, mean: bool) -> bool:
    """Whether the first letter is left to chance."""
    return mean or bool(problem.spec.initial and problem.spec.initial.drawn)


def spelling(problem: Problem, letters: Iterable[int]) -> Set:
    """The states that spell one of the letters."""
    dfa, domain = problem.dfa, problem.system.domain
    return region_of(
        dfa, [dfa.letters[i] for i in sorted(letters)], domain.region if domain else None
    )


def other_letters(problem: Problem, letters: Iterable[int]) -> frozenset[int]:
    return frozenset(range(len(problem.dfa.letters))) - frozenset(letters)


def confirm_legs(problem: Problem, legs: Sequence[Leg], tick: Tick) -> None:
    """The DFA must accept every word that the legs allow."""
    dfa, reached = problem.dfa, {0}
    if any(leg.steps < 1 for leg in legs) or sum(leg.steps for leg in legs) != problem.spec.horizon:
        raise Refusal("a route does not have one set of letters for each step")
    for leg in legs:
        if not all(0 <= letter < len(dfa.letters) for letter in leg.letters):
            raise Refusal("a route names a letter that the automaton does not have")
        for _ in range(leg.steps):
            tick()
            before, reached = reached, {dfa.moves[q][a] for q in reached for a in set(leg.letters)}
            if reached == before:
                break
    if not reached <= dfa.accepting:
        raise Refusal("a route allows a word that the formula rejects")


def confirm_first_letters(problem: Problem, cover: Sequence[Cell], routes: Sequence[Route]) -> None:
    allowed = {letter for route in routes for letter in route.legs[0].letters}
    if may_start_with(problem, cover, other_letters(problem, allowed)):
        raise Refusal("a start may have a first letter that no route allows")


def may_start_with(problem: Problem, cover: Sequence[Cell], letters: Iterable[int]) -> bool:
    """False only if no start in the cover spells one of the letters."""
    region = graph.at_step(spelling(problem, letters), 0)
    unsaid = sets.EVERYTHING if sets.polynomial(problem.start) else problem.start
    return not all(
        proved_empty(sets.intersection(not_ruled_out(region, cell), unsaid), cell) for cell in cover
    )


def not_ruled_out(region: Set, cell: Cell) -> Set:
    """The same set within the cell at step 0, less the leaves that plainly fail there."""

    def settled(leaf: Constraint | Test) -> Set:
        if isinstance(leaf, Test):
            return (
                sets.NOTHING if verdict(leaf, cell.bounds, Interval(ZERO, ZERO)) is False else leaf
            )
        if side := side_of(leaf):
            return sets.NOTHING if side[1].meet(cell.box.get(side[0], LINE)).empty else leaf
        return sets.NOTHING if cell.implies(sets.complement(leaf)) else leaf

    return sets.with_leaves(region, settled)


def course_of(
    problem: Problem,
    starts: Starts,
    legs: Sequence[Leg],
    random: bool,
    rounds: str,
    walls: Mapping[int, tuple[fmpq, ...]],
) -> Course:
    """The first letter is a hazard only if it is `random`; otherwise it has chosen the route."""
    if rounds not in hazards.ROUND_MODES:
        raise Refusal("it names no way to read round sets")
    horizon, table = problem.spec.horizon, Table(len(problem.system.names))
    forbidden: dict[frozenset[int], Mask] = {}
    first = 0
    for leg in legs:
        if (others := other_letters(problem, leg.letters)) not in forbidden:
            require_room(horizon, len(forbidden) + 1)
            forbidden[others] = np.zeros(horizon, dtype=bool)
        forbidden[others][max(first, 1) : first + leg.steps] = True
        first += leg.steps
    regions = [(spelling(problem, others), steps) for others, steps in forbidden.items()]
    if random:
        regions.append((not_ruled_out(regions[0][0], starts.cell), np.arange(horizon) == 0))
    found: dict[Hazard, Mask] = {}
    for region, steps in regions:
        for hazard in hazards.cover(table, region, rounds) if steps.any() else ():
            found[hazard] = found[hazard] | steps if hazard in found else steps
    listed = list(found.items())
    for place, weights in sorted(walls.items()):
        if not (0 <= place < len(listed) and isinstance(polytope := listed[place][0], Polytope)):
            raise Refusal("it puts a wall around a hazard that is no polytope")
        listed[place] = hazards.flattened(table, polytope, weights), listed[place][1]
    return assembled(problem, starts, table, listed)


def assembled(
    problem: Problem, starts: Starts, table: Table, listed: Sequence[tuple[Hazard, Mask]]
) -> Course:
    """Runs are followed to the last hazard, or to the horizon if a state might be undefined."""
    last = problem.spec.horizon - 1
    if all(state.update.total for state in problem.system.states):
        last = max((int(np.flatnonzero(steps)[-1]) for _, steps in listed), default=0)
    listed = [(hazard, steps[: last + 1]) for hazard, steps in listed]
    watched: dict[int, Mask] = {}
    for hazard, steps in listed:
        for output in hazard.outputs:
            watched[output] = watched[output] | steps if output in watched else steps
    return Course(
        problem, starts, listed, linear_part(problem, table, len(starts.draws), watched, last)
    )


def require_supported(problem: Problem, piece: Box) -> None:
    if problem.spec.unbounded:
        raise Refusal("the horizon is unbounded")
    if problem.system.inputs and not problem.negated:
        raise Refusal("it names no controller for the inputs")
    if problem.spec.initial and not problem.spec.initial.drawn.keys().isdisjoint(piece):
        raise Refusal("a piece names a state whose start is drawn")
