"""Chebyshev products in floating point, and the points at which polynomials are matched."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import NDArray
from scipy import linalg

from bltl.proof.polynomial.chebyshev import exponents

Array = NDArray[np.float64]


@lru_cache(maxsize=128)
def orders(variables: int, degree: int) -> NDArray[np.int64]:
    basis = exponents(variables, degree)
    return np.array(basis, dtype=np.int64).reshape(len(basis), variables)


def vandermonde(points: Array, degree: int) -> Array:
    """The basis of this degree at each point. The last axis of `points` holds the coordinates."""
    table = orders(points.shape[-1], degree)
    result = np.ones((*points.shape[:-1], len(table)))
    for axis in range(points.shape[-1]):
        result *= chebvander(points[..., axis], degree)[..., table[:, axis]]
    return result


def scattered(count: int, variables: int, seed: int = 0) -> Array:
    """Points of [-1, 1]^n that crowd toward the border, as Chebyshev points do."""
    angles = np.random.default_rng(seed).uniform(-0.05, 1.05, (count, variables))
    return np.cos(np.pi * (angles if variables > 4 else angles.clip(0, 1)))


@dataclass(frozen=True)
class Grid:
    """Points whose values determine a polynomial of the degree."""

    points: Array
    values: Array  # coefficients -> values
    inverse: Array  # values -> coefficients


@lru_cache(maxsize=24)
def grid(variables: int, degree: int) -> Grid:
    size = len(orders(variables, degree))
    if variables <= 1:
        points = np.cos(np.pi * (np.arange(size) + 0.5) / size)[:, None][:, :variables]
    else:
        # Pivoting picks a well-conditioned subset, close to Fekete points.
        candidates = scattered(4 * size + 50, variables)
        _, swaps, _ = linalg.lapack.dgetrf(vandermonde(candidates, degree))
        order = np.arange(len(candidates))
        for row, other in enumerate(swaps):
            order[row], order[other] = order[other], order[row]
        points = candidates[order[:size]]
    values = vandermonde(points, degree)
    return Grid(points, values, linalg.inv(values, check_finite=False))
