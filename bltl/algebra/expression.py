"""What all nodes of an expression graph share. nodes.py has the kinds, and graph.py builds them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from threading import Lock
from typing import Any, TypeVar
from weakref import ref

Names = Sequence[str] | Mapping[int, str]
_Kind = TypeVar("_Kind", bound="Expr")
_FIRST_SWEEP = 100_000
_LONGEST_TEXT = 20_000  # sharing makes the full text of a graph exponentially long


class NotPolynomial(Exception):
    """There is no piecewise polynomial here. `span` is the place in the source, if known."""

    def __init__(self, reason: str, span: Any = None) -> None:
        super().__init__(reason, span)
        self.reason, self.span = reason, span

    def __str__(self) -> str:
        return self.reason


class Form(IntEnum):
    POLYNOMIAL = 0
    BRANCHING = 1  # polynomials under `if`, abs, min and max, and their quotients
    GENERAL = 2


class Binding(IntEnum):
    """How tightly a text holds together."""

    SUM = 0
    PRODUCT = 1
    POWER = 2
    ATOM = 3


Text = tuple[str, Binding]


class Expr:
    """A real function of the variables and the step, which may be undefined in places.

    Nodes are interned, so equal ones are one object. Nothing may assign to their fields.
    """

    children: tuple[Expr, ...] = ()
    form = Form.POLYNOMIAL
    total = True  # defined everywhere, by its form
    uses_step = False
    last_variable = -1  # the highest that it uses
    depth = 0
    _variables: frozenset[int] | None = None

    @property
    def variables(self) -> frozenset[int]:
        if self._variables is None:
            found: set[int] = set()
            for node in ordered([self], lambda node: node._variables is not None):
                found.update(node._own_variables() if node._variables is None else node._variables)
            self._variables = frozenset(found)
        return self._variables

    def with_children(self, children: Sequence[Expr]) -> Expr:
        """The same operation on other operands, with no simplification."""
        return self

    def text(self, names: Names, shared: Mapping[Expr, str] | None = None) -> str:
        """As the language writes it. Nodes in `shared`, but for this one, go by their names."""
        named = {node: name for node, name in (shared or {}).items() if node is not self}
        texts: dict[Expr, Text] = {}
        for node in ordered([self], named.__contains__):
            text, binding = (
                (named[node], Binding.ATOM) if node in named else node._written(texts, names)
            )
            texts[node] = (text, binding) if len(text) <= _LONGEST_TEXT else _cut(text)
        return texts[self][0]

    def __repr__(self) -> str:
        return self.text({variable: f"v{variable}" for variable in self.variables})

    def _own_variables(self) -> Iterable[int]:
        return ()

    def _written(self, texts: Mapping[Expr, Text], names: Names) -> Text:
        raise NotImplementedError

    def _adopt(self, children: Iterable[Expr], form: Form = Form.POLYNOMIAL) -> None:
        self.children = children = tuple(children)
        total, uses_step, last_variable, depth = True, False, -1, 0
        for child in children:
            total = total and child.total
            uses_step = uses_step or child.uses_step
            if child.form > form:
                form = child.form
            if child.last_variable > last_variable:
                last_variable = child.last_variable
            if child.depth > depth:
                depth = child.depth
        self.form, self.total, self.uses_step = form, total, uses_step
        self.last_variable, self.depth = last_variable, depth + 1


def _cut(text: str) -> Text:
    return f"({text[: _LONGEST_TEXT // 2]} ...)", Binding.ATOM


class _Table:
    """The live nodes. Dead ones are swept out in bulk, which is cheaper than a callback each."""

    def __init__(self) -> None:
        self.nodes: dict[Any, ref[Any]] = {}
        self.lock = Lock()
        self.sweep_at = _FIRST_SWEEP

    def interned(self, kind: type[_Kind], key: tuple[Any, ...], *fields: Any) -> _Kind:
        """The one node with this key. A new one is set up by its `_fill(*fields)`.

        A key may hold the id of a child, since a live node keeps its children alive.
        """
        node: Any = (known := self.nodes.get(key)) and known()
        if node is None:
            node = object.__new__(kind)
            node._fill(*fields)
            with self.lock:
                if (known := self.nodes.get(key)) and (rival := known()):
                    node = rival  # from another thread
                self.nodes[key] = ref(node)
                if len(self.nodes) > self.sweep_at:
                    self.nodes = {key: each for key, each in self.nodes.items() if each()}
                    self.sweep_at = _FIRST_SWEEP + 3 * len(self.nodes)
        found: _Kind = node
        return found


interned = _Table().interned


def ordered(roots: Iterable[Expr], known: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Each node once, children first. What lies below a `known` node is left out.

    The children of an `if` include the expressions that its condition tests.
    """
    found: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, finished = stack.pop()
        if finished:
            found.append(node)
        elif node not in seen:
            seen.add(node)
            if not node.children or (known and known(node)):
                found.append(node)
            else:
                stack.append((node, True))
                stack += [(child, False) for child in reversed(node.children) if child not in seen]
    return found
