"""Tails of sums with draws that are not normal. See "Other noise" in the docs.

Thresholds are by side (for -S, then S), step and output, where S is the sum of all the draws.
"""

from __future__ import annotations

import math

import numpy as np
from flint import fmpq

from bltl.algebra import elementary
from bltl.algebra.doubles import Array, Range, above, quietly
from bltl.algebra.noise import Normal
from bltl.proof.gaussian.laws import GridLaw, grid_law
from bltl.proof.gaussian.plant import require_room
from bltl.proof.gaussian.sweep import Running, Sweep

_LADDER = np.array([0.15, 0.3, 0.5, 0.75, 1.0, 1.35, 1.9, 3.0, 7.0])  # times the normal's best rate
_FINENESS = 15, 100  # the range of nodes to a deviation, for each root of the number of terms
_WORK = 2e6  # about the square of the fineness, times the number of terms to the power 1.5
_MOST_NODES = 60_000
_TRIMMED = 1e-24  # at most this much chance is moved off each end of a line, at each term


def spreads(sweep: Sweep) -> Array:
    """By column, about the variance of each draw. It only steers."""
    found = sweep.variances.copy()
    for law, places, scales in sweep.groups:
        found[places] = scales**2 * (law.chances @ law.nodes.hi**2)
    return found


@quietly
def deviations(sweep: Sweep) -> Array:
    """By step and output, about that of the whole sum. It only steers."""
    weights, running = spreads(sweep), Running()
    sums = [running.add(s.rows**2 @ weights) + s.opening**2 @ weights for s in sweep.stages()]
    return np.sqrt(np.array(sums) + 1e-200)


@quietly
def chernoff(sweep: Sweep, thresholds: Array, variance: Array, deviation: Array) -> Array:
    """P(S >= t) <= E exp(r (S - t)), at the best of a few r. `variance` bounds the normal sum's."""
    scores = np.where(thresholds > 0, thresholds / deviation, np.inf)
    nearest = scores.argmin(axis=1)[:, None]
    best = np.take_along_axis(scores.clip(0.5, 40) / deviation, nearest, axis=1)
    rates = best * _LADDER[:, None]  # by side, rung and output
    signed = rates * np.array([-1.0, 1.0])[:, None, None]

    def logs(rows: Array) -> Array:
        found = np.zeros((len(rows), *rates.shape))
        for law, places, scales in sweep.groups:
            weights = rows[..., places] * scales
            copy, output, column = np.nonzero(weights)
            values, bins = weights[copy, output, column], copy * rows.shape[1] + output
            for side, rung in np.ndindex(rates.shape[:2]):
                terms = law.log_mgf(values * signed[side, rung, output])
                sums = np.bincount(bins, terms, len(rows) * rows.shape[1])
                found[:, side, rung] += sums.reshape(len(rows), -1)
        return found

    running, generating = Running(), np.zeros((len(deviation), *rates.shape))
    for stage in sweep.stages():
        generating[stage.lag] = running.add(logs(stage.rows))
        if sweep.plant.opening.nnz:
            generating[stage.lag] += logs(stage.opening[None])[0]
    exponents = Range(0.0, generating) * (1 + 2 * sweep.error) + 1e-100
    exponents = exponents + Range.of(rates) ** 2 * variance[:, None, None] * 0.5
    exponents = exponents - Range(thresholds.swapaxes(0, 1)[:, :, None], np.inf) * rates
    least = exponents.hi.min(axis=2).swapaxes(0, 1)
    return np.where(thresholds == np.inf, 0.0, elementary.exp(Range(-np.inf, least)).hi.clip(0, 1))


class Line:
    """The law of a sum of draws, each moved at random onto a grid so that its mean stays.

    The moves add up to less than -d - `shift` with a chance of at most exp(-2 d^2 / `squares`).
    """

    def __init__(self, spacing: float) -> None:
        self.spacing, self.first, self.chances = spacing, 0, np.ones(1)
        self.squares, self.shift, self.lost = Range.of(0.0), Range.of(0.0), Range.of(0.0)
        self.work = 0

    def copy(self) -> Line:
        other = Line(self.spacing)
        vars(other).update(vars(self))
        return other

    def add(self, law: GridLaw, weight: float) -> None:
        """Add weight * a draw. The weight may be off by 2^-40 of itself."""
        reach = Range.of(abs(weight)) * max(law.rise, law.fall) * (1 + 2.0**-39)
        if reach.hi < 0.02 * self.spacing or reach.hi > _MOST_NODES * self.spacing:
            self.shift = self.shift + reach
            return
        places = law.nodes.lo * weight / self.spacing
        below = np.floor(places)
        nodes, share = (below - below.min()).astype(int), places - below
        kernel = np.bincount(nodes, law.chances * (1 - share), nodes.max() + 2)
        kernel[1:] += np.bincount(nodes, law.chances * share)
        self.shift = self.shift + (reach + self.spacing) * 2.0**-38
        cell = Range.of(abs(weight)) * above(law.spacing) * (1 + 2.0**-39)
        self.squares = self.squares + cell**2 + Range.of(self.spacing) ** 2
        self.work += len(kernel) * len(self.chances)
        error = (len(kernel) + len(nodes) + 8) * 2.0**-51
        chances = np.convolve(self.chances, kernel) * (1 + error)
        # What is trimmed off either end counts as a failure.
        start = int(np.searchsorted(np.cumsum(chances), _TRIMMED))
        end = len(chances) - int(np.searchsorted(np.cumsum(chances[::-1]), _TRIMMED))
        self.lost = self.lost + 3 * _TRIMMED
        self.first, self.chances = self.first + int(below.min()) + start, chances[start:end]

    def tail(self, sign: int, threshold: float) -> float:
        """At least P(sign * the sum >= threshold)."""
        chances = self.chances if sign > 0 else self.chances[::-1]
        first = self.first if sign > 0 else -(self.first + len(chances) - 1)
        tails = np.append(np.cumsum(chances[::-1])[::-1], 0.0) * (1 + len(chances) * 2.0**-51)
        reaches = np.array([0.6, 0.8, 1.0, 1.25, 1.6, 2.2, 3.0])
        slack = elementary.sqrt(self.squares) * reaches + self.shift
        nodes = np.ceil(((threshold - slack) / self.spacing).lo) - first
        found = Range.of(tails[nodes.clip(0, len(chances)).astype(int)]) + self.lost
        return float((found / (1 - elementary.exp(Range.of(reaches) ** 2 * -2))).hi.min())


@quietly
def convolved(
    sweep: Sweep, thresholds: Array, deviation: Array, budget: float
) -> tuple[Array, int]:
    """For one output: the tails where the threshold is finite, and the multiplications spent."""
    normal = grid_law(Normal(fmpq(0), fmpq(1)), fmpq(1, 10**25))
    steps, steady = np.flatnonzero(np.isfinite(thresholds).any(axis=0)), sweep.plant.steady
    found, work = np.ones(thresholds.shape), 0

    def terms(row: Array) -> list[tuple[GridLaw, float]]:
        others = [
            (law, float(weight))
            for law, places, scales in sweep.groups
            for weight in row[places] * scales
            if weight
        ]
        variance = math.fsum(row * row * sweep.variances)
        return [*others, (normal, math.sqrt(variance))] if variance else others

    require_room(len(deviation), 1 if steady else len(deviation), len(sweep.columns))
    stages = [(stage.rows[:, 0], stage.opening[0]) for stage in sweep.stages()]
    nearest = np.unravel_index((thresholds / deviation).argmin(), thresholds.shape)[1]
    scale = deviation[nearest]
    sizeable = sum(
        int((np.abs(rows[0]) * np.sqrt(spreads(sweep)) > 1e-4 * scale).sum()) for rows, _ in stages
    )
    count = min(max(sizeable, 4), 2500)
    fineness = np.clip(np.sqrt(_WORK / count**1.5 / (1 if steady else len(steps))), *_FINENESS)
    spacing = scale / (fineness * np.sqrt(count))
    line, lags = Line(spacing), 0
    for step in steps.tolist() if 1e-60 < spacing < 1e60 else ():
        if not steady:
            work, line, lags = work + line.work, Line(spacing), 0
        for lag in range(lags, step + 1):
            sweep.tick()
            for law, weight in terms(stages[lag][0][0 if steady else step - lag]):
                if work + line.work > budget or len(line.chances) > _MOST_NODES:
                    return found, work + line.work
                line.add(law, weight)
        whole, lags = line.copy(), step + 1
        for law, weight in terms(stages[step][1]):
            whole.add(law, weight)
        work += whole.work - line.work
        whole.lost = whole.lost + Range.of(normal.beyond) * int(step + 2)
        for side, sign in enumerate((-1, 1)):
            if np.isfinite(thresholds[side, step]):
                found[side, step] = whole.tail(sign, thresholds[side, step])
    return found, work + line.work
