"""The view of an expression as a piecewise polynomial.

Guarantee: where `view` returns, the expression is defined everywhere and equal to the view.
Certificates depend on the order of the pieces.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from math import inf
from weakref import WeakKeyDictionary

from flint import fmpq

from bltl import limits
from bltl.algebra import graph
from bltl.algebra.graph import Expr, Form, NotPolynomial
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import (
    EVERYTHING,
    NOTHING,
    Set,
    complement,
    constraints,
    intersection,
    nonnegative,
    union,
)
from bltl.geometry.cover import proved_empty
from bltl.limits import TooLarge

Piece = tuple[Set, Poly]
_LONGEST_CHAIN = 320  # of min and max; the guards of n operands have n^2 constraints
_CANCELLING = 20_000  # the work spent on finding that an expression is constant


@dataclass(frozen=True)
class Piecewise:
    """The guards partition the space.

    `is_max` says that the value is the largest of the pieces everywhere, and `is_min` the least.
    With that, `abs(x) <= 1` is one cell instead of one for each sign.
    """

    pieces: tuple[Piece, ...]
    is_max: bool = True
    is_min: bool = True

    @staticmethod
    def of(poly: Poly) -> Piecewise:
        return Piecewise(((EVERYTHING, poly),))

    @staticmethod
    def number(value: fmpq | int) -> Piecewise:
        return Piecewise.of(Poly.constant(value))

    @property
    def constant(self) -> fmpq | None:
        poly = self.pieces[0][1]
        return None if len(self.pieces) > 1 or poly.variables else poly.offset

    @property
    def terms(self) -> int:
        return sum(len(poly.terms) for _, poly in self.pieces)

    def __neg__(self) -> Piecewise:
        return Piecewise(tuple((g, -p) for g, p in self.pieces), self.is_min, self.is_max)

    def __add__(self, other: Piecewise) -> Piecewise:
        is_max, is_min = self.is_max and other.is_max, self.is_min and other.is_min
        return _gather(_pairs(self, other, Poly.__add__), is_max, is_min)

    def __mul__(self, other: Piecewise) -> Piecewise:
        factor, rest = (self, other) if other.constant is None else (other, self)
        if (scale := factor.constant) is None:
            return _gather(_pairs(self, other, Poly.times_checked), False, False)
        flags = (rest.is_max, rest.is_min) if scale > 0 else (rest.is_min, rest.is_max)
        return _gather([(guard, poly * scale) for guard, poly in rest.pieces], *flags)

    def nonnegative(self, strict: bool = False) -> Set:
        if self.is_min:
            return intersection(*(nonnegative(poly, strict) for _, poly in self.pieces))
        if self.is_max:
            return union(*(nonnegative(poly, strict) for _, poly in self.pieces))
        return union(*(intersection(g, nonnegative(p, strict)) for g, p in self.pieces))


_views: WeakKeyDictionary[Expr, Piecewise | TooLarge] = WeakKeyDictionary()


class _Spent(TooLarge):
    """One caller's budget ran out, which says nothing of the next one's."""


@dataclass
class _Budget:
    products: float  # of terms
    oblique: float  # constraints in guards that need a linear program

    def times(self, left: Piecewise, right: Piecewise) -> Piecewise:
        self.products -= left.terms * right.terms // 2
        if self.products < 0:
            raise _Spent("this takes too long to expand")
        return self._charged(left * right, left, right)

    def plus(self, left: Piecewise, right: Piecewise) -> Piecewise:
        return self._charged(left + right, left, right)

    def _charged(self, result: Piecewise, left: Piecewise, right: Piecewise) -> Piecewise:
        if min(len(left.pieces), len(right.pieces)) > 1:
            for guard, _ in result.pieces:
                self.oblique -= sum(len(c.poly.variables) > 1 for c in constraints(guard))
        if self.oblique < 0:
            raise _Spent("this has too many branches")
        return result


def view(expr: Expr, products: int = limits.WORK, oblique: float = inf) -> Piecewise:
    """Raises NotPolynomial, or TooLarge past a limit or one of the two budgets."""
    if expr.form is Form.GENERAL:
        raise NotPolynomial("this is not a piecewise polynomial")
    nodes = graph.ordered([expr], _views.__contains__)
    if expr.depth > _LONGEST_CHAIN and sum(type(n) is graph.Call for n in nodes) > _LONGEST_CHAIN:
        raise _too_many_pieces()
    budget = _Budget(products, oblique)
    found: dict[Expr, Piecewise] = {}
    for node in nodes:
        if (known := _views.get(node)) is None:
            try:
                known = _combined(node, [found[child] for child in node.children], budget)
            except _Spent:
                raise
            except TooLarge as problem:
                known = TooLarge(str(problem), problem.hint)  # with no traceback to keep alive
            _views[node] = known
        if isinstance(known, TooLarge):
            raise TooLarge(str(known), known.hint)
        found[node] = known
    return found[expr]


def constant_value(expr: Expr) -> fmpq | None:
    """Its value, if it has no variable or its variables cancel, as in `x*(x + 1) - x^2 - x`."""
    if isinstance(expr, graph.Number):
        return expr.value
    terms = expr.children if isinstance(expr, graph.Sum) else (expr,)
    affine = all(isinstance(term, graph.Variable) for term in terms)
    if affine or expr.form is Form.GENERAL or expr.depth > limits.NESTING:
        return None
    try:
        # Two different values settle it without any expansion.
        first, second = (
            graph.substitute(expr, {v: graph.Number(sign * (v + 2)) for v in expr.variables})
            for sign in (3, -2)
        )
        return view(expr, _CANCELLING).constant if first is second else None
    except (NotPolynomial, TooLarge):
        return None


def _combined(node: Expr, parts: Sequence[Piecewise], budget: _Budget) -> Piecewise:
    if isinstance(node, graph.Number):
        return Piecewise.number(node.value)
    if isinstance(node, graph.Variable):
        return Piecewise.of(Poly.variable(node.index))
    if isinstance(node, graph.Sum):
        pairs = [(c, part) for (c, _), part in zip(node.terms, parts, strict=True)]
        plain = [(c, part.pieces[0][1]) for c, part in pairs if len(part.pieces) == 1]
        start = Piecewise.of(Poly.combination(plain, node.offset).checked())
        scaled = (
            part if c == 1 else part * Piecewise.number(c)
            for c, part in pairs
            if len(part.pieces) > 1
        )
        return reduce(budget.plus, scaled, start)
    if isinstance(node, graph.Product):
        return reduce(budget.times, parts)
    if isinstance(node, graph.Power):
        return reduce(budget.times, [parts[0]] * node.exponent or [Piecewise.number(1)])
    if isinstance(node, graph.If):
        return choose(node.condition, *parts)
    assert isinstance(node, graph.Call)
    if node.name == "reciprocal":
        return _reciprocal(parts[0])
    if node.name == "abs":
        return maximum(parts[0], -parts[0])
    return {"min": minimum, "max": maximum}[node.name](*parts)


def _reciprocal(divisor: Piecewise) -> Piecewise:
    if any(poly.degree or not poly.offset for _, poly in divisor.pieces):
        raise NotPolynomial("this divides by a variable")
    pieces = tuple((guard, Poly.constant(1 / poly.offset)) for guard, poly in divisor.pieces)
    return Piecewise(pieces, len(pieces) == 1, len(pieces) == 1)


def choose(condition: Set, yes: Piecewise, no: Piecewise) -> Piecewise:
    sides = ((condition, yes), (complement(condition), no))
    pieces = [(intersection(side, g), p) for side, value in sides for g, p in value.pieces]
    return _gather(_possible(pieces), False, False)


def maximum(left: Piecewise, right: Piecewise) -> Piecewise:
    gap = left + -right
    if len(left.pieces) == len(right.pieces) == 1 and gap.pieces[0][1].degree == 1:
        above = gap.nonnegative()  # a half space, so neither side is empty
        return Piecewise(
            ((above, left.pieces[0][1]), (complement(above), right.pieces[0][1])), True, False
        )
    pieces = choose(gap.nonnegative(), left, right).pieces
    return _gather(pieces, left.is_max and right.is_max, False)


def minimum(left: Piecewise, right: Piecewise) -> Piecewise:
    return -maximum(-left, -right)


def _too_many_pieces() -> TooLarge:
    message = f"this falls into more than {limits.PIECES:,} pieces"
    return TooLarge(message, "use fewer of `if`, `min`, `max` and `abs` in one expression")


def _pairs(left: Piecewise, right: Piecewise, combine: Callable[[Poly, Poly], Poly]) -> list[Piece]:
    if len(left.pieces) * len(right.pieces) > limits.PIECES:
        raise _too_many_pieces()
    pieces = [(intersection(g, h), combine(p, q)) for g, p in left.pieces for h, q in right.pieces]
    return _possible(pieces) if min(len(left.pieces), len(right.pieces)) > 1 else pieces


def _possible(pieces: Iterable[Piece]) -> list[Piece]:
    return [(guard, poly) for guard, poly in pieces if guard != NOTHING and not proved_empty(guard)]


def _gather(pieces: Sequence[Piece], is_max: bool, is_min: bool) -> Piecewise:
    for _, poly in pieces:
        poly.checked()
    if all(poly == pieces[0][1] for _, poly in pieces[1:]):
        return Piecewise.of(pieces[0][1])
    if len(pieces) > limits.PIECES or sum(g.size for g, _ in pieces) > limits.CONSTRAINTS:
        raise _too_many_pieces()
    return Piecewise(tuple(pieces), is_max, is_min)
