"""A spec joined with its automaton: the one object from which all conditions are derived.

Guarantee: a run satisfies the spec exactly when the DFA, reading the run's first `horizon` states,
accepts, and no state is undefined. With an unbounded horizon, the DFA must come to accept before
any state is undefined. The domain is folded in as the letter for leaving it.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

from flint import fmpq

from bltl import limits
from bltl.algebra import graph, sets
from bltl.algebra.numbers import ONE, ZERO
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Set
from bltl.automata import dfa as automata
from bltl.automata.dfa import DFA
from bltl.automata.fragments import endless_operator
from bltl.automata.status import Row, Status, lasting_statuses, statuses
from bltl.geometry.cell import Cell
from bltl.geometry.cover import cells, each_cell
from bltl.geometry.intervals import LINE, Box, Interval
from bltl.geometry.volume import volume
from bltl.model.ir import Spec, System
from bltl.obligations import letters
from bltl.obligations.features import Feature, features_of, possibly_undefined
from bltl.obligations.witness import proved_inhabited
from bltl.syntax.diagnostics import error

Dynamics = tuple[Poly, ...]
_BRANCHES = 256


@dataclass(frozen=True)
class Problem:
    spec: Spec
    dfa: DFA
    start: Set
    averaged: bool  # over a uniform start, rather than the worst one
    disturbances: Box
    negated: bool = False  # made by `opposite`; inputs then act as disturbances
    _guards: dict[int, dict[int, Set]] = field(default_factory=dict, compare=False, repr=False)

    @property
    def system(self) -> System:
        return self.spec.system

    @property
    def dimension(self) -> int:
        return len(self.system.states)

    @property
    def rounded(self) -> bool:
        return self.spec.rounded

    @cached_property
    def status(self) -> list[Row]:
        if self.spec.unbounded:
            raise ValueError("an unbounded horizon has no last step; use `lasting_status`")
        return statuses(self.dfa, self.spec.horizon)

    @cached_property
    def lasting_status(self) -> Row:
        """Of every DFA state, for an unbounded horizon. A run that stays OPEN is at risk."""
        return lasting_statuses(self.dfa)

    @cached_property
    def features(self) -> dict[str, Feature]:
        """Empty for a polynomial problem. This expands the updates."""
        return features_of(self.spec)

    @cached_property
    def always_defined(self) -> bool:
        """True only if no state can ever be undefined."""
        return not possibly_undefined(self.system)

    @property
    def inputs(self) -> Box:
        """The least interval around each input's values."""
        return {index: Interval(each.lo, each.hi) for index, each in self.system.input_at.items()}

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
        """Of the starts in the piece, over the states that are not fixed.

        They must form a bounded union of polytopes.
        """
        fixed = self.spec.initial.fixed if self.spec.initial else {}
        if any(not Interval(x, x).within(piece.get(v, LINE)) for v, x in fixed.items()):
            return ZERO
        start = self.start
        if fixed:  # a unit side in place of each fixed state leaves the volume as it is
            start = graph.substitute(start, {v: graph.Number(x) for v, x in fixed.items()})
            piece = {**piece, **dict.fromkeys(fixed, Interval(ZERO, ONE))}
        cover = list(each_cell(start, Cell(piece), disjoint=True))
        for cell in cover:
            sides = (cell.bounds.get(variable, LINE) for variable in range(self.dimension))
            if not cell.linear or not all(side.bounded for side in sides):
                raise ValueError("a uniform start needs a bounded union of boxes or polytopes")
        return sum(map(volume, cover), ZERO)

    @cached_property
    def inhabited(self) -> bool:
        """True only if the start set is proved to have a point."""
        return proved_inhabited(self.start, self.dimension)

    def opposite(
        self, start: tuple[fmpq, ...] | None, disturbances: tuple[fmpq, ...] | None
    ) -> Problem:
        """The negated spec, whose risk is at least this spec's probability for every controller.

        The caller must see that `start` is in the start set, and the constant `disturbances` in
        range. Entries of `start` for drawn states are ignored. None keeps the whole set, or the
        whole ranges. Raises ValueError where the result would say nothing of this spec.
        """
        if self.negated or (start is not None and self.averaged):
            raise ValueError("one start says nothing of the mean over a uniform start")
        if start is None and not (self.averaged or self.inhabited):
            raise ValueError("the initial set is not proved to have a point")
        region, ranges = self.start, self.disturbances
        if start is not None:
            drawn = self.spec.initial.drawn if self.spec.initial else {}
            point = {i: Interval(value, value) for i, value in enumerate(start) if i not in drawn}
            region = Cell(point).as_set()
        if disturbances is not None:
            held = zip(self.system.disturbance_at, disturbances, strict=True)
            ranges = {variable: Interval(value, value) for variable, value in held}
        dfa = self.dfa.complemented()
        return replace(self, dfa=dfa, start=region, disturbances=ranges, negated=True)


def _domain(system: System) -> Set | None:
    return system.domain.region if system.domain else None


def undecided_letters(dfa: DFA, horizon: int | None) -> list[tuple[int, ...] | None]:
    """The first letters after which the formula can still hold. None is an unbounded horizon."""
    after = lasting_statuses(dfa) if horizon is None else statuses(dfa, horizon)[1]
    pairs = zip(dfa.letters, dfa.moves[0], strict=True)
    return [letter for letter, target in pairs if after[target] is not Status.LOST]


def lower(spec: Spec) -> Problem:
    system = spec.system
    if spec.unbounded and (op := endless_operator(spec.formula)):
        message = f"`steps inf` needs a formula that is won in finite time, but this one has {op}"
        hint = "give it a window, as in `G[0, 20]`, or give a finite number of steps"
        raise error(message, spec.formula_span, hint)
    domain = _domain(system)
    alphabet = letters.possible_letters(automata.partitions_of(spec.formula), domain)
    exit_stops = bool(system.domain and system.domain.stops)
    dfa = automata.build(spec.formula, alphabet, exit_stops, spec.unbounded)
    if spec.initial:
        start = spec.initial.region
    else:
        hopeful = undecided_letters(dfa, None if spec.unbounded else spec.horizon)
        start = letters.region_of(dfa, hopeful, domain)
    start = graph.at_step(start, 0) if sets.uses_step(start) else start
    ranges = {index: Interval(each.lo, each.hi) for index, each in system.disturbance_at.items()}
    return Problem(spec, dfa, start, bool(spec.initial and spec.initial.uniform), ranges)
