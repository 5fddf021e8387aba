"""Coarse passes: the checker's own sweep, run to choose lattices and to find controllers."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bltl import limits
from bltl.algebra.doubles import Array
from bltl.geometry.intervals import Box
from bltl.methods.lattice.synthesis import Synthesis
from bltl.proof.lattice.check import risk_at_start, threads
from bltl.proof.lattice.format import LatticeProof
from bltl.proof.lattice.grids import Grid
from bltl.proof.lattice.reduction import Reduction
from bltl.proof.lattice.sweep import Stage, Sweep

_SETTLED = 2e-3  # an iteration stops once a round gains less than this share of the risk
_ROUND, _ROUND_SHARE = 5, 0.2  # a round is this many sweeps, or this share of those so far
_SPARE = 1.2  # a frozen controller, or a finer lattice, may need this many more sweeps


@dataclass(frozen=True)
class Pass:
    proof: LatticeProof  # with the controller and the number of sweeps that were found
    risk: float
    grid: Grid  # over the starts
    table: Array  # the risk at its nodes; NaN away from the start set


def run(reduction: Reduction, box: Box, proof: LatticeProof, cores: int | None = 1) -> Pass:
    """With a controller that has inputs but no tables, it finds the tables."""
    with threads(limits.check_time, cores) as each:
        kind = Synthesis if proof.controller and not proof.controller.tables else Sweep
        sweep = kind(reduction, box, proof, limits.check_time, each)
        if sweep.unbounded:
            first, count = _iterated(sweep, box)
            stretch = replace(proof.stretches[0], steps=int(_SPARE * count))
            proof = replace(proof, stretches=(stretch,))
        else:
            for first in sweep.stages():  # noqa: B007
                pass
        risk = float(risk_at_start(sweep, box, first))
        grid, table = sweep.at_start(first)
    if isinstance(sweep, Synthesis):
        proof = replace(proof, controller=sweep.controller())
    return Pass(proof, risk, grid, np.where(grid.nodes_meeting(sweep.start, 0), table, np.nan))


def _iterated(sweep: Sweep, box: Box) -> tuple[Stage, int]:
    before, due = None, _ROUND
    for count, stage in enumerate(sweep.stages(), 1):
        if count >= due:
            due = count + max(_ROUND, int(_ROUND_SHARE * count))
            now = float(risk_at_start(sweep, box, stage)), _mass(stage)
            if before and _has_settled(before, now):
                break
            before = now
    return stage, count


def _mass(stage: Stage) -> float:
    return sum(float(np.minimum(table, 1.0).sum()) for table in stage.tables.values())


def _has_settled(before: tuple[float, float], now: tuple[float, float]) -> bool:
    """While the start's risk is near 1, good news may still be on its way there."""
    if now[0] > 0.99 and before[1] - now[1] > _SETTLED * 0.01 * now[1]:
        return False
    return before[0] - now[0] <= _SETTLED * min(now[0], max(1 - now[0], 0.01)) + 1e-15
