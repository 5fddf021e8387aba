"""Quadratic expressions as sums of squares, by completing squares in rationals.

Guarantee: wherever the expression is defined, it equals the sum of weight * base^2 and the rest.
"""

from typing import NamedTuple

from flint import fmpq

from bltl.algebra import graph
from bltl.algebra.graph import Expr, Number, Power, Product, Sum, Variable
from bltl.algebra.numbers import ONE, ZERO
from bltl.proof.gaussian.forms import is_affine, is_signal

_MOST_WORK = 200_000  # operations on rationals; a dense form in 80 states needs about this
_UNIT = Number(1)

Row = dict[Expr, fmpq]


class Squares(NamedTuple):
    weights: list[fmpq]  # all of one sign
    bases: list[Expr]  # affine
    rest: Expr  # a signal


def summands(expr: Expr) -> Row:
    """The coefficient of each part that is no sum. The constant is that of the number 1."""
    weights = {expr: ONE}
    found: Row = {}
    for node in reversed(graph.ordered([expr], lambda node: not isinstance(node, Sum))):
        if isinstance(node, Sum):
            found[_UNIT] = found.get(_UNIT, ZERO) + weights[node] * node.offset
            for coefficient, term in node.terms:
                weights[term] = weights.get(term, ZERO) + weights[node] * coefficient
        elif isinstance(node, Number):
            found[_UNIT] = found.get(_UNIT, ZERO) + weights[node] * node.value
        else:
            found[node] = weights[node]
    return dict(reversed(found.items()))


def _matrix(expr: Expr) -> dict[Expr, Row] | None:
    """The symmetric matrix of a quadratic in variables, signals and the number 1."""
    matrix: dict[Expr, Row] = {}
    work = 0
    for part, weight in summands(expr).items():
        if is_affine(part):
            factors: tuple[Expr, ...] = (part, _UNIT)
        elif isinstance(part, Power) and part.exponent == 2:
            factors = (part.base, part.base)
        else:
            factors = part.factors if isinstance(part, Product) else ()
        if len(factors) != 2 or not all(map(is_affine, factors)):
            return None
        left, right = map(summands, factors)
        if (work := work + len(left) * len(right)) > _MOST_WORK:
            return None
        for a, first in left.items():
            for b, second in right.items():
                for row, column in ((a, b), (b, a)):
                    entries = matrix.setdefault(row, {})
                    entries[column] = entries.get(column, ZERO) + weight * first * second / 2
    return matrix


def completed(expr: Expr) -> Squares | None:
    """None unless the part that depends on variables is a definite sum of squares."""
    if (matrix := _matrix(expr)) is None:
        return None
    weights, bases, work = [], [], 0
    pivots = [atom for atom in matrix if isinstance(atom, Variable)]
    for pivot in sorted(pivots, key=lambda variable: variable.index):
        row = {
            atom: value
            for atom, value in matrix.pop(pivot).items()
            if atom in matrix or atom is pivot
        }
        row = {atom: value for atom, value in row.items() if value}
        if not row:
            continue
        if pivot not in row or (work := work + len(row) ** 2) > _MOST_WORK:
            return None
        weight = row.pop(pivot)
        weights.append(weight)
        bases.append(graph.linear([(ONE, pivot), *((c / weight, a) for a, c in row.items())]))
        for a, first in row.items():
            for b, second in row.items():
                matrix[a][b] = matrix[a].get(b, ZERO) - first * second / weight
    if len({weight > 0 for weight in weights}) != 1:
        return None
    products = (
        (value, graph.multiply(a, b))
        for a, row in matrix.items()
        for b, value in row.items()
        if is_signal(b)
    )
    return Squares(weights, bases, graph.linear(products))
