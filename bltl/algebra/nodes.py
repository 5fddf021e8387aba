"""The kinds of node in an expression graph. Their constructors do not simplify; graph.py does.

Every node is undefined where an operand is, except that `If` and `Lookup` read only the operand
that they choose.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any

from flint import fmpq

from bltl.algebra import ranges, sets
from bltl.algebra.expression import Binding, Expr, Form, Names, Text, interned, ordered
from bltl.algebra.numbers import show
from bltl.algebra.ranges import Range
from bltl.algebra.sets import Constraint, Set

_SHALLOW = 20  # a graph up to this depth is pickled by recursion


def _operand(text: Text, least: Binding) -> str:
    return text[0] if text[1] >= least else f"({text[0]})"


class _Node(Expr):
    __match_args__: tuple[str, ...] = ()
    _range: Range | None = None

    def _fill(self, *fields: Any) -> None:
        pass

    def _enclosed(self, operands: Sequence[Range]) -> Range:
        return ranges.LINE

    def __reduce__(self) -> tuple[Any, ...]:
        if self.depth <= _SHALLOW:
            return type(self), tuple(getattr(self, name) for name in self.__match_args__)
        return itemgetter(0), (Bundle([self]),)


class Bundle(list[Expr]):
    """Expressions that are pickled together, with one walk of their graph and no deep recursion."""

    @property
    def deep(self) -> bool:
        return any(root.depth > _SHALLOW for root in self)

    def __reduce__(self) -> tuple[Any, ...]:
        places: dict[Expr, int] = {}
        records = []
        for node in ordered(self, lambda node: node.depth <= _SHALLOW):
            operands = [places[child] for child in node.children] if node.depth > _SHALLOW else []
            shell = node.with_children([Variable(i) for i in operands]) if operands else node
            records.append((shell, operands))
            places[node] = len(places)
        return _unbundled, (records, [places[root] for root in self])


def _unbundled(records: list[tuple[Expr, list[int]]], roots: list[int]) -> Bundle:
    nodes: list[Expr] = []
    for shell, operands in records:
        nodes.append(shell.with_children([nodes[i] for i in operands]) if operands else shell)
    return Bundle(nodes[place] for place in roots)


def range_of(expr: Expr) -> Range:
    """Holds every defined value, whatever the variables are. It follows from the form alone."""
    nodes: list[Any] = ordered([expr], lambda node: getattr(node, "_range", None) is not None)
    for node in nodes:
        if node._range is None:
            node._range = node._enclosed([child._range for child in node.children])
    found: Range = nodes[-1]._range
    return found


class Number(_Node):
    __match_args__ = ("value",)
    value: fmpq

    def __new__(cls, value: fmpq | int) -> Number:
        value = value if isinstance(value, fmpq) else fmpq(value)
        return interned(cls, (int(value.p), int(value.q)), value)  # FLINT's own hash is slow

    def _fill(self, *fields: Any) -> None:
        (self.value,) = fields

    def _enclosed(self, operands: Sequence[Range]) -> Range:
        return Range(self.value, self.value)

    def _written(self, texts: Mapping[Expr, Text], names: Names) -> Text:
        text = show(self.value)
        plain = Binding.PRODUCT if "/" in text else Binding.ATOM
        return text, Binding.SUM if self.value < 0 else plain


class Variable(_Node):
    __match_args__ = ("index",)
    index: int

    def __new__(cls, index: int) -> Variable:
        return interned(cls, (cls, index), index)

    def _fill(self, *fields: Any) -> None:
        self.index = self.last_variable = fields[0]

    def _own_variables(self) -> Iterable[int]:
        return (self.index,)

    def _written(self, texts: Mapping[Expr, Text], names: Names) -> Text:
        return names[self.index], Binding.ATOM


class Step(_Node):
    """The current step, from 0."""

    form, uses_step = Form.GENERAL, True

    def __new__(cls) -> Step:
        return interned(cls, (cls,))

    def _enclosed(self, operands: Sequence[Range]) -> Range:
        return ranges.NONNEGATIVE

    def _written(self, texts: Mapping[Expr, Text], names: Names) -> Text:
        return "step", Binding.ATOM


class Undefined(_Node):
    form, total = Form.GENERAL, False

    def __new__(cls) -> Undefined:
        return interned(cls, (cls,))

    def _written(self, texts: Mapping[Expr, Text], names: Names) -> Text:
        return "undefined", Binding.ATOM


class Sum(_Node):
    """offset + sum of coefficient * term. A coefficient of 0 still passes an undefined term on."""

    __match_args__ = ("offset", "terms")
    offset: fmpq
    terms: tuple[tuple[fmpq, Expr], ...]

    def __new__(cls, offset: fmpq, terms: Iterable[tuple[fmpq, Expr]]) -> Sum:
        terms = tuple(terms)
        key = [cls, int(offset.p), int(offset.q)]
        for coefficient, term in terms:
            key += int(coefficient.p), int(coefficient.q), id(term)
        return interned(cls, tuple(key), offset, terms)

    def _fill(self, *fields: Any) -> None:
        self.offset, self.terms = fields
        self._adopt([term for _, term in self.terms])

    def with_children(self, children: Sequence[Expr]) -> Expr:
        return Sum(self.offset, zip((c for c, _ in self.terms), children, strict=True))

    def _enclosed(self, operands: Sequence[Range]) -> Range:
        return ranges.combination(self.offset, [c for c, _ in self.terms], operands)

    def _written(self, texts: Mapping[Expr, Text], names: Names) -> Text:
        parts = []
        for coefficient, term in self.terms:
            factor = _operand(texts[term], Binding.PRODUCT)
            if abs(coefficient) != 1:
                factor = f"{show(abs(coefficient))}*{factor}".replace(
                    "*1/", "/", factor[:2] == "1/"
                )
            parts.append((coefficient < 0, factor))
        if self.offset or not parts:
            leads = self.offset > 0 and all(negative for negative, _ in parts[:1])
            parts.insert(0 if leads else len(parts), (self.offset < 0, show(abs(self.offset))))
        text = "-" * parts[0][0] + parts[0][1]
        text += "".join(f" {'-' if negative else '+'} {part}" for negative, part in parts[1:])
        return text, Binding.SUM if len(parts) > 1 or parts[0][0] else Binding.PRODUCT


class Product(_Node):
    __match_args__ = ("factors",)
    factors: tuple[Expr, ...]

    def __new__(cls, factors: Iterable[Expr]) -> Product:
        factors = tuple(factors)
        return interned(cls, (cls, *map(id, factors)), factors)

    def _fill(self, *fields: Any) -> None:
        (self.factors,) = fields
        self._adopt(self.factors)

    def with_children(self, children: Sequence[Expr]) -> Expr:
        return Product(children)

    def _enclosed(self, operands: Sequence[Range]) -> Range:
        return ranges.product(operands)

    def _written(self, texts: Mapping[Expr, Text], names: Names) -> Text:
        first, *rest = (_operand(texts[factor], Binding.PRODUCT) for factor in self.factors)
        later = (part[1:] if part.startswith("1/") else f"*{part}" for part in rest)
        return first + "".join(later), Binding.PRODUCT


class Power(_Node):
    """A whole power that is not negative. With exponent 0 it is 1 wherever the base is defined."""

    __match_args__ = ("base", "exponent")
    base: Expr
    exponent: int

    def __new__(cls, base: Expr, exponent: int) -> Power:
        return interned(cls, (cls, id(base), exponent), base, exponent)

    def _fill(self, *fields: Any) -> None:
        self.base, self.exponent = fields
        self._adopt([self.base])

    def with_children(self, children: Sequence[Expr]) -> Expr:
        return Power(children[0], self.exponent)

    def _enclosed(self, operands: Sequence[Range]) -> Range:
        return ranges.power(operands[0], self.exponent)

    def _written(self, texts: Mapping[Expr, Text], names: Names) -> Text:
        return f"{_operand(texts[self.base], Binding.ATOM)}^{self.exponent}", Binding.POWER


class Call(_Node):
    """A function of functions.py. atan2, min, max and pow take two arguments, and the rest one."""

    __match_args__ = ("name", "args")
    name: str
    args: tuple[Expr, ...]

    def __new__(cls, name: str, args: Iterable[Expr]) -> Call:
        args = tuple(args)
        return interned(cls, (cls, name, *map(id, args)), name, args)

    def _fill(self, *fields: Any) -> None:
        self.name, self.args = fields
        divides_by_branches = self.name == "reciprocal" and self.args[0].form is Form.BRANCHING
        branches = self.name in ("abs", "min", "max") or divides_by_branches
        self._adopt(self.args, Form.BRANCHING if branches else Form.GENERAL)
        if self.total and self.name in ranges.PARTIAL:
            self.total = ranges.defined(self.name, [range_of(arg) for arg in self.args])

    def with_children(self, children: Sequence[Expr]) -> Expr:
        return Call(self.name, children)

    def _enclosed(self, operands: Sequence[Range]) -> Range:
        return ranges.image(self.name, operands)

    def _written(self, texts: Mapping[Expr, Text], names: Names) -> Text:
        if self.name == "reciprocal":
            return f"1/{_operand(texts[self.args[0]], Binding.POWER)}", Binding.PRODUCT
        if self.name == "pow":
            return "^".join(_operand(texts[arg], Binding.ATOM) for arg in self.args), Binding.POWER
        return f"{self.name}({', '.join(texts[arg][0] for arg in self.args)})", Binding.ATOM


class If(_Node):
    __match_args__ = ("condition", "yes", "no")
    condition: Set
    yes: Expr
    no: Expr

    def __new__(cls, condition: Set, yes: Expr, no: Expr) -> If:
        return interned(cls, (cls, condition, id(yes), id(no)), condition, yes, no)

    def _fill(self, *fields: Any) -> None:
        self.condition, self.yes, self.no = fields
        tested = [test.expr for test in sets.tests(self.condition)]
        self._adopt([*tested, self.yes, self.no], Form.GENERAL if tested else Form.BRANCHING)
        self.total = self.yes.total and self.no.total
        self.last_variable = max([self.last_variable, *self._own_variables()])

    def _own_variables(self) -> Iterable[int]:
        polys = (leaf.poly for leaf in sets.leaves(self.condition) if isinstance(leaf, Constraint))
        return {variable for poly in polys for variable in poly.variables}

    def with_children(self, children: Sequence[Expr]) -> Expr:
        tested = iter(children)
        return If(sets.with_tested(self.condition, lambda _: next(tested)), *children[-2:])

    def _enclosed(self, operands: Sequence[Range]) -> Range:
        return ranges.hull(operands[-2:])

    def _written(self, texts: Mapping[Expr, Text], names: Names) -> Text:
        condition = sets.text(self.condition, names, lambda expr: texts[expr][0])
        return f"(if {condition} then {texts[self.yes][0]} else {texts[self.no][0]})", Binding.ATOM


class Lookup(_Node):
    """entries[index], from 1. The index depends on the step alone.

    A spec is refused at load unless the index names an entry at every step that reads it.
    """

    __match_args__ = ("index", "entries")
    index: Expr
    entries: tuple[Expr, ...]

    def __new__(cls, index: Expr, entries: Iterable[Expr]) -> Lookup:
        entries = tuple(entries)
        return interned(cls, (cls, id(index), *map(id, entries)), index, entries)

    def _fill(self, *fields: Any) -> None:
        self.index, self.entries = fields
        self._adopt([self.index, *self.entries], Form.GENERAL)
        self.total = all(entry.total for entry in self.entries)

    def with_children(self, children: Sequence[Expr]) -> Expr:
        return Lookup(children[0], children[1:])

    def _enclosed(self, operands: Sequence[Range]) -> Range:
        return ranges.hull(operands[1:])

    def _written(self, texts: Mapping[Expr, Text], names: Names) -> Text:
        entries = ", ".join(texts[entry][0] for entry in self.entries)
        return f"[{entries}][{texts[self.index][0]}]", Binding.ATOM
