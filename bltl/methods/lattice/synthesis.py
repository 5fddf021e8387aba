"""Finding a controller: each cell takes the input that is best over its corners."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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
from bltl.proof.lattice.check import swept
from bltl.proof.lattice.format import Controller
from bltl.proof.lattice.grids import Grid
from bltl.proof.lattice.policy import Cells, Inputs, Pick
from bltl.proof.lattice.sweep import Sweep
from bltl.proof.lattice.tiles import Tile

# A cell changes its input only for this share of its risk. Among tied inputs it thus keeps the
# one that first made progress, where another might hold the state still for ever.
_WORTH_A_CHANGE = 1e-4
# With no deadline the safest controller dawdles, and takes thousands of sweeps to check. So each
# step is charged: at first this much, and then this share of the risk over the time to arrive.
_FIRST_TOLL, _TOLL_SHARE = 1e-3, 0.15
_ROUND = 6  # sweeps between two looks at the start
_SETTLED = 0.08  # it ends when the time to arrive gains less than this share of the risk
_BELOW_AIM = 0.8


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
        self.toll = _FIRST_TOLL if self.unbounded else 0.0

    def run(self, aim: float) -> tuple[float, int]:
        """About the controller's risk, and the sweeps that it took."""
        if not self.unbounded:
            return float(swept(self)[0].risk(self.box)), 0
        risk, mass, arrival = 1.0, np.inf, 0
        for count, stage in enumerate(self.stages(), 1):
            if count % _ROUND:
                continue
            before, risk = (risk, mass), float(self.at_start(stage).risk(self.box))
            mass = sum(float(table.sum()) for table in stage.tables.values())
            if arrival:
                if before[0] - risk <= _SETTLED * min(risk, 1 - risk) * _ROUND / arrival:
                    break
            elif risk < 0.999 and 1 - risk < 1.5 * (1 - before[0]):
                arrival = count
            elif before[1] - mass < 1e-5 * mass:
                break
            if risk < _BELOW_AIM * aim or risk < 1e-12:
                break
            if arrival:
                self.toll = min(self.toll, _TOLL_SHARE * max(risk, aim) / arrival)
        return risk, count

    def table(self, grid: Grid, step: int, state: int, onward: Mapping[int, Array]) -> Array:
        charged = {r: values * (1 - self.toll) + self.toll for r, values in onward.items()}
        return super().table(grid, step, state, charged)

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
