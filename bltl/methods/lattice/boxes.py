"""A box for each step, and the stretches of steps that share a lattice.

Interpolation on spacing h acts like a noise of variance h^2 / 6. So the error of a stretch is taken
to be the sum, over its steps and axes, of (h / yardstick)^2. A yardstick lies between the width
of the runs at the step and their greatest. The stretches make this error least for their cost.
"""

from __future__ import annotations

from math import prod

import numpy as np

from bltl.algebra.balls import real
from bltl.algebra.doubles import Array
from bltl.geometry.intervals import LINE, Interval
from bltl.limits import TooLarge
from bltl.methods.lattice import costs
from bltl.methods.lattice.design import Design
from bltl.methods.lattice.structure import Structure
from bltl.methods.lattice.survey import Survey

_MARGIN = 0.3  # beyond the widened runs, in units of what the widening added
_LEAST_REACH = 0.08  # of the box's width: what the widening is taken to have added, at least
_SHAPE = 0.5  # 0 spaces all steps alike, and 1 gives each as many cells across its runs
_GROUPS = 120  # of steps, among which stretches may end


class Boxes:
    def __init__(self, structure: Structure, survey: Survey, design: Design, budget: float) -> None:
        self.structure, self.survey, self.design = structure, survey, design
        self.states, self.spec = structure.states, structure.problem.spec
        self.entered = structure.reduction.needs_entry
        self.free = [j for j, state in enumerate(self.states) if state not in structure.grains]
        self.lo, self.hi = self._boxes()
        widths = (self.hi - self.lo)[:, self.free]
        shape = float(np.clip(_SHAPE + 0.3 * design.knob("shape"), 0, 1))
        widest = widths.max(axis=0, initial=0.0)
        self.yardsticks = np.maximum(widths, 1e-3 * widest) ** shape * widest ** (1 - shape)
        self.geometry = costs.geometry(structure, budget)
        self.stretches = self._stretches()

    def _boxes(self) -> tuple[Array, Array]:
        usual, wide = self.survey.usual, self.survey.wide
        lo, hi = wide.lo.copy(), wide.hi.copy()
        for j, state in enumerate(self.states):
            margin = _MARGIN + 0.4 * self.design.knob("margin", state)
            least = 0.0 if state in self.structure.grains else _LEAST_REACH * (hi[:, j] - lo[:, j])
            below = _smoothed(np.maximum(usual.lo[:, j] - lo[:, j], least))
            above = _smoothed(np.maximum(hi[:, j] - usual.hi[:, j], least))
            lo[:, j] = np.minimum(lo[:, j] - margin * below, usual.lo[:, j])
            hi[:, j] = np.maximum(hi[:, j] + margin * above, usual.hi[:, j])
        for step in range(len(lo)):
            live = self.structure.live_box(step)
            for j, state in enumerate(self.states):
                ends = _real_ends(live.get(state, LINE))
                lo[step, j], hi[step, j] = np.clip([lo[step, j], hi[step, j]], *ends)
        if not np.all(np.abs([lo, hi]) < 1e30):
            raise TooLarge("simulated runs grow beyond any lattice")
        for j in self.free:  # an axis along which runs do not spread still needs a width
            size = max(float((hi - lo)[:, j].max()), 1e-3 * float(np.abs(hi[:, j]).max())) or 1.0
            thin = np.maximum(1e-3 * size - (hi[:, j] - lo[:, j]), 0) / 2
            lo[:, j], hi[:, j] = lo[:, j] - thin, hi[:, j] + thin
        return lo, hi

    def rows(self, steps: range) -> slice:
        """Steps beyond the survey are like the last of it."""
        count = len(self.lo)
        return slice(
            min(steps.start, count * 3 // 4) if steps.stop > count else steps.start, steps.stop
        )

    def errors(self, steps: range) -> Array:
        """By interpolated axis, with one cell across the stretch's box."""
        rows = self.rows(steps)
        widths = (self.hi[rows].max(axis=0) - self.lo[rows].min(axis=0))[self.free]
        found: Array = widths**2 * (self.yardsticks[rows] ** -2).mean(axis=0) * len(steps)
        return found

    def weight(self, steps: range) -> float:
        """The cost for each interpolated node."""
        rows = self.rows(steps)
        widths = self.hi[rows].max(axis=0) - self.lo[rows].min(axis=0)
        values = prod(
            widths[self.states.index(s)] / real(g) + 1 for s, g in self.structure.grains.items()
        )
        return float(
            values * costs.sweeps(len(steps), self.structure.motion.uses_step, self.geometry)
        )

    def _stretches(self) -> list[range]:
        if self.spec.unbounded:
            return [range(len(self.lo))]
        horizon, first = self.spec.horizon, 0 if self.entered else 1
        stride = len(self.lo) // _GROUPS + 1
        cuts = sorted(
            {*range(first, min(8, horizon)), *range(first, len(self.lo), stride), horizon}
        )
        count = len(cuts)
        share = max(len(self.free), 1) / (max(len(self.free), 1) + 2)
        groups = [self.rows(range(cuts[i], cuts[i + 1])) for i in range(count - 1)]
        lo = np.array([self.lo[rows].min(axis=0) for rows in groups])
        hi = np.array([self.hi[rows].max(axis=0) for rows in groups])
        lengths = np.diff(cuts)
        inverse = np.array([(self.yardsticks[rows] ** -2).mean(axis=0) for rows in groups])
        grains = [(self.states.index(s), real(g)) for s, g in self.structure.grains.items()]
        best, previous = np.zeros(count), np.zeros(count, dtype=int)
        for stop in range(1, count):
            back = slice(stop - 1, None, -1)
            widths = np.maximum.accumulate(hi[back]) - np.minimum.accumulate(lo[back])
            steps = np.cumsum(lengths[back])
            errors = widths[:, self.free] ** 2 * np.cumsum(
                inverse[back] * lengths[back, None], axis=0
            )
            error = errors.prod(axis=1) ** (1 / len(self.free)) if self.free else steps
            weight = costs.sweeps(steps, self.structure.motion.uses_step, self.geometry)
            weight = weight * prod(widths[:, j] / grain + 1 for j, grain in grains)
            totals = best[back] + error**share * weight ** (1 - share)
            best[stop], previous[stop] = totals.min(), stop - 1 - totals.argmin()
        found, stop = [], count - 1
        while stop:
            found.append(range(cuts[previous[stop]], cuts[stop]))
            stop = previous[stop]
        return [range(1)] * first + found[::-1]


def _real_ends(side: Interval) -> tuple[float, float]:
    return -np.inf if side.lo is None else real(side.lo), np.inf if side.hi is None else real(
        side.hi
    )


def _smoothed(values: Array) -> Array:
    """The extremes of a simulation jitter from step to step."""
    padded = np.pad(values, 2, mode="edge")
    found: Array = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5), axis=1)
    return found
