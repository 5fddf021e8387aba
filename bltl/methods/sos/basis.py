"""Chebyshev products in floating point, and the points at which polynomials are matched."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import NDArray
from scipy import linalg

from bltl.proof.polynomial.chebyshev import exponents

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Flips = tuple[int, ...]  # each is a bit mask of the axes that it reflects


@lru_cache(maxsize=128)
def orders(variables: int, degree: int) -> NDArray[np.int64]:
    basis = exponents(variables, degree)
    return np.array(basis, dtype=np.int64).reshape(len(basis), variables)


@lru_cache(maxsize=1024)
def parities(variables: int, degree: int, flips: Flips) -> Indices:
    """For each basis polynomial, a bit mask of the flips that change its sign."""
    axes = np.array(flips, dtype=np.int64) >> np.arange(variables)[:, None] & 1
    return np.asarray(orders(variables, degree) @ axes % 2 @ (1 << np.arange(len(flips))))


def even(variables: int, degree: int, flips: Flips) -> Indices:
    """The basis polynomials that no flip changes."""
    return np.flatnonzero(parities(variables, degree, flips) == 0)


@lru_cache(maxsize=256)
def classes(variables: int, degree: int, flips: Flips) -> tuple[Indices, ...]:
    """The basis by parity. A product of two is even just if they are in one class."""
    found = parities(variables, degree, flips)
    return tuple(np.flatnonzero(found == each) for each in np.unique(found))


def vandermonde(points: Array, degree: int, kept: Indices | slice = slice(None)) -> Array:
    """The basis of this degree at each point. The last axis of `points` holds the coordinates."""
    table = orders(points.shape[-1], degree)[kept]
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
    """Points whose values determine a polynomial of the degree that is even under some flips."""

    points: Array
    basis: Array  # all of it, at the points
    values: Array  # even coefficients -> values
    inverse: Array  # values -> even coefficients


@lru_cache(maxsize=24)
def grid(variables: int, degree: int, flips: Flips) -> Grid:
    size = len(kept := even(variables, degree, flips))
    if variables <= 1:
        arc = np.pi / 2 if flips else np.pi
        points = np.cos(arc * (np.arange(size) + 0.5) / size)[:, None][:, :variables]
    else:
        # Pivoting picks a well-conditioned subset, close to Fekete points.
        candidates = scattered(4 * size + 50, variables)
        _, swaps, _ = linalg.lapack.dgetrf(vandermonde(candidates, degree, kept))
        order = np.arange(len(candidates))
        for row, other in enumerate(swaps):
            order[row], order[other] = order[other], order[row]
        points = candidates[order[:size]]
    basis = vandermonde(points, degree)
    values = basis[:, kept] if flips else basis
    return Grid(points, basis, values, linalg.inv(values, check_finite=False))
