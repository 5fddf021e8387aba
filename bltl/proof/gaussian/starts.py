"""The starts that one route must serve.

Guarantee: each such start is `form(state)`, which is affine in independent draws, plus a vector
that `radius` bounds entry by entry. Divided by their radii, its entries in `ball` have a norm of at
most 1.
"""

from __future__ import annotations

from dataclasses import dataclass

from flint import fmpq

from bltl.algebra import sets
from bltl.algebra.doubles import above
from bltl.algebra.noise import Distribution, Uniform
from bltl.algebra.numbers import ONE, ZERO
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Set
from bltl.geometry.cell import Cell
from bltl.geometry.cover import cells
from bltl.geometry.intervals import LINE, Box, hull
from bltl.obligations.problem import Problem
from bltl.proof.gaussian.forms import Form
from bltl.proof.kind import Refusal


@dataclass(frozen=True)
class Starts:
    cell: Cell  # holds the states that are not drawn
    draws: tuple[Distribution, ...]
    drawn: dict[int, Form]  # draw i is the atom -i - 1
    names: tuple[str, ...]

    def _ends(self, state: int) -> tuple[fmpq, fmpq]:
        if not (side := self.cell.box.get(state, LINE)).bounded:
            raise Refusal(f"the starts put no bound on `{self.names[state]}`")
        return side.ends

    def form(self, state: int) -> Form:
        return self.drawn.get(state) or Form({}, sum(self._ends(state), ZERO) / 2)

    def radius(self, state: int) -> float:
        if state in self.drawn:
            return 0.0
        lo, hi = self._ends(state)
        return above((hi - lo) / 2)

    @property
    def ball(self) -> set[int]:
        cuts = (cut.poly for cut in self.cell.others if cut.poly.degree == 2)
        return max((self._round_states(cut) for cut in cuts), key=len, default=set())

    def _round_states(self, cut: Poly) -> set[int]:
        """The states of cut >= 0, if that lies in the ellipsoid that fits the box."""
        sides = {state: self.cell.box.get(state, LINE) for state in cut.variables}
        if not all(side.bounded and state not in self.drawn for state, side in sides.items()):
            return set()
        middle = {v: Poly.variable(v) + sum(side.ends, ZERO) / 2 for v, side in sides.items()}
        centred = cut.substitute(middle)
        squares = {state: -centred.terms.get(((state, 2),), ZERO) for state in sides}
        if len(centred.terms) != len(sides) + 1 or centred.offset <= 0:
            return set()
        halves = {state: (side.ends[1] - side.ends[0]) / 2 for state, side in sides.items()}
        fits = all(squares[state] * half**2 >= centred.offset for state, half in halves.items())
        return set(sides) if fits else set()


def start_cells(problem: Problem, piece: Box, within: Set = sets.EVERYTHING) -> list[Cell]:
    """They cover the starts of the piece that are in the set."""
    return cells(sets.relaxed(sets.intersection(problem.start, within)), Cell(piece))


def starts_of(problem: Problem, piece: Box, cover: list[Cell], mean: bool) -> Starts:
    """With `mean`, the start is uniform on the piece, which must be a box."""
    initial, names = problem.spec.initial, problem.system.names
    cell = Cell(hull(each.bounds for each in cover), cover[0].others if len(cover) == 1 else ())
    draws = list(initial.draws) if initial else []
    drawn = {
        state: Form({-draw - 1: slope for draw, slope in poly.slopes.items()}, poly.offset)
        for state, poly in (initial.drawn if initial else {}).items()
    }
    if any(poly.degree > 1 for poly in (initial.drawn.values() if initial else ())):
        raise Refusal("a drawn start is not affine in its draws")
    if mean:
        if (
            not problem.averaged
            or len(cover) > 1
            or cell.others
            or not sets.polynomial(problem.start)
        ):
            raise Refusal("it averages over the starts, but they are not uniform on a box")
        for state, side in sorted(cell.box.items()):
            if side.bounded and not side.pinned:
                draws.append(Uniform(*side.ends))
                drawn[state] = Form({-len(draws): ONE})
    return Starts(cell, tuple(draws), drawn, names)
