"""What a polynomial certificate holds. docs/certificates.md describes each field."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from flint import fmpq

from bltl.geometry.intervals import Box
from bltl.obligations.layout import Layout
from bltl.proof.kind import ObligationProof, Proof

Frame = Mapping[int, tuple[fmpq, fmpq]]  # the range of each variable that maps onto [-1, 1]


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
class ProductProof(Proof):
    layout: Layout
    average: bool
    solution: Solution


@dataclass(frozen=True)
class BarrierProof(ObligationProof):
    region: Box
    merge: bool
    solution: Solution
    order: int = 0  # the degree of the polynomials that enclose other functions
