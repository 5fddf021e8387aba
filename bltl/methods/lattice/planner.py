"""A ladder of ever finer lattices for one piece of the starts."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from math import exp, inf

from bltl.geometry.intervals import LINE, Box
from bltl.methods.interface import (
    FIRST,
    NO_TIME,
    Attempt,
    Goal,
    Halving,
    Outcome,
    Planner,
    gain_between,
)
from bltl.methods.lattice.tuning import Progress, Rung, odds
from bltl.obligations.problem import Problem

_FIRST_BUDGET = (0.02, 0.02, 0.15, 0.4, 1.5, 4.0)  # modelled seconds, by interpolated axes
_GROWTH = 4.0  # of the budget from rung to rung
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 12.0
_PROBE_SHARE = 1 / 16  # of a rung's budget, for one coarse pass
_SURVEY_SECONDS = 0.2
_TUNING = 0.7  # of a check's cost, spent on coarse passes before it
_LAST_SHARE = 0.8  # of the time left, for a rung that has to shrink to fit
_USUAL_TARGET = 1e-7  # the risk hoped for before anything is known
_BLIND, _BLIND_GAIN = 0.99, 0.5  # a risk that says nothing, and what a rung is then taken to gain
_DISCOURAGEMENT = 0.15
_FIRST_GAIN = 0.7  # of a second rung, before any rate is known
_WORTH_HALVING = 1.0  # the seconds that a split must save on a rung like the last
_LIGHT_STEPS = 200  # up to this horizon, a first rung is not worth starting a worker for


class LatticePlanner(Planner):
    def __init__(
        self, problem: Problem, box: Box, dimension: int, progress: Progress | None = None
    ):
        self.problem, self.box, self.dimension = problem, box, dimension
        self.progress = progress or Progress()
        self.budget = _FIRST_BUDGET[min(dimension, len(_FIRST_BUDGET) - 1)]
        self.history: list[tuple[float, float]] = []  # the fineness and the risk of each rung
        self.pace = 1.0  # measured seconds for a modelled one, in a check
        self.sighted = inf  # the least budget that gave a risk below 1
        self.busy = self.finished = False
        self.hopeful = True  # false on a half that another method cut from a piece with no bound

    @property
    def _controlled(self) -> bool:
        return bool(self.problem.system.inputs) and not self.problem.negated

    def _hoped(self, growth: float) -> float:
        """The error of the log-odds is taken to fall as the spacing to a power from 1 to 2."""
        fineness, risk = self.history[-1]
        if len(self.history) < 2 or self.history[-2][1] > _BLIND or fineness <= self.history[-2][0]:
            gain = _FIRST_GAIN * (1 - growth**-0.5) * 2
        else:
            ratio = (fineness / self.history[-2][0]) ** 1.5
            error = abs(odds(self.history[-2][1]) - odds(risk)) / (ratio - 1)
            gain = min(error, 8.0) * (1 - growth ** (-1.5 / max(self.dimension, 2)))
        return 1 / (1 + exp(gain - odds(risk)))

    def _gain(self, growth: float) -> float:
        risk = self.history[-1][1]
        if risk > _BLIND and self.floor < _BLIND:
            return _BLIND_GAIN
        if risk >= 1:  # the truth may be just below, but each rung that fails says it is not
            return _BLIND_GAIN * _DISCOURAGEMENT ** len(self.history)
        hoped = self._hoped(growth)
        return max(gain_between(risk, hoped), gain_between(1 - hoped, 1 - risk))

    def _seconds(self, budget: float) -> tuple[float, float]:
        """Of the task and of the check."""
        sweep = (budget + self.progress.cost.fixed) * self.pace
        return sweep * (_TUNING + self._controlled) * 1.4, sweep

    def attempts(self, goal: Goal) -> Iterable[Attempt]:
        if self.busy or self.finished:
            return ()
        target = max(goal.aim, self.history[-1][1] / 100 if self.history else _USUAL_TARGET)
        if not self.history:
            rung = Rung(self.problem, self.box, self.progress, self.budget, target, goal.aim, 0.0)
            light = self.budget < 1 and self.problem.spec.horizon <= _LIGHT_STEPS
            gain = FIRST if self.hopeful else _BLIND_GAIN
            return [Attempt(rung, gain, _SURVEY_SECONDS, self.budget, light, note=self.budget)]
        # Where the calls cost more than the nodes, a much finer lattice is nearly free.
        growth = _GROWTH * (1 + self.progress.cost.fixed / self.budget)
        budget = self.budget * min(growth, _MOST_GROWTH)
        room = _LAST_SHARE * goal.seconds
        if sum(self._seconds(budget)) > room:
            fitting = budget * room / sum(self._seconds(budget))
            budget = fitting if fitting >= _LEAST_GROWTH * self.budget else budget
        probe = max(_PROBE_SHARE * budget, min(self.sighted / 2, budget / 5))
        if self.sighted == inf and len(self.history) == 1:
            probe = 0.0  # it would be as blind as the first rung was
        rung = Rung(self.problem, self.box, self.progress, budget, target, goal.aim, probe)
        gain = self._gain(budget / self.budget)
        return [Attempt(rung, gain, *self._seconds(budget), note=budget)]

    def start(self, attempt: Attempt) -> None:
        self.busy = True

    def learn(self, attempt: Attempt, outcome: Outcome) -> None:
        self.busy, self.reason = False, outcome.reason
        progress: Progress | None = outcome.proposal.hints
        if progress is None or outcome.refused or outcome.reason == NO_TIME:
            self.finished = True
            return
        self.finished = (
            outcome.proposal.final
            or progress.fineness <= 1.02 * self.progress.fineness * bool(self.history)
        )
        self.progress, self.budget = progress, attempt.note
        self.history.append((progress.fineness, outcome.risk))
        if outcome.risk < _BLIND:
            self.sighted = min(self.sighted, self.budget)
        if progress.survey and not self._controlled:
            self.floor = progress.survey.risk
        if outcome.check_seconds > 0.5:
            self.pace = outcome.check_seconds / progress.cost.total

    def halving(self, goal: Goal) -> Halving | None:
        cut = self.progress.cut
        if self.busy or not cut or not self.history:
            return None
        if self.budget * (cut.saving - 1) < _WORTH_HALVING:
            return None
        if not cut.uneven and self.history[-1][1] < _BLIND:
            return None
        # The hard half gains as from more nodes, and all its later rungs do too.
        gain = self._gain(_GROWTH) * min(cut.saving, 2.0)
        return Halving(gain, sum(self._seconds(self.budget * 2)), [cut.axis], cut.at)

    def half(self, box: Box) -> Planner:
        cut = self.progress.cut
        progress = replace(self.progress, survey=None, cut=None)
        found = LatticePlanner(self.problem, box, self.dimension, progress)
        found.pace, found.hopeful = self.pace, bool(cut) or self.sighted < inf
        side = box.get(cut.axis, LINE) if cut else LINE
        easy = cut and cut.at is not None and cut.at == (side.lo if cut.easy_above else side.hi)
        found.budget = max(found.budget, self.budget / (_GROWTH if easy else 1))
        return found
