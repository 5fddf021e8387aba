"""Expectations and integrals of Chebyshev products, by rules that are exact for their degree."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product
from math import prod

import numpy as np
from flint import arb, fmpq
from numpy.polynomial import chebyshev, hermite_e, laguerre, legendre

from bltl import limits
from bltl.algebra.noise import Distribution, Exponential, Normal, Uniform
from bltl.algebra.numbers import ONE, ZERO, precision
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Constraint, nonnegative
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import Interval
from bltl.geometry.volume import towers
from bltl.methods.sos.basis import Array, orders
from bltl.obligations.slices import Law
from bltl.proof.polynomial.format import Frame

_MOST_VALUES = 3e9
_CHUNK = 2_000_000
_FEW = 16  # values of a discrete law that serve as its rule at any degree


@lru_cache(maxsize=512)
def gauss_rule(noise: Law, degree: int) -> tuple[Array, Array]:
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
    elif isinstance(noise, Distribution) and (noise.atom_count() or np.inf) <= max(count, _FEW):
        nodes, weights = np.array([[float(v), float(p)] for v, p in noise.atoms() or ()]).T
    else:
        nodes, weights = _rule_from_moments(noise, count)
    return nodes, weights / weights.sum()


def _rule_from_moments(noise: Law, count: int) -> tuple[Array, Array]:
    """Chebyshev's algorithm gives the recurrence, and Golub and Welsch's the rule."""
    with precision(200 + 40 * count):  # the algorithm loses digits at every order
        row = [noise.moment_ball(k).mid() for k in range(2 * count)]
        before = [arb(0)] * len(row)
        centres, spreads = [row[1] / row[0]], [row[0]]
        for k in range(1, count):
            after = [
                (row[j + 1] - centres[-1] * row[j] - spreads[-1] * before[j]).mid()
                for j in range(len(row) - 1)
            ]
            centres.append(after[k + 1] / after[k] - row[k] / row[k - 1])
            spreads.append(after[k] / row[k - 1])
            before, row = row, after
        mean = float(centres[0])
        diagonal = [float(centre - centres[0]) for centre in centres]
        beside = [float(spread.sqrt()) for spread in spreads[1:]]
    if not np.isfinite([*diagonal, *beside]).all():
        raise limits.TooLarge(f"the moments of {noise} grow too fast", "use a lower --degree")
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return mean + nodes, vectors[0] ** 2


def in_frame(poly: Poly, frame: Frame, pins: Mapping[int, Poly]) -> Poly:
    """In scaled variables. Done exactly, since a state near 1e6 would cancel in floating point."""
    scaled = {
        v: Poly.variable(v) * ((hi - lo) / 2) + (lo + hi) / 2 for v, (lo, hi) in frame.items()
    }
    return poly.substitute({**pins, **scaled})


def _independent_groups(
    updates: Sequence[Poly], laws: Mapping[int, Law]
) -> list[tuple[list[int], set[int]]]:
    groups: list[tuple[list[int], set[int]]] = []
    for axis, update in enumerate(updates):
        axes, noises = [axis], set(update.variables) & laws.keys()
        for other in [group for group in groups if group[1] & noises]:
            groups.remove(other)
            axes, noises = other[0] + axes, other[1] | noises
        groups.append((axes, noises))
    return groups


def expected_basis(
    updates: Sequence[Poly],
    degree: int,
    points: Mapping[int, Array],
    count: int,
    laws: Mapping[int, Law],
) -> Array:
    """E t(updates(u, w)) at each of `count` points u."""
    table = orders(len(updates), degree)
    result = np.ones((count, len(table)))
    for axes, noises in _independent_groups(updates, laws):
        rules = {
            v: gauss_rule(laws[v], degree * max(updates[a].degree_in([v]) for a in axes))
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


def cubature(
    cell: Cell, dimension: int, degree: int, fixed: Mapping[int, fmpq]
) -> tuple[Array, Array]:
    """Points and weights that integrate polynomials of the degree over a polytope's free states."""
    if fixed:
        pins = {variable: Poly.constant(value) for variable, value in fixed.items()}
        cuts = [nonnegative(each.poly.substitute(pins)) for each in cell.others]
        section = Cell({**cell.box, **dict.fromkeys(fixed, Interval(ZERO, ONE))})
        section = section.cut(cut for cut in cuts if isinstance(cut, Constraint))
        points, masses = cubature(section, dimension, degree, {})
        points[:, list(fixed)] = [float(value) for value in fixed.values()]
        return points, masses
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
