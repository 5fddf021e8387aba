"""Where simulated runs go from one piece of the initial set."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bltl.algebra import graph, sets
from bltl.geometry.intervals import Box
from bltl.methods.sos.centring import centred, quantiles
from bltl.model.ir import Choice
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem
from bltl.obligations.transitions import relevant_states
from bltl.simulation.runs import Array, Simulator, compile_set
from bltl.simulation.starts import CellSampler, sample_starts, samplers_for, with_draws

_RUNS = 4_000
_STEPS = 300  # later steps are taken to look like the last of these
_SPARE_STEPS = 5
_MODE_VALUES, _MODE_COMBINATIONS = 8, 16  # each combination has polynomials of its own


@dataclass(frozen=True)
class Survey:
    lo: Array  # by step, then by state
    hi: Array
    risk: float  # over the sampled starts
    shift: Array  # how far each coordinate of the start (rows) moves each state of the runs
    scatter: Array  # how far the noise moves each state
    modes: tuple[int, ...] = ()  # states that switch the update, and take few values
    ended: bool = False  # every run was decided at the steps that were followed

    def steps_needed(self, steps: int) -> int:
        """Of that many. Long after the last run has ended, it costs little to give the rest up."""
        return min(steps, 2 * len(self.lo) + _SPARE_STEPS) if self.ended else steps

    def transient(self) -> int:
        """For how many steps the runs travel, before they are where they end up."""
        if self.ended:
            return len(self.lo)
        lo, hi = self.box(3 * len(self.lo) // 4, len(self.lo))
        middles = (self.lo + self.hi) / 2
        away = np.flatnonzero(((middles < lo) | (middles > hi)).any(axis=1))
        return int(away[-1]) + 1 if len(away) else 0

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
    starts = with_draws(problem, _spread(samplers_for(problem, piece), rng), rng)
    lows: list[Array] = []
    highs: list[Array] = []
    samples: list[Array] = []
    lost = np.zeros(starts.shape[1], dtype=bool)
    values: dict[int, set[float]] = {state: set() for state in _switches(problem)}
    for step in simulator.walk(starts, rng, simulator.mixed()):
        lost[step.lost] = True
        if not len(step.runs):
            break
        lo, hi = step.x.min(axis=1), step.x.max(axis=1)
        if len(step.runs) < len(lost) // 20:  # too few to go by
            lo, hi = np.minimum(lo, lows[-1]), np.maximum(hi, highs[-1])
        elif step.number.bit_count() <= 1:
            samples.append(quantiles(step.x))
        lows.append(lo)
        highs.append(hi)
        for state, seen in values.items():
            if len(seen) <= _MODE_VALUES:
                seen.update(np.unique(step.x[state])[: _MODE_VALUES + 1].round(12).tolist())
        if step.number >= _STEPS:
            break
    ended = len(lows) < min(_STEPS, problem.spec.horizon) and not lost.all()
    if problem.averaged:
        lost = simulator.violated(sample_starts(problem, 1_000, rng, piece), rng, simulator.mixed())
    shift, scatter = _movements(simulator, starts)
    if problem.spec.initial:
        shift[list(problem.spec.initial.drawn)] = 0.0  # no piece narrows a draw
    lo, hi = centred(simulator, np.array(lows), np.array(highs), samples)
    return Survey(lo, hi, float(lost.mean()), shift, scatter, _few(values), ended)


def _switches(problem: Problem) -> list[int]:
    """The states that choose a branch of an update, or the chances of a draw."""
    system, found = problem.system, set()
    chances = [
        c for law in system.noise_at.values() if isinstance(law, Choice) for c in law.chances
    ]
    for node in graph.ordered(state.update for state in system.states):
        if isinstance(node, graph.If):
            found |= sets.variables(node.condition)
    found.update(*(chance.variables for chance in chances))
    return [state for state in relevant_states(problem) if state in found]


def _few(values: Mapping[int, set[float]]) -> tuple[int, ...]:
    """The states with the fewest values, as far as their combinations stay few."""
    modes, combinations = [], 1
    for state in sorted(values, key=lambda state: len(values[state])):
        combinations *= max(len(values[state]), 2)
        if len(values[state]) <= _MODE_VALUES and combinations <= _MODE_COMBINATIONS:
            modes.append(state)
    return tuple(sorted(modes))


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
    for number in range(min(simulator.problem.spec.horizon - 1, 20)):
        pairs = zip(bundles, generators, strict=True)
        bundles = [simulator.step(x, generator, policy, number) for x, generator in pairs]
        gaps.append(np.median(np.nan_to_num(np.abs(np.array(bundles[1:]) - bundles[0])), axis=2))
    late = np.mean(gaps[(len(gaps) + 1) // 2 :] or gaps, axis=0)
    return late[1:], late[0]


def survey_obligation(problem: Problem, obligation: Obligation) -> tuple[Array, Array]:
    """The box of the runs that leave the source, for as long as they wait."""
    simulator, rng = Simulator(problem), np.random.default_rng(0)
    x = _spread([CellSampler(cell, problem.dimension) for cell in obligation.sources[:32]], rng)
    lo, hi, waiting = x.min(axis=1), x.max(axis=1), compile_set(obligation.waiting)
    source, samples = (lo, hi), [quantiles(x)]
    with np.errstate(all="ignore"):
        for number in range(min(obligation.steps, _STEPS)):
            x = simulator.step(x, rng, simulator.mixed(), number)
            x = x[:, ~np.isnan(x[0])]
            lo = np.minimum(lo, x.min(axis=1, initial=np.inf))
            hi = np.maximum(hi, x.max(axis=1, initial=-np.inf))
            if not (x := x[:, waiting(x, number + 1)]).size:
                break
            if x.shape[1] > _RUNS // 20 and number.bit_count() <= 1:
                samples.append(quantiles(x))
        lo, hi = centred(simulator, np.array([source[0], lo]), np.array([source[1], hi]), samples)
    return lo[1], hi[1]
