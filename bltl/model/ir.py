"""The typed model: what a file means, with every name resolved and every number exact."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, SupportsIndex

from flint import fmpq

from bltl import limits
from bltl.algebra import graph, sets
from bltl.algebra.expression import NotPolynomial as NotPolynomial
from bltl.algebra.graph import Expr, Form
from bltl.algebra.nodes import Bundle
from bltl.algebra.noise import Distribution
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Set
from bltl.limits import TooLarge
from bltl.model.formula import Formula
from bltl.model.piecewise import Piece, view
from bltl.model.values import Value
from bltl.syntax.source import Span


@dataclass(frozen=True)
class State:
    name: str
    update: Expr
    span: Span  # of the update
    dimension: int = field(compare=False)  # of the system; later variables are not states
    places: Mapping[Expr, Span] = field(default_factory=dict, compare=False, repr=False)

    @property
    def pieces(self) -> tuple[Piece, ...]:
        """The update as polynomials, under guards that partition the state space.

        Raises NotPolynomial if there are none. Otherwise the update is defined everywhere.
        """
        if isinstance(self._view, NotPolynomial):
            raise NotPolynomial(self._view.reason, self._view.span)
        return self._view

    @property
    def polynomial(self) -> bool:
        return not isinstance(self._view, NotPolynomial)

    @cached_property
    def _view(self) -> tuple[Piece, ...] | NotPolynomial:
        if self.update.form is Form.GENERAL:
            cause = next(n for n in graph.ordered([self.update]) if n.form is Form.GENERAL)
            span = self.places.get(cause, self.span)
            if isinstance(cause, graph.Step):
                return NotPolynomial(f"the update of `{self.name}` depends on `step`", self.span)
            return NotPolynomial(f"`{span.brief}` is not polynomial", span)
        try:
            pieces = view(self.update, oblique=limits.OBLIQUE_WORK).pieces
        except (NotPolynomial, TooLarge) as problem:
            return NotPolynomial(f"in the update of `{self.name}`, {problem}", self.span)
        if any(v >= self.dimension for guard, _ in pieces for v in sets.variables(guard)):
            reason = f"the update of `{self.name}` branches on noise, a disturbance or an input"
            return NotPolynomial(reason, self.span)
        return pieces


@dataclass(frozen=True)
class Disturbance:
    name: str
    lo: fmpq
    hi: fmpq
    span: Span


@dataclass(frozen=True)
class Input:
    name: str
    lo: fmpq
    hi: fmpq
    values: tuple[fmpq, ...] | None  # in increasing order; None is the whole interval
    span: Span


@dataclass(frozen=True)
class Choice:
    """A discrete draw whose chances depend on the states and the step.

    Where the chances are undefined, negative or do not sum to 1, the draw is undefined. The updates
    already say so, and do not read the variable there.
    """

    values: tuple[fmpq, ...]
    chances: tuple[Expr, ...]

    def support(self) -> tuple[fmpq, fmpq]:
        return min(self.values), max(self.values)


@dataclass(frozen=True)
class Noise:
    name: str
    distribution: Distribution | Choice
    span: Span


@dataclass(frozen=True)
class Domain:
    region: Set
    stops: bool  # leaving ends the trace, rather than violating the spec
    span: Span


class Let(NamedTuple):
    """One entry of a `let`, for showing a model in its author's names."""

    name: str
    value: Expr
    span: Span


@dataclass(frozen=True)
class System:
    """Variables are numbered: states, then disturbances, then inputs, then noise."""

    name: str
    states: tuple[State, ...]
    disturbances: tuple[Disturbance, ...]
    noises: tuple[Noise, ...]
    domain: Domain | None
    span: Span
    inputs: tuple[Input, ...] = ()
    lets: tuple[Let, ...] = field(default=(), compare=False, repr=False)
    places: Mapping[Expr, Span] = field(default_factory=dict, compare=False, repr=False)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """One by one, deep expressions would each take a copy of all that they share."""
        updates = [state.update for state in self.states]
        graphs = Bundle([*updates, *(let.value for let in self.lets), *self.places])
        if not graphs.deep:
            return super().__reduce_ex__(protocol)
        blank = graph.Undefined()
        states = tuple(replace(state, update=blank, places={}) for state in self.states)
        lets = tuple(let._replace(value=blank) for let in self.lets)
        shell = replace(self, states=states, lets=lets, places={})
        return _refilled, (shell, graphs, list(self.places.values()))

    def span_of(self, expr: Expr) -> Span:
        """Where a call, power, product, branch or index is first written; else a nearby place."""
        if expr in self.places:
            return self.places[expr]
        users = (state.span for state in self.states if expr in graph.ordered([state.update]))
        return next(users, self.span)

    @cached_property
    def names(self) -> tuple[str, ...]:
        groups = (self.states, self.disturbances, self.inputs, self.noises)
        return tuple(variable.name for group in groups for variable in group)

    @cached_property
    def disturbance_at(self) -> dict[int, Disturbance]:
        return dict(enumerate(self.disturbances, len(self.states)))

    @cached_property
    def input_at(self) -> dict[int, Input]:
        return dict(enumerate(self.inputs, len(self.states) + len(self.disturbances)))

    @cached_property
    def noise_at(self) -> dict[int, Distribution | Choice]:
        first = len(self.states) + len(self.disturbances) + len(self.inputs)
        return {index: noise.distribution for index, noise in enumerate(self.noises, first)}


def _refilled(shell: System, graphs: Bundle, spans: list[Span]) -> System:
    first, last = len(shell.states), len(shell.states) + len(shell.lets)
    places = dict(zip(graphs[last:], spans, strict=True))
    updates = zip(shell.states, graphs[:first], strict=True)
    values = zip(shell.lets, graphs[first:last], strict=True)
    states = tuple(replace(state, update=update, places=places) for state, update in updates)
    lets = tuple(let._replace(value=value) for let, value in values)
    return replace(shell, states=states, lets=lets, places=places)


@dataclass(frozen=True)
class Initial:
    """The start. States in `drawn` are affine in the draws, and `region` holds the others.

    A uniform start has no draws. It is uniform over the states that are not `fixed`.
    """

    region: Set
    uniform: bool
    span: Span
    draws: tuple[Distribution, ...] = ()  # independent
    drawn: Mapping[int, Poly] = field(default_factory=dict, hash=False)
    fixed: Mapping[int, fmpq] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class Spec:
    name: str
    system: System
    initial: Initial | None
    formula: Formula
    horizon: int  # states in a trace; if unbounded, only the most that any run is followed for
    require: fmpq | None
    span: Span
    formula_span: Span
    unbounded: bool = False
    rounded: bool = False  # some constant in it or its system was rounded

    @property
    def regions(self) -> list[tuple[Set, Span]]:
        """The sets that are read at every step: those of the formula, and the domain."""
        found = [
            (region, labels.spans[place] if labels.spans else self.formula_span)
            for labels in dict.fromkeys(atom.labels for atom in self.formula.atoms())
            for place, region in enumerate(labels.sets)
        ]
        domain = self.system.domain
        return [*found, (domain.region, domain.span)] if domain else found


@dataclass(frozen=True)
class Module:
    """`meanings` has the value of each definition and variable, by the place of its name."""

    systems: tuple[System, ...]
    specs: tuple[Spec, ...]
    rounded: tuple[Span, ...] = ()  # where constants were rounded
    meanings: Mapping[Span, Value] = field(default_factory=dict, compare=False, repr=False)
