"""The chance of meeting a polytope at some step. See "Polytopes" in the docs.

The *box* of a step holds the normal sums and the start's parts of the sides, whenever the run is
in the polytope. The bounds hold for each start.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bltl.algebra import elementary
from bltl.algebra.balls import real
from bltl.algebra.doubles import Array, Mask, Range, above, below, quietly
from bltl.proof.gaussian import boxes, walls
from bltl.proof.gaussian.format import Visit
from bltl.proof.gaussian.hazards import Polytope
from bltl.proof.gaussian.plant import Plant
from bltl.proof.gaussian.sweep import Joint, Moments, Sweep, joint, shifted_down
from bltl.proof.kind import Refusal, Tick

MOST_BOX_SIDES = 24  # for parabolas, whose check is cubic in ball arithmetic


def box_of(polytope: Polytope, sides: Moments) -> Range:
    """By step and side."""
    lo = [-np.inf if side.lo is None else below(side.lo) for _, side in polytope.sides]
    hi = [np.inf if side.hi is None else above(side.hi) for _, side in polytope.sides]
    pushed = Range(-sides.spread, sides.spread) + Range(-sides.fall, sides.rise)
    return Range(lo, hi) - sides.level - pushed


@quietly
def side_chances(box: Range, sides: Moments) -> Array:
    """By step and side: the chance of being in the side's interval, at the worst start."""
    distance = (Range(np.maximum(box.lo, -box.hi), np.inf) - sides.sway).lo
    width, deviation = box.width(), sides.deviation
    distance = np.maximum(distance, (Range(-width, np.inf) * 0.5).lo)
    further = elementary.normal_tail((Range(distance, distance) + Range(0.0, width)) / deviation)
    past = np.where((deviation.lo > 0) & np.isfinite(width), further.lo, 0.0)
    return (Range.of(walls.passing(distance, deviation)) - past).hi.clip(0, 1)


@quietly
def polytope_risk(
    plant: Plant,
    found: Moments,
    polytope: Polytope,
    steps: Mask,
    visits: Sequence[Visit],
    tick: Tick,
) -> float:
    if not polytope.sides:
        return 1.0
    if polytope.is_empty:
        return 0.0
    sides, size = found[:, polytope.outputs], len(polytope.sides)
    box = box_of(polytope, sides)
    inside = np.where(steps, side_chances(box, sides).min(axis=1), 0.0)
    if not visits:
        return float(walls.total(inside))
    if len({visit.step for visit in visits}) < len(visits) or not all(
        0 <= visit.step < len(steps) and steps[visit.step] and len(visit.weights) == size
        for visit in visits
    ):
        raise Refusal("a visit does not fit its polytope")
    sweep = Sweep(plant, polytope.outputs, tick)
    together = joint(sweep, sweep.variances)
    weights = np.zeros((len(steps), size))
    for visit in visits:
        tick()
        weights[visit.step] = [real(weight) for weight in visit.weights]
        if visit.parabolas:
            if size > MOST_BOX_SIDES:
                raise Refusal("a polytope has too many sides for parabolas")
            follows = visit.step > 0 and bool(steps[visit.step - 1])
            chance = boxes.entering(box, together, visit, follows)
            inside[visit.step] = min(inside[visit.step], chance)
    if not (np.abs(weights) < 1e30).all():
        raise Refusal("a weight is too large")
    beyond, entering = _projected(box, together, weights)
    # Each step's event is the box, or else a half-space around it. Only the latter may be
    # taken away from the next step's half-space.
    by_box, by_wall = 0.0, np.inf
    for step, is_weighted in enumerate(map(np.any, weights)):
        onward = min(by_box + beyond[step], by_wall + entering[step]) if is_weighted else np.inf
        by_box, by_wall = min(by_box, by_wall) + inside[step], onward
    return float((Range.of(min(by_box, by_wall)) * (1 + len(steps) * 2.0**-51)).hi)


def _projected(box: Range, together: Joint, weights: Array) -> tuple[Array, Array]:
    """By step, the chances of being in, and of entering, the half-space that the weights give."""
    size, earlier = weights.shape[1], shifted_down(weights, 0.0)
    error = together.error + (size**2 + together.starts.shape[2] + 8) * 2.0**-51
    corners, least = box * weights, Range.of(0.0)
    for side in range(size):
        least = least + corners[:, side]
    sway = np.abs(np.einsum("ki,kis->ks", weights, together.starts)).sum(axis=1)
    sway += error * np.einsum("ki,kis->k", np.abs(weights), np.abs(together.starts)) + 1e-200
    threshold = np.where(weights.any(axis=1), (least - Range(0.0, sway) * (1 + error)).lo, np.inf)
    scale = (np.abs(weights) * together.deviations).sum(axis=1)

    def product(matrix: Array, other: Array, other_scale: Array) -> Range:
        slack = 2 * error * scale * other_scale + 1e-200
        return Range.of(np.einsum("ki,kij,kj->k", weights, matrix, other)) + Range(-slack, slack)

    deviation = elementary.sqrt(product(together.covariance, weights, scale))
    lagged = product(together.lagged, earlier, shifted_down(scale, 0.0))
    return walls.passing(threshold, deviation), walls.entering(threshold, deviation, lagged)
