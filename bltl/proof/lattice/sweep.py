"""The tables of a lattice certificate, from the last step back to the first.

Guarantee (theorem *Sweep*): the interpolant of the table for step k and DFA state q is at least
the risk from any state that is about to be read in q at step k.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bltl.algebra import sets
from bltl.algebra.doubles import Array
from bltl.algebra.sets import Set
from bltl.geometry.cell import Cell
from bltl.geometry.cover import proved_empty
from bltl.geometry.intervals import Box
from bltl.proof.kind import Refusal, Tick
from bltl.proof.lattice import policy, sizes
from bltl.proof.lattice.format import Lattice, LatticeProof
from bltl.proof.lattice.grids import Grid, node_count, require_axes
from bltl.proof.lattice.policy import Inputs, Pick
from bltl.proof.lattice.reduction import Reduction
from bltl.proof.lattice.starts import StartTable, starts_in
from bltl.proof.lattice.threads import Each
from bltl.proof.lattice.transition import Laws, Transition

_RUNAWAY = 2.0**20  # a table with a greater entry is replaced by 1, long before it could overflow


@dataclass(frozen=True)
class Stage:
    step: int
    grid: Grid
    tables: Mapping[int, Array]  # padded, by DFA state


class Sweep:
    def __init__(
        self, reduction: Reduction, box: Box, proof: LatticeProof, tick: Tick, each: Each = map
    ) -> None:
        self.reduction, self.proof, self.tick, self.each = reduction, proof, tick, each
        self.problem, self.laws = reduction.problem, Laws()
        self.box, self.start = box, starts_in(self.problem, box)
        self.unbounded = self.problem.spec.unbounded
        self._entry: Transition | None = None
        self._require_shape()
        self.live = self._live_states()
        self._require_size()

    def _require_shape(self) -> None:
        proof, steps = self.proof, [stretch.steps for stretch in self.proof.stretches]
        if min(steps, default=0) < 1 or sum(steps) > sizes.STEPS:
            raise Refusal(f"a stretch has no steps, or all have more than {sizes.STEPS:,}")
        if len(steps) != 1 if self.unbounded else sum(steps) != self.problem.spec.horizon:
            raise Refusal("its stretches do not cover the horizon")
        if self.reduction.needs_entry and proof.entry is None:
            raise Refusal("it has no lattice for the start")
        if self.reduction.controlled != (proof.controller is not None):
            raise Refusal("it must have a controller exactly when one is asked for")
        if proof.controller and proof.frame:
            raise Refusal("a controller cannot have a frame")

    def exits(self, step: int, state: int) -> list[tuple[int | None, Set]]:
        found = self.reduction.exits(step, state)
        return found if step or self.proof.entry else self._first_exits

    @cached_property
    def _first_exits(self) -> list[tuple[int | None, Set]]:
        """The first table need hold only on the start set."""
        found = self.reduction.exits(0, 0)
        narrowed = [(target, sets.intersection(self.start, guard)) for target, guard in found]
        return [(target, guard) for target, guard in narrowed if not proved_empty(guard)]

    def _live_states(self) -> list[list[int]]:
        """For each step, and one beyond, the DFA states that need a table."""

        def after(step: int, states: list[int]) -> set[int]:
            self.tick()
            return {r for q in states for r, _ in self.exits(step, q) if r is not None}

        live = [[0]]
        if self.unbounded:
            while (more := sorted({*live[0], *after(0, live[0])})) != live[0]:
                live = [more]
            return live * (self.proof.stretches[0].steps + 1)
        for step in range(self.problem.spec.horizon):
            live.append(sorted(after(step, live[-1])))
        return live

    def _require_size(self) -> None:
        work, first = 0, 0
        for stretch in self.proof.stretches:
            counts = [len(states) for states in self.live[first : first + stretch.steps + 1]]
            work += self._source_nodes(stretch.lattice, self.reduction.states, max(counts)) * sum(
                counts[1:]
            )
            first += stretch.steps
        if self.proof.entry:
            work += self._source_nodes(self.proof.entry, self.entry_states, 1)
        if work > sizes.WORK:
            raise Refusal("its lattices would take hours to sweep")

    def _source_nodes(self, lattice: Lattice, states: list[int], tables: int) -> int:
        nodes = require_axes(lattice, states)
        if nodes * tables > sizes.TABLE_NODES:
            raise Refusal(f"the tables of a step have more than {sizes.TABLE_NODES:,} nodes")
        for variable in lattice.axes.keys() - states:
            nodes *= max(node_count(lattice.axes[variable]), 1)
        return nodes

    @property
    def entry_states(self) -> list[int]:
        return [state for state in self.reduction.states if state not in self.reduction.drawn]

    def grids(self) -> Iterator[tuple[range, Grid]]:
        """Each stretch with its steps, from the last to the first."""
        stop = sum(stretch.steps for stretch in self.proof.stretches)
        for stretch in reversed(self.proof.stretches):
            self.tick()
            yield range(stop - stretch.steps, stop), Grid(stretch.lattice, self.reduction.states)
            stop -= stretch.steps

    @cached_property
    def controls(self) -> dict[tuple[int, int], np.ndarray]:
        """The controller's tables, by step (0 for an unbounded horizon) and next DFA state."""
        assert self.proof.controller is not None
        shapes = {
            (step, state): grid.tile.cell_shape[1:]
            for steps, grid in self.grids()
            for step in reversed(steps[:1] if self.unbounded else steps)
            for state in self.live[step + 1]
        }
        stored = self.proof.controller
        tables = policy.unpacked(stored.tables, list(shapes.values()), len(stored.inputs))
        return dict(zip(shapes, tables, strict=True))

    def inputs(self, steps: range) -> Inputs | None:
        if self.proof.controller is None:
            return None
        tables = [table for (step, _), table in self.controls.items() if step in steps]
        return Inputs(self.problem.system.input_at, self.proof.controller.inputs, tables)

    def pick(self, step: int, state: int, grid: Grid) -> Pick:
        return policy.following(self.controls[0 if self.unbounded else step, state])

    def stages(self) -> Iterator[Stage]:
        later: Stage | None = None
        motion = self.reduction.motion
        for steps, grid in self.grids():
            if self.unbounded:  # a run that is still undecided counts as lost
                later = Stage(steps.stop, grid, dict.fromkeys(self.live[0], grid.padded() * 0 + 1))
            kept: Transition | None = None
            for step in reversed(steps):
                self.tick()
                onward: Mapping[int, Array] = {}
                if later is not None and later.tables:
                    transition = kept
                    if transition is None:
                        keeps = later.grid is grid and step > steps.start and not motion.uses_step
                        served = range(steps.start if keeps or self.unbounded else step, step + 1)
                        inputs = self.inputs(served)
                        transition = Transition(
                            motion, step, grid, later.grid, self.laws, inputs, keeps
                        )
                        kept = transition if keeps else None
                    picks = None
                    if transition.inputs:
                        picks = {state: self.pick(step, state, grid) for state in later.tables}
                    onward = transition(later.tables, self.each, picks)
                tables = {q: self.table(grid, step, q, onward) for q in self.live[step]}
                later = Stage(step, grid, tables)
                yield later

    def table(self, grid: Grid, step: int, state: int, onward: Mapping[int, Array]) -> Array:
        """A node takes the greatest demand of the letters that its cells may have."""
        table = grid.padded()
        inner = table[grid.inner]
        for target, guard in self.exits(step, state):
            demand = 1.0 if target is None else onward[target]
            np.maximum(inner, demand, out=inner, where=grid.nodes_meeting(guard, step))
        return table if table.max() <= _RUNAWAY else np.ones(table.shape)

    def at_start(self, first: Stage) -> StartTable:
        if self.proof.entry is None:
            values = first.tables[0][first.grid.inner]
            return StartTable(self.problem, self.box, self._covering(first.grid), values)
        if self._entry is None:
            grid = self._covering(Grid(self.proof.entry, self.entry_states))
            motion = self.reduction.entry
            self._entry = Transition(motion, 0, grid, first.grid, self.laws, keeps=self.unbounded)
        values = self._entry({0: first.tables[0]}, self.each)[0]
        return StartTable(self.problem, self.box, self._entry.source, values)

    def _covering(self, grid: Grid) -> Grid:
        for state, axis in grid.axes.items():
            for side in axis.outside():
                self.tick()
                if not proved_empty(self.start, Cell({state: side})):
                    raise Refusal("its first lattice does not cover the start set")
        return grid
