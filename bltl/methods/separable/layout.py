"""The groups and the region of a separable barrier. Any choice is sound."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from flint import fmpq

from bltl.algebra import sets
from bltl.algebra.sets import Constraint
from bltl.geometry.cell import side_of
from bltl.geometry.intervals import Box, Interval
from bltl.methods.sos.plans import Pointless
from bltl.methods.sos.regions import padded
from bltl.methods.sos.survey import Survey
from bltl.obligations.features import regions_of
from bltl.obligations.problem import Problem
from bltl.obligations.transitions import read_by
from bltl.proof.separable.conditions import felt_by, followed_states, is_safe
from bltl.proof.separable.format import Groups
from bltl.simulation.runs import Array, Simulator

_PADDING = 0.4  # on each side that no border limits, in widths of the simulated runs
_HALVINGS = 8  # of the search for the largest safe region
_PROBES = 64  # points at which the coupling is measured


def _borders(problem: Problem) -> Iterator[tuple[int, fmpq]]:
    for region, _ in regions_of(problem.spec):
        for leaf in sets.leaves(region):
            if isinstance(leaf, Constraint) and (side := side_of(leaf)):
                yield from ((side[0], end) for end in side[1][:2] if end is not None)


def choose_region(problem: Problem, seen: Survey, widening: float) -> Box:
    """The padded runs, cut at the spec's borders, and shrunk about their middle until safe."""
    axes, (lo, hi) = followed_states(problem), seen.box(0, len(seen.lo))
    middles = (seen.lo + seen.hi) / 2
    core = np.minimum(middles.min(axis=0), seen.lo[0]), np.maximum(middles.max(axis=0), seen.hi[0])
    outer = lo - widening * _PADDING * (hi - lo), hi + widening * _PADDING * (hi - lo)
    borders = list(_borders(problem))

    def scaled(share: float) -> Box:
        ends = (inner + share * (wide - inner) for inner, wide in zip(core, outer, strict=True))
        box = padded(*ends, padding=0.0, axes=axes)  # type: ignore[misc]
        for axis, border in borders:
            if float(border) <= core[0][axis]:
                box[axis] = box[axis].meet(Interval(border, None, lo_open=True))
            elif float(border) >= core[1][axis]:
                box[axis] = box[axis].meet(Interval(None, border, hi_open=True))
        return box

    if is_safe(problem, scaled(1.0)):
        return scaled(1.0)
    if not is_safe(problem, scaled(0.0)):
        raise Pointless("staying in one box of states does not satisfy the formula")
    safe, unsafe = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (safe + unsafe) / 2
        safe, unsafe = (middle, unsafe) if is_safe(problem, scaled(middle)) else (safe, middle)
    return scaled(safe)


def _coupling(problem: Problem, seen: Survey) -> Array:
    """How far each state (columns) moves each other in a step, both in widths of the runs."""
    simulator, (lo, hi) = Simulator(problem), seen.box(0, len(seen.lo))
    width = np.maximum(hi - lo, 1e-100)
    points = np.random.default_rng(0).uniform(lo, hi, (_PROBES, len(lo))).T

    def moved(x: Array) -> Array:
        return simulator.step(x, np.random.default_rng(0), simulator.mixed())

    base, effects = moved(points), np.zeros((len(lo), len(lo)))
    for state in followed_states(problem):
        other = points.copy()
        other[state] = np.roll(points[state], 1)
        effects[:, state] = np.nan_to_num(np.abs(moved(other) - base)).mean(axis=1) / width
    return effects


def choose_groups(problem: Problem, seen: Survey, size: int) -> Groups:
    """Join the most strongly coupled states first, into groups of at most this size."""
    states = followed_states(problem)
    group_of = {state: (state,) for state in states}
    if size > 1:
        effects = _coupling(problem, seen)
        pairs = [(i, j) for i in states for j in sorted(read_by(problem, i)) if i != j]
        for i, j in sorted(pairs, key=lambda pair: -effects[pair] - effects[pair[::-1]]):
            joined = tuple(sorted({*group_of[i], *group_of[j]}))
            if len(joined) <= size:
                group_of |= dict.fromkeys(joined, joined)  # type: ignore[arg-type]
    return tuple(sorted(set(group_of.values())))


def widest(problem: Problem, groups: Groups) -> int:
    """The most states in one condition."""
    return max(len(felt_by(problem, group)) for group in groups)
