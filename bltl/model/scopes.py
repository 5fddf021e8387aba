"""What names stand for: lookup, and the expansion of each definition once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from flint import arb

from bltl import limits
from bltl.algebra import sets
from bltl.algebra.sets import Set
from bltl.limits import TooLarge
from bltl.model import constants, functions, values
from bltl.model.formula import Atom, Formula, Labels, named
from bltl.model.names import Definition, File
from bltl.model.piecewise import Piecewise
from bltl.model.values import Value
from bltl.syntax.diagnostics import BltlError, Diagnostic, error, suggest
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

    def mention(self, variables: set[int]) -> str:
        role, name = self.roles[max(variables)]
        return f"the {role} `{name}`"


@dataclass(frozen=True)
class Scope:
    file: File
    members: Members | None = None
    local: Mapping[str, Value] = field(default_factory=dict)


class Resolver(ABC):
    def __init__(self, overrides: Mapping[Definition, Node] | None = None) -> None:
        self.overrides = overrides or {}
        self.known: dict[tuple[Node, Members | None], Any] = {}
        self.active: list[tuple[str, Node]] = []
        self.used: set[Node] = set()
        self.work = 0

    @abstractmethod
    def value(self, node: Node, scope: Scope) -> Value: ...

    def region(self, node: Node, scope: Scope) -> Set:
        return values.as_set(self.value(node, scope), node.span)

    def spend(self, work: int) -> None:
        self.work += work
        if self.work > limits.WORK:
            message = f"the file takes more than {limits.WORK:,} steps to expand"
            raise TooLarge(message, "use shorter ranges, or name repeated parts with `let`")

    def lookup(self, name: str, span: Span, scope: Scope) -> Value:
        if name in scope.local:
            return scope.local[name]
        if members := scope.members:
            if name in members.variables:
                return members.variables[name]
            if node := members.lets.get(name):
                return self._once(name, node, span, Scope(members.file, members))
        if definition := scope.file.find(name, span):
            if parameters(definition):
                hint = f"write `{name}({', '.join(parameters(definition))})`"
                raise error(f"`{name}` needs arguments", span, hint)
            return self.defined(definition, span, scope.members)
        if name in ("pi", "π"):
            return Piecewise.number(constants.rounded(arb.pi) or 0)
        raise self.unknown(name, span, scope)

    def unknown(self, name: str, span: Span, scope: Scope) -> BltlError:
        known = [*scope.local, *(key for key in scope.file.visible() if " " not in key)]
        where, hint = "", "define it with `const`; a `const` cannot depend on a state"
        if members := scope.members:
            known += [*members.variables, *members.lets]
            where, hint = f" in system {members.system}", "declare it, or check the spelling"
        hint = functions.import_hint(name) or suggest(name, [*known, *functions.NAMES], hint)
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
            with self._entering(name, node, span):
                self.known[key] = self._body(name, node, scope)
        return self.known[key]

    def _body(self, name: str, node: Node, scope: Scope) -> Value | Labels:
        if node.kind == "labels":
            return self._labels(node, scope)
        if node.kind == "region":
            region = self.region(node[-1], scope)
            return region if scope.local else named(name, region)
        if node.kind == "const":
            return self.value(self.overrides.get(scope.file.own[name], node[-1]), scope)
        return self.value(node[-1], scope)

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
        local = {parameter: self.value(given, scope) for parameter, given in bound.items()}
        try:
            with self._entering(name, definition.node, node.span):
                result = self._body(
                    name, definition.node, Scope(definition.home, scope.members, local)
                )
        except BltlError as problem:
            if not definition.home.standard or scope.file.standard:
                raise
            # The user can mend only the call, so point there.
            cause = problem.diagnostics[0]
            hint = f"it is `{name}({', '.join(names)})`; {cause.hint}"
            raise BltlError(Diagnostic(f"in `{name}`: {cause.message}", node.span, hint)) from None
        assert not isinstance(result, Labels)
        return result


def parameters(definition: Definition) -> list[str]:
    node = definition.node
    takes_any = node.kind in ("def", "pattern", "region")
    return [token.text for token in node[1].children] if takes_any else []
