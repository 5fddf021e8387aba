"""What a Gaussian certificate holds. docs/certificates.md describes each field."""

from dataclasses import dataclass

from flint import fmpq

from bltl.geometry.intervals import Box
from bltl.proof.kind import ObligationProof


@dataclass(frozen=True)
class Projection:
    """Look at one weighted sum of the cell's slabs only."""

    weights: tuple[fmpq, ...]


@dataclass(frozen=True)
class Parabolas:
    """Integrate independent parts of the noise exactly, and bound the logarithms by parabolas."""

    spreads: tuple[fmpq, ...]
    tangents: tuple[fmpq, ...]
    anchor: tuple[fmpq, ...]


@dataclass(frozen=True)
class Clearance:
    """A box that misses the cell, so that to be in the cell is to be beyond one of its walls."""

    box: Box


@dataclass(frozen=True)
class Term:
    """A sharper bound on being in one target cell at one step, from one source cell."""

    source: int
    target: int
    step: int
    bound: Projection | Parabolas | Clearance


@dataclass(frozen=True)
class GaussianProof(ObligationProof):
    terms: tuple[Term, ...]
