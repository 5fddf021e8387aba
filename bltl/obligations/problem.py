"""A spec joined with its automaton: the one object from which all conditions are derived.

Guarantee: a run satisfies the spec exactly when the DFA, reading the run's first `horizon` states,
accepts. The domain is folded in as the letter for leaving it.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

from flint import fmpq

from bltl import limits
from bltl.algebra.numbers import ZERO
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Set
from bltl.automata import dfa as automata
from bltl.automata.dfa import DFA
from bltl.automata.status import Row, Status, statuses
from bltl.geometry.cell import Cell
from bltl.geometry.cover import cells, each_cell
from bltl.geometry.intervals import LINE, Box, Interval
from bltl.geometry.volume import volume
from bltl.model.ir import Spec, System
from bltl.obligations import letters

Dynamics = tuple[Poly, ...]
_BRANCHES = 256


@dataclass(frozen=True)
class Problem:
    spec: Spec
    dfa: DFA
    start: Set
    averaged: bool  # over a uniform start, rather than the worst one
    disturbances: Box
    _guards: dict[int, dict[int, Set]] = field(default_factory=dict, compare=False, repr=False)

    @property
    def system(self) -> System:
        return self.spec.system

    @property
    def dimension(self) -> int:
        return len(self.system.states)

    @cached_property
    def status(self) -> list[Row]:
        return statuses(self.dfa, self.spec.horizon)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "status"}

    def guards(self, state: int) -> dict[int, Set]:
        """For each successor of a DFA state, the states of the system that lead to it."""
        if state not in self._guards:
            domain = _domain(self.system)
            edges = self.dfa.edges(state).items()
            self._guards[state] = {
                r: letters.region_of(self.dfa, group, domain) for r, group in edges
            }
        return self._guards[state]

    def guard_text(self, state: int, target: int) -> str:
        return letters.describe(self.dfa, self.dfa.edges(state).get(target, []))

    def branches(self, cell: Cell, disjoint: bool = False) -> list[tuple[Cell, Dynamics]]:
        """The cell, divided so that the update is polynomial on each part."""
        found: list[tuple[Cell, Dynamics]] = [(cell, ())]
        for state in self.system.states:
            found = [
                (part, (*updates, update))
                for whole, updates in found
                for guard, update in state.pieces
                for part in (each_cell(guard, whole, True) if disjoint else cells(guard, whole))
            ]
            if len(found) > _BRANCHES:
                raise limits.TooLarge(f"the update has more than {_BRANCHES} polynomial branches")
        return found

    def volume(self, piece: Box) -> fmpq:
        """Of the starts in the piece. They must form a bounded union of polytopes."""
        cover = list(each_cell(self.start, Cell(piece), disjoint=True))
        for cell in cover:
            sides = (cell.bounds.get(variable, LINE) for variable in range(self.dimension))
            if not cell.linear or not all(side.bounded for side in sides):
                raise ValueError("a uniform start needs a bounded union of boxes or polytopes")
        return sum(map(volume, cover), ZERO)

    def opposite(self, start: tuple[fmpq, ...] | None, disturbances: tuple[fmpq, ...]) -> Problem:
        """The negated spec, from one start and under one constant disturbance."""
        point = Cell({i: Interval(value, value) for i, value in enumerate(start or ())})
        held = zip(self.system.disturbance_at, disturbances, strict=True)
        return replace(
            self,
            dfa=self.dfa.complemented(),
            start=point.as_set() if start else self.start,
            averaged=self.averaged and not start,
            disturbances={variable: Interval(value, value) for variable, value in held},
        )


def _domain(system: System) -> Set | None:
    return system.domain.region if system.domain else None


def undecided_letters(dfa: DFA, horizon: int) -> list[tuple[int, ...] | None]:
    """The first letters after which the formula can still hold."""
    after = statuses(dfa, horizon)[1]
    pairs = zip(dfa.letters, dfa.moves[0], strict=True)
    return [letter for letter, target in pairs if after[target] is not Status.LOST]


def lower(spec: Spec) -> Problem:
    system = spec.system
    domain = _domain(system)
    alphabet = letters.possible_letters(automata.partitions_of(spec.formula), domain)
    dfa = automata.build(spec.formula, alphabet, bool(system.domain and system.domain.stops))
    if spec.initial:
        start = spec.initial.region
    else:
        start = letters.region_of(dfa, undecided_letters(dfa, spec.horizon), domain)
    ranges = {index: Interval(each.lo, each.hi) for index, each in system.disturbance_at.items()}
    return Problem(spec, dfa, start, bool(spec.initial and spec.initial.uniform), ranges)
