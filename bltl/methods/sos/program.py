"""A sum-of-squares program in floating point: the interface to every solver.

    minimise    cost . y + offset + penalty * (the traces of all X)
    subject to  matrix y + constant = sum over multipliers of g(u) t(u)^T X t(u),   X >= 0

with one identity for each constraint, written in Chebyshev coefficients. Where an identity has
flips, it holds only the coefficients that are even under them, and each X is block diagonal.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bltl.methods.sos.basis import Array, Flips, Indices, classes
from bltl.proof.polynomial.format import Frame


@dataclass(frozen=True)
class Multiplier:
    of: tuple[int, ...]  # g is the product of these constraints of the cell, times `scale`
    scale: float
    weight: Array  # the coefficients of g
    degree: int  # of t


@dataclass(frozen=True)
class Twin:
    """A condition whose witness is that of an identity, reflected."""

    key: str
    frame: Frame
    flip: int
    of: tuple[tuple[int, ...], ...]  # for each of the identity's multipliers


@dataclass(frozen=True)
class Identity:
    key: str
    frame: Frame
    degree: int  # even
    columns: NDArray[np.int64]  # the entries of y that it involves
    matrix: Array
    constant: Array
    tail: Array  # the rows of `matrix` above the degree, which are left to the residual
    multipliers: tuple[Multiplier, ...]
    bounded: bool  # the cell lies in the frame
    margin: float  # reserved, and already taken from `constant`
    group: str
    weight: float  # what a unit of residual adds to the bound
    flips: Flips = ()
    twins: tuple[Twin, ...] = ()

    def classes(self, multiplier: Multiplier) -> tuple[Indices, ...]:
        """The entries of t in each block of the multiplier's X."""
        return classes(len(self.frame), multiplier.degree, self.flips)


@dataclass(frozen=True)
class Unknown:
    frame: Frame
    degree: int
    columns: range
    members: Indices  # the coefficients that they hold; the rest are 0


@dataclass(frozen=True)
class Program:
    cost: Array
    offset: float
    identities: tuple[Identity, ...]
    functions: Mapping[str, Unknown]
    scalars: Mapping[str, int]  # their columns
    penalty: float

    def value(self, y: Array) -> float:
        """The bound if the identities held exactly."""
        return self.bound(y, np.zeros(len(self.identities)), np.ones(len(self.identities)))

    def bound(self, y: Array, residuals: Array, room: Array) -> float:
        """What the checker should find.

        Given for each identity: the sum of its absolute residuals, and the least eigenvalue of its
        first Gram matrix, which can serve as further margin.
        """
        charges: dict[str, float] = {}
        for each, residual, spare in zip(self.identities, residuals, room, strict=True):
            if each.bounded:
                if len(each.tail):
                    residual += np.abs(each.tail @ y[each.columns]).sum()
                charges[each.group] = max(each.weight * residual, charges.get(each.group, 0.0))
            elif not residual * 2 ** min(len(each.frame), each.degree // 2) < 0.7 * (
                each.margin + spare
            ):
                return np.inf
        total = float(self.cost @ y[: len(self.cost)]) + self.offset + sum(charges.values())
        return total if np.isfinite(total) else np.inf


@dataclass(frozen=True)
class Outcome:
    """`factors[i][j]` is F with X = F F^T, for block j of identity i."""

    status: str  # optimal, inaccurate, deadline, infeasible or failed
    y: Array | None = None
    factors: Sequence[Sequence[Array]] = ()
    iterations: int = 0
    seconds: float = 0.0  # in the solver itself
