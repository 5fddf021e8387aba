"""The probability of a spec by Monte Carlo, from the worst start that a search finds."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from bltl.geometry.cell import Cell
from bltl.geometry.cover import each_cell, simplified
from bltl.geometry.intervals import Box
from bltl.model import sets
from bltl.obligations.problem import Problem
from bltl.simulation.runs import Array, Simulator, real
from bltl.simulation.starts import CellSampler, uniform

_CELLS = 32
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
        (_, sampler, x), corner = max(zip(found, corners, strict=True), key=lambda pair: pair[0][0])
        start = sampler.exact(x) or tuple(fmpq(*float(value).as_integer_ratio()) for value in x)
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
) -> tuple[float, CellSampler, Array]:
    """Successive halving over corners, faces and inner points, with moves around the leaders."""
    each = int(np.clip(runs // 500, 8, 400)) // len(samplers)
    pairs = [
        (sampler, x) for sampler in samplers for x in np.unique(sampler.spread(each, rng), axis=1).T
    ]
    pairs = pairs or [(samplers[0], samplers[0].lo[:, 0])]
    if len(pairs) == 1:
        return float(_risks(simulator, pairs, corner, runs, rng)[0]) if len(
            corner
        ) else 0.0, *pairs[0]
    rounds, risks = 5, np.zeros(0)
    for number in range(rounds):
        risks = _risks(simulator, pairs, corner, runs // rounds, rng)
        order = np.argsort(-risks, kind="stable")[: max(2, len(pairs) // 4)]
        pairs, risks = [pairs[index] for index in order], risks[order]
        for sampler, x in pairs[:2] if number < 2 else ():
            moves = rng.normal(0, 0.15 / (number + 1), (len(x), 4)) * (sampler.hi - sampler.lo)
            pairs += [(sampler, moved) for moved in sampler.pulled_in(x[:, None] + moves).T]
    return float(risks[0]), *pairs[0]


def _risks(
    simulator: Simulator,
    pairs: list[tuple[CellSampler, Array]],
    corner: NDArray[np.int64],
    runs: int,
    rng: np.random.Generator,
) -> Array:
    repeats = max(1, min(runs, _BATCH // simulator.problem.dimension) // len(pairs))
    starts = np.array([x for _, x in pairs]).T.repeat(repeats, axis=1)
    lost = simulator.violated(starts, rng, simulator.holding(corner))
    return lost.reshape(-1, repeats).mean(axis=1)


def clopper_pearson(successes: int, runs: int, confidence: float) -> tuple[float, float]:
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    low = betaincinv(successes, runs - successes + 1, tail) if successes else 0.0
    high = betaincinv(successes + 1, runs - successes, 1 - tail) if successes < runs else 1.0
    return float(low), float(high)
