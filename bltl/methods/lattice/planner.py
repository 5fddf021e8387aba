"""A ladder of ever finer lattices for one piece of the starts."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from math import exp, inf

from bltl.geometry.intervals import Box
from bltl.methods.interface import (
    FIRST,
    NO_TIME,
    Attempt,
    Goal,
    Halving,
    Outcome,
    Planner,
    Proposal,
    gain_between,
)
from bltl.methods.lattice.cuts import Cut, best_cut
from bltl.methods.lattice.tuning import TUNING_SHARE, Progress, Rung, odds
from bltl.obligations.problem import Problem
from bltl.proof.lattice.check import remembered
from bltl.proof.lattice.format import LatticeProof

_FIRST_BUDGET = (0.02, 0.02, 0.15, 0.4, 1.5, 4.0)  # modelled seconds, by interpolated axes
_GROWTH = 4.0  # of the budget from rung to rung
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 12.0
_PROBE_SHARE = 1 / 16  # of a rung's budget, for one coarse pass
_SURVEY_SECONDS = 0.2
_ONE_CORE, _SYNTHESIS = 1.4, 1.6  # what a sweep costs in a worker, and with inputs to choose
_LAST_SHARE = 0.8  # of the time left, for a rung that has to shrink to fit
_USUAL_TARGET = 1e-7  # the risk hoped for before anything is known
_BLIND, _BLIND_GAIN = 0.99, 0.5  # a risk that says nothing, and what a rung is then taken to gain
_DISCOURAGEMENT = 0.15
_FIRST_GAIN = 0.7  # of a second rung, before any rate is known
_WORTH_HALVING, _WORTH_HALVING_BLINDLY = 0.3, 5.0  # the budget of the last rung, at least
_HALVING_GAIN, _MOMENT = 1.0, 0.02  # a cut takes no sweep, so it goes before the next rung
_TELLING_SECONDS = 0.5  # a shorter check says little of the machine's pace
_LIGHT_STEPS = 200  # up to this horizon, a first rung is not worth starting a worker for


class LatticePlanner(Planner):
    def __init__(
        self, problem: Problem, box: Box, dimension: int, progress: Progress | None = None
    ):
        self.problem, self.dimension = problem, dimension
        self.box = {state: side.closure() for state, side in box.items()}  # as it is stored
        self.aim = 0.0
        self.cut: Cut | None = None
        self.shared: LatticeProof | None = None  # the last proof, which halves may use too
        self.inherited: LatticeProof | None = None  # such a one, not yet read on this half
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

    def _seconds(self, budget: float, tunes: bool) -> tuple[float, float]:
        """Of the task, which has one core where the check has all, and of the check."""
        sweep = (budget + self.progress.cost.fixed) * self.pace
        return sweep * (_ONE_CORE * TUNING_SHARE * tunes + _SYNTHESIS * self._controlled), sweep

    def attempts(self, goal: Goal) -> Iterable[Attempt]:
        if self.busy or self.finished:
            return ()
        self.aim = goal.aim
        if self.inherited:
            return [Attempt(partial(_proposing, self.inherited), FIRST, 0.0, _MOMENT, light=True)]
        target = max(goal.aim, self.history[-1][1] / 100 if self.history else _USUAL_TARGET)
        if not self.history:
            rung = Rung(self.problem, self.box, self.progress, self.budget, target, goal.aim, 0.0)
            light = self.budget < 1 and self.problem.spec.horizon <= _LIGHT_STEPS
            gain = FIRST if self.hopeful and not self.cut else _BLIND_GAIN
            return [Attempt(rung, gain, _SURVEY_SECONDS, self.budget, light, note=self.budget)]
        budget, tunes = self._next_rung(goal)
        probe = max(_PROBE_SHARE * budget, min(self.sighted / 2, budget / 5)) * tunes
        rung = Rung(self.problem, self.box, self.progress, budget, target, goal.aim, probe)
        gain = self._gain(budget / self.budget)
        return [Attempt(rung, gain, *self._seconds(budget, tunes), note=budget)]

    def _next_rung(self, goal: Goal) -> tuple[float, bool]:
        """Its budget, and whether coarse passes go before it."""
        # Where the calls cost more than the nodes, a much finer lattice is nearly free.
        growth = min(_GROWTH * (1 + self.progress.cost.fixed / self.budget), _MOST_GROWTH)
        budget, room = self.budget * growth, _LAST_SHARE * goal.seconds
        blind = self.sighted == inf and len(self.history) == 1  # as coarse passes would be
        tunes = not blind and (self._controlled or self._hoped(growth) > goal.aim)
        if sum(self._seconds(budget, tunes)) <= room:
            return budget, tunes
        fitting = budget * room / sum(self._seconds(budget, False))
        if fitting < _LEAST_GROWTH * self.budget:
            return budget, tunes  # the search passes it over, and the advice names its cost
        return min(fitting, budget), False

    def start(self, attempt: Attempt) -> None:
        self.busy = True

    def learn(self, attempt: Attempt, outcome: Outcome) -> None:
        self.busy, self.reason = False, outcome.reason
        if self.inherited:
            self._look_at(self.inherited)
            self.inherited = None
            return
        progress: Progress | None = outcome.proposal.hints
        if progress is None or outcome.refused or outcome.reason == NO_TIME:
            self.finished = True
            return
        no_finer = bool(self.history) and progress.fineness <= 1.02 * self.progress.fineness
        self.finished = outcome.proposal.final or no_finer
        self.progress, self.budget = progress, attempt.note
        self.history.append((progress.fineness, outcome.risk))
        if outcome.risk < _BLIND:
            self.sighted = min(self.sighted, self.budget)
        if progress.survey and not self._controlled:
            self.floor = progress.survey.risk
        if outcome.check_seconds > _TELLING_SECONDS:
            self.pace = outcome.check_seconds / progress.cost.total
        self._look_at(outcome.proposal.proof)

    def _look_at(self, proof: LatticeProof) -> None:
        """The checker has just swept it, and still has its first table."""
        table = None if self._controlled else remembered(self.problem, proof)
        self.shared = proof if table else None
        self.cut = None
        if table and self.progress.halves and self.budget >= _WORTH_HALVING:
            self.cut = best_cut(table, self.box, self.progress.halves, self.aim)
        if self.cut and not self.cut.part and self.budget < _WORTH_HALVING_BLINDLY:
            self.cut = None

    def halving(self, goal: Goal) -> Halving | None:
        if self.busy or not self.cut:
            return None
        return Halving(_HALVING_GAIN, _MOMENT, [self.cut.axis], self.cut.at)

    def half(self, box: Box) -> Planner:
        found = LatticePlanner(
            self.problem, box, self.dimension, replace(self.progress, survey=None)
        )
        found.pace, found.hopeful = self.pace, bool(self.cut) or self.sighted < inf
        found.budget = max(found.budget, self.budget * (_LEAST_GROWTH if self.history else 1))
        if self.shared and remembered(self.problem, self.shared):
            found.inherited = self.shared
        return found


def _proposing(proof: LatticeProof, seconds: float, memory: float) -> Proposal:
    return Proposal(proof)
