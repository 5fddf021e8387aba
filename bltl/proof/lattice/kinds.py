"""The lattice proof, with its check."""

from flint import fmpq

from bltl.geometry.intervals import Box
from bltl.obligations.problem import Problem
from bltl.proof.kind import Kind, Tick
from bltl.proof.lattice.format import LatticeProof

# BLAS may sum in another order on another machine, and a sweep has up to a million stages.
_ROOM = fmpq(1, 10**7)


def _derive(problem: Problem, box: Box, proof: LatticeProof, tick: Tick) -> fmpq:
    from bltl.proof.lattice.check import derive

    return derive(problem, box, proof, tick)


def _is_mean(problem: Problem, proof: LatticeProof) -> bool:
    return problem.averaged


KINDS = (Kind(LatticeProof, _derive, _is_mean, _ROOM, takes_inputs=True, takes_unbounded=True),)
