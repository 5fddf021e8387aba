"""Polynomial inequalities whose truth bounds a risk: the common form of both SOS methods."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bltl.algebra import sets
from bltl.algebra.graph import Expr
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Constraint
from bltl.geometry.cell import Cell, walls
from bltl.geometry.cover import cells, simplified
from bltl.geometry.intervals import LINE, Box, Interval, hull
from bltl.obligations.comparing import Enclosure
from bltl.obligations.problem import Problem
from bltl.obligations.transitions import Outcome


@dataclass(frozen=True)
class Expression:
    """constant + sum(weight * scalar) + own(x) - sum(chance * E function(dynamics)).

    Scalars are unknown non-negative numbers. `own` and the outcomes name unknown polynomials.
    """

    constant: int = 0
    scalars: Mapping[str, int] = field(default_factory=dict)
    own: str | None = None
    outcomes: tuple[Outcome, ...] = ()

    def text(self) -> str:
        def scaled(sign: int) -> list[str]:
            pairs = ((name, sign * weight) for name, weight in self.scalars.items())
            return [name if w == 1 else f"{w}*{name}" for name, w in pairs if w > 0]

        left = [self.own + "(x)"] if self.own else []
        right = [*dict.fromkeys(map(_outcome_text, self.outcomes)), *scaled(-1)]
        if self.constant:
            right.append(str(-self.constant))
        return f"{' + '.join(left + scaled(1)) or 0} >= {' + '.join(right) or 0}"


def _outcome_text(outcome: Outcome) -> str:
    if outcome.lost:
        return "P(lost)"
    return f"E {outcome.function}(x')" if outcome.dynamics else f"{outcome.function}(x)"


@dataclass(frozen=True)
class Condition:
    """expression >= 0 on the cell. `key` finds its witness in a certificate."""

    key: str
    expression: Expression
    cell: Cell
    group: str
    enclosures: tuple[Enclosure, ...] = ()

    def names(self, names: Sequence[str]) -> list[str]:
        """The system's names, then the spare variable's and the remainders'."""
        return [*names, "_", *(f"r{i + 1}" for i in range(len(self.enclosures)))]

    def text(self, names: Sequence[str]) -> str:
        where = self.cell.text(self.names(names))
        return self.expression.text() + (" everywhere" if where == "true" else f" where {where}")


class Demand(NamedTuple):
    """A condition that has yet to be given its key."""

    expression: Expression
    cell: Cell
    enclosures: tuple[Enclosure, ...] = ()


@dataclass(frozen=True)
class Conditions:
    """If each condition fails by at most its group's shortfall, then the risk is at most

        sum(objective[scalar] * scalar) + sum(weights[group] * shortfall) + the average term.

    The average term is the sum of the integrals of -expression over the cells, divided by the
    volume of the cells, which do not overlap.
    """

    conditions: tuple[Condition, ...]
    functions: Mapping[str, Box]  # each unknown polynomial, and where its values matter
    objective: Mapping[str, int]
    weights: Mapping[str, int]
    averaged: tuple[tuple[Cell, Expression], ...] = ()
    unenclosed: tuple[Expr, ...] = ()  # terms for which some runs count as lost

    def scalars(self) -> list[str]:
        expressions = [c.expression for c in self.conditions] + [e for _, e in self.averaged]
        return list(dict.fromkeys([*self.objective, *(s for e in expressions for s in e.scalars)]))


def numbered(label: str, group: str, demands: Iterable[Demand]) -> list[Condition]:
    return [
        Condition(f"{label} {index}", expression, cell.tightened(), group, enclosures)
        for index, (expression, cell, enclosures) in enumerate(demands, 1)
    ]


def inside(cover: Iterable[Cell], region: Box, merge: bool) -> list[Cell]:
    """Cells that cover the part of `cover` in the region: one box, if `merge`."""
    parts = [part for cell in cover if not (part := cell.inside(region)).empty]
    return (
        [Cell(hull(part.bounds for part in parts))]
        if merge and len(parts) > 1
        else simplified(parts)
    )


def beyond(cover: Sequence[Cell], region: Box, reach: Box, spare: Sequence[Cell]) -> list[Cell]:
    """Cells that cover the part of `cover` outside the region: one for each wall crossed.

    Each is a whole half-space, which is cheap, unless that would take in a cell to be spared.
    """
    found = []
    for wall in walls(region):
        side = Cell(reach).cut([Constraint(-wall.poly, not wall.strict)])
        if parts := [part for cell in cover if not (part := cell.meet(side)).empty]:
            clear = all(cell.meet(side).empty for cell in spare)
            found.append(side if clear else Cell(hull(part.bounds for part in parts)))
    return found


def paired(cover: Iterable[Cell]) -> list[Cell]:
    """Write x <= a or x >= b as (x - a)(x - b) >= 0, which halves the conditions."""
    found: list[Cell] = []
    for cell in simplified(cover):
        for index, other in enumerate(found):
            if joined := _both_tails(other, cell) or _both_tails(cell, other):
                found[index] = joined
                break
        else:
            found.append(cell)
    return found


def _both_tails(low: Cell, high: Cell) -> Cell | None:
    differing = [v for v in low.box.keys() | high.box.keys() if low.box.get(v) != high.box.get(v)]
    if len(differing) != 1 or low.others or high.others:
        return None
    (axis,) = differing
    below, above = low.box.get(axis, LINE), high.box.get(axis, LINE)
    if below.lo is not None or above.hi is not None or below.hi is None or above.lo is None:
        return None
    if below.hi > above.lo:
        return None
    x = Poly.variable(axis)
    outside = sets.nonnegative((x - below.hi) * (x - above.lo))
    assert isinstance(outside, Constraint)
    return Cell({v: side for v, side in low.box.items() if v != axis}, (outside,))


def closed(box: Box) -> dict[int, Interval]:
    return {variable: side.closure() for variable, side in box.items() if side != LINE}


def start_box(problem: Problem, piece: Box) -> Box:
    cover = cells(sets.relaxed(problem.start), Cell(piece))
    return closed(hull(cell.bounds for cell in cover)) if cover else {}
