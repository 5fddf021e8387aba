"""The probability of a spec by Monte Carlo, from the worst start that a search finds."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from bltl.algebra.balls import real
from bltl.algebra.numbers import rational
from bltl.simulation.dynamics import Findings
from bltl.simulation.runs import Array, Simulator
from bltl.simulation.starts import CellSampler, uniform, with_draws
from bltl.simulation.starts import samplers_for as samplers_for
from bltl.syntax.source import Span

_ROUNDS = 5
_BATCH = 20_000_000  # numbers held at once
_PASSES_A_SECOND = 6e8  # over one entry of an array


class _Witness(NamedTuple):
    """Enough to repeat a batch, and one run of it that violates."""

    seed: int
    width: int
    run: int


@dataclass(frozen=True)
class Tally:
    runs: int
    violations: int
    start: tuple[fmpq, ...] | None  # None if all of it is drawn; a drawn state has 0
    disturbances: tuple[fmpq, ...]
    lost_at: tuple[int, ...] = ()  # the violations by the step that decides them, up to the last
    undefined: tuple[tuple[Span, int], ...] = ()  # those by an undefined state, commonest first
    undefined_comparisons: tuple[Span, ...] = ()  # what made a side of a comparison undefined
    undecided: int = 0  # those given up as never decided, under an unbounded horizon
    witness: _Witness | None = field(default=None, repr=False)

    @property
    def risk_by_step(self) -> list[float]:
        """The share of runs that are lost by each step. It stays at the last value."""
        return [float(lost) / self.runs for lost in np.cumsum(self.lost_at)]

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
        """Shaded down, so that a lucky newcomer does not displace a well-tried leader.

        The worst start is most often a corner, so other points must beat one by more than luck.
        """
        ends = np.hstack([self.sampler.lo, self.sampler.hi])
        deviations = 0.9 if (ends == self.x[:, None]).any(axis=1).all() else 2.5
        shaded = self.violations / (1 + deviations / max(self.violations, 1) ** 0.5)
        return float(shaded) / max(self.runs, 1)


def affordable_runs(simulator: Simulator, seconds: float) -> int:
    return int(seconds * _PASSES_A_SECOND / (simulator.work * simulator.length))


def estimate(simulator: Simulator, runs: int, searching: int, seed: int) -> Tally:
    """`searching` runs look for the worst start. The count then uses `runs` fresh ones."""
    problem, rng = simulator.problem, np.random.default_rng(seed)
    if problem.system.inputs and simulator.controller is None:
        raise ValueError("a system with inputs has no probability until it has a controller")
    samplers = samplers_for(problem, {})
    start, corner = _worst_case(simulator, samplers, searching, rng)
    policy, findings = simulator.holding(corner), Findings()
    lost_at: Counter[int] = Counter()
    undecided, witness = 0, None
    for done in range(0, runs, simulator.width):
        count, batch_seed = min(simulator.width, runs - done), int(rng.integers(2**63))
        own = np.random.default_rng(batch_seed)
        starts = _starts(simulator, samplers, start, count, own)
        for step in simulator.walk(starts, own, policy, findings):
            if len(step.lost):
                lost_at[step.number] += len(step.lost)
                undecided += step.abandoned
                witness = witness or _Witness(batch_seed, count, int(step.lost[0]))
    held = zip(problem.disturbances.values(), corner, strict=True)
    places: Counter[Span] = Counter()
    for cause, count in findings.states.items():
        places[problem.system.span_of(cause)] += count
    compared = {problem.system.span_of(cause) for cause in findings.comparisons}
    return Tally(
        runs,
        lost_at.total(),
        start,
        tuple(side.ends[end] for side, end in held),
        tuple(lost_at[step] for step in range(1 + max(lost_at, default=-1))),
        tuple(places.most_common()),
        tuple(sorted(compared, key=lambda span: (span.start, span.end))),
        undecided,
        witness,
    )


def violating_run(simulator: Simulator, tally: Tally) -> Array | None:
    """One of the runs that were counted as violations, with one column a step.

    It ends with the state that decides it, or else with the last one that is defined.
    """
    if tally.witness is None:
        return None
    seed, count, run = tally.witness
    rng = np.random.default_rng(seed)
    samplers = samplers_for(simulator.problem, {}) if tally.start is None else []
    starts = _starts(simulator, samplers, tally.start, count, rng)
    held = np.array([real(value) for value in tally.disturbances]).reshape(-1, 1)
    path = []
    for step in simulator.walk(starts, rng, lambda x, rng: held):
        path.append(step.x[:, step.runs == run])
        if run in step.lost:
            break
    return np.hstack(path)


def _starts(
    simulator: Simulator,
    samplers: list[CellSampler],
    start: tuple[fmpq, ...] | None,
    count: int,
    rng: np.random.Generator,
) -> Array:
    problem = simulator.problem
    if problem.averaged:
        return uniform(samplers, count, rng)
    point = [real(value) for value in start] if start else [0.0] * problem.dimension
    return with_draws(problem, np.array(point)[:, None].repeat(count, axis=1), rng)


def _worst_case(
    simulator: Simulator, samplers: list[CellSampler], runs: int, rng: np.random.Generator
) -> tuple[tuple[fmpq, ...] | None, NDArray[np.int64]]:
    """A start, unless it is left to chance, and an end for each disturbance."""
    problem, corners = simulator.problem, simulator.corners(rng)
    share = runs // len(corners)
    drawn = problem.spec.initial.drawn if problem.spec.initial else {}
    if problem.averaged or len(drawn) == problem.dimension:
        if len(corners) == 1:
            return None, corners[0]
        starts = _starts(simulator, samplers, None, max(50, share), rng)
        losses = [simulator.violated(starts, rng, simulator.holding(c)).sum() for c in corners]
        return None, corners[int(np.argmax(losses))]
    found = [_worst(simulator, samplers, corner, share, rng) for corner in corners]
    # Failing under less noise counts for more than any rate under more.
    index = max(range(len(found)), key=lambda i: (-found[i].boost, found[i].risk))
    worst = found[index]
    return worst.sampler.exact(worst.x) or tuple(map(rational, worst.x.tolist())), corners[index]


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
    starts = with_draws(simulator.problem, starts, rng, simulator.boost)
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
