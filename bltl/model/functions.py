"""The built-in functions, and the matching of arguments to parameters."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

from bltl.algebra import graph
from bltl.algebra.graph import Expr, Number
from bltl.model import arrays, values
from bltl.model.constants import Rounding
from bltl.model.piecewise import constant_value
from bltl.model.values import Numeric, Value
from bltl.syntax.diagnostics import comma_hint, error, suggest
from bltl.syntax.source import Span
from bltl.syntax.tree import Node

REDUCTIONS = ("sum", "prod", "min", "max", "all", "any")
ENTRYWISE = ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "atan2", "tanh", "sign", "abs")
_FILLED = ("identity", "eye", "zeros", "ones")
NAMES = (*REDUCTIONS, *ENTRYWISE, *_FILLED, "dot", "len", "norm", "transpose", "diag")
# A call of one of these is the built-in even where a state or a constant has its name.
NEVER_HIDDEN = (*REDUCTIONS, *ENTRYWISE[:6], "abs", "dot", "len", "transpose", "diag", "identity")

_COUNTS = {"dot": (2,), "atan2": (2,), "eye": (1, 2), "zeros": (1, 2), "ones": (1, 2)}
_COUNT_WORDS = {(1,): "one value", (2,): "two values", (1, 2): "one or two values"}


def bind(call: Node, parameters: Sequence[str]) -> dict[str, Node]:
    name, *arguments = call.children
    usage = f"it is `{name.text}({', '.join(parameters)})`"
    bound: dict[str, Node] = {}
    for index, argument in enumerate(arguments):
        if argument.kind == "keyword":
            key = argument[0].text
            if key not in parameters:
                hint = suggest(key, parameters, usage)
                raise error(f"`{name.text}` has no parameter `{key}`", argument[0].span, hint)
            if key in bound:
                raise error(f"`{key}` is given twice", argument.span, "remove one")
            bound[key] = argument[1]
        elif any(earlier.kind == "keyword" for earlier in arguments[:index]):
            hint = comma_hint(call.span, "name it too")
            raise error("a value without a name follows a named one", argument.span, hint)
        elif index >= len(parameters):
            hint = comma_hint(call.span, usage)
            raise error(f"too many values for `{name.text}`", argument.span, hint)
        else:
            bound[parameters[index]] = argument
    return bound


def applied(name: str, arguments: Sequence[Expr], span: Span, rounding: Rounding) -> Expr:
    """A function of numbers. Of constants it is a constant, and it is an error if undefined."""
    numbers = []
    for argument in arguments:
        if (value := constant_value(argument)) is None:
            return graph.call(name, *(rounding.plain(each, span) for each in arguments))
        numbers.append(argument if isinstance(argument, Number) else Number(value))
    return rounding.apply(name, numbers, span)


def call(
    name: str, given: Sequence[tuple[Value, Span]], span: Span, looped: bool, rounding: Rounding
) -> Value:
    if name in ("all", "any"):
        return values.connect("&" if name == "all" else "|", given)
    arguments = [values.numeric(value, place) for value, place in given]
    if name in REDUCTIONS:
        if len(arguments) == 1 and not looped:
            arguments = list(values.entries(arguments[0]))
        return _reduce(name, arguments, span)
    if len(arguments) not in (counts := _COUNTS.get(name, (1,))):
        wanted = _COUNT_WORDS[counts]
        hint = f"give it {wanted}"
        if name == "norm":
            hint = "it is Euclidean; write `sum(abs(x))` or `max(abs(x))` for other norms"
        raise error(f"`{name}` takes {wanted}", span, comma_hint(span, hint))
    first: Any = arguments[0]
    if name == "abs":
        return values.broadcast(lambda entry: graph.call("abs", entry), arguments, span)
    if name in ENTRYWISE:
        return values.broadcast(lambda *row: applied(name, row, span, rounding), arguments, span)
    if name == "len":
        return Number(len(first) if isinstance(first, tuple) else 1)
    if name == "dot":
        return graph.add(*values.entries(arrays.entrywise(graph.multiply, arguments, span)))
    if name == "norm":
        return _norm(first, span, rounding)
    if name in _FILLED:
        return _filled(name, [values.integer(value, place) for value, place in given], span)
    if len(values.shape(first)) != (2 if name == "transpose" else 1):
        hint = "give it a matrix" if name == "transpose" else "give it a vector"
        if name == "transpose" and isinstance(first, tuple):
            hint = "a vector has no orientation; write `dot(x, y)`, or `dot(x, P*x)` for a form"
        raise error(f"`{name}` does not apply to {values.describe(first)}", span, hint)
    if name == "transpose":
        return tuple(zip(*first, strict=True))
    return arrays.diagonal(first, len(first), len(first), span)


def _norm(vector: Numeric, span: Span, rounding: Rounding) -> Expr:
    if min(values.shape(vector), default=1) > 1 and len(values.shape(vector)) == 2:
        hint = "a matrix has several norms; take that of a row, as in `norm(A[1])`"
        raise error(f"`norm` does not apply to {values.describe(vector)}", span, hint)
    parts = list(values.entries(vector))
    if len(parts) == 1:
        return graph.call("abs", parts[0])
    return applied("sqrt", [graph.add(*(graph.power(part, 2) for part in parts))], span, rounding)


def _filled(name: str, sizes: Sequence[int], span: Span) -> Numeric:
    if min(sizes) < 1:
        raise error("this vector has no entries", span, "give a size of 1 or more")
    values.check_entries(max(sizes))
    if name in ("identity", "eye"):
        return arrays.diagonal([Number(1)] * min(sizes), sizes[0], sizes[-1], span)
    row = (Number(int(name == "ones")),) * sizes[-1]
    return row if len(sizes) == 1 else values.array([row] * sizes[0], span)


def _reduce(name: str, parts: Sequence[Numeric], span: Span) -> Any:
    if name in ("sum", "prod"):
        return values.broadcast(graph.add if name == "sum" else graph.multiply, parts, span)
    if not parts:
        raise error(f"`{name}` of nothing has no value", span, "give it at least one value")

    def extreme(*row: Expr) -> Expr:
        return reduce(lambda left, right: graph.call(name, left, right), row)

    return values.broadcast(extreme, parts, span)
