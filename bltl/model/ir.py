"""The typed model: what a file means, with every name resolved and every number exact."""

from dataclasses import dataclass
from functools import cached_property

from flint import fmpq

from bltl.algebra.noise import Distribution
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Set
from bltl.model.formula import Formula
from bltl.syntax.source import Span


@dataclass(frozen=True)
class State:
    name: str
    pieces: tuple[tuple[Set, Poly], ...]  # the update; the guards partition the state space
    span: Span  # of the update


@dataclass(frozen=True)
class Disturbance:
    name: str
    lo: fmpq
    hi: fmpq
    span: Span


@dataclass(frozen=True)
class Noise:
    name: str
    distribution: Distribution
    span: Span


@dataclass(frozen=True)
class Domain:
    region: Set
    stops: bool  # leaving ends the trace, rather than violating the spec
    span: Span


@dataclass(frozen=True)
class System:
    """Polynomials number their variables: states, then disturbances, then noise."""

    name: str
    states: tuple[State, ...]
    disturbances: tuple[Disturbance, ...]
    noises: tuple[Noise, ...]
    domain: Domain | None
    span: Span

    @cached_property
    def names(self) -> tuple[str, ...]:
        groups = (self.states, self.disturbances, self.noises)
        return tuple(variable.name for group in groups for variable in group)

    @cached_property
    def disturbance_at(self) -> dict[int, Disturbance]:
        return dict(enumerate(self.disturbances, len(self.states)))

    @cached_property
    def noise_at(self) -> dict[int, Distribution]:
        first = len(self.states) + len(self.disturbances)
        return {index: noise.distribution for index, noise in enumerate(self.noises, first)}


@dataclass(frozen=True)
class Initial:
    region: Set
    uniform: bool
    span: Span


@dataclass(frozen=True)
class Spec:
    name: str
    system: System
    initial: Initial | None
    formula: Formula
    horizon: int  # states in a trace
    require: fmpq | None
    span: Span
    formula_span: Span


@dataclass(frozen=True)
class Module:
    systems: tuple[System, ...]
    specs: tuple[Spec, ...]
