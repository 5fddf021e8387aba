"""All that the search, the results and the report know of a kind of certificate.

A `Method` gives each piece of the initial set a `Planner`. The planner offers attempts. The search
picks an `Attempt`, has a worker run its task, puts the `Proposal` to the checker, and tells the
planner the `Outcome`. Nothing here is trusted: a bound changes only in the checker.

Costs are modelled seconds on one ordinary core. Gains are in the units of `gain_between`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import log
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flint import fmpq

    from bltl.geometry.intervals import Box
    from bltl.methods.maps import Map
    from bltl.methods.options import Options
    from bltl.obligations.problem import Problem
    from bltl.proof.checker import Checker
    from bltl.proof.kind import Proof
    from bltl.simulation.runs import Controller
    from bltl.syntax.source import Span

FIRST = 100.0  # the gain of a first attempt; these go before all others, in the table's order
NO_TIME = "it ran out of time"  # the reason to give wherever more time would have helped


def gain_between(before: float, after: float) -> float:
    """Like the logarithm of the ratio of two risks, but it also sees 0.99 become 0.9."""
    old, new = (min(max(risk, 1e-300), 1.0) for risk in (before, after))
    return log(old / (1.1 - old)) - log(new / (1.1 - new))


@dataclass(frozen=True)
class Obstacle:
    """Why a method does not apply, as a clause in the user's terms, and where in the source.

    With no reason it goes unmentioned, as where another method is sure to do better.
    """

    reason: str
    span: Span | None = None
    hint: str = ""


@dataclass(frozen=True)
class Goal:
    """What the search wants of a piece just now."""

    seconds: float  # left before the time limit
    aim: float  # the risk at which the search stops
    known: float  # the least risk that any method has proved for the piece
    proofs: Mapping[str, Proof]  # the best on this piece, by the name of the method
    least_gain: float = 0.0  # the search passes over attempts that promise less


@dataclass(frozen=True)
class Proposal:
    proof: Any = None  # None if there is none
    estimate: float = 0.0  # of the checker's risk; a proof that looks no better goes unchecked
    reason: str = ""  # why there is no proof, as a clause
    final: bool = False  # a larger attempt of this sort would fare no better
    hints: Any = None  # for the planner


@dataclass(frozen=True, eq=False)
class Attempt:
    """`task(seconds, memory)` runs in a worker within that time and those bytes, so it must pickle.

    Either cost may be a guess. The search withholds the time of the check from the task.
    """

    task: Callable[[float, float], Proposal]
    gain: float
    seconds: float  # of the task
    check_seconds: float = 0.0  # of the check, which holds up the main process
    light: bool = False  # quick and safe enough to run without starting a worker
    share: float = 1.0  # of the time left, the most that the task and its check may take
    note: Any = None  # for the planner


@dataclass(frozen=True)
class Outcome:
    proposal: Proposal  # an empty one with a reason, if the worker failed or ran out of time
    risk: float  # the checker's; the estimate if it went unchecked; 1 if it failed
    reason: str = ""  # the proposal's, or else why the check failed
    refused: bool = False  # by the checker
    seconds: float = 0.0  # measured, of the task
    check_seconds: float = 0.0  # measured


@dataclass(frozen=True)
class Halving:
    """A wish to cut the piece in two, along the first of `axes` on which it has a width."""

    gain: float
    seconds: float  # until both halves have a bound
    axes: Sequence[int]
    at: fmpq | None = None  # where to cut the first axis; by default at a gap, or the middle


class Planner(ABC):
    """What one method knows of one piece. It lives in the main process, so it must be quick."""

    reason = ""  # what last held it back, as a clause
    floor = 0.0  # the simulated risk of the piece, if known; it ranks pieces of a drawn start

    @abstractmethod
    def attempts(self, goal: Goal) -> Iterable[Attempt]:
        """What could start now, beside those that are running. Asked often; it changes nothing."""

    @abstractmethod
    def start(self, attempt: Attempt) -> None:
        """The search has picked this one. It must not be offered again."""

    @abstractmethod
    def learn(self, attempt: Attempt, outcome: Outcome) -> None: ...

    def assemble(
        self, attempt: Attempt, proposal: Proposal, goal: Goal, checker: Checker
    ) -> Proof | None:
        """The proof for the whole piece that the checker is to see, if any."""
        proof: Proof | None = proposal.proof
        return proof

    def halving(self, goal: Goal) -> Halving | None:
        """None if no split helps. Only the method that leads on the piece is asked."""
        return None

    def half(self, box: Box) -> Planner | None:
        """The planner for a half, whoever split the piece. With None, this one carries on."""
        return None

    def notes(self) -> Mapping[str, str]:
        """Why obligations have no proof, by their keys."""
        return {}


class Method(ABC):
    """Its module is imported by `audit` too, so it should import heavy things only when used."""

    name: str  # as in the table
    checking = "checked exactly"  # how the result speaks of the check
    quick = False  # its first attempts go before the simulation, and all others wait for them
    fallback = False  # under `auto`, it is tried only where no other method got anywhere

    @abstractmethod
    def obstacle(self, problem: Problem, options: Options) -> Obstacle | None:
        """Why it cannot help. The problem may be negated. This must be quick."""

    @abstractmethod
    def planner(self, problem: Problem, options: Options) -> Planner:
        """For the whole initial set. Called only if there is no obstacle."""

    def admit(self, problem: Problem, options: Options) -> None:  # noqa: B027
        """Raise a diagnostic if the options ask for the impossible, before any work starts."""

    @abstractmethod
    def made(self, proof: object) -> bool:
        """Whether the proof, of a piece or of one obligation, is of this kind."""

    @abstractmethod
    def label(self, proof: Any) -> str:
        """A few words, as in `product, degree 6`."""

    def outline(self, problem: Problem, proof: Any) -> Iterable[str]:
        """Sentences for the result's notes, on choices that the proof has made."""
        return ()

    def maps(self, problem: Problem, box: Box, proof: Any) -> Iterable[Map]:
        """What the report draws of the proof."""
        return ()

    def scribe(self) -> Any:
        """What writes its proofs into a script, or None if they cannot be written."""
        return None

    def policy(self, problem: Problem, proof: Any) -> Controller | None:
        """For a system with inputs, the proof's controller, as the simulator takes it."""
        return None

    def controller_module(self, problem: Problem, proof: Any, bound: str) -> str | None:
        """The same controller as the text of a Python module. `bound` is what it proves."""
        return None
