"""From a lattice certificate to a risk: sweep, then read the first table on the start set."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
from flint import fmpq
from threadpoolctl import threadpool_limits

from bltl.algebra import doubles, sets
from bltl.algebra.doubles import Array
from bltl.algebra.numbers import ONE, rational
from bltl.geometry.cover import each_cell
from bltl.geometry.intervals import LINE, Box, hull
from bltl.obligations.problem import Problem
from bltl.proof.kind import Refusal, Tick
from bltl.proof.lattice.axes import Listing
from bltl.proof.lattice.format import LatticeProof
from bltl.proof.lattice.grids import Grid
from bltl.proof.lattice.reduction import Reduction
from bltl.proof.lattice.sweep import Stage, Sweep
from bltl.proof.lattice.transition import Each

_THREADS = 8  # beyond this, Python's lock and the memory bus are the limit
_ROUND = 8  # an iteration is looked at every so many sweeps, or this part of those so far
_SETTLED = fmpq(1, 1000)  # it ends when a round gains less than this share


def derive(problem: Problem, box: Box, proof: LatticeProof, tick: Tick) -> fmpq:
    doubles.check_arithmetic()
    with threads(tick) as each:
        return swept(Sweep(Reduction(problem, proof.frame), box, proof, tick, each), box)[0]


def swept(sweep: Sweep, box: Box) -> tuple[fmpq, Stage]:
    """The risk, and the stage that shows it.

    Every iterate of an unbounded horizon is true, so the iteration stops once it has settled.
    """
    if not sweep.unbounded:
        first = deque(sweep.stages(), maxlen=1)[0]
        return risk_at_start(sweep, box, first), first
    risk, mass, due = ONE, np.inf, _ROUND
    for count, stage in enumerate(sweep.stages(), 1):
        if count == due or stage.step == 0:
            due = count + max(_ROUND, count // _ROUND)
            before, risk = (risk, mass), risk_at_start(sweep, box, stage)
            mass = sum(float(np.minimum(table, 1.0).sum()) for table in stage.tables.values())
            # While the risk at the start is near 1, good news may still be on its way there.
            spreading = risk > 1 - _SETTLED and before[1] - mass > 1e-5 * mass
            if not spreading and before[0] - risk <= _SETTLED * min(risk, 1 - risk):
                break
    return risk, stage


@contextmanager
def threads(tick: Tick, count: int | None = None) -> Iterator[Each]:
    """A `map` over the cores. It runs few items ahead, to bound the memory and to stop soon."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = count or min(cores or 1, _THREADS)

    def each(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        running: deque[Future[Any]] = deque()
        for item in items:
            tick()
            if count == 1 or len(items) == 1:
                yield function(item)
                continue
            running.append(pool.submit(function, item))
            if len(running) > count:
                yield running.popleft().result()
        yield from (future.result() for future in running)

    with ThreadPoolExecutor(count) as pool, threadpool_limits(1), np.errstate(all="ignore"):
        yield each


def risk_at_start(sweep: Sweep, box: Box, first: Stage) -> fmpq:
    grid, table = sweep.at_start(first)
    if sweep.problem.averaged:
        return min(_mean(sweep, box, grid, table), ONE)
    worst = float(np.max(table, where=grid.nodes_meeting(sweep.start, 0), initial=0.0))
    return rational(worst) if worst < 1 else ONE


def _mean(sweep: Sweep, box: Box, grid: Grid, table: Array) -> fmpq:
    """Lemma *Mean*: the integral over whole cells is at least that over their starts."""
    problem, tile = sweep.problem, grid.tile
    volume = problem.volume(box)
    if volume == 0 or not np.isfinite(table).all():
        return ONE
    fixed = problem.spec.initial.fixed if problem.spec.initial else {}
    around = hull(cell.bounds for cell in each_cell(sets.relaxed(sweep.start)))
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

    masses = tile.over_corners(table[None], np.add) * grid.cells_meeting(sweep.start)
    for dimension in tile.rulers:
        masses = masses * tile.widths(dimension)
    rounding = 1 + fmpq(masses.size + 64, 2**52)
    return rational(float(masses.sum())) * rounding * unit / volume
