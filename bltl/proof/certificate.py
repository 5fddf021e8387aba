"""What a certificate holds, whatever the kinds of its proofs. See docs/certificates.md.

The field names are the keys of the stored format, so changing one needs a new format version.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from flint import fmpq

from bltl.proof.kind import ObligationProof, Proof

VERSION = 2


@dataclass(frozen=True)
class DecompositionProof(Proof):
    obligations: Mapping[str, ObligationProof | None]


@dataclass(frozen=True)
class Split:
    variable: int
    value: fmpq
    below: Piece  # variable <= value
    above: Piece  # variable > value


@dataclass(frozen=True)
class Piece:
    """A part of the initial set: a proof for all of it, two halves, or both."""

    risk: fmpq  # what `proof` is claimed to show
    proof: Proof | None
    split: Split | None = None


@dataclass(frozen=True)
class Refutation:
    """A proof for the negated formula. None stands for all starts, or for all disturbances."""

    start: tuple[fmpq, ...] | None
    disturbances: tuple[fmpq, ...] | None
    piece: Piece


@dataclass(frozen=True)
class SpecProof:
    name: str
    lower: fmpq
    upper: fmpq | None
    piece: Piece
    refutation: Refutation | None


@dataclass(frozen=True)
class Certificate:
    specs: tuple[SpecProof, ...]
    settings: Mapping[str, str] = field(default_factory=dict)  # the values given with --set
    rounded: bool = False  # whether the model's constants were rounded
    version: int = VERSION
