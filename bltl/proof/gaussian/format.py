"""What a Gaussian certificate holds. docs/gaussian.md describes each field."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from flint import fmpq

from bltl.geometry.intervals import Box, Interval
from bltl.proof.kind import ObligationProof, Proof


@dataclass(frozen=True)
class Projection:
    """Look at one weighted sum of the cell's slabs only."""

    weights: tuple[fmpq, ...]


@dataclass(frozen=True)
class Parabolas:
    """Integrate independent parts of the noise exactly, and bound the logarithms by parabolas."""

    spreads: tuple[fmpq, ...]
    tangents: tuple[fmpq, ...]
    anchor: tuple[fmpq, ...]


@dataclass(frozen=True)
class Clearance:
    """A box that misses the cell, so that to be in the cell is to be beyond one of its walls."""

    box: Box


@dataclass(frozen=True)
class Term:
    """A sharper bound on being in one target cell at one step, from one source cell."""

    source: int
    target: int
    step: int
    bound: Projection | Parabolas | Clearance


@dataclass(frozen=True)
class GaussianProof(ObligationProof):
    terms: tuple[Term, ...]


@dataclass(frozen=True)
class WorkingSet:
    """Where a run must stay for the system to count as linear. Leaving it is paid for."""

    sizes: Mapping[int, fmpq]  # a bound on the absolute value of each state that matters
    ranges: tuple[tuple[Interval, ...], ...] = ()  # of the arguments: for all steps, or for each
    rarity: fmpq = field(default_factory=lambda: fmpq(1, 10**20))  # where other noise is clipped


@dataclass(frozen=True)
class Leg:
    """For so many steps, the run is to read one of these letters of the DFA."""

    steps: int
    letters: tuple[int, ...]


@dataclass(frozen=True)
class Overlap:
    """For a lower bound on being in a polytope both one step earlier and now."""

    spreads: tuple[fmpq, ...]
    curvatures: tuple[fmpq, ...]
    centres: tuple[fmpq, ...]
    margin: fmpq  # starts whose upper bound is this much less, as a logarithm, need no lower bound


@dataclass(frozen=True)
class Visit:
    """Sharper bounds on being in a polytope at one step."""

    step: int
    weights: tuple[fmpq, ...]
    parabolas: Parabolas | None = None
    overlap: Overlap | None = None


@dataclass(frozen=True)
class Route:
    """Letters that make the formula hold, and how to bound the chance of reading another."""

    legs: tuple[Leg, ...]
    working: WorkingSet
    rounds: str = "norm"
    walls: Mapping[int, tuple[fmpq, ...]] = field(default_factory=dict)  # weights, by hazard
    visits: Mapping[int, tuple[Visit, ...]] = field(default_factory=dict)  # by hazard
    convolved: tuple[int, ...] = ()  # outputs


@dataclass(frozen=True)
class CorridorProof(Proof):
    """Each start takes a route that allows its first letter."""

    routes: tuple[Route, ...]
    mean: bool = False  # over a uniform start


@dataclass(frozen=True)
class EscapeProof(Proof):
    """The formula holds once a wall is passed. It counts the likely ways to pass one."""

    working: WorkingSet
    stride: int  # every so many steps are looked at
    score: fmpq  # a wall that is more deviations away is passed over
