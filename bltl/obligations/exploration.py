"""Where the runs of a product certificate can be, and what can follow each of its polynomials.

Guarantee: a run that is neither won nor lost is at a node, in that node's `reach`. Its state then
lies in one of the node's cases: a lost cell, a won cell, or the cell of a move.
"""

from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from bltl import limits
from bltl.algebra import sets
from bltl.automata.status import Row, Status
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import Box, Interval, hull
from bltl.obligations.conditions import beyond, closed, inside
from bltl.obligations.layout import Layout, Mode, Stretch
from bltl.obligations.problem import Problem
from bltl.obligations.transitions import Outcome, Transition, at_steps, cover, is_plain, transitions

MOST_MODES = 64  # in one stretch


class Pair(NamedTuple):
    stretch: int  # its place in `Exploration.stretches`
    state: int  # of the DFA


class Node(NamedTuple):
    """It has one polynomial."""

    stretch: int
    state: int
    mode: Mode


class Move(NamedTuple):
    transition: Transition
    targets: tuple[Node | None, ...]  # of each outcome; None is lost


@dataclass
class Cases:
    lost: list[Cell] = field(default_factory=list)
    won: list[Cell] = field(default_factory=list)
    moves: list[Move] = field(default_factory=list)


def statuses_of(problem: Problem) -> list[Row]:
    """While a state may yet become undefined, a run that the DFA must accept is still open."""
    rows = problem.status
    if problem.always_defined or problem.negated:
        return rows
    reopened: dict[int, Row] = {}
    for row in rows[:-1]:
        if id(row) not in reopened:
            reopened[id(row)] = {q: Status.OPEN if s is Status.WON else s for q, s in row.items()}
    return [*(reopened[id(row)] for row in rows[:-1]), rows[-1]]


def is_drawn(problem: Problem) -> bool:
    return bool(problem.spec.initial and problem.spec.initial.drawn)


class Exploration:
    """Call `move` and `arrive` for the first step, and then `explore`."""

    def __init__(self, problem: Problem, layout: Layout) -> None:
        self.problem, self.layout, self.rows = problem, layout, statuses_of(problem)
        opening = (Stretch(0, 0, {0: layout.opening}),) if is_drawn(problem) else ()
        self.stretches = opening + layout.stretches
        self.arrivals: list[dict[Node, list[Box]]] = [{} for _ in self.stretches]
        self.reach: dict[Node, Box] = {}
        self.cases: dict[Node, Cases] = {}

    def meaning(self, stretch: int, step: int, state: int) -> Status | Pair:
        """Of being in a DFA state at a step. An open pair with no polynomial counts as lost."""
        status = self.rows[step][state]
        if status is not Status.OPEN:
            return status
        if stretch < len(self.stretches) and state in self.stretches[stretch].regions:
            return Pair(stretch, state)
        return Status.LOST

    def move(self, transition: Transition, pair: Pair) -> Move:
        return Move(transition, tuple(self._target(each, pair) for each in transition.outcomes))

    def _target(self, outcome: Outcome, pair: Pair) -> Node | None:
        """An outcome that leaves a mode without one certain value counts as lost."""
        if outcome.dynamics is None:
            return None
        values = [outcome.dynamics[state] for state in self.layout.modes]
        if any(value.variables for value in values):
            return None
        return Node(pair.stretch, pair.state, tuple(value.offset for value in values))

    def arrive(self, move: Move, stretches: range) -> None:
        """Record where the move can lead, in those stretches."""
        for outcome, node in zip(move.transition.outcomes, move.targets, strict=True):
            if node is not None and node.stretch in stretches:
                image = {**move.transition.image(outcome), **self._pinned(node.mode)}
                self.arrivals[node.stretch].setdefault(node, []).append(image)

    def _pinned(self, mode: Mode) -> dict[int, Interval]:
        pairs = zip(self.layout.modes, mode, strict=True)
        return {state: Interval(value, value) for state, value in pairs}

    def explore(self) -> None:
        for index, stretch in enumerate(self.stretches):
            limits.check_time()
            fed = self._feed(index) if stretch.last > stretch.first else {}
            self._modes_in(index)
            for node, arrivals in sorted(self.arrivals[index].items()):
                self.reach[node] = closed(hull(arrivals))
                cases = self.cases[node] = self._read(node, self.reach[node])
                if node in fed and (self.layout.modes or not is_plain(self.problem)):
                    # On a smaller cell fewer outcomes may be given up, and those were not fed.
                    cases.moves = fed[node]
                for move in cases.moves:
                    self.arrive(move, range(index + 1, len(self.stretches)))

    def _feed(self, index: int) -> dict[Node, list[Move]]:
        """A stretch feeds itself, so allow for a step from anywhere in its regions."""
        fed: dict[Node, list[Move]] = {}
        done: set[Mode] = set()
        while pending := sorted(self._modes_in(index) - done):
            for mode, state in product(pending, self.stretches[index].regions):
                node = Node(index, state, mode)
                fed[node] = self._read(node, self._pinned(mode)).moves
                for move in fed[node]:
                    self.arrive(move, range(index, index + 1))
            done.update(pending)
        return fed

    def _modes_in(self, index: int) -> set[Mode]:
        if not self.layout.modes:
            return {()}
        found = {node.mode for node in self.arrivals[index]}
        if len(found) > MOST_MODES:
            raise limits.TooLarge(f"the modes take more than {MOST_MODES} values")
        return found

    def _meanings(self, node: Node) -> dict[int, set[Status | Pair]]:
        """What each successor in the DFA means, at any step of the stretch."""
        stretch, rows = self.stretches[node.stretch], self.rows
        found: dict[int, set[Status | Pair]] = {r: set() for r in self.problem.guards(node.state)}
        seen = set()
        for step in self._steps(node):
            following = node.stretch + 1 if step == stretch.last else node.stretch
            key = id(rows[step + 1]), following
            if rows[step].get(node.state) is Status.OPEN and key not in seen:
                seen.add(key)
                for target, meanings in found.items():
                    meanings.add(self.meaning(following, step + 1, target))
        return found

    def _steps(self, node: Node) -> range:
        stretch = self.stretches[node.stretch]
        return range(stretch.first, min(stretch.last + 1, self.problem.spec.horizon))

    def _read(self, node: Node, reach: Box) -> Cases:
        problem, layout, steps = self.problem, self.layout, self._steps(node)
        region = self.stretches[node.stretch].regions[node.state]
        cases = Cases()
        confined: list[Cell] = []  # lost where they leave the working region
        for target, meanings in self._meanings(node).items():
            if not meanings:
                continue
            guard, within = at_steps(problem.guards(node.state)[target], steps), Cell(reach)
            if not sets.polynomial(guard):
                confined.append(within)
                within = within.inside(region)
            found = cover(problem, guard, within, steps, layout.order)
            if Status.LOST in meanings:
                cases.lost += found
                continue
            if Status.WON in meanings:
                cases.won += found
            for pair in sorted(each for each in meanings if isinstance(each, Pair)):
                confined += found
                for cell in inside(found, region, layout.merge):
                    for transition in transitions(problem, cell, steps, layout.order, layout.modes):
                        cases.moves.append(self.move(transition, pair))
        spare = [cell for cell in cases.won if cell not in confined]
        cases.lost += beyond(confined, region, reach, spare)
        return cases

    def endangered(self) -> set[Node]:
        """The nodes from which a loss can be reached. On the others V = 0 will do."""
        sources: dict[Node | None, list[Node]] = {}
        for node, cases in self.cases.items():
            if cases.lost:
                sources.setdefault(None, []).append(node)
            for move in cases.moves:
                for target in move.targets:
                    sources.setdefault(target, []).append(node)
        found: set[Node] = set()
        pending: list[Node | None] = [None]
        while pending:
            fresh = set(sources.get(pending.pop(), ())) - found
            found |= fresh
            pending += fresh
        return found
