"""Expressions as linear forms over atoms.

An atom is a variable, a *signal* (a function of the step alone) or a *term* (anything else that is
not a sum). A term is a function of a few forms in variables and signals, its *arguments*.

Guarantee: a form has the value of its expression, and lists every atom that could make that
undefined, with the coefficient 0 if need be.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from flint import fmpq

from bltl import limits
from bltl.algebra import graph, sets
from bltl.algebra.graph import Expr, If, Lookup, Number, Sum, Undefined, Variable
from bltl.algebra.numbers import ONE, ZERO
from bltl.algebra.sets import Constraint, Set, Test


@dataclass(frozen=True, eq=False)
class Form:
    slopes: dict[int, fmpq]  # by the number of the atom
    offset: fmpq = ZERO


def combination(parts: Iterable[tuple[fmpq, Form]], offset: fmpq = ZERO) -> Form:
    slopes: dict[int, fmpq] = {}
    for weight, form in parts:
        offset += weight * form.offset
        for atom, slope in form.slopes.items():
            slopes[atom] = slopes.get(atom, ZERO) + weight * slope
    return Form(slopes, offset)


@dataclass(frozen=True)
class Term:
    """`shape`, with variable i standing for the argument or the signal in `slots[i]`."""

    source: Expr
    shape: Expr
    slots: tuple[int, ...]  # the number of an argument, or else the atom of a signal
    varying: tuple[bool, ...]  # which slots are arguments


class Table:
    """Numbers atoms, outputs and arguments as they are met. A variable keeps its own number.

    An *output* is a form whose value is followed over time. Each argument is an output.
    """

    def __init__(self, variables: int) -> None:
        self.variables = variables
        self.atoms: dict[Expr, int] = {}
        self.signals: dict[int, Expr] = {}
        self.terms: dict[int, Term] = {}
        self.outputs: list[Form] = []
        self.arguments: list[int] = []  # the output of each
        self._places: dict[object, int] = {}
        self._argument_of: dict[int, int] = {}
        self._forms: dict[Expr, Form] = {}

    def form(self, expr: Expr) -> Form:
        def whole(node: Expr) -> bool:
            return node in self._forms or not isinstance(node, Sum)

        for node in graph.ordered([expr], whole):
            if node in self._forms:
                continue
            if isinstance(node, Sum):
                limits.check_time()
                parts = ((weight, self._forms[part]) for weight, part in node.terms)
                self._forms[node] = combination(parts, node.offset)
            elif isinstance(node, Number):
                self._forms[node] = Form({}, node.value)
            else:
                self._forms[node] = Form({self._atom(node): ONE})
        return self._forms[expr]

    def output(self, form: Form) -> int:
        slopes = sorted((atom, int(c.p), int(c.q)) for atom, c in form.slopes.items())
        key = (int(form.offset.p), int(form.offset.q), *slopes)
        if key not in self._places:
            self._places[key] = len(self.outputs)
            self.outputs.append(form)
        return self._places[key]

    def direction(self, form: Form) -> tuple[int, fmpq]:
        """The output y and the scale with form = scale * y + form.offset. Multiples share y."""
        scale = next((c for _, c in sorted(form.slopes.items()) if c), ONE)
        return self.output(Form({atom: c / scale for atom, c in form.slopes.items()})), scale

    def _atom(self, node: Expr) -> int:
        if isinstance(node, Variable):
            return node.index
        if node not in self.atoms:
            atom = self.atoms[node] = self.variables + len(self.atoms)
            if is_signal(node):
                self.signals[atom] = node
            else:
                self.terms[atom] = _Shaper(self).term(node)
        return self.atoms[node]

    def signal(self, node: Expr) -> int:
        """As one atom even if it is a sum, so that a comparison of the step is decided exactly."""
        return self._atom(node)

    def argument(self, output: int) -> int:
        if output not in self._argument_of:
            self._argument_of[output] = len(self.arguments)
            self.arguments.append(output)
        return self._argument_of[output]


def is_signal(node: Expr) -> bool:
    return node.last_variable < 0


def is_affine(expr: Expr) -> bool:
    """Whether it is a sum of multiples of variables and signals."""
    nodes = graph.ordered([expr], lambda node: not isinstance(node, Sum))
    return all(isinstance(node, Sum | Variable) or is_signal(node) for node in nodes)


class _Shaper:
    """Rewrites one term over slots. Terms that differ only in their arguments share a shape."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.slots: dict[tuple[int, bool], Expr] = {}
        self.done: dict[Expr, Expr] = {}

    def term(self, node: Expr) -> Term:
        shape = self._shape(node)
        slots, varying = zip(*self.slots, strict=True) if self.slots else ((), ())
        return Term(node, shape, tuple(slots), tuple(varying))

    def _slot(self, number: int, varying: bool) -> Expr:
        return self.slots.setdefault((number, varying), Variable(len(self.slots)))

    def _leaf(self, node: Expr) -> Expr:
        if isinstance(node, Number | Undefined):
            return node
        if is_signal(node):
            return self._slot(self.table.signal(node), False)
        form = self.table.form(node)
        output, scale = self.table.direction(form)
        return graph.linear([(scale, self._slot(self.table.argument(output), True))], form.offset)

    def _shape(self, root: Expr) -> Expr:
        # Operands are shaped only on demand, so that each slot that is made is also used.
        pending = [root]
        while pending:
            node = pending[-1]
            if node not in self.done and is_affine(node):
                self.done[node] = self._leaf(node)
            if node in self.done:
                pending.pop()
                continue
            prepared = _prepared(node)
            if missing := [child for child in prepared.children if child not in self.done]:
                pending += reversed(missing)
            else:
                self.done[node] = prepared.with_children([self.done[c] for c in prepared.children])
        return self.done[root]


def _prepared(node: Expr) -> Expr:
    """The same function, with all that it reads among its children, and affine parts gathered."""
    if isinstance(node, Sum):
        affine = [pair for pair in node.terms if is_affine(pair[1])]
        others = [pair for pair in node.terms if not is_affine(pair[1])]
        return Sum(node.offset, [*others, (ONE, Sum(ZERO, affine))]) if affine else node
    if isinstance(node, If):
        return If(sets.with_leaves(node.condition, _as_test), node.yes, node.no)
    if isinstance(node, Lookup):
        chain: Expr = Undefined()
        for place, entry in enumerate(node.entries, 1):
            gap = graph.subtract(node.index, Number(place))
            here = sets.intersection(Test(gap, False), Test(graph.negate(gap), False))
            chain = If(here, entry, chain)
        return chain
    return node


def _as_test(leaf: Constraint | Test) -> Set:
    return Test(graph.of_poly(leaf.poly), leaf.strict) if isinstance(leaf, Constraint) else leaf
