"""Expectations and integrals of Chebyshev products, by rules that are exact for their degree."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod

import numpy as np
from numpy.polynomial import chebyshev, hermite_e, laguerre, legendre

from bltl import limits
from bltl.algebra.noise import Distribution, Exponential, Normal, Uniform
from bltl.algebra.polynomial import Poly
from bltl.geometry.cell import Cell
from bltl.geometry.volume import towers
from bltl.methods.sos.basis import Array, orders
from bltl.model.ir import System
from bltl.proof.certificate import Frame

_MOST_VALUES = 3e9
_CHUNK = 2_000_000


def gauss_rule(noise: Distribution, degree: int) -> tuple[Array, Array]:
    """Nodes and weights that reproduce the moments up to the degree."""
    count = degree // 2 + 1
    if isinstance(noise, Normal):
        nodes, weights = hermite_e.hermegauss(count)
        nodes = float(noise.mean) + float(noise.variance) ** 0.5 * nodes
    elif isinstance(noise, Uniform):
        nodes, weights = legendre.leggauss(count)
        nodes = float(noise.lo + noise.hi) / 2 + float(noise.hi - noise.lo) / 2 * nodes
    elif isinstance(noise, Exponential):
        nodes, weights = laguerre.laggauss(count)
        nodes = nodes / float(noise.rate)
    else:
        nodes, weights = (
            np.array(list(map(float, r))) for r in (noise.values, noise.probabilities)
        )
    return nodes, weights / weights.sum()


def in_frame(poly: Poly, frame: Frame, pins: Mapping[int, Poly]) -> Poly:
    """In scaled variables. Done exactly, since a state near 1e6 would cancel in floating point."""
    scaled = {
        v: Poly.variable(v) * ((hi - lo) / 2) + (lo + hi) / 2 for v, (lo, hi) in frame.items()
    }
    return poly.substitute({**pins, **scaled})


def _independent_groups(
    updates: Sequence[Poly], system: System
) -> list[tuple[list[int], set[int]]]:
    groups: list[tuple[list[int], set[int]]] = []
    for axis, update in enumerate(updates):
        axes, noises = [axis], set(update.variables) & system.noise_at.keys()
        for other in [group for group in groups if group[1] & noises]:
            groups.remove(other)
            axes, noises = other[0] + axes, other[1] | noises
        groups.append((axes, noises))
    return groups


def expected_basis(
    updates: Sequence[Poly], degree: int, points: Mapping[int, Array], count: int, system: System
) -> Array:
    """E t(updates(u, w)) at each of `count` points u."""
    table = orders(len(updates), degree)
    result = np.ones((count, len(table)))
    for axes, noises in _independent_groups(updates, system):
        rules = {
            v: gauss_rule(system.noise_at[v], degree * max(updates[a].degree_in([v]) for a in axes))
            for v in sorted(noises)
        }
        kept, spread = np.unique(table[:, axes], axis=0, return_inverse=True)
        per_point = prod(len(nodes) for nodes, _ in rules.values()) * len(kept)
        if per_point * count > _MOST_VALUES or per_point > 20 * _CHUNK:
            raise limits.TooLarge("too many noise variables act together", "use a lower --degree")
        nodes = np.array(list(product(*(rule[0] for rule in rules.values()))))
        weights = np.array([prod(w) for w in product(*(rule[1] for rule in rules.values()))], float)
        stride = max(1, _CHUNK // per_point)
        for begin in range(0, count, stride):
            rows = slice(begin, begin + stride)
            values = {v: column[rows, None] for v, column in points.items()}
            values |= {variable: nodes[None, :, i] for i, variable in enumerate(rules)}
            terms = np.ones((len(result[rows]), len(weights), len(kept)))
            for column, axis in enumerate(axes):
                image = np.atleast_2d(updates[axis].evaluate(values, float))
                terms *= chebyshev.chebvander(image, degree)[..., kept[:, column]]
            result[rows] *= (weights @ terms)[:, spread.ravel()]
    return result


def cubature(cell: Cell, dimension: int, degree: int) -> tuple[Array, Array]:
    """Points and weights that integrate polynomials of the degree over a polytope."""
    nodes, weights = legendre.leggauss((degree + (dimension if cell.others else 0)) // 2 + 1)
    if len(nodes) ** dimension > _CHUNK // 4:
        raise limits.TooLarge("the initial distribution has too many dimensions for this degree")
    all_points, all_masses = [np.zeros((0, dimension))], [np.zeros(0)]
    for tower in towers(cell, dimension):
        points, masses = np.zeros((1, 0)), np.ones(1)
        for ends in tower:
            lo, hi = (end.evaluate(points.T, float) + np.zeros(len(points)) for end in ends)
            fresh = (lo + hi)[:, None] / 2 + (hi - lo)[:, None] / 2 * nodes
            points = np.column_stack([points.repeat(len(nodes), axis=0), fresh.ravel()])
            masses = ((masses * (hi - lo) / 2)[:, None] * weights).ravel()
        all_points.append(points)
        all_masses.append(masses)
    return np.concatenate(all_points), np.concatenate(all_masses)
