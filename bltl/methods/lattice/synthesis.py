"""Finding a controller: each cell takes the input that is best over its corners."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from flint import fmpq

from bltl.algebra import doubles
from bltl.algebra.balls import real
from bltl.algebra.doubles import Array
from bltl.algebra.numbers import rational
from bltl.model.ir import Input
from bltl.proof.lattice import policy
from bltl.proof.lattice.axes import Index
from bltl.proof.lattice.format import Controller
from bltl.proof.lattice.grids import Grid
from bltl.proof.lattice.policy import Cells, Inputs, Pick
from bltl.proof.lattice.sweep import Sweep
from bltl.proof.lattice.tiles import Tile

# A cell changes its input only for this share of its risk. Among tied inputs it thus keeps the
# one that first made progress, where another might hold the state still for ever.
_WORTH_A_CHANGE = 1e-4


def input_rows(inputs: Sequence[Input], counts: Sequence[int]) -> tuple[tuple[fmpq, ...], ...]:
    """All combinations of about so many values each, the mildest first."""
    columns = [_values(each, count) for each, count in zip(inputs, counts, strict=True)]
    sizes = [real(max(abs(each.lo), abs(each.hi))) or 1.0 for each in inputs]

    def effort(row: tuple[fmpq, ...]) -> float:
        return sum((real(value) / size) ** 2 for value, size in zip(row, sizes, strict=True))

    return tuple(sorted(product(*columns), key=effort))


def _values(each: Input, count: int) -> list[fmpq]:
    if each.values is not None:
        return list(each.values)
    lo, hi = doubles.above(each.lo), doubles.below(each.hi)
    if each.lo == each.hi or lo > hi:
        return [each.lo]
    inner = (float(f"{value:.6g}") for value in np.linspace(lo, hi, count)[1:-1].round(12))
    return [rational(value) for value in sorted({lo, hi, *(v for v in inner if lo < v < hi)})]


class Synthesis(Sweep):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.found: dict[tuple[int, int], np.ndarray] = {}

    def inputs(self, steps: range) -> Inputs:
        assert self.proof.controller is not None
        return Inputs(self.problem.system.input_at, self.proof.controller.inputs)

    def pick(self, step: int, state: int, grid: Grid) -> Pick:
        key = (0 if self.unbounded else step, state)
        if key not in self.found:
            later = self.found.get((step + 1, state))
            shape = grid.tile.cell_shape[1:]
            alike = later is not None and later.shape == shape
            self.found[key] = (
                later.copy() if later is not None and alike else np.zeros(shape, policy.ROW)
            )
        table = self.found[key]

        def pick(tile: Tile, cells: Cells, rows: Index, options: Array) -> Index:
            scores = tile.over_corners(options, np.add)
            place: Any = (*cells, ...)
            chosen = np.array(table[place], dtype=np.intp)
            present = np.take_along_axis(scores, chosen[None], axis=0)[0]
            better = scores.min(axis=0) < present * (1 - _WORTH_A_CHANGE)
            chosen[better] = scores[:, better].argmin(axis=0)
            table[place] = chosen
            return chosen

        return pick

    def controller(self) -> Controller:
        """Without the inputs that no cell plays."""
        assert self.proof.controller is not None
        tables = [self.found[key] for key in sorted(self.found, key=lambda key: (-key[0], key[1]))]
        rows = self.proof.controller.inputs
        played = np.zeros(len(rows), dtype=bool)
        played[0] = True
        for table in tables:
            played[table] = True
        renumbered = np.cumsum(played) - 1
        kept = tuple(row for row, used in zip(rows, played, strict=True) if used)
        return Controller(kept, policy.packed(renumbered[table] for table in tables))
