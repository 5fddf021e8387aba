"""Where simulated runs go from one piece of the initial set."""

from dataclasses import dataclass

import numpy as np

from bltl.geometry.intervals import Box
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem
from bltl.simulation.estimate import samplers_for
from bltl.simulation.runs import Array, Simulator, compile_set
from bltl.simulation.starts import CellSampler, uniform

_RUNS = 4_000
_STEPS = 300  # later steps are taken to look like the last of these


@dataclass(frozen=True)
class Survey:
    lo: Array  # by step, then by state
    hi: Array
    risk: float  # over the sampled starts
    shift: Array  # how far each coordinate of the start (rows) moves each state of the runs
    scatter: Array  # how far the noise moves each state

    def sway(self, floor: Array) -> Array:
        """For each coordinate of the start, its effect in units of the noise's plus `floor`."""
        return np.linalg.norm(np.nan_to_num(self.shift / (self.scatter + floor + 1e-100)), axis=1)

    def box(self, first: int, last: int) -> tuple[Array, Array]:
        steps = slice(min(first, len(self.lo) - 1), last + 1)
        return self.lo[steps].min(axis=0), self.hi[steps].max(axis=0)


def _spread(samplers: list[CellSampler], rng: np.random.Generator) -> Array:
    points = np.hstack([sampler.spread(_RUNS // 8 // len(samplers), rng) for sampler in samplers])
    return rng.permutation(points.repeat(8, axis=1), axis=1)


def survey(problem: Problem, piece: Box) -> Survey:
    simulator, rng = Simulator(problem), np.random.default_rng(0)
    samplers = samplers_for(problem, piece)
    starts = _spread(samplers, rng)
    lows: list[Array] = []
    highs: list[Array] = []
    lost = np.zeros(starts.shape[1], dtype=bool)
    for step in simulator.walk(starts, rng, simulator.mixed()):
        lo, hi = step.x.min(axis=1), step.x.max(axis=1)
        if len(step.runs) < len(lost) // 20:  # too few to go by
            lo, hi = np.minimum(lo, lows[-1]), np.maximum(hi, highs[-1])
        lows.append(lo)
        highs.append(hi)
        lost[step.lost] = True
        if step.number >= _STEPS:
            break
    if problem.averaged:
        lost = simulator.violated(uniform(samplers, 1_000, rng), rng, simulator.mixed())
    return Survey(
        np.array(lows), np.array(highs), float(lost.mean()), *_movements(simulator, starts)
    )


def _movements(simulator: Simulator, starts: Array) -> tuple[Array, Array]:
    """Move each coordinate of the start across the piece under the same noise, and compare."""
    policy = simulator.holding(np.zeros(len(simulator.ranges), int))
    base, lo, hi = starts[:, :100], starts.min(axis=1), starts.max(axis=1)
    bundles = [base, base]
    for axis, middle in enumerate((lo + hi) / 2):
        bundles.append(base.copy())
        bundles[-1][axis] = np.where(base[axis] > middle, lo[axis], hi[axis])
    generators = [np.random.default_rng(int(index == 1)) for index in range(len(bundles))]
    gaps = [np.zeros((len(base) + 1, len(base)))]
    for _ in range(min(simulator.problem.spec.horizon - 1, 20)):
        bundles = [simulator.step(x, g, policy) for x, g in zip(bundles, generators, strict=True)]
        gaps.append(np.median(np.abs(np.array(bundles[1:]) - bundles[0]), axis=2))
    late = np.mean(gaps[(len(gaps) + 1) // 2 :] or gaps, axis=0)
    return late[1:], late[0]


def survey_obligation(problem: Problem, obligation: Obligation) -> tuple[Array, Array]:
    """The box of the runs that leave the source, for as long as they wait."""
    simulator, rng = Simulator(problem), np.random.default_rng(0)
    x = _spread([CellSampler(cell, problem.dimension) for cell in obligation.sources[:32]], rng)
    lo, hi, waiting = x.min(axis=1), x.max(axis=1), compile_set(obligation.waiting)
    with np.errstate(all="ignore"):
        for _ in range(min(obligation.steps, _STEPS)):
            x = simulator.step(x, rng, simulator.mixed())
            lo, hi = np.minimum(lo, x.min(axis=1)), np.maximum(hi, x.max(axis=1))
            if not (x := x[:, waiting(x)]).size:
                break
    return lo, hi
