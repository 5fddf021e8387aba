"""Separable barriers, as the search and the results see them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from bltl.geometry.intervals import Box
from bltl.methods.interface import Method, Obstacle, Planner
from bltl.methods.maps import Map
from bltl.methods.options import Options
from bltl.obligations.conditions import start_box
from bltl.obligations.problem import Problem
from bltl.obligations.transitions import read_by
from bltl.proof.separable.conditions import barrier_name, followed_states
from bltl.proof.separable.format import SeparableProof
from bltl.proof.separable.kinds import unhandled
from bltl.syntax.source import counted

if TYPE_CHECKING:
    from bltl.methods.scripts.scribe import Scribe

_FEWEST_STATES = 4  # with fewer, one polynomial of all states is affordable, and tighter
_MOST_STATES = 500
_MOST_READ = 5  # by one update, its own state included


class Separable(Method):
    name = "separable"

    def obstacle(self, problem: Problem, options: Options) -> Obstacle | None:
        states, system = followed_states(problem), problem.system
        fewest = 1 if options.method == self.name else _FEWEST_STATES
        if len(states) < fewest or problem.spec.horizon < 2 or options.fixed:
            return Obstacle("")
        if feature := unhandled(problem):
            return Obstacle(feature.reason, feature.span)
        if len(states) > _MOST_STATES:
            return Obstacle(f"more than {_MOST_STATES} states matter", system.span)
        for index in states:
            if (count := len(read_by(problem, index) | {index})) > _MOST_READ:
                state = system.states[index]
                reason = f"`{state.name}` depends on {count} states, and the most is {_MOST_READ}"
                return Obstacle(reason, state.span)
        starts = start_box(problem, {})
        if not all(state in starts and starts[state].bounded for state in states):
            return Obstacle("the starts are unbounded, and a polynomial is not", problem.spec.span)
        return None

    def planner(self, problem: Problem, options: Options) -> Planner:
        from bltl.methods.separable.planner import SeparablePlanner

        return SeparablePlanner(problem, options)

    def scribe(self) -> Scribe:
        from bltl.methods.separable.scribe import Sums

        return Sums()

    def made(self, proof: object) -> bool:
        return isinstance(proof, SeparableProof)

    def maps(self, problem: Problem, box: Box, proof: SeparableProof) -> Iterable[Map]:
        from bltl.methods.sos.pictures import middle_polynomial

        name = barrier_name(0)
        first = replace(proof.solution, functions={name: proof.solution.functions[name]})
        caption = (
            f"{name}, one of the {len(proof.groups)} polynomials whose sum is the barrier. "
            "It is at least 1 wherever its states are outside the region."
        )
        return (replace(each, caption=caption) for each in middle_polynomial(first))

    def label(self, proof: SeparableProof) -> str:
        degree = max((each.degree for each in proof.solution.functions.values()), default=0)
        return f"separable, {counted(len(proof.groups), 'group')}, degree {degree}"
