"""A certificate's controller, for batches of runs in floating point."""

from __future__ import annotations

import numpy as np

from bltl.algebra.balls import real
from bltl.algebra.doubles import Array
from bltl.obligations.problem import Problem
from bltl.proof.lattice.axes import Axis, Index, Ruler
from bltl.proof.lattice.format import LatticeProof
from bltl.proof.lattice.grids import Grid
from bltl.proof.lattice.reduction import Reduction
from bltl.proof.lattice.sweep import Sweep
from bltl.simulation.dynamics import Indices


class Player:
    """Off the lattice it plays as in the nearest cell, and once a run is decided, the first row."""

    def __init__(self, problem: Problem, proof: LatticeProof) -> None:
        assert proof.controller is not None
        self.sweep = Sweep(Reduction(problem), {}, proof, lambda: None)
        self.tables = self.sweep.controls
        self.inputs = np.array([[real(value) for value in row] for row in proof.controller.inputs])
        self.grids = list(self.sweep.grids())[::-1]
        self._stops = [steps.stop for steps, _ in self.grids]

    def grid(self, step: int) -> Grid:
        return self.grids[
            min(int(np.searchsorted(self._stops, step, "right")), len(self.grids) - 1)
        ][1]

    def __call__(self, step: int, states: Indices, x: Array) -> Array:
        step = 0 if self.sweep.unbounded else step
        cells = [cell_of(axis, x[state]) for state, axis in self.grid(step).axes.items()]
        rows = np.zeros(x.shape[1], dtype=np.intp)
        for state in np.unique(states).tolist():
            if (step, state) in self.tables:
                runs = states == state
                rows[runs] = self.tables[step, state][tuple(cell[runs] for cell in cells)]
        found: Array = self.inputs[rows].T
        return found


def cell_of(axis: Axis, values: Array) -> Index:
    values = np.nan_to_num(values)
    if not isinstance(axis, Ruler):
        points = axis.node_values.lo
        return np.searchsorted((points[1:] + points[:-1]) / 2, values)
    edges = axis.node_values.lo.copy()
    for gap, border in zip(axis.gaps[1:-1], axis.borders[1:-1], strict=True):
        edge = real(border.value)
        edges[gap - 1 : gap + 1] = edge if border.above else np.nextafter(edge, np.inf)
    return np.searchsorted(edges[1:-1], values, "right")
