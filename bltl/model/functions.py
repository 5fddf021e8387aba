"""The built-in functions, and the matching of arguments to parameters."""

import re
from collections.abc import Sequence
from functools import reduce
from typing import Any

from flint import fmpq

from bltl.algebra.polynomial import Poly
from bltl.model import constants, values
from bltl.model.names import standard_modules
from bltl.model.piecewise import Piecewise, maximum, minimum, total
from bltl.model.values import Numeric, Value
from bltl.syntax.diagnostics import comma_hint, error, suggest
from bltl.syntax.source import Span
from bltl.syntax.tree import Node

REDUCTIONS = ("sum", "prod", "min", "max", "all", "any")
NAMES = (*REDUCTIONS, *constants.FUNCTIONS, "abs", "dot", "len", "transpose", "diag", "identity")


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


def import_hint(name: str) -> str:
    for module, path in standard_modules().items():
        if re.search(rf"^(def|pattern) {name}\(", path.read_text(encoding="utf-8"), re.MULTILINE):
            return f"add `import {module}`"
    return ""


def real(value: fmpq | None, span: Span) -> Piecewise:
    if value is None:
        raise error(f"`{span.brief}` has no real value", span, "check the sign of the argument")
    return Piecewise.number(value)


def reciprocal(divisor: Piecewise, span: Span) -> Piecewise:
    if any(poly.offset == 0 for _, poly in divisor.pieces):
        raise error("division by zero", span, "check the constants in the divisor")
    pieces = tuple((guard, Poly.constant(1 / poly.offset)) for guard, poly in divisor.pieces)
    return Piecewise(pieces, len(pieces) == 1, len(pieces) == 1)


def call(name: str, given: Sequence[tuple[Value, Span]], span: Span, looped: bool) -> Value:
    if name in ("all", "any"):
        return values.connect("&" if name == "all" else "|", given)
    arguments = [values.numeric(value, place) for value, place in given]
    if name in REDUCTIONS:
        if len(arguments) == 1 and not looped:
            arguments = list(values.entries(arguments[0]))
        return _reduce(name, arguments, span)
    count = 2 if name == "dot" else 1
    if len(arguments) != count:
        wanted = "two values" if count == 2 else "one value"
        raise error(f"`{name}` takes {wanted}", span, comma_hint(span, f"give it {wanted}"))
    first: Any = arguments[0]
    if name == "abs":
        return values.broadcast(lambda entry: maximum(entry, -entry), arguments, span)
    if name in constants.FUNCTIONS:
        return values.broadcast(
            lambda entry: real(constants.apply(name, values.constant(entry, span)), span),
            arguments,
            span,
        )
    if name == "len":
        return Piecewise.number(len(first) if isinstance(first, tuple) else 1)
    if name == "dot":
        products = values.broadcast(Piecewise.__mul__, arguments, span)
        return total(list(values.entries(products)))
    if name == "identity":
        size = max(0, values.integer(first, span))
        values.check_entries(size * size)
        return _diagonal([Piecewise.number(1)] * size, span)
    if len(values.shape(first)) != (2 if name == "transpose" else 1):
        hint = "give it a matrix" if name == "transpose" else "give it a vector"
        raise error(f"`{name}` does not apply to {values.describe(first)}", span, hint)
    return tuple(zip(*first, strict=True)) if name == "transpose" else _diagonal(first, span)


def _diagonal(entries: Sequence[Piecewise], span: Span) -> Numeric:
    values.check_entries(len(entries) ** 2)
    zero, size = Piecewise.number(0), len(entries)
    rows = [
        tuple(entry if j == i else zero for j in range(size)) for i, entry in enumerate(entries)
    ]
    return values.array(rows, span)


def _reduce(name: str, parts: Sequence[Numeric], span: Span) -> Numeric:
    if name == "sum":
        return values.broadcast(lambda *row: total(row), parts, span)
    if name == "prod":
        one = Piecewise.number(1)
        return values.broadcast(lambda *row: reduce(Piecewise.__mul__, row, one), parts, span)
    if not parts:
        raise error(f"`{name}` of nothing has no value", span, "give it at least one value")
    pick = minimum if name == "min" else maximum
    return values.broadcast(lambda *row: reduce(pick, row), parts, span)
