"""The decomposition of Jagtap, Soudjani and Zamani (2018): from a DFA to reachability obligations.

Strike the self-loops from a violating run of the DFA. What is left is a path, and each two
consecutive edges of it ask the system to get from one set to another. By the strong Markov
property the path is at most as likely as the product of bounds on those obligations.

Guarantee: `combine` is at least the risk, if it is given a true bound for each obligation. Paths
begin at a copy of the initial state that has no self-loop, so waiting there is an obligation too.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from flint import fmpq

from bltl.algebra import sets
from bltl.algebra.numbers import ONE, ZERO, round_up
from bltl.algebra.sets import Set
from bltl.automata.status import Status
from bltl.geometry.cell import Cell
from bltl.geometry.cover import SPACE, cells, proved_empty
from bltl.geometry.intervals import Box
from bltl.limits import TooLarge
from bltl.obligations.problem import Problem
from bltl.obligations.transitions import at_steps, cover
from bltl.syntax.source import counted

BEGIN = -1  # the copy of the initial state
_ORDER = 7  # of the enclosures that may show a first letter to be impossible
Edge = tuple[int, int]
_DEFINED = (BEGIN, BEGIN, BEGIN)  # in place of DFA states, for the obligation to stay defined


@dataclass(frozen=True)
class Obligation:
    """From any state in `source`, reach `target` in 1 to `steps` steps, through `waiting` only."""

    states: tuple[int, int, int]
    steps: int
    source: Set
    waiting: Set
    target: Set

    @property
    def about_undefined(self) -> bool:
        """Its target is no set: it is met when a state becomes undefined."""
        return self.states == _DEFINED

    @property
    def key(self) -> str:
        if self.about_undefined:
            return "defined"
        return " ".join("start" if state == BEGIN else f"q{state}" for state in self.states)

    @cached_property
    def sources(self) -> list[Cell]:
        """They hold the source, and are no more than it if it is polynomial. So too `targets`."""
        return cells(sets.relaxed(self.source))

    @cached_property
    def targets(self) -> list[Cell]:
        return cells(sets.relaxed(self.target))


def _is_empty(problem: Problem, starts: Set) -> bool:
    if proved_empty(starts):
        return True
    try:
        return not sets.polynomial(starts) and not cover(problem, starts, SPACE, range(1), _ORDER)
    except TooLarge:
        return False


class Decomposition:
    def __init__(self, problem: Problem, piece: Box) -> None:
        self.problem, self.horizon = problem, problem.spec.horizon
        start = sets.intersection(problem.start, Cell(piece).as_set())
        self.entries: dict[int, Set] = {}
        for target, guard in problem.guards(0).items():
            entry = sets.intersection(start, at_steps(guard, range(1)))
            if not _is_empty(problem, entry):
                self.entries[target] = entry
        self.bad = {q for q, status in problem.status[-1].items() if status is Status.LOST}
        self.onward = [sorted(set(row) - {q}) for q, row in enumerate(problem.dfa.moves)]
        self.on_paths = self._obligations()
        self.obligations = list(self.on_paths)
        if not problem.always_defined and self.horizon > 1:
            steps = self.horizon - 1
            self.obligations.append(
                Obligation(_DEFINED, steps, start, sets.EVERYTHING, sets.NOTHING)
            )

    def _distances_to_bad(self) -> dict[int, int]:
        sources: dict[int, list[int]] = {}
        for state, targets in enumerate(self.onward):
            for target in targets:
                sources.setdefault(target, []).append(state)
        distance, order = dict.fromkeys(self.bad, 0), sorted(self.bad)
        for state in order:
            for source in sources.get(state, ()):
                if source not in distance:
                    distance[source] = distance[state] + 1
                    order.append(source)
        return distance

    def _obligations(self) -> list[Obligation]:
        """Each triple once, with the horizon of the shortest violating path through it."""
        distance, found = self._distances_to_bad(), []
        depth = {(BEGIN, target): 1 for target in self.entries}
        order = list(depth)
        for before, here in order:
            guards = self.problem.guards(here)
            for after in self.onward[here] if here not in self.bad else ():
                spare = self.horizon - depth[before, here] - 1 - distance.get(after, self.horizon)
                if spare < 0:
                    continue
                source = (
                    self.entries[here] if before == BEGIN else self.problem.guards(before)[here]
                )
                steps = spare + 1 if here in guards else 1
                waiting = guards.get(here, sets.NOTHING)
                found.append(
                    Obligation((before, here, after), steps, source, waiting, guards[after])
                )
                if (here, after) not in depth:
                    depth[here, after] = depth[before, here] + 1
                    order.append((here, after))
        return found

    def combine(self, risks: Mapping[str, fmpq]) -> fmpq:
        """A missing bound counts as 1."""
        undefined = (risks.get(each.key, ONE) for each in self.obligations if each.about_undefined)
        return min(ONE, sum(undefined, self._over_paths(risks)))

    def _over_paths(self, risks: Mapping[str, fmpq]) -> fmpq:
        """The sum over paths of products, by dynamic programming."""
        following: dict[Edge, list[tuple[fmpq, Edge]]] = {(BEGIN, r): [] for r in self.entries}
        for each in self.on_paths:
            following.setdefault(each.states[1:], [])
            following.setdefault(each.states[:2], []).append(
                (risks.get(each.key, ONE), each.states[1:])
            )
        value = {edge: ONE if edge[1] in self.bad else ZERO for edge in following}
        for _ in range(self.horizon - 1):
            longer = {
                edge: min(ONE, round_up(sum((p * value[e] for p, e in nexts), ZERO), 20))
                for edge, nexts in following.items()
                if nexts
            }
            if longer.items() <= value.items():
                break
            value |= longer
        # The first letter fixes the first edge, so those exclude each other.
        return max((value[BEGIN, target] for target in self.entries), default=ZERO)

    def runs(self) -> Iterator[tuple[int, ...]]:
        """The violating paths, shortest first. There can be exponentially many.

        As in the paper, a first letter that violates at once is listed even if no start has it.
        """
        onward: dict[Edge, list[int]] = {}
        for each in self.on_paths:
            onward.setdefault(each.states[:2], []).append(each.states[2])
        paths: list[tuple[int, ...]] = [(BEGIN, target) for target in self.problem.guards(0)]
        for path in paths:
            if path[-1] in self.bad:
                yield path
            elif len(path) <= self.horizon and len(paths) < 100_000:
                paths += [(*path, after) for after in onward.get((path[-2], path[-1]), ())]

    def title(self, obligation: Obligation) -> str:
        source, target = self.names(obligation)
        return f"from {source} to {target} within {counted(obligation.steps, 'step')}"

    def obstacle(self, obligation: Obligation) -> str:
        """Why no barrier can exist, if that is plain: it cannot be both small and 1 on a border."""
        if not (sets.polynomial(obligation.source) and sets.polynomial(obligation.target)):
            return ""
        try:
            sources, targets = obligation.sources, obligation.targets
        except TooLarge as problem:
            return str(problem)
        meetings = (a.closure().meet(b.closure()) for a in sources for b in targets)
        if any(cell.linear and not cell.empty for cell in islice(meetings, 5_000)):
            return "{} touches {}".format(*self.names(obligation))
        return ""

    def names(self, obligation: Obligation) -> tuple[str, str]:
        """The source and the target in the user's words."""
        if obligation.about_undefined:
            return "the initial set", "an undefined state"
        before, here, after = obligation.states
        source = self.problem.guard_text(max(before, 0), here)
        if before == BEGIN and self.problem.spec.initial:
            source = "the initial set" + (f" in {source}" if len(self.entries) > 1 else "")
        return source, self.problem.guard_text(here, after)
