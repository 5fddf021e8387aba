"""Operations on whole vectors and matrices."""

from collections.abc import Callable, Sequence
from typing import Any

from flint import fmpq_mat

from bltl.algebra import graph
from bltl.algebra.graph import Expr, Number
from bltl.algebra.numbers import ONE
from bltl.model import values
from bltl.model.values import Numeric, describe, shape
from bltl.syntax.diagnostics import error
from bltl.syntax.source import Span

_CONSTANT_SPEEDUP = 200  # of FLINT's matrix product over one of graphs


def entrywise(operation: Callable[..., Expr], operands: Sequence[Numeric], span: Span) -> Numeric:
    result: Numeric = values.broadcast(operation, operands, span)
    return result


def to_numbers(value: Numeric, span: Span) -> Any:
    """Of a constant array, with rationals for entries."""
    if isinstance(value, tuple):
        return tuple([to_numbers(part, span) for part in value])
    return values.constant(value, span)


def of_numbers(array: Any) -> Numeric:
    return tuple(map(of_numbers, array)) if isinstance(array, tuple) else graph.number(array)


def diagonal(entries: Sequence[Expr], rows: int, columns: int, span: Span) -> Numeric:
    values.check_entries(rows * columns)
    zero = Number(0)
    matrix = [tuple(entries[i] if j == i else zero for j in range(columns)) for i in range(rows)]
    return values.array(matrix, span)


def identity_like(matrix: Any) -> Numeric:
    """A square matrix to the power 0. Undefined entries stay undefined."""
    return tuple(
        tuple(graph.linear([(0 * ONE, entry)], ONE * (i == j)) for j, entry in enumerate(row))
        for i, row in enumerate(matrix)
    )


def product(left: Any, right: Any, span: Span, sign: str, spend: Callable[[int], None]) -> Numeric:
    """Of two arrays. Only `@` takes a vector on the left, as a row."""
    if sign == "@" and len(shape(left)) == 1 and len(left) == len(right):
        row: Numeric = product((left,), right, span, sign, spend)[0]  # type: ignore[index]
        return row
    if len(shape(left)) == 1 and len(right) == 1:  # a column, times one input or one row of gains
        return product(tuple((entry,) for entry in left), right, span, sign, spend)
    if shape(left)[1:] != shape(right)[:1]:
        left, right = values.lone(left), values.lone(right)
        if isinstance(left, Expr) or isinstance(right, Expr):
            return entrywise(graph.multiply, (left, right), span)
        hint = "a matrix needs as many columns as what follows it has rows"
        if len(shape(left)) == 1 and sign == "*":
            hint = "write `dot(a, b)`, or `[a[i]*b[i] for i in 1..n]` for the entrywise product"
        message = f"shapes do not match: cannot multiply {describe(left)} by {describe(right)}"
        raise error(message, span, hint)
    if len(shape(right)) == 1:
        spend(len(left) * len(right) // 2)
        return tuple(_dot(row, right) for row in left)
    values.check_entries(len(left) * len(right[0]))
    work = len(left) * len(right) * len(right[0])
    if all(isinstance(entry, Number) for side in (left, right) for entry in values.entries(side)):
        spend(work // _CONSTANT_SPEEDUP)
        a, b = (fmpq_mat([[e.value for e in row] for row in side]) for side in (left, right))
        return tuple(tuple(map(graph.number, row)) for row in (a * b).tolist())
    spend(work)
    columns = list(zip(*right, strict=True))
    return tuple(tuple(_dot(row, column) for column in columns) for row in left)


def _dot(left: Sequence[Expr], right: Sequence[Expr]) -> Expr:
    terms = []
    for a, b in zip(left, right, strict=True):
        if not isinstance(a, Number):
            terms.append((ONE, graph.multiply(a, b)))
        elif a.value or not b.total:
            terms.append((a.value, b))
    return graph.linear(terms)
