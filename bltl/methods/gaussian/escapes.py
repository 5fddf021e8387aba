"""Proposals for escape proofs."""

from __future__ import annotations

import time

import numpy as np
from flint import fmpq
from scipy import special

from bltl import limits
from bltl.methods.gaussian import working
from bltl.methods.gaussian.working import Tuner
from bltl.methods.interface import Proposal
from bltl.obligations.problem import Problem
from bltl.proof.gaussian import escape
from bltl.proof.gaussian.corridor import wall_risks
from bltl.proof.gaussian.escape import Events
from bltl.proof.gaussian.format import EscapeProof
from bltl.proof.gaussian.plant import Plant
from bltl.proof.gaussian.sweep import Moments
from bltl.proof.kind import Refusal

_PROPOSING = 0.3  # of an attempt's time
_MINOR = 0.01  # of the summed chances: what the least likely events may hold and be passed over
_ALIKE = 0.97  # the correlation of neighbouring events above which a longer stride loses nothing
_APART = 0.3  # the correlation below which it loses in proportion


def propose(problem: Problem, most: int, seconds: float) -> Proposal:
    """With at most so many events. The hints say whether more events would help."""
    deadline = time.monotonic() + _PROPOSING * seconds
    try:
        with np.errstate(all="ignore"):
            return _proposal(problem, most, deadline)
    except (Refusal, ArithmeticError, np.linalg.LinAlgError) as refusal:
        return Proposal(reason=str(refusal))


def _chances(events: Events) -> np.ndarray:
    return np.asarray(special.ndtr(-events.thresholds / events.deviations))


def _proposal(problem: Problem, most: int, deadline: float) -> Proposal:
    course = escape.escape_course(problem, {})
    if not course or not course.hazards:
        return Proposal(reason="no flat wall settles the formula once it is passed")

    def seen(plant: Plant, found: Moments) -> float:
        """About the chance of an escape: all likely steps count as one in three."""
        mean = _chances(escape.events(course, found)).sum() / 3
        return float(mean / (1 + mean))

    def score(plant: Plant, found: Moments) -> float:
        """Like a risk: less is better, and leaving the working set adds to it."""
        leaving = wall_risks(plant, found, plant.bottoms, plant.tops, (), limits.check_time).sum()
        return hope + (hope - seen(plant, found)) + float(leaving) + plant.unpaid

    tuner = Tuner(course, False, False, deadline)
    trial = tuner.trial(tuner.first, seen)
    if (hope := trial.risk) < 1e-14:
        return Proposal(reason="its normal noise alone passes no wall")
    if (
        course.linear.table.arguments
        or trial.plant.groups
        or tuner.resized(trial) is not trial.working
    ):
        trial = tuner.clipped(tuner.best(score, seen), score)
    events = escape.events(course, trial.moments)
    stride, limit, is_full = _selection(events, trial.moments, most)
    return Proposal(EscapeProof(trial.working, stride, limit), hints=is_full)


def _selection(events: Events, found: Moments, most: int) -> tuple[int, fmpq, bool]:
    """The stride and the score, and whether the limit on events held them back."""
    places, chances = (events.steps, events.outputs), _chances(events)
    lagged = (found.lagged.lo[places] / events.deviations**2).clip(0, 1)
    gap = max(1 - float(np.average(lagged, weights=chances + 1e-300)), 1e-6)
    # A smooth run loses its correlation as the square of the time, and a rough one in proportion.
    stride = least = max(1, int(((1 - _ALIKE) / gap) ** 0.5))
    longest = max(least, int(-np.log(_APART) / gap))
    while True:
        chosen = events.chosen(stride, fmpq(30))
        scores = np.sort(chosen.thresholds / chosen.deviations)
        sums = np.cumsum(special.ndtr(-scores))
        wanted = int(np.searchsorted(sums, (1 - _MINOR) * sums[-1])) + 1 if len(sums) else 0
        if wanted <= most or stride >= min(longest, events.steps.max()):
            break
        stride += max(1, stride // 3)
    # Cut in a gap, so that rounding on another machine selects the same events.
    scores = np.append(scores, 30.0)
    gaps = np.flatnonzero(np.diff(scores) > 1e-7)
    last = gaps[gaps >= wanted - 1][:1]
    if not len(last) or last[0] >= most:
        last = gaps[gaps < most][-1:] if (gaps < most).any() else gaps[:1]
    limit = (scores[last[0]] + scores[last[0] + 1]) / 2 if len(last) else 30.0
    return stride, working.short(limit, 12), stride > least or wanted > most
