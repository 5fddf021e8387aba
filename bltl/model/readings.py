"""The letters X, WX, G and F in a formula, where the file also has a name with that spelling.

Guarantee: if the text makes sense both ways, it is an error. Otherwise it has the one sense.
"""

import re
from collections.abc import Callable
from typing import Any

from bltl.model import values
from bltl.syntax.diagnostics import BltlError, error
from bltl.syntax.parser import name_reading
from bltl.syntax.tokens import UNARY
from bltl.syntax.tree import Node


class TwoReadings(BltlError):
    """No sign of a wrong type, so it must not make an outer letter take its other reading."""


def one_reading(
    node: Node,
    is_defined: Callable[[str], bool],
    as_operator: Callable[[], Any],
    evaluate: Callable[[Node], Any],
) -> Any:
    """The value of a `prefix` or `windowed` node."""
    letter = node[0].text
    if letter not in UNARY or not is_defined(letter) or not (other := name_reading(node)):
        return as_operator()
    operated, operator_fault = _attempt(as_operator)
    named, name_fault = _attempt(lambda: evaluate(other))
    if name_fault:
        if _looks_indexed(node, evaluate) or (operator_fault and not _is_bracketed(node)):
            raise name_fault
        if operator_fault:
            raise operator_fault
        return operated
    if operator_fault:
        if other.kind == "until":  # it binds more loosely than the node that it would replace
            hint = f"write `({letter})` for the name"
            raise error(f"`{letter}` is read as an operator here", node[0].span, hint)
        return named
    _, is_a_number = _attempt(lambda: values.as_formula(named, other.span))
    if is_a_number:
        return operated
    raise _both(node, other)


def _attempt(evaluate: Callable[[], Any]) -> tuple[Any, BltlError | None]:
    try:
        return evaluate(), None
    except TwoReadings:
        raise
    except BltlError as problem:
        return None, problem


def _is_bracketed(node: Node) -> bool:
    return node.kind == "windowed" or node[-1].kind == "group"


def _looks_indexed(node: Node, evaluate: Callable[[Node], Any]) -> bool:
    """`X[0] <= 2` and `X(1) <= 2` are wrong indices, not claims that a constant is below 2."""
    first = node[-1]
    if _is_bracketed(node) or node[0].span.end != first.span.start:
        return False
    while first.kind not in ("group", "list") and first.children:
        first = first[0]
    if not first.children:
        return False
    _, fault = _attempt(lambda: [values.integer(evaluate(c), c.span) for c in first.children])
    return fault is None


def _both(node: Node, other: Node) -> TwoReadings:
    letter = node[0].text
    rest = node.span.brief.removeprefix(letter).strip()
    is_call = rest.startswith("(")
    if node.kind == "windowed":
        window = f"{letter}[{node[1].span.brief}, {node[2].span.brief}]"
        operator = f"{window} ({node[3].span.brief})"
    else:
        operand = re.sub(r"^\((\w+)\)", r"\1", rest.removeprefix("+").strip())
        operator = f"{letter} ({operand})"
    if other.kind == "call" or (is_call and other.kind == "until"):
        hint = f"both take `{rest}`, so rename your `{letter}`"
    else:
        name = f"1*{letter}{rest}" if is_call else f"({letter}){' ' * (rest[0] != '[')}{rest}"
        hint = f"write `{name}` for the name, or `{operator}` for the operator"
    message = f"`{letter}` may be the temporal operator here, or your own `{letter}`"
    return TwoReadings(*error(message, node.span, hint).diagnostics)
