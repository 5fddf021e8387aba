"""From boxes, a design and a budget to the lattices of a certificate."""

from __future__ import annotations

from collections.abc import Mapping
from math import ceil, floor, prod

import numpy as np
from flint import fmpq

from bltl.algebra.balls import real
from bltl.algebra.doubles import Array
from bltl.algebra.graph import Number
from bltl.algebra.noise import Distribution
from bltl.algebra.numbers import ONE, rational
from bltl.geometry.intervals import LINE, Interval
from bltl.limits import TooLarge
from bltl.methods.lattice import costs
from bltl.methods.lattice.boxes import Boxes
from bltl.methods.lattice.design import Design
from bltl.methods.lattice.planes import planes, reach_of, short, support_of
from bltl.methods.lattice.structure import Roles, Structure, borders_of, breaks_of
from bltl.methods.lattice.survey import WIDENING, Survey
from bltl.methods.lattice.synthesis import input_rows
from bltl.proof.lattice import sizes
from bltl.proof.lattice.format import (
    Border,
    Controller,
    Lattice,
    LatticeProof,
    Planes,
    Points,
    Stretch,
)
from bltl.proof.lattice.grids import node_count
from bltl.proof.lattice.reduction import Motion

# Interpolation spreads a table by this many cells, times the root of the steps that it remembers.
_CREEP, _MEMORY = 2.2, 30
_RIM_CELLS, _RIM_SHARE = 2, 0.3  # the least rim beyond the runs, and the most, as a share of them
_LEAST_CELLS, _MOST_CELLS = 4, 6_000  # along an axis
_NOISE_CELLS = 10, 4_000
_NOISE_STRIDE, _DISTURBANCE_STRIDE = 1.5, 3.0  # cells that the image moves in one cell of these
_SCALE_SPREAD = 4.0  # the share by which a scale may vary in a tile, times the cells of an axis
_TILE_NODES = 15_000  # smaller tiles cost more in calls than in work
_INPUTS = 0.9  # values of one input, for the square root of the cells along an axis
_MOST_SWEEPS = 3_000  # of an unbounded horizon


class Layout:
    """`budget` is the modelled time for the part of a sweep that grows with the nodes."""

    def __init__(self, structure: Structure, survey: Survey, design: Design, budget: float) -> None:
        self.structure, self.survey, self.design, self.budget = structure, survey, design, budget
        self.states, self.spec = structure.states, structure.problem.spec
        self.entered = structure.reduction.needs_entry
        self.boxes = Boxes(structure, survey, design, budget)
        self.free, self.stretches = self.boxes.free, self.boxes.stretches

    def fitted(self) -> tuple[LatticeProof, costs.Cost, float]:
        """The proof whose growing cost is about the budget, with its cost and its fineness."""
        structure = self.structure
        power = (
            max(len(self.free) + len(structure.roles.gridded), 2) + structure.reduction.controlled
        )
        fineness, before = 2000 ** (2 / power) / 20, None
        for _ in range(8):
            proof = self.proof(fineness)
            cost = costs.cost_of(structure, proof, self.design.sweeps)
            excess = max(cost.growing / self.budget, costs.crowding(structure, proof))
            if 0.85 < excess <= 1.15 or (before and abs(excess / before - 1) < 0.01):
                break
            fineness, before = max(fineness * max(excess, 1e-9) ** (-1 / power), 1.0), excess
        cells = [node_count(each) for each in proof.stretches[-1].lattice.axes.values()]
        return proof, cost, min(fineness, 20 * max(cells, default=1))

    def proof(self, fineness: float) -> LatticeProof:
        """`fineness` is about the number of cells along an axis."""
        dimension = len(self.free)
        errors = [self.boxes.errors(steps) for steps in self.stretches]
        means = [float(np.prod(each) ** (1 / max(dimension, 1))) for each in errors]
        weights = [self.boxes.weight(steps) for steps in self.stretches]
        sizes = (np.array(means) / weights) ** (1 / (dimension + 2))
        sizes *= fineness / np.average(sizes, weights=weights)
        densities = np.array([self.design.density(self.states[j]) for j in self.free])
        counts = [
            np.clip(size * np.sqrt(error / mean) * densities, _LEAST_CELLS, _MOST_CELLS)
            for size, error, mean in zip(sizes, errors, means, strict=True)
        ]
        lattices: list[Lattice] = []
        for steps, cells in reversed(list(zip(self.stretches, counts, strict=True))):
            if steps.start == 0 and not self.entered:
                axes = self._start_axes(
                    self.states, dict(zip(self.free, cells, strict=True)), lattices
                )
            else:
                axes = self._state_axes(steps, cells)
            target = lattices[-1].axes if lattices and len(steps) == 1 else axes
            lattices.append(self._completed(axes, target, self.structure.motion, fineness))
        lattices.reverse()
        entry = None
        if self.entered:
            states = [s for s in self.states if s not in self.structure.reduction.drawn]
            axes = self._start_axes(
                states, dict.fromkeys(range(len(states)), fineness), lattices[:1]
            )
            entry = self._completed(
                axes, lattices[0].axes, self.structure.reduction.entry, fineness
            )
        lengths = [_MOST_SWEEPS] if self.spec.unbounded else map(len, self.stretches)
        stretches = tuple(map(Stretch, lengths, lattices))
        return LatticeProof(
            stretches, entry, self.structure.reduction.frame, self._inputs(fineness)
        )

    def _inputs(self, fineness: float) -> Controller | None:
        if not self.structure.reduction.controlled:
            return None
        inputs = self.spec.system.input_at
        count = _INPUTS * fineness**0.5 / len(inputs) ** 0.5
        counts = [2 * max(round(count * self.design.density(v) / 2), 1) + 1 for v in inputs]
        if (
            prod(
                len(each.values or range(n))
                for each, n in zip(inputs.values(), counts, strict=True)
            )
            > 50_000
        ):
            raise TooLarge("there are too many combinations of inputs to try")
        return Controller(input_rows(list(inputs.values()), counts), b"")

    def _state_axes(self, steps: range, cells: Array) -> dict[int, Planes | Points]:
        rows = self.boxes.rows(steps)
        lo, hi = self.boxes.lo[rows].min(axis=0), self.boxes.hi[rows].max(axis=0)
        axes: dict[int, Planes | Points] = {}
        for state, grain in self.structure.grains.items():
            j = self.states.index(state)
            first, last = ceil(lo[j] / real(grain) - 0.4), floor(hi[j] / real(grain) + 0.4)
            axes[state] = Points(first * grain, grain, max(last - first + 1, 1))
        borders = self.structure.borders(steps, _known(axes))
        sample = (
            range(len(self.boxes.lo))[rows]
            if self.structure.regions_use_step
            else {steps[0], steps[-1], steps[len(steps) // 2]}
        )
        lives = [self.structure.live_box(step) for step in sample]
        for j, count in zip(self.free, cells, strict=True):
            state, spacing = self.states[j], (hi[j] - lo[j]) / count
            live = lives[0].get(state, LINE)
            for other in lives:
                live = live.join(other.get(state, LINE))
            rim = self._rim(j, steps, spacing, count)
            low = Border(short(lo[j] - rim, spacing), True)
            high = Border(short(hi[j] + rim, spacing), False)
            if live.lo is not None and low.value < live.lo < high.value - rational(spacing):
                low = Border(live.lo, not live.lo_open)
            if live.hi is not None and low.value + rational(spacing) < live.hi < high.value:
                high = Border(live.hi, live.hi_open)
            count = real(high.value - low.value) / spacing
            axes[state] = planes(low, high, count, borders.get(state, []))
        return axes

    def _rim(self, axis: int, steps: range, spacing: float, cells: float) -> float:
        """Interpolation reaches farther than the runs do, unless the noise is much wider."""
        rows, usual, wide = self.boxes.rows(steps), self.survey.usual, self.survey.wide
        added = (wide.width() - usual.width())[rows, axis].max() / 2
        noise = added * WIDENING / (WIDENING - 1)
        creep = _CREEP * min(steps.stop, _MEMORY) ** 0.5 * spacing
        creep *= 1.3 ** self.design.knob("margin", self.states[axis])
        extra = min(np.hypot(noise, creep) - noise, _RIM_SHARE * cells * spacing)
        return float(extra + _RIM_CELLS * spacing)

    def _start_axes(
        self, states: list[int], cells: Mapping[int, float], later: list[Lattice]
    ) -> dict[int, Planes | Points]:
        """Exactly over the start set, and no coarser than the lattice that it leads to."""
        structure = self.structure
        axes: dict[int, Planes | Points] = {}
        for state in states:
            side, grain = structure.start_box.get(state, LINE), structure.start_grains.get(state)
            if not side.bounded:
                raise TooLarge(f"the start set does not bound `{self.spec.system.names[state]}`")
            if side.pinned:
                axes[state] = Points(side.ends[0], ONE, 1)
            elif grain and (side.ends[1] - side.ends[0]) / grain < sizes.AXIS_NODES:
                axes[state] = Points(
                    side.ends[0], grain, int((side.ends[1] - side.ends[0]) / grain) + 1
                )
        borders = borders_of([structure.start])
        if not self.entered:
            own = structure.borders(range(1), _known(axes))
            borders = {state: own.get(state, []) + borders.get(state, []) for state in states}
        for j, state in enumerate(states):
            if state not in axes:
                side = structure.start_box[state]
                lo, hi = side.ends
                count = cells.get(j, _LEAST_CELLS)
                if later and isinstance(after := later[-1].axes[state], Planes):
                    count = (
                        real((hi - lo) / after.spacing) if not structure.reduction.frame else count
                    )
                ends = Border(lo, not side.lo_open), Border(hi, side.hi_open)
                axes[state] = planes(*ends, min(max(count, 2), _MOST_CELLS), borders.get(state, []))
        return axes

    def _completed(
        self,
        axes: dict[int, Planes | Points],
        target: Mapping[int, Planes | Points],
        motion: Motion,
        fineness: float,
    ) -> Lattice:
        """With the noises and disturbances of the step from these axes to the target's."""
        structure, neglect = self.structure, self.design.neglect
        roles = structure.roles if motion is structure.motion else structure.roles_in(motion)
        borders = borders_of(breaks_of(motion)) if roles.gridded or motion.adversary else {}
        axes, smoothed = dict(axes), {}
        tiles = self._tiles(axes, roles, fineness)
        for variable, law in motion.read_laws.items():
            if not isinstance(law, Distribution):
                continue
            if variable in roles.smoothed:
                smoothed[variable] = reach_of(law, neglect * 1e-4)
            elif variable in roles.counted:
                axes[variable] = Points(fmpq(0), ONE, int(law.quantile(neglect, upper=True)) + 2)
            elif variable in roles.gridded:
                lo, hi = support_of(law, neglect)
                cells = self._cells(variable, real(hi - lo), target, fineness) / _NOISE_STRIDE
                cells = np.clip(cells, *_NOISE_CELLS) * self.design.density(variable)
                axes[variable] = planes(
                    Border(lo, True), Border(hi, False), cells, borders.get(variable, [])
                )
        for variable, free in motion.adversary.items():
            if variable in motion.variables and isinstance(free, Interval) and not free.pinned:
                lo, hi = free.ends
                cells = self._cells(variable, real(hi - lo), target, fineness) / _DISTURBANCE_STRIDE
                cells = min(max(cells, 1) * self.design.density(variable), _NOISE_CELLS[1])
                axes[variable] = planes(
                    Border(lo, True), Border(hi, False), cells, borders.get(variable, [])
                )
        return Lattice(axes, smoothed, tiles)

    def _cells(
        self, variable: int, width: float, target: Mapping[int, Planes | Points], fineness: float
    ) -> float:
        """How many of the target's cells the image crosses, as the variable crosses its range."""
        if variable not in self.survey.slopes:
            return fineness
        slopes = self.survey.slopes[variable]
        crossed = (
            slope * width / real(axis.spacing)
            for slope, state in zip(slopes, self.states, strict=True)
            if isinstance(axis := target[state], Planes)
        )
        return float(max([*crossed, fineness / 8]))

    def _tiles(
        self, axes: Mapping[int, Planes | Points], roles: Roles, fineness: float
    ) -> dict[int, int]:
        if not roles.varying:
            return {}
        wanted = self.survey.tiling * fineness / _SCALE_SPREAD * 1.6 ** self.design.knob("tiles")
        wanted = np.maximum(wanted, 1.0)
        most = max(prod(map(node_count, axes.values())) / _TILE_NODES, 1.0)
        while wanted.prod() > most * 1.01:
            wanted = np.maximum(wanted * 0.95, 1.0)
        found = {state: round(count) for state, count in zip(self.states, wanted, strict=True)}
        for state, share in zip(self.states, self.survey.tiling, strict=True):
            if isinstance(named := axes[state], Points) and share:
                found[state] = min(named.count, 8)
        return {state: count for state, count in found.items() if count > 1}


def _known(axes: Mapping[int, Planes | Points]) -> dict[int, Number]:
    return {s: Number(a.first) for s, a in axes.items() if isinstance(a, Points) and a.count == 1}
