"""A `system` block to its model."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from flint import fmpq

from bltl import limits
from bltl.algebra import graph
from bltl.algebra.graph import Expr
from bltl.model import distributions, values
from bltl.model.evaluate import Evaluator
from bltl.model.ir import Disturbance, Domain, Input, Let, Noise, State, System
from bltl.model.names import Definition
from bltl.model.scopes import Members, Scope
from bltl.syntax.diagnostics import BltlError, Log, error, suggest
from bltl.syntax.source import Span
from bltl.syntax.tree import Node


class SystemBuilder:
    """Declarations come first and must succeed; errors in the rest are collected."""

    def __init__(self, definition: Definition, evaluator: Evaluator, log: Log) -> None:
        self.node, self.evaluator, self.log = definition.node, evaluator, log
        self.members = Members(self.node[0].text, definition.home)
        self.scope = Scope(definition.home, self.members)
        self.declared = self.members.declared
        self.states: dict[str, tuple[range, bool]] = {}  # variable numbers, and is it a vector
        self.disturbances: list[Disturbance] = []
        self.inputs: list[Input] = []
        self.named: list[Let] = []
        self.noises: list[Noise] = []
        self.updates: dict[int, State] = {}
        self.counts: Counter[str] = Counter()  # of variables, by role
        self.complete = True

    def build(self) -> System | None:
        for node in self._items("let"):
            self._claim(node[0])
            self.members.lets[node[0].text] = node
        for node in self._items("state"):
            for variable in node[0].children:
                self.states[variable[0].text] = (
                    self._declare(variable, "state"),
                    variable[1].present,
                )
        if not self.states:
            raise error(
                "this system has no state", self.node[0].span, "add `state x` and `x' = ...`"
            )
        self.members.dimension = len(self.members.roles)
        self._attempt("disturbance", self._disturbance)
        self._attempt("input", self._input)
        self._attempt("noise", self._noise)
        self._attempt("let", self._let)
        self._attempt("update", self._update)
        domains = self._attempt("domain", self._domain)
        if len(domains) > 1:
            raise error("a system has one domain", domains[1].span, "join them with `and`")
        if not self.complete or not self._all_updated():
            return None
        return System(
            self.members.system,
            tuple(state for _, state in sorted(self.updates.items())),
            tuple(self.disturbances),
            tuple(self.noises),
            domains[0] if domains else None,
            self.node[0].span,
            tuple(self.inputs),
            tuple(let for let in self.named if let.value.children),
            self.members.places,
        )

    def _items(self, kind: str) -> list[Node]:
        return [node for node in self.node.children[1:] if node.kind == kind]

    def _attempt(self, kind: str, handle: Any) -> list[Any]:
        results = []
        for node in self._items(kind):
            with self.log.collecting(node.span):
                results.append(handle(node))
        self.complete &= len(results) == len(self._items(kind))
        return results

    def _claim(self, name: Node) -> None:
        if earlier := self.declared.get(name.text):
            hint = f"it is also declared on line {earlier.line}; rename one of them"
            raise error(f"`{name.text}` is declared twice", name.span, hint)
        self.declared[name.text] = name.span
        if outer := self.members.file.own.get(name.text):
            message = f"`{name.text}` hides the definition on line {outer.span.line}"
            self.log.warn(message, name.span, "rename one of them")

    def _declare(self, variable: Node, role: str) -> range:
        name, count = variable.children
        self._claim(name)
        size = self.evaluator.integer(count, self.scope) if count.present else 1
        if size < 1:
            raise error("a vector needs at least one entry", count.span, "give a size of 1 or more")
        self.counts[role] += size
        if self.counts[role] > limits.STATES:
            message = f"a system has at most {limits.STATES:,} {role} variables"
            raise error(message, variable.span, "use a smaller size")
        numbers = range(len(self.members.roles), len(self.members.roles) + size)
        names = [f"{name.text}[{i + 1}]" for i in range(size)] if count.present else [name.text]
        self.members.roles += [(role, entry) for entry in names]
        self._bind(variable, [graph.Variable(number) for number in numbers])
        return numbers

    def _bind(self, variable: Node, meanings: list[Expr]) -> None:
        entries = tuple(meanings)
        self.members.variables[variable[0].text] = entries if variable[1].present else entries[0]

    def _disturbance(self, node: Node) -> None:
        declared = [self._declare(variable, "disturbance") for variable in node[0].children]
        if node[1].kind == "choices":
            hint = "give an interval, and round it in the update with `if`"
            raise error("a disturbance ranges over an interval", node[1].span, hint)
        ranges = self._ranges(declared, node[1])
        self.disturbances += [Disturbance(name, lo, hi, node.span) for name, lo, hi in ranges]

    def _input(self, node: Node) -> None:
        declared = [self._declare(variable, "input") for variable in node[0].children]
        if node[1].kind == "choices":
            options = sorted(self.evaluator.constant(c, self.scope) for c in node[1].children)
            listed = tuple(value for value, _ in groupby(options))
            names = [self.members.roles[number][1] for numbers in declared for number in numbers]
            self.inputs += [Input(name, listed[0], listed[-1], listed, node.span) for name in names]
        else:
            ranges = self._ranges(declared, node[1])
            self.inputs += [Input(name, lo, hi, None, node.span) for name, lo, hi in ranges]

    def _ranges(self, declared: list[range], node: Node) -> Iterator[tuple[str, fmpq, fmpq]]:
        ends = self.evaluator.interval(node, self.scope)
        for numbers in _groups(declared):
            lo, hi = (distributions.constants(end, node, len(numbers)) for end in ends)
            names = (self.members.roles[number][1] for number in numbers)
            yield from zip(names, lo, hi, strict=True)

    def _noise(self, node: Node) -> None:
        declared = [self._declare(variable, "noise") for variable in node[0].children]
        meanings: dict[int, Expr] = {}
        for numbers in _groups(declared):
            found = distributions.draws(self.evaluator, node[1], self.scope, numbers)
            for number, (distribution, value) in zip(numbers, found, strict=True):
                name, meanings[number] = self.members.roles[number][1], value
                if value is not graph.Variable(number):
                    self.named.append(Let(name, value, node.span))
                    name = f"own({name})"
                self.noises.append(Noise(name, distribution, node.span))
                for part in graph.ordered([value]):
                    if part.children or not part.total:
                        self.members.places.setdefault(part, node[1].span)
        for variable, numbers in zip(node[0].children, declared, strict=True):
            self._bind(variable, [meanings[number] for number in numbers])

    def _let(self, node: Node) -> None:
        name = node[0].text
        value = self.evaluator.lookup(name, node.span, self.scope)
        if isinstance(value, Expr):
            self.named.append(Let(name, value, node.span))
        elif isinstance(value, tuple) and len(values.shape(value)) == 1:
            self.named += [Let(f"{name}[{i}]", each, node.span) for i, each in enumerate(value, 1)]

    def _update(self, node: Node) -> None:
        target, body, loop = node.children
        name, index = target.children
        if name.text not in self.states:
            raise self._not_a_state(name)
        numbers, is_vector = self.states[name.text]
        if index.present and not is_vector:
            raise error(
                f"`{name.text}` is not a vector", target.span, f"write `{name.text}' = ...`"
            )
        for scope in self.evaluator.turns([loop] if loop.present else [], self.scope):
            chosen = numbers
            if index.present:
                place = self.evaluator.position(index, scope, len(numbers), name.span)
                chosen = numbers[place : place + 1]
            value = values.as_vector(self.evaluator.numeric(body, scope))
            wanted = (len(chosen),) if is_vector and not index.present else ()
            if values.shape(value) not in ((), wanted or (1,)):
                kind = f"a vector of {len(chosen)}" if wanted else "a number"
                message = f"shapes do not match: `{target.span.brief}` is {kind}, but its update is"
                hint = "give the update the shape of the state"
                raise error(f"{message} {values.describe(value)}", body.span, hint)
            entries = value if isinstance(value, tuple) else [value] * len(chosen)
            for number, entry in zip(chosen, entries, strict=True):
                self._assign(number, entry, node, target.span)

    def _assign(self, number: int, value: Expr, node: Node, span: Span) -> None:
        name = self.members.roles[number][1]
        if earlier := self.updates.get(number):
            hint = f"it is first updated on line {earlier.span.line}; keep one update"
            raise error(f"`{name}` is updated twice", span, hint)
        members = self.members
        self.updates[number] = State(name, value, node.span, members.dimension, members.places)

    def _not_a_state(self, name: Node) -> BltlError:
        hint = suggest(name.text, self.states, f"declare it with `state {name.text}`")
        return error(f"`{name.text}` is not a state, so it has no update", name.span, hint)

    def _all_updated(self) -> bool:
        for name, (numbers, _) in self.states.items():
            if missing := [self.members.roles[n][1] for n in numbers if n not in self.updates]:
                more = f" (nor have {len(missing) - 1} more)" if len(missing) > 1 else ""
                hint = f"add one; `{missing[0]}' = {missing[0]}` keeps it constant"
                problem = error(f"`{missing[0]}` has no update{more}", self.declared[name], hint)
                self.log.add(*problem.diagnostics)
                self.complete = False
        return self.complete

    def _domain(self, node: Node) -> Domain:
        return Domain(self.evaluator.region(node[0], self.scope), node[1].present, node.span)


def _groups(declared: list[range]) -> list[range]:
    """Scalars declared together act as one vector, so that `noise u, v` can take a `cov`."""
    if all(len(numbers) == 1 for numbers in declared):
        return [range(declared[0].start, declared[-1].stop)]
    return declared
