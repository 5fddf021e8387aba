"""Choosing a working set: wide enough to be left rarely, narrow enough to be nearly linear."""

from __future__ import annotations

import time
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
from flint import fmpq

from bltl import limits
from bltl.algebra.doubles import Array, quietly
from bltl.algebra.numbers import rational
from bltl.geometry.intervals import Interval
from bltl.methods.gaussian.runs import sketch
from bltl.proof.gaussian import sums
from bltl.proof.gaussian.course import Course
from bltl.proof.gaussian.format import WorkingSet
from bltl.proof.gaussian.plant import Plant
from bltl.proof.gaussian.sweep import BLOCK, Moments, Sweep, moments
from bltl.proof.kind import Refusal

_HEADROOM = 1000  # a state's size over what a few runs reach; rounding costs in proportion
_FAR = 37.0  # deviations; a range this wide is never left
_SCORES = (
    2.8,
    3.3,
    3.8,
    4.3,
    4.8,
    5.4,
    6.1,
    7.0,
    8.5,
    10.5,
    14.0,
    20.0,
)  # of ranges, in deviations
_ROUNDS = 5  # of widening the ranges by the remainders that they cause
_MINOR = 0.03  # of the risk: what leaving the working set may add without being worth a thought
_HOPELESS = 3.0  # a risk that no later refinement brings under 1
_STEPWISE_WORK = 4e9  # multiplications of one sweep with a matrix for each step

Score = Callable[[Plant, Moments], float]


@dataclass(frozen=True)
class Trial:
    working: WorkingSet
    plant: Plant
    moments: Moments
    risk: float


def short(value: float, digits: int = 3) -> fmpq:
    return rational(f"{value:.{digits - 1}e}")


def stepwise_work(course: Course) -> float:
    linear = course.linear
    return len(linear.used) ** 2 / 2 * linear.readings.shape[0] * linear.states * len(linear.atoms)


def affords_stepwise(course: Course) -> bool:
    return bool(course.linear.table.arguments) and stepwise_work(course) < _STEPWISE_WORK


def unwalled(plant: Plant) -> Plant:
    """As if its working set could not be left."""
    other = copy(plant)
    other.tops = np.full(plant.tops.shape, np.inf)
    other.bottoms = -other.tops
    return other


def whole_deviations(plant: Plant, found: Moments, outputs: list[int]) -> Array:
    """By step and output, about the deviation of all the noise."""
    if not plant.groups or not outputs:
        return found.deviation.hi[:, outputs]
    blocks = (outputs[first : first + BLOCK] for first in range(0, len(outputs), BLOCK))
    return np.hstack([sums.deviations(Sweep(plant, block, limits.check_time)) for block in blocks])


class Tuner:
    """Looks for the working set with the least score. With `walled`, ranges stop at the hazards."""

    def __init__(self, course: Course, stepwise: bool, walled: bool, deadline: float) -> None:
        self.course, self.stepwise, self.deadline = course, stepwise, deadline
        linear, drawn = course.linear, sketch(course)
        self.arguments = linear.table.arguments
        self.used = np.zeros((len(linear.used), len(self.arguments)), dtype=bool)
        for atom, term in linear.table.terms.items():
            for slot in np.compress(term.varying, term.slots) if atom in linear.column else ():
                self.used[:, slot] |= linear.used[:, linear.column[atom]]
        self.bottoms, self.tops = (
            side[:, self.arguments] if walled else np.full(self.used.shape, end)
            for side, end in zip(course.walls(), (-np.inf, np.inf), strict=True)
        )
        if not (drawn.sizes < 1e50).all():
            raise Refusal("the states grow too large for doubles")
        # Noise that is rarely large, and disturbances, may not show in a few runs.
        sizes = _HEADROOM * drawn.sizes + 10 * np.median(np.append(drawn.sizes, 1.0)) + 1e-30
        near = drawn.middle - 0.3 * drawn.scatter, drawn.middle + 0.3 * drawn.scatter
        self.first = WorkingSet(self._sizes(sizes), self._ranges(*near))

    def _sizes(self, sizes: Array) -> dict[int, fmpq]:
        return dict(zip(self.course.linear.atoms, (short(size, 2) for size in sizes), strict=False))

    @quietly
    def _ranges(self, lo: Array, hi: Array) -> tuple[tuple[Interval, ...], ...]:
        if not self.arguments:
            return ()
        if not np.isfinite([lo[self.used], hi[self.used]]).all():
            raise Refusal("runs may blow up or become undefined")
        lo, hi = np.where(self.used, lo, np.inf), np.where(self.used, hi, -np.inf)
        if not self.stepwise:
            lo, hi = lo.min(axis=0, keepdims=True), hi.max(axis=0, keepdims=True)
        lo, hi = np.where(lo <= hi, lo, 0.0), np.where(lo <= hi, hi, 0.0)
        # Rounding outward onto a coarse grid keeps the numbers short, and lets terms share ranges.
        unit = 10.0 ** np.floor(np.log10(1e-3 * (hi - lo) + 1e-7 * np.abs(hi) + 1e-9))
        ends = np.stack([np.floor(lo / unit) * unit, np.ceil(hi / unit) * unit], axis=2)
        exact = {end: short(end, 12) for end in np.unique(ends).tolist()}
        return tuple(tuple(Interval(exact[a], exact[b]) for a, b in row) for row in ends.tolist())

    def trial(self, working: WorkingSet, score: Score) -> Trial:
        course = self.course
        plant = Plant(course.problem, course.linear, course.starts, working, limits.check_time)
        found = moments(plant, limits.check_time)
        return Trial(working, plant, found, score(plant, found))

    @quietly
    def _fitted(self, last: Trial, far: float) -> WorkingSet:
        """Ranges that reach so many deviations, if the remainders grow only a little."""
        found = last.moments[:, self.arguments]
        normal = far * found.deviation.hi
        whole = 1.15 * far * whole_deviations(last.plant, last.moments, self.arguments)
        certain = 1.05 * found.spread + 1.0001 * found.sway + 1e-8 * np.abs(found.level) + 1e-12
        lo = found.level - certain - np.minimum(normal + 1.0001 * found.fall, whole)
        hi = found.level + certain + np.minimum(normal + 1.0001 * found.rise, whole)
        ranges = self._ranges(lo.clip(self.bottoms, self.tops), hi.clip(self.bottoms, self.tops))
        return replace(self.resized(last), ranges=ranges)

    def resized(self, last: Trial) -> WorkingSet:
        """With sizes that hold all that the moments allow, where they do not already."""
        states = last.moments[:, self.course.linear.state_outputs]
        needed = (states.reach.magnitude() + _FAR * states.deviation.hi).max(axis=0)
        given = np.array([float(size) for size in last.working.sizes.values()])
        if (needed < given).all() or not (needed < 1e50).all():
            return last.working
        return replace(last.working, sizes=self._sizes(np.maximum(given, 10 * needed)))

    def _settled(
        self, last: Trial, far: float, score: Score, rounds: int = _ROUNDS
    ) -> Trial | None:
        """The best of a few rounds, or None if the ranges only run away."""
        best = None
        for _ in range(rounds):
            try:
                now = self.trial(self._fitted(last, far), score)
            except Refusal:
                break
            best = now if best is None or now.risk <= best.risk else best
            before, after = (t.moments.spread[:, self.arguments] for t in (last, now))
            slack = 1.05 * before + 0.02 * now.moments.deviation.hi[:, self.arguments] + 1e-9
            if (after <= slack).all() or time.monotonic() > self.deadline:
                break
            last = now
        return best

    def best(self, score: Score, ideal: Score) -> Trial:
        """`ideal` is the score as if the working set were never left."""
        first = self.trial(self.first, score)
        if (resized := self.resized(first)) is not first.working:
            first = self.trial(resized, score)
        return self._best_ranges(first, score, ideal) if self.arguments else first

    def _best_ranges(self, first: Trial, score: Score, ideal: Score) -> Trial:
        if (hope := ideal(first.plant, first.moments)) > _HOPELESS:
            return first
        if (first.moments.spread < 1e-6 * first.moments.deviation.hi.max(axis=0)).all():
            # A term such as a gain that varies with the step is linear however far it is read.
            wide = self._settled(first, _FAR, score, rounds=1)
            if wide and wide.risk <= 1.001 * hope:
                return wide
        share = _MINOR * min(hope, 1.0) / max(2 * self.used.sum(), 1)
        widest = min(-NormalDist().inv_cdf(share), _FAR) if share > 0 else _FAR
        best = self._settled(first, widest, score) or first
        if best.risk <= (1 + 4 * _MINOR) * hope:
            return best
        last = first
        for far in (far for far in _SCORES if far < widest):
            if time.monotonic() > self.deadline or not (now := self._settled(last, far, score)):
                break
            best = min(best, now, key=lambda trial: trial.risk)
            if last is not first and now.risk > last.risk:
                break
            if now.risk > 1 and ideal(now.plant, now.moments) > _HOPELESS:
                break
            last = now
        return best

    def clipped(self, trial: Trial, score: Score) -> Trial:
        """Unbounded draws are cut as near as their share of the risk allows."""
        groups = [group for group in trial.plant.groups.values() if not group.law.bounded]
        draws = sum(np.count_nonzero(group.scales) for group in groups) * (trial.plant.steps + 1)
        if not draws:
            return trial
        best = replace(trial, risk=score(trial.plant, trial.moments))
        wanted = min(best.risk, 0.1)
        for _ in range(4):
            rarity = short(max(_MINOR * wanted / draws, 1e-200), 1)
            now = self.trial(replace(best.working, rarity=rarity), score)
            best = min(best, now, key=lambda trial: trial.risk)
            if now.risk > 0.3 * wanted or time.monotonic() > self.deadline:
                break
            wanted = now.risk
        return best
