"""Expressions as a graph with sharing: how to build one, compare it with 0 and rewrite it.

Guarantee: each function returns an expression with the same value as the operation that it names,
and undefined at the same places. Products of sums are never expanded.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar, cast

from flint import fmpq

from bltl import limits
from bltl.algebra import sets
from bltl.algebra.expression import Expr, Form, NotPolynomial, ordered
from bltl.algebra.functions import FUNCTIONS
from bltl.algebra.nodes import (
    Call,
    If,
    Lookup,
    Number,
    Power,
    Product,
    Step,
    Sum,
    Undefined,
    Variable,
    range_of,
)
from bltl.algebra.numbers import ONE, ZERO
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import EVERYTHING, NOTHING, Constraint, Set, Test

# The nodes, and all that builds or rewrites them.
__all__ = [
    "Call", "Expr", "Form", "If", "Lookup", "NotPolynomial", "Number", "Power", "Product", "Step",
    "Sum", "Undefined", "Variable", "add", "at_step", "call", "choose", "divide", "linear",
    "lookup", "multiply", "negate", "nonnegative", "number", "of_poly", "ordered", "power",
    "range_of", "scale", "substitute", "subtract", "to_poly", "total",
]  # fmt: skip

_Rewritable = TypeVar("_Rewritable", Expr, Set)
_FLATTENED = 64  # a longer sum stays one shared term, or a mean field would cost n^2
_SPLITS = 4  # of abs, min and max in one comparison; each multiplies the size of the set


def total(expr: Expr) -> bool:
    """Whether it is defined everywhere, by its form."""
    return expr.total


def number(value: fmpq) -> Number:
    if value.height_bits() > limits.NUMBER_BITS:
        raise limits.too_many_digits()
    return Number(value)


def linear(terms: Iterable[tuple[fmpq, Expr]], offset: fmpq = ZERO) -> Expr:
    """offset + the sum of coefficient * term, with nested sums flattened and like terms merged.

    Branching terms keep their order and grouping, which fix the order of a polynomial's pieces.
    """
    merged: dict[Expr | int, tuple[fmpq, Expr]] = {}
    branched = False
    for scale, part in terms:
        if type(part) is Variable and part not in merged:  # the bulk of a large matrix product
            merged[part] = (scale, part)
            continue
        inner: Sequence[tuple[fmpq, Expr]] = ((scale, part),)
        if isinstance(part, Number):
            offset += scale * part.value
            continue
        if isinstance(part, Undefined):
            return part
        if isinstance(part, Sum) and len(part.terms) <= _FLATTENED:
            offset += scale * part.offset
            inner = [(scale * c, term) for c, term in (_grouped(part) if branched else part.terms)]
        for coefficient, term in inner:
            if term.form is Form.BRANCHING:
                merged[len(merged)], branched = (coefficient, term), True
            elif term in merged:
                merged[term] = (merged[term][0] + coefficient, term)
            else:
                merged[term] = (coefficient, term)
    kept = [(c, term) for c, term in merged.values() if c or not term.total]
    if not kept:
        return number(offset)
    if len(kept) == 1 and kept[0][0] == 1 and not offset:
        return kept[0][1]
    if max(offset.height_bits(), *[c.height_bits() for c, _ in kept]) > limits.NUMBER_BITS:
        raise limits.too_many_digits()
    return Sum(offset, kept)


def _grouped(whole: Sum) -> Sequence[tuple[fmpq, Expr]]:
    branching = [pair for pair in whole.terms if pair[1].form is Form.BRANCHING]
    if len(branching) < 2:
        return whole.terms
    others = [pair for pair in whole.terms if pair[1].form is not Form.BRANCHING]
    return [*others, (ONE, Sum(ZERO, branching))]


def add(*parts: Expr) -> Expr:
    return linear([(ONE, part) for part in parts])


def subtract(left: Expr, right: Expr) -> Expr:
    return linear([(ONE, left), (-ONE, right)])


def scale(factor: fmpq, expr: Expr) -> Expr:
    return linear([(factor, expr)])


def negate(expr: Expr) -> Expr:
    return scale(-ONE, expr)


def multiply(*parts: Expr) -> Expr:
    """Constant factors move to the front, and repeated ones become powers."""
    coefficient = ONE
    factors: list[Expr] = []
    for part in parts:
        if isinstance(part, Sum) and len(part.terms) == 1 and not part.offset:
            coefficient, part = coefficient * part.terms[0][0], part.terms[0][1]
        if isinstance(part, Undefined):
            return part
        if isinstance(part, Number):
            coefficient *= part.value
        elif isinstance(part, Product) and not (factors and part.form is Form.BRANCHING):
            factors += part.factors
        else:
            factors.append(part)
        if coefficient.height_bits() > limits.NUMBER_BITS:
            raise limits.too_many_digits()
    if not factors:
        return Number(coefficient)
    if len(factors) > 1:
        factors = _as_powers(factors)
    return scale(coefficient, factors[0] if len(factors) == 1 else Product(factors))


def _as_powers(factors: Sequence[Expr]) -> list[Expr]:
    counts: dict[Expr | int, tuple[Expr, int]] = {}
    for place, factor in enumerate(factors):
        base, count = (factor.base, factor.exponent) if isinstance(factor, Power) else (factor, 1)
        earlier = counts.get(base, (base, 0))[1]
        ordered_pieces = base.form is Form.BRANCHING and len(factors) > 2
        if ordered_pieces or earlier + count > limits.EXPONENT:
            counts[place] = (base, count)
        else:
            counts[base] = (base, earlier + count)
    return [base if count == 1 else Power(base, count) for base, count in counts.values()]


def divide(left: Expr, right: Expr) -> Expr:
    return multiply(left, call("reciprocal", right))


def power(base: Expr, exponent: int) -> Expr:
    if exponent < 0:
        return call("reciprocal", power(base, -exponent))
    if exponent == 1 or isinstance(base, Undefined):
        return base
    if isinstance(base, Number):
        if exponent * (base.value.height_bits() - 1) > limits.NUMBER_BITS:
            raise limits.too_many_digits()
        return Number(base.value**exponent)
    if exponent % 2 == 0 and isinstance(base, Call) and base.name == "sqrt" and base.total:
        return power(base.args[0], exponent // 2)
    return Number(ONE) if exponent == 0 and base.total else Power(base, exponent)


def call(name: str, *args: Expr) -> Expr:
    """A function of constants becomes a number only if that is exact."""
    if any(isinstance(arg, Undefined) for arg in args):
        return Undefined()
    if name == "pow" and isinstance(exponent := args[1], Number):
        if exponent.value.q == 1 and abs(exponent.value) <= limits.EXPONENT:
            return power(args[0], int(exponent.value.p))
        if exponent.value == fmpq(1, 2):
            return call("sqrt", args[0])
    numbers = [arg.value for arg in args if isinstance(arg, Number)]
    if len(numbers) == len(args):
        if not FUNCTIONS[name].defined(*numbers):
            return Undefined()
        if (exact := FUNCTIONS[name].exact(*numbers)) is not None:
            return number(exact)
    return Call(name, args)


def choose(condition: Set, yes: Expr, no: Expr) -> Expr:
    if condition == EVERYTHING or (yes is no and yes.form is not Form.BRANCHING):
        return yes
    return no if condition == NOTHING else If(condition, yes, no)


def lookup(index: Expr, entries: Sequence[Expr]) -> Expr:
    if not isinstance(index, Number):
        return index if isinstance(index, Undefined) else Lookup(index, entries)
    inside = index.value.q == 1 and 1 <= index.value <= len(entries)
    return entries[int(index.value.p) - 1] if inside else Undefined()


def of_poly(poly: Poly) -> Expr:
    return linear(
        (value, multiply(*(power(Variable(v), exponent) for v, exponent in monomial)))
        for monomial, value in poly.ordered()
    )


def to_poly(expr: Expr) -> Poly:
    """The expansion of an expression with no branch. Raises NotPolynomial or TooLarge."""
    if expr.form is not Form.POLYNOMIAL:
        raise NotPolynomial("this is not one polynomial")
    polys: dict[Expr, Poly] = {}
    for node in ordered([expr]):
        if isinstance(node, Number):
            polys[node] = Poly.constant(node.value)
        elif isinstance(node, Variable):
            polys[node] = Poly.variable(node.index)
        elif isinstance(node, Sum):
            scaled = [(coefficient, polys[term]) for coefficient, term in node.terms]
            polys[node] = Poly.combination(scaled, node.offset).checked()
        else:
            polys[node] = Poly.constant(1)
            for factor in node.children * (node.exponent if isinstance(node, Power) else 1):
                polys[node] = polys[node].times_checked(polys[factor])
    return polys[expr]


def nonnegative(expr: Expr, strict: bool = False, splits: int = _SPLITS) -> Set:
    """Where it is defined and >= 0 (> 0 if strict), in polynomial constraints as far as can be."""
    if isinstance(expr, Undefined):
        return NOTHING
    if expr.form is Form.POLYNOMIAL:
        try:
            return sets.nonnegative(to_poly(expr), strict)
        except limits.TooLarge:
            return Test(expr, strict)
    whole = expr if isinstance(expr, Sum) else Sum(ZERO, [(ONE, expr)])
    calls = [
        (place, coefficient, term)
        for place, (coefficient, term) in enumerate(whole.terms)
        if coefficient and isinstance(term, Call) and term.name in ("abs", "min", "max", "sqrt")
    ]
    for place, coefficient, term in calls if len(calls) <= splits else ():
        rest = linear(whole.terms[:place] + whole.terms[place + 1 :], whole.offset)
        if found := _without_call(rest, coefficient, term, strict, splits):
            return found
    return Test(expr, strict)


def _without_call(rest: Expr, factor: fmpq, term: Call, strict: bool, splits: int) -> Set | None:
    """Where rest + factor * term is not negative, by comparisons of the term's arguments."""
    inner = term.args[0]
    if term.name != "sqrt":
        options = [inner, negate(inner)] if term.name == "abs" else _operands(term)
        splits -= ((len(options) - 1).bit_length() + 3) // 4 or 1  # one split has up to 16 options
        if splits < 0:
            return None
        parts = [nonnegative(linear([(ONE, rest), (factor, o)]), strict, splits) for o in options]
        if (term.name == "min") == (factor > 0):
            return sets.intersection(*parts)
        return sets.union(*parts) if term.total else None
    if not isinstance(rest, Number):
        return None
    level, splits = -rest.value / factor, splits - 1
    defined = EVERYTHING if term.total else nonnegative(inner, False, splits)
    if level < 0:
        return defined if factor > 0 else NOTHING
    excess = subtract(inner, Number(level**2))
    if factor > 0:
        return nonnegative(excess, strict, splits)
    return sets.intersection(defined, nonnegative(negate(excess), strict, splits))


def _operands(chain: Call) -> list[Expr]:
    """Of min(min(a, b), c), or of such a max."""

    def ends(node: Expr) -> bool:
        return not (isinstance(node, Call) and node.name == chain.name)

    return [node for node in ordered([chain], ends) if ends(node)]


def substitute(what: _Rewritable, values: Mapping[int, Expr]) -> _Rewritable:
    """An expression or a set, with variables replaced by expressions."""
    return _Rewriter(values, None).apply(what)


def at_step(what: _Rewritable, step: int) -> _Rewritable:
    """An expression or a set at one step. Tests that become polynomial become constraints."""
    return _Rewriter({}, step).apply(what)


class _Rewriter:
    def __init__(self, values: Mapping[int, Expr], step: int | None) -> None:
        self.values = values
        self.done: dict[Expr, Expr] = {Variable(index): value for index, value in values.items()}
        if step is not None:
            self.done[Step()] = Number(step)

    def apply(self, what: _Rewritable) -> _Rewritable:
        result = self.expr(what) if isinstance(what, Expr) else self.region(what)
        return cast("_Rewritable", result)

    def expr(self, root: Expr) -> Expr:
        def settled(node: Expr) -> bool:
            return node in self.done or not (node.uses_step or self.values)

        # Of a long table, only the entry that is read is visited.
        for node in ordered([root], lambda node: settled(node) or isinstance(node, Lookup)):
            if node not in self.done:
                self.done[node] = node if settled(node) else self._rebuilt(node)
        return self.done[root]

    def region(self, region: Set) -> Set:
        return sets.with_leaves(region, self._leaf)

    def _leaf(self, leaf: Constraint | Test) -> Set:
        if isinstance(leaf, Constraint):
            if leaf.poly.variables.isdisjoint(self.values):
                return leaf
            return nonnegative(self.expr(of_poly(leaf.poly)), leaf.strict)
        if (changed := self.expr(leaf.expr)) is leaf.expr:
            return leaf
        holds = nonnegative(changed, leaf.strict)
        return sets.complement(holds) if leaf.negated else holds

    def _rebuilt(self, node: Expr) -> Expr:
        new = self.done.__getitem__
        if isinstance(node, Sum):
            return linear([(c, new(term)) for c, term in node.terms], node.offset)
        if isinstance(node, Product):
            return multiply(*map(new, node.factors))
        if isinstance(node, Power):
            return power(new(node.base), node.exponent)
        if isinstance(node, Call):
            return call(node.name, *map(new, node.args))
        if isinstance(node, If):
            return choose(self.region(node.condition), new(node.yes), new(node.no))
        if isinstance(node, Lookup):
            if isinstance(index := self.expr(node.index), Number):
                return self.expr(lookup(index, node.entries))
            return lookup(index, [self.expr(entry) for entry in node.entries])
        return node
