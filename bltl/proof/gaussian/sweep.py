"""Outputs of a plant in terms of its start and its draws, found backward from the output.

Guarantee: until a run leaves the working set, an output at a step is

    level + the start's part + a push + a centred normal sum + a sum of other draws,

where the start's part is at most `sway` and the push at most `spread`. The sums have the computed
doubles as their exact coefficients: rounding is part of the push.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bltl.algebra import elementary
from bltl.algebra.doubles import Array, Range, quietly
from bltl.proof.gaussian.plant import Plant, require_room
from bltl.proof.kind import Refusal, Tick

BLOCK = 96  # outputs at a time: few enough to stay local in a sparse model
_UNDERFLOW = 1e-200  # more than underflow can take from a sum of squares or products


@dataclass(frozen=True)
class Stage:
    """The coefficients of the outputs on the columns `lag` steps earlier.

    `rows[i]` is for the outputs at step lag + i. A steady plant has one such matrix, for all steps.
    """

    lag: int
    rows: Array
    earlier: Array  # of the same draws, for the outputs one step earlier
    opening: Array  # of the outputs at step `lag`, on the start's draws
    earlier_opening: Array


class Running:
    """Sums over the stages. After stage k, the first entry is the whole sum for step k."""

    def __init__(self) -> None:
        self.totals: Array | None = None

    def add(self, values: Array) -> Array:
        self.totals = values if self.totals is None else self.totals[-len(values) :] + values
        return np.asarray(self.totals[0])


class Sweep:
    """Some outputs, and the columns that they can depend on."""

    def __init__(self, plant: Plant, outputs: Sequence[int], tick: Tick) -> None:
        self.plant, self.outputs, self.tick = plant, np.array(outputs, dtype=int), tick
        self.columns = self._reached() if plant.steady else np.arange(plant.width)
        self.states = self.columns[self.columns < plant.states]
        self.variances = plant.variances[self.columns]
        self.radii = plant.radii[self.columns]
        self.groups = [
            (group.law, places, group.scales[self.columns[places]])
            for group in plant.groups.values()
            if len(places := np.flatnonzero(group.scales[self.columns]))
        ]
        # The relative error of any sum over the stages and the columns, twice over.
        self.error = (plant.width + plant.steps + 32) * 2.0**-51

    def _reached(self) -> np.ndarray:
        plant = self.plant
        seen = np.zeros(plant.width, dtype=bool)
        fresh = plant.readings[0][self.outputs].indices
        for _ in range(plant.steps + 1):
            if not len(fresh := np.unique(fresh[~seen[fresh]])):
                break
            seen[fresh] = True
            fresh = plant.updates[0][fresh[fresh < plant.states]].indices
        seen[plant.opening[np.flatnonzero(seen[: plant.states])].indices] = True
        return np.flatnonzero(seen)

    def stages(self) -> Iterator[Stage]:
        plant, count = self.plant, len(self.states)
        opening = plant.opening[self.states][:, self.columns]
        rows = np.stack([each[self.outputs][:, self.columns].toarray() for each in plant.readings])
        updates = [each[self.states][:, self.columns] for each in plant.updates]
        is_sparse = plant.steady and updates[0].nnz < 0.03 * count * len(self.columns)
        matrix = updates[0].T.tocsr() if is_sparse else np.stack([u.toarray() for u in updates])
        earlier, drawn = np.zeros_like(rows), np.zeros_like(rows[0])
        for lag in range(plant.steps + 1):
            self.tick()
            drawn_before = drawn
            if opening.nnz:
                drawn = rows[0, :, :count] @ opening
            yield Stage(lag, rows, earlier[: len(rows)], drawn, drawn_before)
            earlier = rows
            if is_sparse:
                rows = (matrix @ rows[0, :, :count].T).T[None]
            elif plant.steady:
                rows = rows[:, :, :count] @ matrix
            else:
                rows = rows[1:, :, :count] @ matrix[: len(rows) - 1]


@dataclass(frozen=True)
class Moments:
    """By step and output."""

    level: Array
    spread: Array
    sway: Array
    rise: Array  # the most that the other draws can add
    fall: Array
    variance: Range  # of the normal sum
    lagged: Range  # its covariance with the same output's one step earlier

    def __getitem__(self, index: object) -> Moments:
        return Moments(*(part[index] for part in vars(self).values()))

    @property
    def deviation(self) -> Range:
        return elementary.sqrt(self.variance)

    @property
    def shifted(self) -> Range:
        """Holds the output less its two sums."""
        return (
            Range.of(self.level) + Range(-self.spread, self.spread) + Range(-self.sway, self.sway)
        )

    @property
    def reach(self) -> Range:
        """Holds the output less its normal sum."""
        return self.shifted + Range(-self.fall, self.rise)


def shifted_down(values: Array, first: float) -> Array:
    """Each step gets the values of the step before."""
    return np.concatenate([np.full_like(values[:1], first), values[:-1]])


@quietly
def moments(plant: Plant, tick: Tick) -> Moments:
    """Of every output."""
    count = plant.levels.shape[1]
    found = np.zeros((6, plant.steps + 1, count))
    errors = np.zeros((2, plant.steps + 1, count))
    # Outputs that begin at the same state tend to depend on the same columns.
    readings = plant.readings[0].copy()
    readings.sort_indices()
    firsts = np.append(readings.indices, 0)[readings.indptr[:-1]]
    order = np.argsort(firsts, kind="stable")
    for first in range(0, count, BLOCK):
        sweep = Sweep(plant, order[first : first + BLOCK].tolist(), tick)
        sums = _sums(sweep)
        sums[:4] *= 1 + sweep.error
        found[:, :, sweep.outputs] = sums
        # By Cauchy and Schwarz, the sizes of a covariance's terms add up to at most two deviations.
        size, floor = np.sqrt(sums[4]), _UNDERFLOW if sweep.variances.any() else 0.0
        errors[0][:, sweep.outputs] = sweep.error * sums[4] + floor
        errors[1][:, sweep.outputs] = sweep.error * size * shifted_down(size, 0.0) + floor
    spread, sway, rise, fall, variance, lagged = found
    if not (np.isfinite(found).all() and np.isfinite(plant.levels).all()):
        raise Refusal("the states grow too large for doubles")
    return Moments(
        plant.levels,
        (Range.of(spread) + plant.slips).hi,
        sway,
        rise,
        fall,
        (Range.of(variance) + Range(-errors[0], errors[0])).max(0.0),
        Range.of(lagged) + Range(-errors[1], errors[1]),
    )


def _sums(sweep: Sweep) -> Array:
    plant, count = sweep.plant, len(sweep.states)
    found = np.zeros((6, plant.steps + 1, len(sweep.outputs)))
    pushes = plant.pushes[:, sweep.columns, None]
    if plant.steady:
        pushes = pushes.max(axis=0, keepdims=True)
    up, down = np.zeros((2, len(sweep.columns)))
    for law, places, scales in sweep.groups:
        up[places], down[places] = scales * law.rise, scales * law.fall
    extremes = np.stack([up, down], axis=1)[count:]
    variances = sweep.variances[count:]

    def reaches(rows: Array) -> Array:
        return np.asarray(np.maximum(rows, 0) @ extremes + np.maximum(-rows, 0) @ extremes[:, ::-1])

    spread, reach, variance, lagged = Running(), Running(), Running(), Running()
    drawn, in_ball = plant.opening.nnz > 0, plant.in_ball[sweep.columns]
    for stage in sweep.stages():
        sums, sizes = found[:, stage.lag], np.abs(stage.rows)
        sums[0] = spread.add((sizes @ pushes[: len(sizes)])[..., 0])
        sums[1] = sizes[0] @ np.where(in_ball, 0.0, sweep.radii)
        if in_ball.any():
            sums[1] += np.sqrt(((sizes[0][:, in_ball] * sweep.radii[in_ball]) ** 2).sum(axis=1))
        rows, opening = stage.rows[..., count:], stage.opening[:, count:]
        if sweep.groups:
            sums[2:4] = (reach.add(reaches(rows)) + (reaches(opening) if drawn else 0)).T
        sums[4] = variance.add((rows * rows) @ variances)
        sums[5] = lagged.add((rows * stage.earlier[..., count:]) @ variances)
        if drawn:
            sums[4] += (opening * opening) @ variances
            sums[5] += (opening * stage.earlier_opening[:, count:]) @ variances
    return found


@dataclass(frozen=True)
class Joint:
    """By step. An entry of a covariance is off by at most `error` times the two deviations."""

    covariance: Array
    lagged: Array  # [k, i, j] is of output i at step k and output j at step k - 1
    starts: Array  # the coefficients of the start, times its radii
    error: float

    @property
    def deviations(self) -> Array:
        """At least the true ones, and large enough that `error` covers underflow."""
        return np.sqrt(np.einsum("kii->ki", self.covariance) * (1 + self.error) + 1e-180)


@quietly
def joint(sweep: Sweep, variances: Array) -> Joint:
    """Of the sweep's outputs, if its columns are draws with these variances."""
    size, steps, count = len(sweep.outputs), sweep.plant.steps + 1, len(sweep.states)
    moving = np.flatnonzero(sweep.radii)
    require_room(steps, size, 2 * size + len(moving))
    covariance, lagged = np.zeros((2, steps, size, size))
    starts = np.zeros((steps, size, len(moving)))
    same, across = Running(), Running()

    def products(a: Array, b: Array) -> Array:
        return np.asarray((a[..., count:] * variances[count:]) @ b[..., count:].swapaxes(-1, -2))

    for stage in sweep.stages():
        covariance[stage.lag] = same.add(products(stage.rows, stage.rows))
        lagged[stage.lag] = across.add(products(stage.rows, stage.earlier))
        if sweep.plant.opening.nnz:
            covariance[stage.lag] += products(stage.opening, stage.opening)
            lagged[stage.lag] += products(stage.opening, stage.earlier_opening)
        starts[stage.lag] = stage.rows[0][:, moving] * sweep.radii[moving]
    if not all(np.isfinite(each).all() for each in (covariance, lagged, starts)):
        raise Refusal("the states grow too large for doubles")
    return Joint(covariance, lagged, starts, sweep.error)
