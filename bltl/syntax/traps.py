"""Text that parses, but that its author may have read another way.

The grammar fixes the meaning, so most of these are warnings, and brackets silence them.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

from bltl.syntax.diagnostics import Diagnostic
from bltl.syntax.source import Span
from bltl.syntax.tokens import BINARY, OPERAND_ENDS, UNARY, Stream
from bltl.syntax.tree import Node

_CONNECTIVES = {"conjunction": "&", "disjunction": "|", "implication": "->", "expr": "<->"}
_ANY_NUMBER_OF_VALUES = ("min", "max", "sum", "prod")
_LONGEST_LIST = 200  # tokens; a longer list was not typed by hand


def review(roots: Sequence[Node], stream: Stream) -> Iterator[Diagnostic]:
    yield from _brackets(stream)
    regions = {root[0].text for root in roots if root.kind == "region"}
    for root in roots:
        if root.kind == "labels":
            regions.update(label[0].text for label in root.children)
    declared = {
        node[0].text
        for root in roots
        for node in (root.walk() if root.kind == "system" else [root])
        if node.kind in ("const", "def", "let", "variable")
    }
    for root in roots:
        for node in root.walk():
            if node.kind in _CONNECTIVES:
                yield from _reach_of_temporal(node, regions)
            elif node.kind in ("sum", "product"):
                yield from _reach_of_else(node)
                yield from _fraction_as_exponent(node)
            elif node.kind == "power":
                yield from _tower(node)
            elif node.kind == "prefix" and node[0].text in UNARY and node[0].text not in declared:
                yield from _letter_as_name(node)


def _warning(message: str, span: Span, hint: str) -> Diagnostic:
    return Diagnostic(message, span, hint, "warning")


def _brackets(stream: Stream) -> Iterator[Diagnostic]:
    for first, last in stream.closer.items():
        if last - first > _LONGEST_LIST or (
            last - first < 3 and stream.kind(first + 1) != "NUMBERS"
        ):
            continue
        span = stream.span(first).to(stream.span(last))
        is_list = stream.kind(first) == "LSQB"
        if is_list and re.fullmatch(r"\[ ?-?\d+,\d+(, -?\d+,\d+)+ ?\]", span.text):
            yield _decimal_comma(span)
        elif not is_list and stream.word(first - 1) in _ANY_NUMBER_OF_VALUES:
            if _commas_differ(stream, first):
                yield _decimal_comma(span)
        elif is_list and not _is_index(stream, first):
            yield from _signed_entries(stream, first)


def _is_index(stream: Stream, opener: int) -> bool:
    after_operator = stream.word(opener - 1) in UNARY + BINARY and not stream.touches_previous(
        opener
    )
    return stream.kind(opener - 1) in OPERAND_ENDS and not after_operator


def _decimal_comma(span: Span) -> Diagnostic:
    hint = "decimals take a point, as in `0.5`; space all commas alike to silence this"
    return _warning("every comma here separates two entries", span, hint)


def _outer(stream: Stream, opener: int, kind: str) -> list[int]:
    inside = range(opener + 1, stream.closer[opener])
    return [
        i for i in inside if stream.kind(i) == kind and stream.depth[i] == stream.depth[opener] + 1
    ]


def _commas_differ(stream: Stream, opener: int) -> bool:
    """`max(0,5*x, y)`: one comma is tight between digits, and another has a space after it."""
    commas = _outer(stream, opener, "COMMA")
    tight = [i for i in commas if stream.touches_previous(i + 1)]
    decimal = any(stream.word(i - 1).isdigit() and stream.word(i + 1).isdigit() for i in tight)
    return decimal and len(tight) < len(commas)


def _signed_entries(stream: Stream, opener: int) -> Iterator[Diagnostic]:
    """`[1 -2]` has two entries in MATLAB, and one here."""
    for sign in _outer(stream, opener, "SIGN"):
        spaced = not stream.touches_previous(sign) and stream.touches_previous(sign + 1)
        if spaced and stream.kind(sign - 1) in OPERAND_ENDS:
            inside = {stream.kind(i) for i in range(opener + 1, stream.closer[opener])}
            severity = "error" if inside == {"NUMBER", "SIGN"} else "warning"
            word = stream.word(sign)
            message = f"this `{word}` may join two terms or start a new entry"
            hint = f"put a comma before it for a new entry, or a space after it for `a {word} b`"
            yield Diagnostic(message, stream.span(sign), hint, severity)
            return


def _is_state_condition(node: Node, regions: Collection[str]) -> bool:
    """Whether this surely speaks of one state only."""
    if node.kind in ("comparison", "membership"):
        return True
    if node.kind in ("name", "call"):
        return node[0].text in regions
    if node.kind == "prefix":
        return node[0].text == "!" and _is_state_condition(node[1], regions)
    if node.kind == "group" or node.kind in _CONNECTIVES:
        return all(_is_state_condition(part, regions) for part in _operands(node))
    return False


def _operands(node: Node) -> list[Node]:
    return [child for child in node.children if child.kind != "token"]


def _ends_open(node: Node) -> bool:
    """Whether this is a temporal operator whose last operand has no brackets to end it."""
    temporal = False
    while node.kind in ("prefix", "windowed", "until"):
        temporal = temporal or node.kind != "prefix" or node[0].text in UNARY
        node = node[-1]
    return temporal and node.kind != "group"


def _reach_of_temporal(node: Node, regions: Collection[str]) -> Iterator[Diagnostic]:
    """In PRISM, `G a & b` is `G (a & b)`. Here `b` is asked of the first state alone."""
    sign = _CONNECTIVES[node.kind]
    for left, right in pairwise(_operands(node)):
        a, b = left.span.brief, right.span.brief
        response = sign == "->" and left.kind == "prefix" and left[0].text == "G"
        if _ends_open(left) and (response or _is_state_condition(right, regions)):
            reading = f"({a}) {sign} {b}"
        elif right.kind == "until" and sign in "&|" and _is_state_condition(left, regions):
            reading = f"{a} {sign} ({b})"
        else:
            continue
        hint = f"temporal operators bind tighter than `{sign}`; add brackets to say which you mean"
        yield _warning(f"this is read as `{reading}`", left.span.to(right.span), hint)
        return


def _reach_of_else(node: Node) -> Iterator[Diagnostic]:
    """`x + if c then 1 else 0 + w` adds `w` in one branch only."""
    last = node[-1]
    if last.kind == "conditional" and last[2].kind == "sum":
        message = f"all of `{last[2].span.brief}` belongs to the `else`"
        yield _warning(message, last[2].span, "put brackets around the `if`, or around this branch")


def _fraction_as_exponent(node: Node) -> Iterator[Diagnostic]:
    for power, sign, divisor in zip(
        node.children, node.children[1:], node.children[2:], strict=False
    ):
        if power.kind == "power" and sign.text == "/" and power[2].span.text == "1":
            base, under = power[0].span.brief, divisor.span.brief
            hint = f"for a root, write `{base}^(1/{under})`"
            yield _warning(f"this is read as `{base}/{under}`", power.span.to(divisor.span), hint)


def _tower(node: Node) -> Iterator[Diagnostic]:
    """MATLAB groups `a^b^c` to the left. `a^b²` shows its grouping, and `a²^b` the other one."""
    exponent = node[2][1] if node[2].kind == "prefix" else node[2]
    if exponent.kind == "power" and exponent[1].span.text in ("^", "**"):
        reading = f"{node[0].span.brief}^({node[2].span.brief})"
        yield _warning(
            f"this is read as `{reading}`", node.span, "add brackets to say which you mean"
        )


def _letter_as_name(node: Node) -> Iterator[Diagnostic]:
    """`X[1] <= 2` and `X + y <= 2` are formulas even if the state is spelt `x`."""
    letter = node[0].text
    compares = node[1].kind in ("comparison", "membership")
    if compares and re.match(rf"{letter}([(\[]\d+[)\]]| ?\+| - )", node.span.text):
        message = f"`{letter}` is read as a temporal operator here"
        hint = f"if you mean that, write `{letter} (...)`; otherwise check the name"
        yield _warning(message, node[0].span, hint)
