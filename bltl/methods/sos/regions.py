"""Working regions and frames, chosen from where simulated runs go. Any choice is sound."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from flint import fmpq

from bltl.algebra import sets
from bltl.algebra.numbers import ZERO, rational
from bltl.algebra.sets import Set
from bltl.automata.status import Status
from bltl.geometry.cell import Cell
from bltl.geometry.cover import cells
from bltl.geometry.intervals import LINE, Box, Interval, hull
from bltl.limits import TooLarge
from bltl.methods.sos.survey import Survey, survey_obligation
from bltl.obligations.conditions import closed
from bltl.obligations.decomposition import Obligation
from bltl.obligations.exploration import is_drawn, statuses_of
from bltl.obligations.layout import Layout, Stretch
from bltl.obligations.problem import Problem
from bltl.obligations.product import START
from bltl.obligations.transitions import at_steps, is_plain, transitions
from bltl.obligations.transitions import relevant_states as relevant_states
from bltl.proof.polynomial.format import Frame
from bltl.simulation.runs import Array

_LEAST_PADDING, _MOST_PADDING = 0.5, 10.0  # on each side, in widths of the simulated runs
_GROWTH = 1.5  # of the padding, while there is room
ORDER = 7  # of enclosures, at first
_FLOAT_ERROR = fmpq(1, 10**6)  # in last digits; 1.1 as a double must not round up to 1.101
_LOOSEST = fmpq(1, 1000)  # of a remainder, as a share of its function's size


def padded(lo: Array, hi: Array, padding: float, axes: Iterable[int]) -> dict[int, Interval]:
    """Rounded outward to short decimals, which keeps the exact check quick."""
    box = {}
    for axis in axes:
        width = hi[axis] - lo[axis]
        if not width > 1e-12 * abs(hi[axis]):
            width = 1e-3 * (abs(hi[axis]) or 1.0)
        unit = fmpq(10) ** (int(np.floor(np.log10(width))) - 2)
        low, high = rational(lo[axis] - padding * width), rational(hi[axis] + padding * width)
        first, last = (low / unit + _FLOAT_ERROR).floor(), (high / unit - _FLOAT_ERROR).ceil()
        box[axis] = Interval(first * unit, last * unit)
    return box


def _clipped(box: Box, limit: Box) -> dict[int, Interval]:
    """Take the limit's wall where it is inside the box or just beyond it."""
    found = {}
    for axis, side in box.items():
        (lo, hi), wall = side.ends, limit.get(axis, LINE)
        near = (hi - lo) / 10
        lo = wall.lo if wall.lo is not None and lo - near < wall.lo < hi else lo
        hi = wall.hi if wall.hi is not None and lo < wall.hi < hi + near else hi
        found[axis] = Interval(lo, hi)
    return found


def _room(problem: Problem, boxes: list[tuple[Array, Array, list[Cell]]], axes: list[int]) -> float:
    """A padding that reaches most of the way to the nearest bad cell.

    Leaving a region counts as a loss, so a snug one would cap the bound where danger is far off.
    """
    padding = _LEAST_PADDING
    while padding < _MOST_PADDING:
        for lo, hi, bad in boxes:
            box = padded(lo, hi, 1.1 * padding, axes)
            if not all(cell.inside(box).empty for cell in bad):
                return padding
        for lo, hi, _ in boxes[:: len(boxes) // 3 + 1] + boxes[-1:]:
            if not _well_enclosed(problem, padded(lo, hi, _GROWTH * padding, axes)):
                return padding
        padding *= _GROWTH
    return padding


def _well_enclosed(problem: Problem, box: Box) -> bool:
    """Whether the update's functions are defined on the box, and close to polynomials."""
    if is_plain(problem):
        return True
    try:
        steps = transitions(problem, Cell(box), range(1), ORDER)
    except TooLarge:
        return False
    for each in (each for step in steps for each in step.enclosures):
        if each.radius > _LOOSEST * sum(map(abs, each.coefficients), ZERO) and each.lo < each.hi:
            return False
    return not any(step.unenclosed for step in steps)


def _around(region: Set) -> list[Cell]:
    return cells(sets.relaxed(region))


def _dangers(problem: Problem, seen: Survey) -> Iterator[tuple[Array, Array, list[Cell]]]:
    steps, rows = range(1, problem.spec.horizon), statuses_of(problem)
    covers = cache(_around)
    for step in sorted({*steps[:30], *steps[-3:]}):
        row, after = rows[step : step + 2]
        moves = [(q, r) for q in row if row[q] is Status.OPEN for r in problem.guards(q)]
        guards = [problem.guards(q)[r] for q, r in moves if after[r] is Status.LOST]
        bad = [cell for guard in guards for cell in covers(at_steps(guard, range(step, step + 1)))]
        yield *seen.box(step, step), bad


def cuts(problem: Problem, count: int, steps: int) -> list[tuple[int, int]]:
    """About `count` stretches: single steps first, then ever longer ones, up to that step."""
    rows = statuses_of(problem)[: steps + 2]
    if steps <= count:
        return [(step, step) for step in range(1, steps + 1)]
    singles = count // 2
    ends = {0, steps, *range(1, singles + 1)}
    ends |= {round(end) for end in np.geomspace(max(singles, 1), steps, count - singles + 1)[1:]}
    # Near the horizon a letter may lose that did not before; a stretch must not straddle that.
    lost = [{q for q, status in row.items() if status is Status.LOST} for row in rows[-count - 2 :]]
    ends |= {steps - back for back in range(1, len(lost) - 1) if lost[-back] != lost[-back - 1]}
    return [(before + 1, last) for before, last in pairwise(sorted(e for e in ends if e >= 0))]


def choose_layout(
    problem: Problem, seen: Survey, widening: float, count: int, modes: Sequence[int]
) -> tuple[Layout, dict[str, Box]]:
    """The layout, and for each polynomial the box in which it should be well scaled."""
    axes = [state for state in relevant_states(problem) if state not in modes]
    rows, steps = statuses_of(problem), seen.steps_needed(problem.spec.horizon - 1)
    padding = widening * _room(problem, list(_dangers(problem, seen)), axes)
    limits: dict[frozenset[tuple[int, int]], Box] = {}
    stretches = []
    homes: dict[str, Box] = {START: padded(*seen.box(0, 0), 0.0, axes)}
    for first, last in [(0, 0)] * is_drawn(problem) + cuts(problem, count, steps):
        pairs = {(id(a), id(b)): (a, b) for a, b in pairwise(rows[first : last + 2])}.values()
        box, regions = padded(*seen.box(first, last), padding, axes), {}
        near = padded(*seen.box(first, last), 0.0, axes)
        for state in sorted({q for row, _ in pairs for q in row if row[q] is Status.OPEN}):
            guards = problem.guards(state)
            going = frozenset(
                (state, r)
                for row, after in pairs
                for r in guards
                if row.get(state) is Status.OPEN and after[r] is Status.OPEN
            )
            # At the last step nothing goes on, so the states that do not lose set the scale.
            going = going or frozenset(
                (state, r) for r in guards if rows[last + 1].get(r) is Status.WON
            )
            if going not in limits:
                cover = [cell.bounds for _, r in going for cell in _around(guards[r])]
                limits[going] = hull(cover) if cover else {}
            regions[state] = _clipped(box, limits[going])
            homes[Stretch(first, last, {}).function(state)] = (
                hull([regions[state], near]) if axes else {}
            )
        stretches.append(Stretch(first, last, regions))
    opening = stretches.pop(0).regions.get(0, {}) if is_drawn(problem) else {}
    return Layout(tuple(stretches), modes=tuple(modes), opening=opening), homes


def choose_frames(homes: Mapping[str, Box], reach: Mapping[str, Box]) -> dict[str, Frame]:
    """A polynomial needs no axis along which runs cannot vary. All modes share a home."""
    frames: dict[str, Frame] = {}
    for name, within in reach.items():
        frame = {}
        for axis, side in homes[re.sub(";.*", "]", name)].items():
            limit = within.get(axis, LINE)
            met = side.meet(limit)
            lo, hi = (side if met.empty else met).ends
            if hi - lo > (side.ends[1] - side.ends[0]) / 10**9:
                frame[axis] = lo, hi
            elif (
                not limit.bounded
                or limit.ends[1] - limit.ends[0] > (side.ends[1] - side.ends[0]) / 10**9
            ):
                frame[axis] = side.ends
        frames[name] = frame
    return frames


def barrier_region(problem: Problem, obligation: Obligation, widening: float | None) -> Box:
    """With no widening, the box of the source and the waiting set wherever that is bounded."""
    waiting = _around(obligation.waiting) if obligation.steps > 1 else []
    limit = closed(hull(cell.bounds for cell in [*obligation.sources, *waiting]))
    axes = relevant_states(problem)
    whole = {
        axis: side
        for axis in axes
        if widening is None
        and waiting
        and (side := limit.get(axis, LINE)).bounded
        and not side.pinned
    }
    if len(whole) == len(axes):
        return whole
    lo, hi = survey_obligation(problem, obligation)
    box = padded(
        lo, hi, (widening or 1.0) * _room(problem, [(lo, hi, obligation.targets)], axes), axes
    )
    return Cell({**(_clipped(box, limit) if waiting else box), **whole}).box
