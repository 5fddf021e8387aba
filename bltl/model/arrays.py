"""Products and entrywise operations of vectors and matrices."""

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
    """As `values.broadcast`; beside a vector, a matrix of one column counts as a vector."""
    if any(len(shape(operand)) == 1 for operand in operands):
        operands = [values.as_vector(operand) for operand in operands]
    result: Numeric = values.broadcast(operation, operands, span)
    return result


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
    if len(shape(left)) == 1 and shape(right) == (1,):  # a column, times a single input
        return tuple(graph.multiply(entry, right[0]) for entry in left)
    if shape(left)[1:] != shape(right)[:1]:
        hint = "a matrix needs as many columns as what follows it has rows"
        if len(shape(left)) == 1 and sign == "*":
            hint = "write `dot(a, b)`, or `[a[i]*b[i] for i in 1..n]` for the entrywise product"
        message = f"shapes do not match: cannot multiply {describe(left)} by {describe(right)}"
        raise error(message, span, hint)
    if len(shape(right)) == 1:
        spend(len(left) * len(right))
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
