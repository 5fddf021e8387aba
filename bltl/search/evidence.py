"""A short simulation, which tells the search what is worth proving."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bltl.algebra.balls import real
from bltl.limits import OutOfTime, TooLarge
from bltl.methods import table
from bltl.obligations.problem import Problem
from bltl.proof.kind import Proof
from bltl.simulation.estimate import Tally, affordable_runs, estimate
from bltl.simulation.runs import Simulator
from bltl.simulation.starts import samplers_for

_NEGLIGIBLE_RISK = 1e-13
_NEAR = 0.03  # a bound within this share of the simulated risk is as good as it gets
_TELLING_COUNT = 100  # of violations, from which their rate is known to a tenth
_SHARP_COUNT = 1_000  # and from which it is known to within `_NEAR`
_WITHIN_SIGHT = 1.5  # times the highest likely risk
_RUNS = 20, 200_000  # fewer tell nothing, and more tell nothing new
_STEP_WORK_PER_SECOND = 3e6  # each step has this much overhead, however few the runs


def simulate(problem: Problem, seconds: float, proof: Proof | None) -> Tally | None:
    """None if the modelled `seconds` are too few, or if inputs have no controller in `proof`."""
    try:
        controller = None
        if problem.system.inputs:
            controller = table.maker_of(proof).policy(problem, proof) if proof else None
            if controller is None:
                return _lost_at_once(problem)
        simulator = Simulator(problem, controller)
        runs = min(affordable_runs(simulator, seconds), _RUNS[1])
        if runs < _RUNS[0] or simulator.length * simulator.work > _STEP_WORK_PER_SECOND * seconds:
            return None
        return estimate(simulator, runs, runs, seed=0)
    except (ArithmeticError, ValueError, IndexError, TooLarge, OutOfTime):
        return None


def _lost_at_once(problem: Problem) -> Tally | None:
    """Of a start from which the formula fails before any input can act, if one is found."""
    simulator, rng = Simulator(problem), np.random.default_rng(0)
    if problem.averaged or (problem.spec.initial and problem.spec.initial.drawn):
        return None
    for sampler in samplers_for(problem, {}):
        starts = sampler.spread(_RUNS[0], rng)
        first = next(simulator.walk(starts, rng, simulator.mixed()))
        if len(first.lost) and (start := sampler.exact(starts[:, first.lost[0]])):
            again = np.repeat([[real(value)] for value in start], _TELLING_COUNT, axis=1)
            lost = len(next(simulator.walk(again, rng, simulator.mixed())).lost)
            held = tuple(side.ends[0] for side in problem.disturbances.values())
            if lost:
                return Tally(_TELLING_COUNT, lost, start, held, (lost,))
    return None


def sharpened(problem: Problem, tally: Tally, proved: float, seconds: float) -> Tally | None:
    """A longer simulation, if the proved risk may be near the truth and that could show it."""
    highest = (tally.violations**0.5 + 1) ** 2 / tally.runs
    if tally.violations >= _TELLING_COUNT or not 0 < proved < _WITHIN_SIGHT * highest:
        return None
    simulator = Simulator(problem)
    runs = min(affordable_runs(simulator, seconds), int(_SHARP_COUNT / proved))
    if runs * proved < _TELLING_COUNT or runs < 2 * tally.runs:
        return None
    return estimate(simulator, runs, tally.runs, seed=0)


def near(tally: Tally | None) -> float:
    """The risk below which a bound is as close to the truth as the simulation can tell."""
    if not tally:
        return _NEGLIGIBLE_RISK
    if tally.violations < _TELLING_COUNT:
        return max(_NEGLIGIBLE_RISK, tally.least_risk())
    risk = tally.risk
    return float(risk + _NEAR * min(risk, 1 - risk) + (risk * (1 - risk) / tally.runs) ** 0.5)


def near_above(tally: Tally | None) -> float:
    """The same for the negated spec, whose risk is this spec's probability."""
    return near(tally and replace(tally, violations=tally.runs - tally.violations))
