"""Coarse passes: the checker's own sweep, run to choose lattices and to find controllers."""

from __future__ import annotations

from dataclasses import dataclass, replace

from bltl import limits
from bltl.geometry.intervals import Box
from bltl.methods.lattice.synthesis import Synthesis
from bltl.proof.lattice.check import swept
from bltl.proof.lattice.format import LatticeProof
from bltl.proof.lattice.reduction import Reduction
from bltl.proof.lattice.sweep import Sweep
from bltl.proof.lattice.threads import threads

_SPARE_SWEEPS = 4  # a frozen controller may need this many times the sweeps that found it


@dataclass(frozen=True)
class Pass:
    proof: LatticeProof  # with the controller that was found
    risk: float
    sweeps: int  # that an unbounded horizon took


def run(
    reduction: Reduction, box: Box, proof: LatticeProof, aim: float = 0.0, cores: int | None = 1
) -> Pass:
    """If the proof lists inputs, it finds their tables. It may stop early below the risk `aim`."""
    with threads(limits.check_time, cores) as each:
        if proof.controller is None:
            sweep = Sweep(reduction, box, proof, limits.check_time, each)
            table, sweeps = swept(sweep)
            return Pass(proof, float(table.risk(box)), sweeps)
        synthesis = Synthesis(reduction, box, proof, limits.check_time, each)
        found, sweeps = synthesis.run(aim)
    proof = replace(proof, controller=synthesis.controller())
    if synthesis.unbounded:
        stretch = replace(proof.stretches[0], steps=_SPARE_SWEEPS * sweeps)
        proof = replace(proof, stretches=(stretch,))
    return Pass(proof, found, sweeps)
