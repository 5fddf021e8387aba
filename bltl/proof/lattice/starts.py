"""The risk on a start set, from a table that is true there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from flint import fmpq

from bltl.algebra import sets
from bltl.algebra.doubles import Array
from bltl.algebra.numbers import ONE, rational
from bltl.algebra.sets import Constraint, Set, Test
from bltl.geometry.cell import Cell
from bltl.geometry.cover import each_cell
from bltl.geometry.intervals import LINE, Box, hull
from bltl.obligations.problem import Problem
from bltl.proof.kind import Refusal
from bltl.proof.lattice.axes import Listing
from bltl.proof.lattice.grids import Grid


def starts_in(problem: Problem, box: Box) -> Set:
    """A uniform start is on a plane with chance 0, unless fixed states alone define the plane."""
    fixed = problem.spec.initial.fixed if problem.spec.initial else {}

    def opened(leaf: Constraint | Test) -> Set:
        if isinstance(leaf, Test) or leaf.poly.degree != 1 or leaf.poly.variables <= fixed.keys():
            return leaf
        return Constraint(leaf.poly, True)

    starts = sets.intersection(problem.start, Cell(box).as_set())
    return sets.with_leaves(starts, opened) if problem.averaged else starts


@dataclass(frozen=True, eq=False)
class StartTable:
    """The grid covers the starts in `box`, and the interpolant is at least the risk from each."""

    problem: Problem
    box: Box
    grid: Grid
    values: Array

    def risk(self, box: Box) -> fmpq:
        if not all(box.get(state, LINE).within(side) for state, side in self.box.items()):
            raise Refusal("its lattices are for other starts")
        starts = starts_in(self.problem, box)
        if self.problem.averaged:
            return min(self._mean(box, starts), ONE)
        worst = float(np.max(self.values, where=self.grid.nodes_meeting(starts, 0), initial=0.0))
        return rational(worst) if worst < 1 else ONE

    def _mean(self, box: Box, starts: Set) -> fmpq:
        """Lemma *Mean*: the integral over whole cells is at least that over their starts."""
        problem, grid, tile, table = self.problem, self.grid, self.grid.tile, self.values
        volume = problem.volume(box)
        if volume == 0 or not np.isfinite(table).all():
            return ONE
        fixed = problem.spec.initial.fixed if problem.spec.initial else {}
        around = hull(cell.bounds for cell in each_cell(sets.relaxed(starts)))
        unit = ONE  # of volume, for a cell one spacing wide
        for state in set(range(problem.dimension)) - fixed.keys() - grid.axes.keys():
            if not around.get(state, LINE).bounded:
                raise Refusal("the start set is not bounded")
            unit *= around[state].ends[1] - around[state].ends[0]
        for state, axis in grid.axes.items():
            if isinstance(axis, Listing) != (state in fixed):
                raise Refusal("a uniform start needs single values exactly for its fixed states")
            if state not in fixed:
                unit *= axis.spacing / 2  # the 2 turns a sum over corners into a mean

        masses = tile.over_corners(table[None], np.add) * grid.cells_meeting(starts)
        for dimension in tile.rulers:
            masses = masses * tile.widths(dimension)
        rounding = 1 + fmpq(masses.size + 64, 2**52)
        return rational(float(masses.sum())) * rounding * unit / volume
