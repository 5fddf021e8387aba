"""The moves of a `Tuner`, offered to the search as attempts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from bltl.geometry.intervals import Box
from bltl.methods.interface import (
    FIRST,
    Attempt,
    Goal,
    Halving,
    Outcome,
    Planner,
    Proposal,
    gain_between,
)
from bltl.methods.obligations import Ledger, barrier_obstacle
from bltl.methods.options import Options
from bltl.methods.sos.regions import relevant_states
from bltl.methods.sos.solvers.interface import NATIVE
from bltl.methods.sos.survey import Survey
from bltl.methods.sos.task import Hints, Task
from bltl.methods.sos.tuning import Move, Tuner, first_recipe
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem
from bltl.proof.checker import Checker
from bltl.proof.kind import Proof

_MARGINS = 1e-7, 1e-3  # the least and the greatest with which a refused program is solved again
_MARGIN_FACTOR = 30
_NEGLIGIBLE_SHARE = 3e-3  # of the risk, which dropping the highest terms of E V(f) may cost
_NEGLIGIBLE_RISK = 1e-12  # an obligation's, below which the solver has no digits left
_MOST_SPLIT_GAIN = 0.7  # a split at best halves the risk
_SWAY_PER_GAIN = 10  # a start that moves the runs this many times more than the noise gains 1
_PIECE_FLOOR, _WHOLE_FLOOR = 0.05, 0.04  # of the greatest movement, added to the noise's


def new_tuner(problem: Problem, options: Options, barrier: bool) -> Tuner:
    variables, steps = len(relevant_states(problem)), 0 if barrier else problem.spec.horizon - 1
    recipe = first_recipe(options, variables, steps, barrier)
    return Tuner(recipe, variables, steps, options.degree is None)


class _Programs(Planner):
    """An attempt's note is its tuner and its move."""

    def __init__(self, problem: Problem, options: Options, box: Box) -> None:
        self.problem, self.options, self.box = problem, options, box
        self.retries: list[Attempt] = []

    def _moves(self, tuner: Tuner) -> Iterator[Move]:
        return (move for move in tuner.moves() if move.kind == "first" or not self.options.fixed)

    def _attempt(
        self, tuner: Tuner, move: Move, subject: Obligation | Survey | None, known: float
    ) -> Attempt:
        recipe, fixed = move.recipe, self.options.fixed
        native = self.options.solver in NATIVE
        if native and not fixed:
            negligible = _NEGLIGIBLE_SHARE * min(tuner.risk or known, 0.3)
            recipe = replace(recipe, settings=replace(recipe.settings, negligible=negligible))
        task = Task(self.problem, self.box, subject, recipe, self.options.solver, insist=fixed)
        return Attempt(task, move.gain, move.seconds, light=fixed and native, note=(tuner, move))

    def start(self, attempt: Attempt) -> None:
        if attempt in self.retries:
            self.retries.remove(attempt)
        elif attempt.note:
            tuner, move = attempt.note
            tuner.started.add(move.recipe)

    def _record(self, attempt: Attempt, outcome: Outcome, risk: float) -> None:
        task, (tuner, move) = attempt.task, attempt.note
        assert isinstance(task, Task)
        settings = task.recipe.settings
        if outcome.refused and settings.margin < _MARGINS[1]:
            settings = replace(settings, margin=max(_MARGINS[0], _MARGIN_FACTOR * settings.margin))
            task = replace(task, recipe=replace(task.recipe, settings=settings))
            self.retries.append(replace(attempt, task=task, gain=FIRST))
            return
        hints = outcome.proposal.hints or Hints()
        tuner.enclosed = tuner.enclosed or hints.enclosed
        if hints.pointless and move.kind == "first":
            tuner.give_up(outcome.reason)
        else:
            final = outcome.proposal.final
            tuner.record(move, min(risk, 1.0), hints.seconds, outcome.reason, final)
        self.reason = outcome.reason or hints.unenclosed or self.reason


class ProductPlanner(_Programs):
    def __init__(
        self,
        problem: Problem,
        options: Options,
        box: Box,
        tuner: Tuner,
        parent: ProductPlanner | None = None,
    ) -> None:
        super().__init__(problem, options, box)
        self.tuner, self.parent = tuner, parent
        self.whole: ProductPlanner = parent.whole if parent else self
        self.survey: Survey | None = None

    def attempts(self, goal: Goal) -> Iterable[Attempt]:
        moves = self._moves(self.tuner)
        return self.retries or [
            self._attempt(self.tuner, m, self.survey, goal.known) for m in moves
        ]

    def learn(self, attempt: Attempt, outcome: Outcome) -> None:
        if (hints := outcome.proposal.hints) and hints.survey and not self.survey:
            self.survey, self.floor = hints.survey, hints.survey.risk
            self.tuner.steps = self.survey.steps_needed(self.tuner.steps)
            self.tuner.transient = self.survey.transient()
        self._record(attempt, outcome, outcome.risk)

    def halving(self, goal: Goal) -> Halving | None:
        """Halving helps while the choice of start moves the runs more than the noise does."""
        survey, whole, tuner = self.survey, self.whole.survey or self.survey, self.tuner
        if not survey or not whole or tuner.risk is None:
            return None
        # An effect that is tiny on the scale of the whole set does not count.
        axes = np.argsort(-survey.sway(_WHOLE_FLOOR * whole.shift.max(axis=0))).tolist()
        sway = survey.sway(_PIECE_FLOOR * survey.shift.max(axis=0))[axes[0]]
        hope = min(_MOST_SPLIT_GAIN, float(sway) / _SWAY_PER_GAIN)
        if self.parent:
            before = self.parent.tuner.by_degree.get(tuner.recipe.settings.degree, 1.0)
            if before < 0.9:  # then what the last split gained says something
                hope = min(hope, hope / 3 + max(0.0, gain_between(before, tuner.risk)))
        return Halving(hope, 2 * tuner.seconds, axes)

    def half(self, box: Box) -> Planner:
        return ProductPlanner(self.problem, self.options, box, self.tuner.inherited(), self)


def _nothing(seconds: float, memory: float) -> Proposal:
    return Proposal()


class BarrierPlanner(_Programs):
    """It opens with an empty attempt, in which it takes over what other methods have proved."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options, {})
        self.ledger = Ledger(problem)
        self.tuners: dict[str, Tuner] = {}
        self.retries = [Attempt(_nothing, FIRST, 0.0, light=True)]
        self.latest = 1.0  # the risk of the barrier that was last checked

    def _open(self) -> None:
        for each in self.ledger.obligations:
            self.tuners[each.key] = new_tuner(self.problem, self.options, barrier=True)
            if obstacle := barrier_obstacle(self.ledger.decomposition, each):
                self.tuners[each.key].give_up(obstacle)
                self.reason = self.reason or obstacle

    def attempts(self, goal: Goal) -> Iterable[Attempt]:
        """Only the best one, as a gain on an unlikely obligation counts for little."""
        if self.retries or not self.tuners:
            return self.retries
        fill_in, risks = self.options.method == "auto", self.ledger.risks
        offers = [
            (move, each)
            for each in self.ledger.obligations
            for move in self._moves(self.tuners[each.key])
            if float(risks[each.key]) > _NEGLIGIBLE_RISK
            and move.gain > goal.least_gain
            and (move.kind == "first" or move.seconds < 2 * goal.seconds)
            and (move.kind in ("first", "degree") or not fill_in)
        ]
        if not offers:
            return ()
        move, each = max(offers, key=lambda o: o[0].gain * float(risks[o[1].key]) / o[0].seconds)
        attempt = self._attempt(self.tuners[each.key], move, each, 1.0)
        return [replace(attempt, light=attempt.light and len(self.tuners) == 1)]

    def assemble(
        self, attempt: Attempt, proposal: Proposal, goal: Goal, checker: Checker
    ) -> Proof | None:
        if not isinstance(attempt.task, Task):
            self.ledger.adopt(goal, checker)
            return self.ledger.proof()
        obligation = attempt.task.subject
        assert isinstance(obligation, Obligation)
        self.latest = proposal.estimate
        promising = proposal.estimate < float(self.ledger.risks[obligation.key])
        if not proposal.proof or not (promising or self.options.fixed):
            return None
        self.latest = float(self.ledger.enter(obligation, proposal.proof, checker))
        return self.ledger.proof()

    def learn(self, attempt: Attempt, outcome: Outcome) -> None:
        if attempt.note:
            self._record(attempt, outcome, 1.0 if outcome.reason else self.latest)
        else:
            self._open()

    def notes(self) -> dict[str, str]:
        return {key: tuner.reason for key, tuner in self.tuners.items() if tuner.reason}
