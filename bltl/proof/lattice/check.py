"""From a lattice certificate to a risk: sweep, then read the first table on the start set."""

from __future__ import annotations

from collections import deque

import numpy as np
from flint import fmpq

from bltl.algebra import doubles
from bltl.algebra.numbers import ONE
from bltl.geometry.intervals import Box
from bltl.obligations.problem import Problem
from bltl.proof.kind import Tick
from bltl.proof.lattice.format import LatticeProof
from bltl.proof.lattice.reduction import Reduction
from bltl.proof.lattice.starts import StartTable
from bltl.proof.lattice.sweep import Sweep
from bltl.proof.lattice.threads import threads

_ROUND = 8  # an iteration is looked at every so many sweeps, or this part of those so far
_SETTLED = fmpq(1, 1000)  # it ends when a round gains less than this share
_REMEMBERED, _REMEMBERED_NODES = 16, 2_000_000

# Pieces of a start set may share a proof, which is then swept once.
_recent: deque[tuple[LatticeProof, StartTable]] = deque(maxlen=_REMEMBERED)


def derive(problem: Problem, box: Box, proof: LatticeProof, tick: Tick) -> fmpq:
    if (table := remembered(problem, proof)) is None:
        doubles.check_arithmetic()
        starts = box if proof.starts is None else proof.starts
        with threads(tick) as each:
            table = swept(Sweep(Reduction(problem, proof.frame), starts, proof, tick, each))[0]
    if proof.starts is not None and table.values.size <= _REMEMBERED_NODES:
        others = [entry for entry in list(_recent) if entry[1] is not table]
        _recent.clear()
        _recent.extend([*others, (proof, table)])
    with np.errstate(all="ignore"):
        return table.risk(box)


def remembered(problem: Problem, proof: LatticeProof) -> StartTable | None:
    same = (table for known, table in list(_recent) if table.problem is problem and known == proof)
    return next(same, None)


def swept(sweep: Sweep) -> tuple[StartTable, int]:
    """With the number of steps that were swept.

    Every iterate of an unbounded horizon is true, so the iteration stops once it has settled.
    """
    if not sweep.unbounded:
        return sweep.at_start(deque(sweep.stages(), maxlen=1)[0]), sweep.problem.spec.horizon
    risk, mass, due = ONE, np.inf, _ROUND
    for count, stage in enumerate(sweep.stages(), 1):
        if count == due or stage.step == 0:
            due, found = count + max(_ROUND, count // _ROUND), sweep.at_start(stage)
            before, risk = (risk, mass), found.risk(sweep.box)
            mass = sum(float(np.minimum(table, 1.0).sum()) for table in stage.tables.values())
            # While the risk at the start is near 1, good news may still be on its way there.
            spreading = risk > 1 - _SETTLED and before[1] - mass > 1e-5 * mass
            if not spreading and before[0] - risk <= _SETTLED * min(risk, 1 - risk):
                break
    return found, count
