"""The conditions of a product certificate.

V[k,q](x) stands for a bound on the risk from x, about to be read in DFA state q at step k. The
steps are grouped into stretches; in a stretch that ends at step b, V[k,q] = B[q] + c (b - k).

Guarantee: if the conditions hold, V is at least the true risk at every state that a run can
reach, by backward induction on k. A step's shortfall adds to the risk at most once. A pair that
the layout leaves out counts as lost, and so does a state outside its working region.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from bltl.algebra import sets
from bltl.automata.status import Status
from bltl.geometry.cell import Cell
from bltl.geometry.cover import cells, each_cell
from bltl.geometry.intervals import Box, Interval, enclose, hull
from bltl.obligations.conditions import (
    Condition,
    Conditions,
    Expression,
    beyond,
    closed,
    inside,
    numbered,
    paired,
)
from bltl.obligations.problem import Dynamics, Problem

START = "V[0]"
Node = tuple[int, int]  # a stretch and a DFA state


@dataclass(frozen=True)
class Stretch:
    first: int
    last: int
    regions: Mapping[int, Box]  # the working region of each DFA state that has a polynomial

    @property
    def label(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first}..{self.last}"

    def function(self, state: int) -> str:
        return f"V[{self.label},q{state}]"

    def drift(self, times: int) -> dict[str, int]:
        return {f"c[{self.label}]": times} if times else {}


@dataclass(frozen=True)
class Layout:
    """Consecutive stretches from step 1. With `merge`, one box stands in for several cells."""

    stretches: tuple[Stretch, ...]
    merge: bool = False

    def __post_init__(self) -> None:
        expected = 1
        for stretch in self.stretches:
            if not expected == stretch.first <= stretch.last:
                raise ValueError("the stretches must follow each other from step 1")
            expected = stretch.last + 1


@dataclass
class _Cases:
    """What can follow one node, by the cell that the state is in."""

    lost: list[Cell]
    won: list[Cell]
    moves: list[tuple[Cell, Dynamics, Node]]


class _Product:
    def __init__(self, problem: Problem, piece: Box, layout: Layout) -> None:
        self.problem, self.piece, self.layout = problem, Cell(piece), layout
        supports = {v: Interval(*noise.support()) for v, noise in problem.system.noise_at.items()}
        self.inputs = {**supports, **problem.disturbances}
        self.arrivals: dict[Node, list[Box]] = {}
        self.reach: dict[Node, Box] = {}
        self.cases: dict[Node, _Cases] = {}

    def outcome(self, stretch: int, step: int, state: int) -> Status | Node:
        status, stretches = self.problem.status[step][state], self.layout.stretches
        if status is not Status.OPEN:
            return status
        present = stretch < len(stretches) and state in stretches[stretch].regions
        return (stretch, state) if present else Status.LOST

    def outcomes(self, index: int, state: int) -> dict[int, set[Status | Node]]:
        """What each successor means, at any step of the stretch."""
        stretch, rows = self.layout.stretches[index], self.problem.status
        found: dict[int, set[Status | Node]] = {r: set() for r in self.problem.guards(state)}
        seen = set()
        for step in range(stretch.first, min(stretch.last, len(rows) - 2) + 1):
            key = id(rows[step + 1]), step == stretch.last
            if rows[step].get(state) is Status.OPEN and key not in seen:
                seen.add(key)
                for target, meanings in found.items():
                    meanings.add(self.outcome(index + key[1], step + 1, target))
        return found

    def arrive(self, cell: Cell, dynamics: Dynamics, node: Node) -> None:
        box = {**cell.bounds, **self.inputs}
        image = {i: enclose(update, box).widened(15) for i, update in enumerate(dynamics)}
        self.arrivals.setdefault(node, []).append(image)

    def read(self, index: int, state: int, reach: Box) -> _Cases:
        region = self.layout.stretches[index].regions[state]
        cases, going = _Cases([], [], []), []
        for target, meanings in self.outcomes(index, state).items():
            cover = cells(self.problem.guards(state)[target], Cell(reach))
            if Status.LOST in meanings:
                cases.lost += cover
                continue
            if Status.WON in meanings:
                cases.won += cover
            for node in sorted(each for each in meanings if isinstance(each, tuple)):
                going += cover
                for cell in inside(cover, region, self.layout.merge):
                    cases.moves += [(*branch, node) for branch in self.problem.branches(cell)]
        spare = [cell for cell in cases.won if cell not in going]
        cases.lost += beyond(going, region, reach, spare)
        return cases

    def explore(self) -> None:
        """Follow enclosures of the reachable states forward, and record each node's cases."""
        for index, stretch in enumerate(self.layout.stretches):
            if stretch.last > stretch.first:
                # A stretch feeds itself, so allow for a step from anywhere in its regions.
                for state in stretch.regions:
                    for cell, dynamics, node in self.read(index, state, {}).moves:
                        if node[0] == index:
                            self.arrive(cell, dynamics, node)
            for state in sorted(stretch.regions):
                if arrivals := self.arrivals.get((index, state)):
                    reach = self.reach[index, state] = closed(hull(arrivals))
                    self.cases[index, state] = self.read(index, state, reach)
                    for cell, dynamics, node in self.cases[index, state].moves:
                        if node[0] > index:
                            self.arrive(cell, dynamics, node)

    def endangered(self) -> set[Node]:
        """The nodes from which a loss can be reached. On the others V = 0 will do."""
        sources: dict[Node, list[Node]] = {}
        for node, cases in self.cases.items():
            for _, _, target in cases.moves:
                sources.setdefault(target, []).append(node)
        pending = [node for node, cases in self.cases.items() if cases.lost]
        found = set(pending)
        while pending:
            fresh = set(sources.get(pending.pop(), ())) - found
            found |= fresh
            pending += fresh
        return found

    def first_step(self, disjoint: bool) -> Iterator[tuple[Cell, Dynamics | None, Status | Node]]:
        for target, guard in self.problem.guards(0).items():
            meaning = self.outcome(0, 1, target)
            region = sets.intersection(self.problem.start, guard)
            for cell in (
                each_cell(region, self.piece, True) if disjoint else cells(region, self.piece)
            ):
                if isinstance(meaning, Status):
                    yield cell, None, meaning
                else:
                    for part, dynamics in self.problem.branches(cell, disjoint):
                        yield part, dynamics, meaning

    def later(self, node: Node, dynamics: Dynamics | None) -> Expression:
        """Minus the expected value on entering the node's stretch."""
        stretch = self.layout.stretches[node[0]]
        drift = stretch.drift(stretch.first - stretch.last)
        return Expression(0, drift, None, stretch.function(node[1]), dynamics)

    def conditions_of(self, node: Node, live: set[Node]) -> list[Condition]:
        stretch, cases = self.layout.stretches[node[0]], self.cases[node]
        own, steps, won = stretch.function(node[1]), [], list(cases.won)
        for cell, dynamics, target in cases.moves:
            expression = replace(self.later(target, dynamics), own=own)
            if target not in live:
                won.append(cell)
                continue
            if target[0] == node[0]:
                expression = replace(expression, scalars=stretch.drift(1))
            steps.append((expression, cell.inside(self.problem.disturbances)))
        # V >= 0 may as well hold wherever V matters, and that is one condition.
        floor = [(Expression(own=own), Cell(self.reach[node]))] if won else []
        lost = [(Expression(-1, own=own), cell) for cell in paired(cases.lost)]
        kinds = {"won": floor, "lost": lost, "step": steps}
        return [
            c
            for kind, each in kinds.items()
            for c in numbered(f"{own} {kind}", stretch.label, each)
        ]


def product_conditions(problem: Problem, piece: Box, layout: Layout, average: bool) -> Conditions:
    """With `average` the risk is the mean over the starts in the piece, otherwise the worst."""
    product = _Product(problem, piece, layout)
    first = list(product.first_step(average))
    for cell, dynamics, meaning in first:
        if dynamics and isinstance(meaning, tuple):
            product.arrive(cell, dynamics, meaning)
    product.explore()
    live = product.endangered()

    def value(dynamics: Dynamics | None, meaning: Status | Node) -> Expression:
        if isinstance(meaning, tuple) and meaning in live:
            return product.later(meaning, dynamics)
        return Expression(-int(meaning is Status.LOST))

    starts = [(cell, value(dynamics, meaning)) for cell, dynamics, meaning in first]
    functions = {layout.stretches[s].function(q): product.reach[s, q] for s, q in sorted(live)}
    weights = {"0": 1} | {each.label: each.last - each.first + 1 for each in layout.stretches}
    conditions = [c for node in sorted(live) for c in product.conditions_of(node, live)]
    if average and not problem.disturbances and all(cell.linear for cell, _ in starts):
        return Conditions(tuple(conditions), functions, {}, weights, tuple(starts))

    # The worst disturbance or a curved cell cannot be integrated, so a polynomial bounds them.
    heads = [
        (
            replace(e, own=START) if average else replace(e, scalars={"gamma": 1, **e.scalars}),
            cell.inside(problem.disturbances) if e.following else cell,
        )
        for cell, e in starts
        if average or e != Expression()
    ]
    conditions = numbered("start", "0", heads) + conditions
    if not average:
        return Conditions(tuple(conditions), functions, {"gamma": 1}, weights)
    cover = list(each_cell(problem.start, product.piece, disjoint=True))
    functions[START] = closed(hull(cell.bounds for cell in cover)) if cover else {}
    mean = tuple((cell, Expression(following=START)) for cell in cover)
    return Conditions(tuple(conditions), functions, {}, weights, mean)
