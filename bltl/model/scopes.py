"""What names stand for: lookup, and the expansion of each definition once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from bltl import limits
from bltl.algebra import graph, sets
from bltl.algebra.graph import Expr
from bltl.algebra.sets import Set
from bltl.limits import TooLarge
from bltl.model import functions, hiding, hints, values
from bltl.model.constants import Rounding
from bltl.model.formula import Atom, Formula, Labels, named
from bltl.model.hiding import parameters
from bltl.model.names import Definition, File
from bltl.model.values import Value
from bltl.syntax.diagnostics import BltlError, Diagnostic, Log, error
from bltl.syntax.source import Span
from bltl.syntax.tokens import BINARY, UNARY
from bltl.syntax.tree import Node


@dataclass(eq=False)
class Members:
    """What a system adds to the names in scope."""

    system: str
    file: File
    variables: dict[str, Value] = field(default_factory=dict)
    lets: dict[str, Node] = field(default_factory=dict)
    roles: list[tuple[str, str]] = field(default_factory=list)  # (role, name) by variable number
    declared: dict[str, Span] = field(default_factory=dict)
    dimension: int = 0  # the number of states
    places: dict[Expr, Span] = field(default_factory=dict)
    comparisons: dict[Set, Span] = field(default_factory=dict)  # leaves that test more than states

    def mention(self, variable: int) -> str:
        role, name = self.roles[variable]
        return f"the {role} `{name}`"

    def check_states_only(self, region: Set, span: Span) -> None:
        for leaf in sets.leaves(region) if self.comparisons else ():
            if (last := max(sets.variables(leaf), default=-1)) >= self.dimension:
                message = f"a set of states cannot depend on {self.mention(last)}"
                hint = "only an `if` in an update may test it; store the value in a state first"
                raise error(message, self.comparisons.get(leaf, span), hint)


@dataclass(frozen=True)
class Scope:
    file: File
    members: Members | None = None
    local: Mapping[str, Value] = field(default_factory=dict)


class Resolver(ABC):
    built_in: tuple[str, ...] = ()

    def __init__(
        self,
        overrides: Mapping[Definition, Node] | None = None,
        log: Log | None = None,
        old_rounding: bool = False,
    ) -> None:
        self.overrides = overrides or {}
        self.log = log or Log()
        self.rounding = Rounding(old_rounding)
        self.known: dict[tuple[Node, Members | None], Any] = {}
        self.rounded_in: dict[tuple[Node, Members | None], list[Span]] = {}
        self.active: list[tuple[str, Node]] = []
        self.used: set[Node] = set()
        self.built_ins_used: dict[tuple[str, File], Span] = {}
        self.library_call: Span | None = None  # the user's call, while inside a standard module
        self.work = 0

    @abstractmethod
    def unrounded(self, node: Node, scope: Scope) -> Value:
        """Its value, which may hold exact multiples of pi."""

    def value(self, node: Node, scope: Scope) -> Value:
        result: Value = self.rounding.plain(self.unrounded(node, scope), node.span)
        return result

    def condition(self, node: Node, scope: Scope) -> Set:
        return values.as_set(self.value(node, scope), node.span)

    def region(self, node: Node, scope: Scope) -> Set:
        """A condition on the states and the step alone."""
        region = self.condition(node, scope)
        if scope.members:
            scope.members.check_states_only(region, node.span)
        return region

    def spend(self, work: int) -> None:
        limits.check_time()
        self.work += work
        if self.work > limits.WORK:
            message = f"the file takes more than {limits.WORK:,} steps to expand"
            raise TooLarge(message, "use shorter ranges, or name repeated parts with `let`")

    def declares(self, name: str, scope: Scope) -> bool:
        """Whether the name is one of the user's here."""
        members, file = scope.members, scope.file
        in_system = members is not None and (name in members.variables or name in members.lets)
        return in_system or name in scope.local or name in file.own or name in file.imported

    def find(self, name: str, span: Span, scope: Scope) -> Definition | None:
        """The definition that the file sees. Notes a built-in that is used, or hidden unseen."""
        definition = scope.file.find(name, span)
        if name in self.built_in or name in hiding.BUILT_IN_VALUES:
            if definition is None:
                self.built_ins_used.setdefault((name, scope.file), span)
            elif definition.home is not scope.file and not definition.home.standard:
                message = f"this is the `{name}` of {definition.home.source.name}, not the built-in"
                self.log.warn(message, span, "rename it there")
        return definition

    def lookup(self, name: str, span: Span, scope: Scope) -> Value:
        if name in scope.local:
            return scope.local[name]
        members = scope.members
        if members and (name in members.variables or name in members.lets):
            if scope.file is not members.file:
                hiding.check_member(name, span, scope.file, members.system, members.file, self.log)
            if name in members.variables:
                return members.variables[name]
            found: Value = self._once(name, members.lets[name], span, Scope(members.file, members))
            return found
        if definition := self.find(name, span, scope):
            if parameters(definition):
                hint = f"write `{name}({', '.join(parameters(definition))})`"
                raise error(f"`{name}` needs arguments", span, hint)
            return self.defined(definition, span, scope.members)
        if name in ("pi", "π"):
            return self.rounding.pi(span)
        if name == "step" and members:
            return graph.Step()
        raise self.unknown(name, span, scope)

    def unknown(self, name: str, span: Span, scope: Scope) -> BltlError:
        known = [*scope.local, *(key for key in scope.file.visible() if " " not in key)]
        where, hint = "", "define it with `const`; a `const` cannot depend on a state"
        if members := scope.members:
            known += [*members.variables, *members.lets]
            where, hint = f" in system {members.system}", "declare it, or check the spelling"
        hint = hints.unknown_name(name, known, self.built_in, hint)
        if name == "step":
            hint = "the current step is not a constant; use it in a system, a region or a `def`"
        if name == "inf":
            hint = "it is not a number; leave that bound out, as in `x >= 0`, or write `steps inf`"
        for op in (*UNARY, "GF", "FG"):
            if name.startswith(op) and name.removeprefix(op) in known:
                hint = f"an operator needs a space after it: `{op} {name.removeprefix(op)}`"
        if name in UNARY + BINARY or name in ("GF", "FG"):
            hint = "temporal operators stand apart, and only in a `formula` or a `pattern`"
        return error(f"`{name}` is not defined{where}", span, hint)

    def defined(self, definition: Definition, span: Span, members: Members | None) -> Value:
        node, name = definition.node, definition.name
        scope = Scope(definition.home, None if node.kind == "const" else members)
        result = self._once(name, node, span, scope)
        if isinstance(result, Labels):
            return Formula("atom", atom=Atom(result, result.names.index(name)))
        return result

    def _once(self, name: str, node: Node, span: Span, scope: Scope) -> Any:
        if (key := (node, scope.members)) not in self.known:
            before = len(self.rounding.spans)
            with self._entering(name, node, span):
                self.known[key] = self._body(name, node, scope)
            self.rounded_in[key] = self.rounding.spans[before : before + 1]
        else:
            self.rounding.spans += self.rounded_in[key]
        return self.known[key]

    def _body(self, name: str, node: Node, scope: Scope) -> Value | Labels:
        if node.kind == "labels":
            return self._labels(node, scope)
        if node.kind == "region":
            if scope.local:
                return self.condition(node[-1], scope)
            return named(name, self.region(node[-1], scope))
        if node.kind == "const":
            return self.unrounded(self.overrides.get(scope.file.own[name], node[-1]), scope)
        return self.unrounded(node[-1], scope)

    def _labels(self, node: Node, scope: Scope) -> Labels:
        for label in node.children[:-1]:
            if label[1].kind == "otherwise":
                raise error("no label can follow `otherwise`", label.span, "move it to the end")
        regions = (
            sets.EVERYTHING if body.kind == "otherwise" else self.region(body, scope)
            for _, body in (label.children for label in node.children)
        )
        names = [label[0] for label in node.children]
        return Labels(tuple(n.text for n in names), tuple(regions), tuple(n.span for n in names))

    @contextmanager
    def _entering(self, name: str, node: Node, span: Span) -> Iterator[None]:
        nodes = [entry for _, entry in self.active]
        if node in nodes:
            cycle = [step for step, _ in self.active[nodes.index(node) :]]
            message = f"`{name}` is defined in terms of itself: {' -> '.join([*cycle, name])}"
            raise error(message, span, "definitions cannot be recursive; use `sum(... for ...)`")
        self.used.add(node)
        self.active.append((name, node))
        try:
            yield
        finally:
            self.active.pop()

    def applied(self, definition: Definition, node: Node, scope: Scope) -> Value:
        name = definition.name
        names = parameters(definition)
        bound = functions.bind(node, names)
        if missing := [parameter for parameter in names if parameter not in bound]:
            hint = f"write `{name}({', '.join(names)})`"
            raise error(f"`{name}` is missing its argument `{missing[0]}`", node.span, hint)
        local = {parameter: self.unrounded(given, scope) for parameter, given in bound.items()}
        library = definition.home.standard and not scope.file.standard
        outer, before = self.library_call, len(self.rounding.spans)
        self.library_call = node.span if library else outer
        try:
            with self._entering(name, definition.node, node.span):
                result = self._body(
                    name, definition.node, Scope(definition.home, scope.members, local)
                )
        except BltlError as problem:
            if not library:
                raise
            # The user can mend only the call, so point there.
            cause = problem.diagnostics[0]
            hint = f"it is `{name}({', '.join(names)})`; {cause.hint}"
            raise BltlError(Diagnostic(f"in `{name}`: {cause.message}", node.span, hint)) from None
        finally:
            self.library_call = outer
        if library and len(self.rounding.spans) > before:
            self.rounding.spans[before:] = [node.span]
        assert not isinstance(result, Labels)
        return result
