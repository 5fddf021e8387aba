"""Signals at each step, and terms as a linear part and a bounded remainder.

Guarantee: on its box, a term is defined, and differs from slopes . arguments by a number in
`remainder`. The slopes are a plain floating-point fit: any slopes would be sound.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from bltl.algebra import graph
from bltl.algebra.doubles import WHOLE_LINE, Array, Mask, Range, quietly
from bltl.algebra.graph import Expr, If, Lookup, Number, Step, Sum, Variable
from bltl.proof.gaussian.enclosure import Enclosure, enclose
from bltl.proof.kind import Tick

_CUTS = {0: 1, 1: 128, 2: 20, 3: 8, 4: 4, 5: 3, 6: 2, 7: 2, 8: 2}  # along each of so many arguments
_BATCH = 2**16  # boxes at a time
_REFITS = 12  # Lawson's reweighting turns least squares into nearly the best uniform fit


def signal_values(signal: Expr, steps: Sequence[int]) -> Enclosure:
    """Tables, branches and sums of the step are read exactly; the rest in ranges."""

    def exact(node: Expr) -> bool:
        plain = isinstance(node, Sum) and all(isinstance(c, Step) for c in node.children)
        return plain or isinstance(node, Step | Lookup | If)

    leaves = {}
    for node in filter(exact, graph.ordered([signal], exact)):
        found = [_constant(graph.at_step(node, step)) for step in steps]
        value = Range([each.value.lo for each in found], [each.value.hi for each in found])
        leaves[node] = Enclosure(value, {}, np.array([each.defined for each in found], dtype=bool))
    return enclose(signal, leaves)


def _constant(expr: Expr) -> Enclosure:
    if isinstance(expr, Number):
        return Enclosure(Range.of(expr.value), {}, np.True_)
    return enclose(expr, {})


def linearised(
    shape: Expr, varying: Sequence[bool], boxes: Range, tick: Tick
) -> tuple[Array, Range]:
    """Each row of `boxes` has a finite range for each slot. Slots of signals get the slope 0.

    Where the term may be undefined, the remainder is the whole line.
    """
    slots = len(varying)
    distinct, places = np.unique(np.hstack([boxes.lo, boxes.hi]), axis=0, return_inverse=True)
    cuts = _CUTS.get(sum(varying), 1)
    grid = np.array(list(product(*(range(cuts if free else 1) for free in varying))), dtype=int)
    slopes, lo, hi = [], [], []
    for first in range(0, len(distinct), batch := max(1, _BATCH // len(grid))):
        tick()
        some = distinct[first : first + batch]
        cells = [
            _cells(some[:, i], some[:, slots + i], cuts if free else 1, grid[:, i])
            for i, free in enumerate(varying)
        ]
        fitted, remainder = _enclosed(shape, varying, cells, (len(some), len(grid)))
        slopes.append(fitted)
        lo.append(remainder.lo.min(axis=1))
        hi.append(remainder.hi.max(axis=1))
    places = places.ravel()
    return np.vstack(slopes)[places], Range(np.hstack(lo)[places], np.hstack(hi)[places])


def _cells(lo: Array, hi: Array, cuts: int, which: np.ndarray) -> Range:
    """Neighbours share an end, and the outer ends are the given ones, so nothing is left out."""
    edges = lo[:, None] + (hi - lo)[:, None] * (np.arange(cuts + 1) / cuts)
    edges = edges.clip(lo[:, None], hi[:, None])
    edges[:, 0], edges[:, -1] = lo, hi
    return Range(edges[:, which], edges[:, which + 1])


@quietly
def _enclosed(
    shape: Expr, varying: Sequence[bool], cells: list[Range], size: tuple[int, int]
) -> tuple[Array, Range]:
    free = [slot for slot, is_free in enumerate(varying) if is_free]
    middles = list(cells)
    for slot in free:
        cell = cells[slot]
        middles[slot] = Range.of((cell.lo / 2 + cell.hi / 2).clip(cell.lo, cell.hi))
    units = [{slot: Range.of(1.0)} if is_free else {} for slot, is_free in enumerate(varying)]
    whole = enclose(
        shape, {Variable(i): Enclosure(cell, units[i], np.True_) for i, cell in enumerate(cells)}
    )
    at_middle = enclose(
        shape, {Variable(i): Enclosure(point, {}, np.True_) for i, point in enumerate(middles)}
    )
    slopes = np.zeros((size[0], len(varying)))
    if size[1] > 1:
        heights = np.broadcast_to(at_middle.value.lo / 2 + at_middle.value.hi / 2, size)
        slopes[:, free] = _fit(np.stack([middles[slot].lo for slot in free], axis=2), heights)
    else:
        for slot, slope in whole.slopes.items():
            slopes[:, slot] = np.broadcast_to(slope.lo / 2 + slope.hi / 2, size)[:, 0]
    slopes = np.where(np.isfinite(slopes), slopes, 0.0)
    plain, centred = whole.value, at_middle.value
    for slot in free:
        slope = Range.of(slopes[:, slot, None])
        plain = plain - slope * cells[slot]
        deviation = whole.slopes.get(slot, Range.of(0.0)) - slope
        centred = centred - slope * middles[slot] + deviation * (cells[slot] - middles[slot])
    defined: Mask = np.broadcast_to(whole.defined & at_middle.defined, size)
    return slopes, Range.where(defined, plain.meet(centred), WHOLE_LINE)


def _fit(points: Array, heights: Array) -> Array:
    """For each box, slopes that keep heights - slopes . points in a narrow range."""
    lo, hi = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
    units = np.where(hi > lo, hi - lo, 1.0)
    design = np.concatenate(
        [(points - (lo + hi) / 2) / units, np.ones_like(points[..., :1])], axis=2
    )
    heights = np.where(np.abs(heights) < 1e150, heights, 0.0)[..., None]
    weights, ridge = np.ones_like(heights), 1e-15 * np.eye(design.shape[2])
    for _ in range(_REFITS):
        weighted = (design * (weights / weights.sum(axis=1, keepdims=True))).swapaxes(1, 2)
        fitted = np.linalg.solve(weighted @ design + ridge, weighted @ heights)
        misses = np.abs(heights - design @ fitted)
        # The floor keeps an exact fit from chasing its own rounding errors.
        weights = weights * (misses + 1e-9 * np.abs(heights).max(axis=1, keepdims=True) + 1e-100)
        weights = weights / weights.max(axis=1, keepdims=True)
    return np.asarray(fitted[:, :-1, 0] / units[:, 0])
