"""What a separable barrier holds. docs/separable.md describes each field."""

from dataclasses import dataclass

from bltl.geometry.intervals import Box
from bltl.proof.kind import Proof
from bltl.proof.polynomial.format import Solution

Groups = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class SeparableProof(Proof):
    groups: Groups  # of states
    region: Box
    order: int  # the degree of the polynomials that enclose other functions
    solution: Solution
