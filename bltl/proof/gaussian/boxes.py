"""The chance that a normal vector enters a box, in ball arithmetic. See docs/gaussian_sets.md.

It is at most an upper bound on being in the box, less a lower bound on having been there too.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from flint import arb, arb_mat, fmpq

from bltl.algebra.doubles import Array, Range, above
from bltl.algebra.numbers import precision
from bltl.proof.gaussian import normal
from bltl.proof.gaussian.format import Overlap, Visit
from bltl.proof.gaussian.sweep import Joint
from bltl.proof.kind import Refusal

_BITS = 128
_EDGES = (
    0.3,
    0.6,
    0.95,
    1.35,
    1.8,
    2.4,
)  # with 0 and their negatives, of a standard normal's cells


def _intervals(box: Range) -> list[normal.Range]:
    def end(value: float) -> arb | None:
        return arb(float(value)) if np.isfinite(value) else None

    return [(end(lo), end(hi)) for lo, hi in zip(box.lo, box.hi, strict=True)]


def _balls(values: Array, deviations: Array, error: float) -> arb_mat:
    radii = 2 * error * np.outer(deviations, deviations)
    pairs = zip(values.ravel().tolist(), radii.ravel().tolist(), strict=True)
    return arb_mat(len(values), len(values), [arb(middle, radius) for middle, radius in pairs])


def _vectors(size: int, *vectors: Sequence[fmpq]) -> list[list[arb]]:
    if any(len(vector) != size for vector in vectors):
        raise Refusal("a visit does not fit its polytope")
    return [[arb(value) for value in vector] for vector in vectors]


def _dot(left: Sequence[arb], right: Sequence[arb | float]) -> arb:
    return sum((a * b for a, b in zip(left, right, strict=True)), arb(0))


def entering(box: Range, together: Joint, visit: Visit, follows: bool) -> float:
    """At least P(in the box); if the step `follows` one that counts, P(in it, and not before)."""
    assert visit.parabolas
    step, given = visit.step, visit.parabolas
    with precision(_BITS):
        spreads, tangents, anchor = _vectors(
            box.shape[1], given.spreads, given.tangents, given.anchor
        )
        covariance = _balls(together.covariance[step], together.deviations[step], together.error)
        exponent, gradient = normal.parabolas(
            covariance, _intervals(box[step]), spreads, tangents, anchor, mirrored=True
        )
        # The start's part is starts . y, with each entry of y in [-1, 1].
        pulls = [_dot(gradient, column) for column in together.starts[step].T.tolist()]
        exponent += sum((abs(pull.mid()) + pull.rad() for pull in pulls), -_dot(gradient, anchor))
        most = exponent.upper().exp()
        if not (visit.overlap and follows and most.is_finite()):
            return above(most)
        both = _overlap(box, together, step, visit.overlap, [pull.mid() for pull in pulls])
        return min(
            above(most), max(above(most * arb(-visit.overlap.margin).exp()), above(most - both))
        )


def _overlap(box: Range, together: Joint, step: int, given: Overlap, pulls: Sequence[arb]) -> arb:
    """At most the chance of both boxes, for each y with pulls . y within the margin of its most."""
    intervals = [*_intervals(box[step - 1]), *_intervals(box[step])]
    lagged, deviations = together.lagged[step], together.deviations[step - 1 : step + 1].ravel()
    stacked = np.block(
        [[together.covariance[step - 1], lagged.T], [lagged, together.covariance[step]]]
    )
    covariance = _balls(stacked, deviations, together.error)
    vectors = _vectors(len(intervals), given.spreads, given.curvatures, given.centres)
    height, centre = lower_bound(covariance, intervals, *vectors)
    if given.margin < 0:
        raise Refusal("a margin is negative")
    inverse = covariance.inv()

    def norm(vector: Sequence[arb | float]) -> arb:
        column = arb_mat([[entry] for entry in vector])
        return (column.transpose() * inverse * column)[0, 0].upper().sqrt()

    starts = np.vstack([together.starts[step - 1], together.starts[step]])
    corner = [arb(1 if pull > 0 else -1) for pull in pulls]
    distance = norm([c - _dot(corner, row) for c, row in zip(centre, starts.tolist(), strict=True)])
    # Moving y_s by d <= 2 from the corner costs d |pull_s| of the margin, and moves the mean by
    # d sizes_s. Any price for the margin bounds the total move.
    sizes = [norm(column) for column in starts.T.tolist()]
    costs = [abs(pull) for pull in pulls]
    prices = [
        arb(0),
        *((size / cost).mid() for size, cost in zip(sizes, costs, strict=True) if cost > 0),
    ]
    moves = [
        sum(
            (
                2 * (size - price * cost).max(arb(0))
                for size, cost in zip(sizes, costs, strict=True)
            ),
            price * given.margin,
        )
        for price in prices
        if price >= 0
    ]
    return (height - (distance + min(moves, key=above)) ** 2 / 2).exp()


def lower_bound(
    covariance: arb_mat,
    intervals: Sequence[normal.Range],
    spreads: Sequence[arb],
    curvatures: Sequence[arb],
    centres: Sequence[arb],
) -> tuple[arb, list[arb]]:
    """a and c with log P(Y in the box) >= a - (c - mean) . inverse covariance (c - mean) / 2."""
    size = len(intervals)
    shared, bends = arb_mat(covariance), arb_mat(size, size)
    for i in range(size):
        if not (spreads[i] > 0 and curvatures[i] >= 0):
            raise Refusal("a spread is not positive, or a curvature is negative")
        shared[i, i] -= spreads[i] * spreads[i]
        bends[i, i] = curvatures[i]
    if not normal.positive_definite(shared.tolist()):
        raise Refusal("the spreads are larger than the noise allows")
    system = bends * shared
    for i in range(size):
        system[i, i] += 1
    inverse = system.inv()
    narrowed = shared * inverse
    height = -(inverse.trace() - size + system.det().log()) / 2
    cells = _normal_cells()
    unresolved = 1 - sum((chance * mean * mean for chance, mean in cells), arb(0))
    found = []
    for i, interval in enumerate(intervals):
        deviation, variance, pull = narrowed[i, i].sqrt(), spreads[i] * spreads[i], arb(0)
        for chance, mean in cells:
            value, slope, _ = normal.log_window(interval, spreads[i], centres[i] + deviation * mean)
            height += chance * value
            pull += chance * slope
        height += (pull * pull * variance - narrowed[i, i] * unresolved / variance) / 2
        found.append(centres[i] + variance * pull)
    return height, found


def _normal_cells() -> list[tuple[arb, arb]]:
    """The chance and the mean of each cell."""
    edges = [arb(edge) for edge in (0.0, *_EDGES)]
    tails = [*((normal.tail(edge), normal.density(edge)) for edge in edges), (arb(0), arb(0))]
    cells = [(p - q, (f - g) / (p - q)) for (p, f), (q, g) in pairwise(tails)]
    return [*cells, *((chance, -mean) for chance, mean in cells)]
