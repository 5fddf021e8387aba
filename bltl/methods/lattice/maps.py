"""The proved risk, and a controller's inputs, as maps over one or two states."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bltl.algebra.balls import real
from bltl.algebra.doubles import Array
from bltl.geometry.intervals import Box
from bltl.methods.lattice.playing import Player, cell_of
from bltl.methods.maps import Map
from bltl.obligations.problem import Problem
from bltl.proof.lattice.axes import Ruler
from bltl.proof.lattice.format import LatticeProof
from bltl.proof.lattice.grids import Grid
from bltl.proof.lattice.reduction import Reduction
from bltl.proof.lattice.sweep import Stage, Sweep
from bltl.proof.lattice.threads import threads
from bltl.simulation.starts import sample_starts

_PIXELS = 240  # along an axis
_ROOMY = 0.5  # the earliest lattice with this share of the greatest volume is the one drawn


def maps_of(problem: Problem, box: Box, proof: LatticeProof) -> Iterator[Map]:
    reduction = Reduction(problem, proof.frame)
    if not reduction.states:
        return
    with threads(lambda: None) as mapping:
        sweep = Sweep(
            reduction, box if proof.starts is None else proof.starts, proof, lambda: None, mapping
        )
        stage = _roomy_stage(sweep)
    if stage is None:
        return
    state, grid = min(stage.tables), stage.grid
    shown = sorted(sorted(grid.axes, key=lambda each: grid.axes[each].nodes)[-2:])
    edges = _edges(reduction, grid, shown)
    middle = _middle(problem, box, reduction, grid)
    x = np.repeat(middle[:, None], np.prod([len(each) - 1 for each in edges]), axis=1)
    centres = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges), indexing="ij")
    x[shown] = [centre.ravel() for centre in centres]
    others = {each: float(middle[each]) for each in grid.axes if each not in shown}
    when = "at any step" if sweep.unbounded else f"at step {stage.step}"
    when += f", in DFA state {state}" if len(stage.tables) > 1 else ""

    risks = _read(reduction, grid, stage.tables[state][grid.inner], x).reshape(centres[0].shape)
    caption = f"The proved bound on the risk that remains from each state {when}."
    yield Map("Proved risk", caption, tuple(shown), tuple(edges), risks, "risk", others)
    if proof.controller:
        player = Player(problem, proof)
        step = 0 if sweep.unbounded else stage.step
        playing = [each for at, each in player.tables if at == step]
        if playing:
            after = np.full(x.shape[1], state if state in playing else playing[0])
            for each, values in zip(problem.system.inputs, player(step, after, x), strict=True):
                caption = f"The input `{each.name}` that the controller plays {when}."
                values = np.where(np.isnan(risks), np.nan, values.reshape(risks.shape))
                yield Map(each.name, caption, tuple(shown), tuple(edges), values, "linear", others)


def _volume(grid: Grid) -> float:
    sizes = (a.cells * real(a.spacing) if isinstance(a, Ruler) else 0.0 for a in grid.axes.values())
    return float(np.prod([size or 1.0 for size in sizes])) * min(grid.tile.size - 1, 1)


def _roomy_stage(sweep: Sweep) -> Stage | None:
    """Step 0 may cover one point only."""
    greatest = max(
        _volume(grid)
        for steps, grid in sweep.grids()
        if steps.stop > 1 or sweep.proof.entry or len(sweep.proof.stretches) == 1
    )
    found = None
    for stage in sweep.stages():
        first_only = stage.step == 0 and not sweep.proof.entry and found is not None
        if stage.tables and not first_only and _volume(stage.grid) >= _ROOMY * greatest:
            found = stage
    return found


def _matrix(reduction: Reduction) -> Array:
    """From the kept states to the axes."""
    rows = [reduction.frame.get(axis, {axis: 1}) for axis in reduction.states]
    return np.array([[float(row.get(state, 0)) for state in reduction.states] for row in rows])


def _ranges(reduction: Reduction, grid: Grid) -> tuple[Array, Array]:
    """The middle and the half-width of the lattice, in each kept state."""
    ends = np.array([axis.node_values.lo[[0, -1]] for axis in grid.axes.values()])
    back = np.linalg.inv(_matrix(reduction))
    return back @ ends.mean(axis=1), abs(back) @ np.diff(ends)[:, 0] / 2


def _edges(reduction: Reduction, grid: Grid, shown: list[int]) -> list[Array]:
    middle, radius = _ranges(reduction, grid)
    found = []
    for state in shown:
        axis, j = grid.axes[state], reduction.states.index(state)
        if isinstance(axis, Ruler):
            found.append(middle[j] + radius[j] * np.linspace(-1, 1, _PIXELS + 1))
        else:
            found.append(real(axis.origin) + real(axis.spacing) * (np.arange(axis.nodes + 1) - 0.5))
    return found


def _middle(problem: Problem, box: Box, reduction: Reduction, grid: Grid) -> Array:
    """Where the states that are not drawn are held: at a start, if the lattice holds it."""
    starts = sample_starts(problem, 64, np.random.default_rng(0), box)
    found = np.median(starts, axis=1) if starts.size else np.zeros(problem.dimension)
    middle, radius = _ranges(reduction, grid)
    kept = found[reduction.states]
    found[reduction.states] = np.where(abs(kept - middle) <= radius, kept, middle)
    return found


def _read(reduction: Reduction, grid: Grid, table: Array, x: Array) -> Array:
    """The greatest value at the corners of each point's cell; NaN off the lattice."""
    z = _matrix(reduction) @ x[reduction.states]
    highest = grid.tile.over_corners(np.minimum(table, 1.0)[None], np.maximum)[0]
    found: Array = highest[tuple(map(cell_of, grid.axes.values(), z))]
    for axis, values in zip(grid.axes.values(), z, strict=True):
        if isinstance(axis, Ruler):
            found[(values < axis.node_values.lo[0]) | (values > axis.node_values.hi[-1])] = np.nan
    return found
