"""Warnings for text that has one meaning here, and another on paper or in other tools."""

from collections.abc import Mapping, Sequence

from bltl.algebra.graph import Expr, Number
from bltl.model import values
from bltl.model.values import Numeric, Value
from bltl.syntax.diagnostics import Log
from bltl.syntax.source import Span
from bltl.syntax.tree import Node

_MATRIX_FORMS = {
    "exp": "the matrix exponential is `expm`",
    "log": "there is no matrix logarithm",
    "sqrt": "there is no matrix square root, but `normal` takes `cov =`",
}


def _is_square(value: Value) -> bool:
    size = values.shape(value) if isinstance(value, tuple) else ()
    return len(size) == 2 and size[0] == size[1] > 1


def review_call(name: str, arguments: Sequence[Value], span: Span, log: Log) -> None:
    if name in _MATRIX_FORMS and _is_square(arguments[0]):
        log.warn(f"`{name}` of a square matrix works entry by entry", span, _MATRIX_FORMS[name])
    if name == "dot" and all(map(_is_square, arguments)):
        message = "`dot` of two matrices is one number, the sum of the products of their entries"
        log.warn(message, span, "the matrix product is `A*B`")


def review_sum(parts: Sequence[Numeric], span: Span, log: Log) -> None:
    if any(map(_is_square, parts)) and any(isinstance(part, Expr) for part in parts):
        hint = "write `eye(n)` for the identity, or `ones(n, n)` if this is meant"
        log.warn("a number is added to every entry of this square matrix", span, hint)


def review_range(first: int, last: int, span: Span, log: Log) -> None:
    if last < first - 1:
        log.warn(f"the range {first}..{last} is empty", span, "a range only counts upward")


def review_index(name: Node, declared: Mapping[str, Span], log: Log) -> None:
    if earlier := declared.get(name.text):
        message = f"the index `{name.text}` hides the declaration on line {earlier.line}"
        log.warn(message, name.span, "rename one of them")


def review_interval(lo: Numeric, hi: Numeric, node: Node, log: Log) -> None:
    """In two dimensions, two corners look just like two intervals."""
    named_ends = node.kind == "list" and any(end.kind != "list" for end in node.children)
    if named_ends or values.shape(lo) != (2,) or values.shape(hi) != (2,):
        return
    ends = [*values.entries(lo), *values.entries(hi)]
    if all(isinstance(end, Number) for end in ends):
        a, b, c, d = (values.constant(end, node.span) for end in ends)
        if a < b and c < d and b != c:
            message = "these are the lower and the upper corner, not an interval for each entry"
            hint = "if so, name them or use `box` from std.sets; if not, compare each entry alone"
            log.warn(message, node.span, hint)
