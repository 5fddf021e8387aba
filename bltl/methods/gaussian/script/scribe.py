"""The script's part for Gaussian certificates of obligations."""

from typing import Any

from bltl.geometry.intervals import Box
from bltl.methods.scripts.scribe import Scribe
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem
from bltl.proof.gaussian.format import GaussianProof


class Tails(Scribe):
    def solved(
        self, problem: Problem, box: Box, obligation: Obligation | None, proof: Any
    ) -> GaussianProof | str:
        return proof if isinstance(proof, GaussianProof) else "a script cannot repeat its proof"
