"""The conditions of a product certificate (docs/proof.md, "Induction").

V[k,q](x) stands for a bound on the risk from x, about to be read in DFA state q at step k. The
steps are grouped into stretches; in a stretch that ends at step b, V[k,q] = B[q] + c (b - k).

Guarantee: if the conditions hold, V is at least the true risk at every state that a run can
reach, by backward induction on k. A step's shortfall adds to the risk at most once. A pair that
the layout leaves out counts as lost, and so does a state outside its working region.
"""

from collections.abc import Iterator
from dataclasses import replace

from bltl.algebra import sets
from bltl.automata.status import Status
from bltl.geometry.cell import Cell
from bltl.geometry.cover import each_cell
from bltl.geometry.intervals import Box, hull
from bltl.obligations import transitions
from bltl.obligations.conditions import (
    Condition,
    Conditions,
    Demand,
    Expression,
    closed,
    numbered,
    paired,
)
from bltl.obligations.exploration import Exploration, Move, Node, is_drawn
from bltl.obligations.layout import Layout as Layout
from bltl.obligations.layout import Stretch as Stretch
from bltl.obligations.problem import Problem
from bltl.obligations.transitions import Outcome

START = "V[0]"
_FIRST = range(1)  # the steps that a start is read at

Opening = tuple[Cell, Status | Move]  # some starts, and what becomes of them


def product_conditions(problem: Problem, piece: Box, layout: Layout, average: bool) -> Conditions:
    """With `average` the risk is the mean over the starts in the piece, otherwise the worst."""
    runs = Exploration(problem, layout)
    disjoint = average and _has_exact_cells(problem, layout)
    openings = list(_draws(runs, piece) if is_drawn(problem) else _first(runs, piece, disjoint))
    for _, fate in openings:
        if isinstance(fate, Move):
            runs.arrive(fate, range(1))
    runs.explore()
    writer = _Writer(runs)

    starts = [writer.start(*opening) for opening in openings]
    functions = {writer.name(node): runs.reach[node] for node in sorted(writer.live)}
    later = [c for node in sorted(writer.live) for c in writer.conditions_of(node)]
    start_group = "start" if is_drawn(problem) else "0"
    weights = {start_group: 1} | {each.label: len(each.steps) for each in runs.stretches}
    moves = [fate for _, fate in openings if isinstance(fate, Move)]
    moves += [move for cases in runs.cases.values() for move in cases.moves]
    unenclosed = tuple(dict.fromkeys(term for m in moves for term in m.transition.unenclosed))

    if not average:
        heads = [
            start._replace(expression=replace(e, scalars={"gamma": 1, **e.scalars}))
            for start in starts
            if (e := start.expression) != Expression()
        ]
        conditions = (*numbered("start", start_group, heads), *later)
        return Conditions(conditions, functions, {"gamma": 1}, weights, (), unenclosed)
    if disjoint and _integrable(problem, starts):
        mean = tuple((start.cell, start.expression) for start in starts)
        return Conditions(tuple(later), functions, {}, weights, mean, unenclosed)

    # What cannot be integrated is bounded by a polynomial, which can.
    heads = [start._replace(expression=replace(start.expression, own=START)) for start in starts]
    cover = list(each_cell(problem.start, Cell(piece), disjoint=True))
    functions[START] = closed(hull(cell.bounds for cell in cover)) if cover else {}
    mean = tuple((cell, Expression(outcomes=(Outcome(START),))) for cell in cover)
    conditions = (*numbered("start", start_group, heads), *later)
    return Conditions(conditions, functions, {}, weights, mean, unenclosed)


def _has_exact_cells(problem: Problem, layout: Layout) -> bool:
    """Whether the first step divides the starts into cells that do not overlap."""
    plain = transitions.is_plain(problem) and "test" not in problem.features
    return plain and not layout.modes and not is_drawn(problem)


def _integrable(problem: Problem, starts: list[Demand]) -> bool:
    if transitions.adversaries(problem) or "moments" in problem.features:
        return False
    return all(start.cell.linear for start in starts)


def _first(runs: Exploration, piece: Box, disjoint: bool) -> Iterator[Opening]:
    problem, layout = runs.problem, runs.layout
    for target, guard in problem.guards(0).items():
        meaning = runs.meaning(0, 1, target)
        region = sets.intersection(problem.start, guard)
        if disjoint:
            cover = list(each_cell(region, Cell(piece), disjoint=True))
        else:
            cover = transitions.cover(problem, region, Cell(piece), _FIRST, layout.order)
        for cell in cover:
            if isinstance(meaning, Status):
                yield cell, meaning
                continue
            if disjoint:
                steps = transitions.plain_transitions(problem, cell, disjoint=True)
            else:
                steps = transitions.transitions(problem, cell, _FIRST, layout.order, layout.modes)
            for step in steps:
                yield step.cell, runs.move(step, meaning)


def _draws(runs: Exploration, piece: Box) -> Iterator[Opening]:
    problem, layout, meaning = runs.problem, runs.layout, runs.meaning(0, 0, 0)
    for cell in transitions.cover(problem, problem.start, Cell(piece), _FIRST, layout.order):
        if isinstance(meaning, Status):
            yield cell, meaning
        else:
            yield cell, runs.move(transitions.drawing(problem, cell, layout.modes), meaning)


class _Writer:
    """Turns what was explored into inequalities."""

    def __init__(self, runs: Exploration) -> None:
        self.runs, self.live = runs, runs.endangered()

    def name(self, node: Node) -> str:
        return self.runs.stretches[node.stretch].function(node.state, node.mode)

    def start(self, cell: Cell, fate: Status | Move) -> Demand:
        """Minus a bound on the risk from the cell."""
        if isinstance(fate, Status):
            return Demand(Expression(-1 if fate is Status.LOST else 0), cell)
        expression = self._later(fate, None)
        if not expression.outcomes:
            return Demand(expression, _of_states(cell, self.runs.problem.dimension))
        return Demand(expression, cell, fate.transition.enclosures)

    def _later(self, move: Move, source: Node | None) -> Expression:
        """Minus the value expected after the move. Lemma "Stretches" gives the terms in c."""
        outcomes: list[Outcome] = []
        drift: dict[str, int] = {}
        for outcome, target in zip(move.transition.outcomes, move.targets, strict=True):
            if target is None:
                outcomes.append(Outcome(chance=outcome.chance, lost=True))
            elif target in self.live:
                outcomes.append(replace(outcome, function=self.name(target)))
                stretch = self.runs.stretches[target.stretch]
                if source is not None and source.stretch == target.stretch:
                    drift = stretch.drift(1)
                else:
                    drift = stretch.drift(stretch.first - stretch.last)
        return Expression(0, drift, None, tuple(outcomes))

    def conditions_of(self, node: Node) -> list[Condition]:
        cases, own = self.runs.cases[node], self.name(node)
        steps, lost, harmless = [], list(cases.lost), bool(cases.won)
        for move in cases.moves:
            expression = replace(self._later(move, node), own=own)
            cell = move.transition.cell
            if not expression.outcomes:
                harmless = True
            elif all(target is None for target in move.targets):
                lost.append(_of_states(cell, self.runs.problem.dimension))
            else:
                steps.append(Demand(expression, cell, move.transition.enclosures))
        # V >= 0 may as well hold wherever V matters, and that is one condition.
        floor = [Demand(Expression(own=own), Cell(self.runs.reach[node]))] if harmless else []
        ceiling = [Demand(Expression(-1, own=own), cell) for cell in paired(lost)]
        group = self.runs.stretches[node.stretch].label
        return [
            *numbered(f"{own} won", group, floor),
            *numbered(f"{own} lost", group, ceiling),
            *numbered(f"{own} step", group, steps),
        ]


def _of_states(cell: Cell, dimension: int) -> Cell:
    """A cell of states alone that holds the states of this one."""
    box = {variable: side for variable, side in cell.box.items() if variable < dimension}
    return Cell(box, tuple(c for c in cell.others if max(c.poly.variables) < dimension))
