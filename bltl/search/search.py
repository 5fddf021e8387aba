"""The anytime search for one spec: prove from below, bound from above, and know when to stop."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from flint import fmpq

from bltl import limits
from bltl.limits import OutOfTime
from bltl.methods.interface import NO_TIME, Obstacle, Proposal
from bltl.methods.options import Options
from bltl.obligations.problem import Problem
from bltl.proof.certificate import Refutation, SpecProof
from bltl.proof.checker import Checker
from bltl.proof.kind import Refusal
from bltl.search import evidence
from bltl.search.prover import Prover
from bltl.search.weighing import Offer
from bltl.simulation.estimate import Tally

_Origin = tuple[tuple[fmpq, ...] | None, tuple[fmpq, ...] | None]  # a start, and disturbances

_SIMULATION_SECONDS, _BRIEF_SIMULATION_SECONDS = 0.2, 0.05  # to steer by, or only to show
_SIMULATION_SHARE = 1 / 30  # of the time limit, at most
_LAST_SIMULATION_SECONDS = 3.0  # for a large model, where it is all that the user gets
_SHARPENING_SHARE, _SHARPENING_SECONDS = 0.04, 2.5  # of the limit, for a second simulation
_CONVERGED = 1.2  # times its simulated risk, below which a controller is taken to be the best
_STALLED_SHARE = 0.5  # of the time limit, after which the lower bound counts as stalled
_REFUTING_SHARE = 0.6  # of the time limit, after which a lower bound gets its turn
_GRACE_SECONDS, _GRACE_SHARE = 1.0, 0.05  # by which a check may overrun the limit
_ROUNDING = 1e-9  # by which the floating-point risks that steer may be off


@dataclass(frozen=True)
class Finding:
    """A finished search. `proof` has passed the checker."""

    problem: Problem
    proof: SpecProof
    checker: Checker
    tally: Tally | None
    seconds: float
    ending: str  # requirement, estimate, exhausted, time, size, interrupted or lost
    obstacles: Mapping[str, Obstacle]  # of the methods that do not apply
    reasons: Mapping[str, str]  # what last held back each of the others, on the worst piece
    notes: Mapping[str, str]  # why obligations have no proof
    wanted: float | None  # the modelled seconds of the cheapest attempt that time ruled out
    history: tuple[tuple[float, float], ...]  # the seconds gone and the risk, after each proposal
    trouble: str = ""  # why work was lost, if a worker or the pool failed


class Search:
    """`prover` bounds the spec's risk, and `refuter` that of its negation from one start."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.began = time.monotonic() - options.spent
        self.problem, self.options, self.require = problem, options, problem.spec.require
        self.checker = Checker(problem)
        self.prover = Prover(self.checker, options)
        self.refuter: Prover | None = None
        self.origin: _Origin = None, None  # of the refuter's problem
        self.tally: Tally | None = None
        self.simulated = self.sharpened = self.reconsidered = False
        self.refuting = False  # the requirement looks false, and there is hope of proving so
        self.polishing = False  # it is refuted, but a much better upper bound may be nearly free
        self.trouble = ""
        self.history: list[tuple[float, float]] = []
        self.shown = 1.0, fmpq(0)

    @property
    def left(self) -> float:
        return self.began + self.options.time_limit - time.monotonic()

    @property
    def sides(self) -> list[Prover]:
        return [self.prover, self.refuter] if self.refuter else [self.prover]

    @property
    def running(self) -> int:
        return sum(len(side.running) for side in self.sides)

    # Aiming

    def _simulate(self, seconds: float = 0.0) -> None:
        if not seconds:
            seconds = _BRIEF_SIMULATION_SECONDS if self.options.fixed else _SIMULATION_SECONDS
            seconds = min(seconds, _SIMULATION_SHARE * self.options.time_limit)
        self.tally = evidence.simulate(self.problem, seconds, self.prover.root.proof)

    def _aim(self) -> None:
        """Simulate, to learn how small a risk is worth seeking, and whether to refute."""
        self.simulated = True
        self._simulate()
        self.prover.aim = evidence.near(self.tally)
        if self.require is not None:
            allowed = float(1 - self.require)
            if self.tally and self.tally.least_risk() > allowed:
                self._start_refuting()
            else:
                self.prover.aim, self.prover.tenacious = allowed, True
        if self.options.upper and not self.problem.system.inputs:
            self._open_other_side()

    def _sharpen(self) -> None:
        """Once, when the bound may be near the truth, simulate enough to tell whether it is."""
        if not self.tally or self.refuter or self.problem.system.inputs:
            return
        seconds = min(_SHARPENING_SHARE * self.options.time_limit, _SHARPENING_SECONDS)
        if sharper := evidence.sharpened(self.problem, self.tally, self.prover.risk, seconds):
            self.sharpened, self.tally = True, sharper
            self.prover.aim = evidence.near(sharper)

    def _reconsider(self) -> None:
        """Once, when the lower bound stalls: try the other side on weaker evidence than at first.

        A system with inputs can be simulated only now, under the controller found so far.
        """
        self.reconsidered = True
        if self.problem.system.inputs:
            self._simulate()
            if self.options.upper:
                self._open_other_side()
        if self.require is not None and not self._decided() and not self.refuting:
            hopeless = self.problem.system.inputs and not self.tally
            if hopeless or (self.tally and self.tally.risk > float(1 - self.require)):
                self._start_refuting()

    def _open_other_side(self) -> None:
        """From the worst start that was simulated, or else from all starts at once."""
        if self.refuter or self.options.scripted:
            return
        tally, options = self.tally, self.options
        origins: list[_Origin] = [(tally.start, tally.disturbances)] if tally else []
        for origin in [*origins, (None, None)]:
            try:
                checker = self.checker.negation(*origin)
            except Refusal:
                continue
            self.origin = origin
            self.refuter = Prover(
                checker, options if options.fixed else replace(options, method="auto")
            )
            self.refuter.aim = evidence.near_above(tally)
            return

    def _start_refuting(self) -> None:
        if self.options.fixed or self.require is None:
            return
        self._open_other_side()
        if self.refuter:
            self.refuting = self.refuter.tenacious = True
            below = float(self.require) * (1 - 2 * _ROUNDING)
            self.refuter.aim = min(self.refuter.aim, below) if self.options.upper else below

    def _take_stock(self, side: Prover, before: float) -> None:
        """After a proposal, before which the side's risk was as given."""
        self.polishing = False
        refuter = self.refuter
        if refuter and self.refuting and self._decided() and not self.options.upper:
            refuter.aim = min(refuter.aim, evidence.near_above(self.tally))
            self.polishing = refuter.risk > refuter.aim and refuter.has_light_work(self.left)
        controlled = self.problem.system.inputs and side is self.prover and side.risk < before
        if controlled and self.require is not None and not (self.reconsidered or self._decided()):
            self._simulate()
            tally = self.tally
            if tally and side.aim < tally.least_risk() and side.risk < _CONVERGED * tally.risk:
                self._reconsider()

    def _decided(self) -> bool:
        if self.require is None:
            return False
        if self.refuter and self.refuter.risk < float(self.require) * (1 - _ROUNDING):
            return True
        near = self.prover.risk <= float(1 - self.require) * (1 + _ROUNDING)
        return near and self.progress()[0] >= self.require

    def settled(self) -> str:
        """Why no more work is needed, if that is so."""
        if self.options.fixed:
            return ""
        if self.options.upper:
            opened = self.refuter or self.reconsidered
            if not opened or any(side.risk > side.aim for side in self.sides):
                return ""
            return "requirement" if self._decided() else "estimate"
        if self._decided():
            return "" if self.polishing else "requirement"
        unrefuted = self.refuting or (self.refuter and self.refuter.running)
        return "estimate" if not unrefuted and self.prover.risk <= self.prover.aim else ""

    # Working

    def _turns(self) -> list[Prover]:
        """A refutation goes first. Otherwise the side that has had less time does."""
        if not self.refuter or self.prover.opening(self.left):
            return [self.prover]
        if self.polishing:
            return [self.refuter]
        early = self.left > (1 - _REFUTING_SHARE) * self.options.time_limit
        if self.refuting and early and not self._decided():
            return [self.refuter, self.prover]
        sides = [side for side in self.sides if side.risk > side.aim]
        return sorted(sides, key=lambda side: sum(side.spent.values()))

    def next_offer(self) -> Offer | None:
        try:
            with limits.deadline(time.monotonic() + self.left):
                return self._next_offer()
        except OutOfTime:
            return None

    def _next_offer(self) -> Offer | None:
        aimless = not self.simulated and (self.options.upper or not self.options.fixed)
        if aimless and not self.prover.opening(self.left) and not self.settled():
            self._aim()
        late = self.left < (1 - _STALLED_SHARE) * self.options.time_limit
        if self.require is None and not self.sharpened:
            self._sharpen()
        if self.simulated and late and not self.reconsidered:
            self._reconsider()
        if self.settled():
            return None
        for side in self._turns():
            if offer := side.next_offer(self.left):
                return offer
            if side is self.refuter and not side.running:
                self.refuting = False
        if self.simulated and not self.running and not self.reconsidered:
            self._reconsider()
            return self._next_offer()
        return None

    def accept(
        self, offer: Offer, proposal: Proposal, seconds: float, watch: Callable[[], None]
    ) -> None:
        """`watch` is called now and then during the check."""
        side = next(side for side in self.sides if offer in side.running)
        grace = _GRACE_SECONDS + _GRACE_SHARE * self.options.time_limit
        share = offer.attempt.share
        patience = self.left + grace if share >= 1 else share * (self.left + seconds) - seconds
        until = time.monotonic() + patience

        def tick() -> None:
            if time.monotonic() > until:
                raise OutOfTime
            watch()

        before = side.risk
        self.progress()  # so that `watch` need not call on a checker that is at work
        side.checker.tick = tick
        try:
            with limits.deadline(until):
                side.accept(offer, proposal, seconds, self.left)
        finally:
            side.checker.tick = lambda: None
        if side is self.prover and proposal.proof:
            self.history.append((time.monotonic() - self.began, side.risk))
        with suppress(OutOfTime), limits.deadline(time.monotonic() + self.left):
            self._take_stock(side, before)

    def progress(self) -> tuple[fmpq, int]:
        """The checker's bound so far, and the number of pieces."""
        # The floating-point risk only says when it is worth asking the checker again.
        if (risk := self.prover.risk) != self.shown[0]:
            with limits.deadline(None):
                self.shown = risk, 1 - self.checker.risk(self.prover.piece())
        return self.shown[1], sum(1 for _ in self.prover.root.leaves())

    def finish(self, ending: str = "") -> Finding:
        """Without an `ending`, the search has run out of time or of attempts."""
        self.polishing = False
        ending = ending or self.settled()
        if ending not in ("interrupted", "lost"):
            with limits.deadline(time.monotonic() + max(self.left, 0) + _GRACE_SECONDS):
                if not self.simulated or self.problem.system.inputs:
                    self._simulate()
                if not self.tally and self.prover.risk == 1 and self.left > 0:
                    self._simulate(min(_LAST_SIMULATION_SECONDS, self.left / 4))
        piece, refutation = self.prover.piece(), None
        if self.refuter and (self.refuter.risk < 1 or self.options.upper):
            refutation = Refutation(*self.origin, self.refuter.piece())
        bounds = self.checker.bounds(piece, refutation)
        proof = SpecProof(self.problem.spec.name, bounds.lower, bounds.upper, piece, refutation)
        planners = list(self.prover.worst().open_planners())
        reasons = {name: planner.reason for _, name, planner in planners if planner.reason}
        reasons |= {offer.name: NO_TIME for offer in self.prover.running if self.left <= 0}
        notes = {key: note for *_, planner in planners for key, note in planner.notes().items()}
        wanted = self.prover.wanted
        if not ending:
            late = self.left <= 0 or wanted is not None or NO_TIME in reasons.values()
            ending = "size" if self.prover.full else "time" if late else "exhausted"
        return Finding(
            self.problem,
            proof,
            self.checker,
            self.tally,
            time.monotonic() - self.began,
            ending,
            self.prover.obstacles,
            reasons,
            notes,
            wanted,
            tuple(self.history),
            self.trouble,
        )
