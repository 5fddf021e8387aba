"""What a certificate holds. docs/certificates.md describes each field.

The field names are the keys of the stored format, so changing one needs a new format version.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from flint import fmpq

from bltl.geometry.intervals import Box
from bltl.obligations.product import Layout

Frame = Mapping[int, tuple[fmpq, fmpq]]  # the range of each variable that maps onto [-1, 1]


class Refusal(Exception):
    """The certificate does not prove what it claims. The message names the failing condition."""


@dataclass(frozen=True)
class Function:
    """The sum of coefficients[i] / 2^shift times the i-th Chebyshev product."""

    frame: Frame
    degree: int
    shift: int
    coefficients: tuple[int, ...]


@dataclass(frozen=True)
class Square:
    """The product of the cell's constraints `of`, times |L t(u)|^2 with L = rows / 2^shift.

    A short row is padded with zeros on the left.
    """

    of: tuple[int, ...]
    degree: int
    shift: int
    rows: tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Witness:
    """expression = margin * |t(u)|^2 + the squares + a small residual. t has the given degree."""

    frame: Frame
    degree: int
    margin: fmpq
    squares: tuple[Square, ...]


@dataclass(frozen=True)
class Solution:
    functions: Mapping[str, Function]
    scalars: Mapping[str, fmpq]
    witnesses: Mapping[str, Witness]
    # How far each condition falls short. The first check fills it in, so that a later one can name
    # a damaged condition even where the damage would not change the bound.
    slack: dict[str, fmpq] = field(default_factory=dict)


@dataclass(frozen=True)
class ProductProof:
    layout: Layout
    average: bool
    solution: Solution


@dataclass(frozen=True)
class BarrierProof:
    region: Box
    merge: bool
    solution: Solution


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
class GaussianProof:
    terms: tuple[Term, ...]


@dataclass(frozen=True)
class DecompositionProof:
    obligations: Mapping[str, BarrierProof | GaussianProof | None]


Proof = ProductProof | DecompositionProof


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
    """A proof for the negated formula. Without a start it covers the initial distribution."""

    start: tuple[fmpq, ...] | None
    disturbances: tuple[fmpq, ...]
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
