"""The probability of a spec by Monte Carlo, from the worst start that a search finds."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from bltl.algebra import sets
from bltl.algebra.numbers import rational
from bltl.geometry.cell import Cell
from bltl.geometry.cover import each_cell, simplified
from bltl.geometry.intervals import Box
from bltl.obligations.problem import Problem
from bltl.simulation.runs import Array, Simulator, real
from bltl.simulation.starts import CellSampler, uniform

_CELLS, _ROUNDS = 32, 5
_BATCH = 20_000_000  # numbers held at once


@dataclass(frozen=True)
class Tally:
    runs: int
    violations: int
    start: tuple[fmpq, ...] | None  # None if the start is drawn
    disturbances: tuple[fmpq, ...]

    @property
    def risk(self) -> float:
        return self.violations / self.runs

    def least_risk(self) -> float:
        """About three standard deviations below the estimate: enough to steer by."""
        return float(max(0.0, self.violations**0.5 - 1.5) ** 2 / self.runs)


@dataclass
class _Trial:
    sampler: CellSampler
    x: Array
    runs: int = 0
    violations: int = 0
    boost: float = 1.0

    @property
    def risk(self) -> float:
        """Shaded down, so that a lucky newcomer does not displace a well-tried leader."""
        return float(self.violations - 0.9 * self.violations**0.5) / max(self.runs, 1)


def samplers_for(problem: Problem, piece: Box) -> list[CellSampler]:
    if problem.averaged:
        cover = list(each_cell(problem.start, Cell(piece), disjoint=True))
    else:
        # A start's first letter matters, so each gets corners of its own.
        regions = [sets.intersection(problem.start, guard) for guard in problem.guards(0).values()]
        cover = [c for r in regions for c in simplified(islice(each_cell(r, Cell(piece)), _CELLS))]
    return [CellSampler(cell, problem.dimension) for cell in cover]


def affordable_runs(simulator: Simulator, seconds: float) -> int:
    return int(seconds * 6e8 / (simulator.work * simulator.problem.spec.horizon))


def estimate(simulator: Simulator, runs: int, searching: int, seed: int) -> Tally:
    """`searching` runs look for the worst start. The count then uses `runs` fresh ones."""
    problem, rng = simulator.problem, np.random.default_rng(seed)
    samplers = samplers_for(problem, {})
    corners = simulator.corners(rng)
    start: tuple[fmpq, ...] | None = None
    if problem.averaged:
        trial = uniform(samplers, max(50, searching // len(corners)), rng) if corners[1:] else None
        losses = [
            0 if trial is None else simulator.violated(trial, rng, simulator.holding(c)).sum()
            for c in corners
        ]
        corner = corners[int(np.argmax(losses))]
    else:
        found = [_worst(simulator, samplers, c, searching // len(corners), rng) for c in corners]
        # Failing under less noise counts for more than any rate under more.
        index = max(range(len(found)), key=lambda i: (-found[i].boost, found[i].risk))
        worst, corner = found[index], corners[index]
        start = worst.sampler.exact(worst.x) or tuple(map(rational, worst.x.tolist()))
    violations, stride = 0, max(1, _BATCH // (10 * problem.dimension))
    for done in range(0, runs, stride):
        count = min(stride, runs - done)
        if start is None:
            starts = uniform(samplers, count, rng)
        else:
            starts = np.repeat([[real(value)] for value in start], count, axis=1)
        violations += int(simulator.violated(starts, rng, simulator.holding(corner)).sum())
    held = zip(problem.disturbances.values(), corner, strict=True)
    return Tally(runs, violations, start, tuple(side.ends[end] for side, end in held))


def _worst(
    simulator: Simulator,
    samplers: list[CellSampler],
    corner: NDArray[np.int64],
    runs: int,
    rng: np.random.Generator,
) -> _Trial:
    """Successive halving over corners, faces and inner points, with moves around the leaders."""
    each = int(np.clip(runs // 500, 8, 400)) // len(samplers)
    # Corners come first, and stay first among equals.
    columns = zip_longest(*(dict.fromkeys(map(tuple, s.spread(each, rng).T)) for s in samplers))
    trials = [
        _Trial(sampler, np.array(x))
        for row in columns
        for sampler, x in zip(samplers, row, strict=True)
        if x
    ] or [_Trial(samplers[0], samplers[0].lo[:, 0])]
    if len(trials) == 1 and not len(corner):
        return trials[0]
    share = runs // _ROUNDS
    hits = _try(simulator, trials, corner, share, rng)
    for boost in (1.5, 2.25, 3.4):
        if hits >= 3 * len(trials):
            break
        before, simulator.boost = simulator.boost, boost
        fresh = [_Trial(trial.sampler, trial.x) for trial in trials]
        if (more := _try(simulator, fresh, corner, share, rng)) >= max(10, 3 * hits):
            trials, hits = fresh, more
        else:
            simulator.boost = before
    for number in range(1, _ROUNDS):
        trials = sorted(trials, key=lambda trial: -trial.risk)[: max(2, len(trials) // 4)]
        for trial in trials[:2] if number < 3 and len(trials[0].x) <= 4 else ():
            sampler = trial.sampler
            moves = rng.normal(0, 0.15 / number, (len(trial.x), 4)) * (sampler.hi - sampler.lo)
            trials += [_Trial(sampler, x) for x in sampler.pulled_in(trial.x[:, None] + moves).T]
        _try(simulator, trials, corner, share, rng)
    worst = max(trials, key=lambda trial: trial.risk)
    worst.boost, simulator.boost = simulator.boost, 1.0
    return worst


def _try(
    simulator: Simulator,
    trials: list[_Trial],
    corner: NDArray[np.int64],
    runs: int,
    rng: np.random.Generator,
) -> int:
    """Share the runs among the trials, and return the number of violations."""
    repeats = max(1, min(runs, _BATCH // simulator.problem.dimension) // len(trials))
    starts = np.array([trial.x for trial in trials]).T.repeat(repeats, axis=1)
    lost = simulator.violated(starts, rng, simulator.holding(corner))
    for trial, row in zip(trials, lost.reshape(-1, repeats), strict=True):
        trial.runs, trial.violations = trial.runs + repeats, trial.violations + int(row.sum())
    return int(lost.sum())


def clopper_pearson(successes: int, runs: int, confidence: float) -> tuple[float, float]:
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    low = betaincinv(successes, runs - successes + 1, tail) if successes else 0.0
    high = betaincinv(successes + 1, runs - successes, 1 - tail) if successes < runs else 1.0
    return float(low), float(high)
