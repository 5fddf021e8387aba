"""Which Gaussian proof to try next."""

from __future__ import annotations

import time
from collections.abc import Iterable
from functools import cached_property, partial

from bltl.limits import TooLarge
from bltl.methods.gaussian.style import Style
from bltl.methods.interface import FIRST, Attempt, Goal, Outcome, Planner, Proposal
from bltl.methods.obligations import Ledger, waiting_obstacle
from bltl.methods.options import Options
from bltl.obligations.decomposition import Decomposition, Obligation
from bltl.obligations.problem import Problem
from bltl.proof.checker import Checker
from bltl.proof.gaussian.forms import is_affine
from bltl.proof.gaussian.linear import NotLinear, linear_system
from bltl.proof.kind import Proof

_MOST_OBLIGATIONS = 200  # beyond this `auto` leaves the decomposition alone
_FEW_OBLIGATIONS = 20  # more come from windows, which a corridor handles better
_FEW_STATES = 4  # up to here other methods do well, so `auto` leaves them time
_SHARE = 0.3  # of the time, in that case
_MANY_STATES = 40  # from here a check in ball arithmetic takes seconds
_PROPOSING = 0.5  # of an obligation's time; the rest is for the check
_HOPE = 0.2  # the gain of a refinement, of which nothing is known beforehand
_SECONDS_AN_ENTRY = 2e-5  # for each state and step, in one attempt
_TUNING_SECONDS = 1.5  # of the search for working ranges
_FAILED = 0.5  # a risk that says little
_EVENTS = (3_000, 30_000)  # of an escape, at the first try and the second


def _corridor(problem: Problem, style: Style, seconds: float, memory: float) -> Proposal:
    from bltl.methods.gaussian import routes

    return routes.propose(problem, style, seconds)


def _escape(problem: Problem, events: int, seconds: float, memory: float) -> Proposal:
    from bltl.methods.gaussian import escapes

    return escapes.propose(problem, events, seconds)


def _obligation(
    problem: Problem, obligation: Obligation, seconds: float, memory: float
) -> Proposal:
    from bltl.methods.gaussian import terms

    return Proposal(terms.propose(problem, obligation, time.monotonic() + _PROPOSING * seconds))


def _decomposition_obstacle(problem: Problem, options: Options) -> str:
    """Why the obligations of the decomposition cannot be bounded one by one, if they cannot."""
    try:
        linear_system(problem)
        decomposition = Decomposition(problem, {})
    except (NotLinear, TooLarge) as reason:
        return str(reason)
    if options.method == "auto" and len(decomposition.obligations) > _MOST_OBLIGATIONS:
        return "the formula has too many obligations"
    waiting = waiting_obstacle(decomposition)
    return waiting.reason if waiting else ""


Job = Style | int | Obligation  # a corridor, an escape with so many events, or an obligation


class GaussianPlanner(Planner):
    """One attempt at a time: a corridor, an escape, the obligations, and then refinements."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self.shares = options.method == "auto" and problem.dimension <= _FEW_STATES
        # A lattice follows a small nonlinear system better, and sooner.
        states = problem.system.states
        self.defers = (
            self.shares
            and len(states) < _FEW_STATES
            and not all(is_affine(s.update) for s in states)
        )
        escapes: list[Job] = [] if options.scripted else [_EVENTS[0]]  # they have no script
        self.first: list[Job] = [*escapes, Style()] if problem.negated else [Style(), *escapes]
        self.refinements: list[Job] = []
        self.tried: set[Style | int] = set()
        self.done: set[str] = set()  # obligations
        self.running, self.risk, self.corridor_risk = False, 1.0, 1.0
        self.suffices = False  # a corridor has shown all that the obligations could
        self.reasons: dict[str, str] = {}

    @cached_property
    def ledger(self) -> Ledger | None:
        return None if _decomposition_obstacle(self.problem, self.options) else Ledger(self.problem)

    def _obligations(self) -> list[Job]:
        """They can multiply the chances of several stages, and they allow unbounded starts."""
        if self.suffices:
            return []
        is_needed = self.risk > _FAILED or self.done
        if not (is_needed or self.problem.dimension < _MANY_STATES) or not self.ledger:
            return []
        if not (is_needed or len(self.ledger.obligations) <= _FEW_OBLIGATIONS):
            return []
        return [each for each in self.ledger.obligations if each.key not in self.done]

    def attempts(self, goal: Goal) -> Iterable[Attempt]:
        if self.running:
            return
        is_small = self.problem.dimension < _MANY_STATES
        if self.first:
            yield self._attempt(self.first[0], _HOPE if self.defers else FIRST)
        elif is_small and (obligations := self._obligations()):
            yield self._attempt(obligations[0], FIRST)
        elif self.refinements:
            yield self._attempt(self.refinements[0], _HOPE if self.shares else FIRST)
        elif obligations := self._obligations():
            yield self._attempt(obligations[0], _HOPE)

    def _attempt(self, job: Job, gain: float) -> Attempt:
        problem = self.problem
        seconds = 0.2 + _SECONDS_AN_ENTRY * problem.dimension * problem.spec.horizon
        if isinstance(job, Obligation):
            task, seconds = partial(_obligation, problem, job), 10 * seconds
        elif isinstance(job, Style):
            task = partial(_corridor, problem, job)
        else:
            task = partial(_escape, problem, job)
        share = _SHARE if self.shares else 1.0
        seconds += _TUNING_SECONDS * self.defers
        return Attempt(task, gain, seconds, light=not self.defers, share=share, note=job)

    def start(self, attempt: Attempt) -> None:
        self.running = True
        if isinstance(job := attempt.note, Obligation):
            self.done.add(job.key)
        else:
            self.tried.add(job)
            self.first = [other for other in self.first if other != job]
            self.refinements = [other for other in self.refinements if other != job]

    def assemble(
        self, attempt: Attempt, proposal: Proposal, goal: Goal, checker: Checker
    ) -> Proof | None:
        if not isinstance(attempt.note, Obligation):
            return super().assemble(attempt, proposal, goal, checker)
        assert self.ledger
        if proposal.proof:
            self.ledger.enter(attempt.note, proposal.proof, checker)
        return self.ledger.proof()

    def learn(self, attempt: Attempt, outcome: Outcome) -> None:
        self.running, job, hints = False, attempt.note, outcome.proposal.hints
        self.risk = min(self.risk, outcome.risk)
        if isinstance(job, Obligation):
            if outcome.reason:
                self.reasons[job.key] = outcome.reason
        elif isinstance(job, Style):
            if outcome.risk < self.corridor_risk or job == Style():
                # Further refinements build on the best style so far.
                self.corridor_risk, self.reason = outcome.risk, outcome.reason
                styles = hints.styles if hints and not (self.defers and outcome.risk >= 1) else ()
                self.suffices |= bool(hints and hints.suffices and not outcome.refused)
                others = [other for other in self.refinements if isinstance(other, int)]
                self.refinements = [*(s for s in styles if s not in self.tried), *others]
            if (
                outcome.risk < _FAILED
            ):  # the formula is likely to hold, which no escape shows better
                self.first = [other for other in self.first if not isinstance(other, int)]
        elif hints and job == _EVENTS[0]:
            self.refinements.append(_EVENTS[1])

    def notes(self) -> dict[str, str]:
        return self.reasons
