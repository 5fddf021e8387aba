"""Tokens to a syntax tree, with syntax errors in the user's terms."""

import re
import sys
from collections.abc import Collection
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

from lark import Lark, Token
from lark.exceptions import UnexpectedToken

from bltl import limits
from bltl.files import cache_folder, shipped
from bltl.syntax import pasted, traps
from bltl.syntax.diagnostics import BltlError, Diagnostic, Log, comma_hint, error, suggest
from bltl.syntax.source import Source, Span
from bltl.syntax.tokens import (
    BINARY,
    DECLARATIONS,
    OPERAND_ENDS,
    SOFT_KEYWORDS,
    STATEMENTS,
    UNARY,
    Stream,
    span_of,
)
from bltl.syntax.tree import Node

_EXPECTED = {
    "RPAR": "`)`", "RSQB": "`]`", "THEN": "`then`", "ELSE": "`else`", "EQUAL": "`=`",
    "QUOTE": "`'`", "COLON": "`:`", "LBRACE": "`{`", "STOPS": "`stops`",
}  # fmt: skip


@cache
def _lark() -> Lark:
    grammar = (shipped("grammar") / "bltl.lark").read_text(encoding="utf-8")
    # Building the tables takes longer than checking a model. Lark rebuilds a stale or damaged copy.
    folder = cache_folder()
    tables = folder and str(folder / f"parser-{sys.implementation.cache_tag}")
    return Lark(grammar, parser="lalr", lexer="basic", propagate_positions=True, cache=tables)


def parse_file(source: Source, log: Log) -> list[Node]:
    """The declarations of a file. After a syntax error, parsing resumes at the next one."""
    stream = Stream(_lark(), source.whole)
    declarations, errors = _declarations(stream)
    if not errors:
        log.add(*traps.review(declarations, stream))
    else:
        log.add(*_past_corrections(source) or errors)
    return declarations


def _declarations(stream: Stream) -> tuple[list[Node], list[Diagnostic]]:
    errors: list[Diagnostic] = []
    begin = 0
    while len(errors) < 20:
        try:
            return list(_parse(stream, begin).children), errors
        except _Stuck as stuck:
            errors += stuck.problem.diagnostics
            resumes = (
                index
                for index in range(max(stuck.index, begin + 1), len(stream.tokens))
                if stream.word(index) in DECLARATIONS and stream.span(index).column == 1
            )
            if not (begin := next(resumes, 0)):
                break
    return [], errors


def _past_corrections(source: Source) -> list[Diagnostic]:
    """The syntax errors that the corrections of pasted lines would leave, rather than those that
    merely follow from these lines. The log puts the corrections in place of the first entry."""
    if not (found := pasted.corrections(source)):
        return []
    errors = [Diagnostic(found[0].reasons[0], found[0].span)]
    for each in _declarations(Stream(_lark(), pasted.corrected(source).whole))[1]:
        if span := each.span:
            start = source.line_starts[span.line - 1] + span.column - 1
            if Span(source, start, start).line == span.line:
                errors.append(
                    replace(each, span=Span(source, start, start + span.end - span.start))
                )
    return errors


def parse_expression(source: Source, formula: bool) -> Node:
    try:
        stream = Stream(_lark(), source.whole)
        node = _parse(stream, 0, True, formula)[0]
    except _Stuck as stuck:
        raise stuck.problem from None
    if errors := [found for found in traps.review([node], stream) if found.severity == "error"]:
        raise BltlError(*errors)
    return node


@lru_cache(maxsize=128)
def name_reading(node: Node) -> Node | None:
    """The tree of a temporal operator's text if its letter is a name, if there is such a tree."""
    stream = Stream(_lark(), node.span)
    if stream.kind(0) != "NAME":
        return None
    try:
        return _parse(stream, 0, True, True, first_is_name=True)[0]
    except _Stuck:
        return None


class _Stuck(Exception):
    def __init__(self, index: int, problem: BltlError) -> None:
        self.index, self.problem = index, problem


def _parse(
    stream: Stream,
    begin: int,
    lone: bool = False,
    in_formula: bool = False,
    first_is_name: bool = False,
) -> Node:
    parser = _lark().parse_interactive()
    if lone:
        parser.feed_token(Token("_LONE", "", 0, 1, 1, 1, 1, 0))
    previous = ""
    for index in range(begin, len(stream.tokens)):
        if stream.is_spare(index):
            continue
        token = stream.tokens[index]
        if token.value in SOFT_KEYWORDS and token.type != "STRING":
            expected = token.type in parser.choices() or stream.opens_line(index)
            if not expected or stream.starts_entry(index):
                token = stream.retagged(index, "NAME")
            else:
                in_formula = token.value in ("formula", "pattern")
        elif token.value == "input":
            if "_INPUT" in parser.choices() and not stream.starts_entry(index):
                token = stream.retagged(index, "_INPUT")
        elif first_is_name and index == begin:
            pass
        elif token.type == "UNARY_TEMPORAL" or (in_formula and token.value in UNARY + BINARY):
            token = stream.as_operator(index, previous, parser.choices())
        if previous == "NUMBER" and token.type == "NAME" and stream.touches_previous(index):
            raise _Stuck(index, _explain(stream, index, (), in_formula))
        try:
            parser.feed_token(token)
        except UnexpectedToken:
            raise _Stuck(index, _explain(stream, index, parser.accepts(), in_formula)) from None
        previous = token.type
    try:
        tree = parser.feed_eof()
    except UnexpectedToken:
        index = len(stream.tokens)
        raise _Stuck(index, _explain(stream, index, parser.accepts(), in_formula)) from None
    return _convert(tree, Span(stream.source, 0, 0), 0)


def _convert(tree: Any, around: Span, depth: int) -> Node:
    if tree is None:
        return Node("absent", around)
    if isinstance(tree, Token):
        return Node("token", span_of(around.source, tree), text=tree.value)
    span = around
    if not tree.meta.empty:
        span = Span(around.source, tree.meta.start_pos, tree.meta.end_pos)
    if tree.data == "numbers":
        return Node("numbers", span, text="".join(tree.children[0].split()).rstrip(","))
    if depth > 3 * limits.NESTING:
        raise error("this is nested too deeply", span, "name the inner parts with `def`")
    children = [_convert(child, span, depth + 1) for child in tree.children]
    return Node(str(tree.data), span, tuple(children))


def _explain(stream: Stream, index: int, accepted: Collection[str], in_formula: bool) -> BltlError:
    """The most specific account of why the token at `index` cannot come next."""
    if not stream.tokens:
        return error("expected an expression", Span(stream.source, 0, 0))
    span, word, kind = stream.span(index), stream.word(index), stream.kind(index)
    if kind == "BAD":
        hints = {
            "%": "comments start with `#`; there is no remainder",
            '"': "close the quotation on the same line",
        }
        shown = f"`{word}`" if word.isprintable() and word else f"U+{ord(word or '-'):04X}"
        hint = hints.get(word, "remove it, or put it in a comment after `#`")
        return error(f"the character {shown} has no meaning here", span, hint)
    if specific := _common_slip(stream, index, accepted, in_formula):
        return specific
    if kind == "NUMBERS":
        return error("too many indices", span, "a vector takes one, and a matrix two")
    found = f"`{span.brief}`" if word else "the end of the text"
    hint = ""
    if "NUMBER" in accepted:
        wanted, hint = "a value", f"something is missing after `{stream.word(index - 1)}`"
    elif closers := [text for name, text in _EXPECTED.items() if name in accepted]:
        wanted = " or ".join(closers)
        hint = f"insert {closers[0]}, or check what comes before"
        if "QUOTE" in accepted:
            hint = "an update reads `x' = ...`; a named value reads `let name = ...`"
    elif "TILDE" in accepted and "SIGN" not in accepted:
        wanted, hint = "`~`", "a noise reads `noise w ~ normal(std = 0.1)`"
    elif statements := [f"`{name}`" for name in sorted(STATEMENTS) if name.upper() in accepted]:
        statements += ["`input`"] * ("_INPUT" in accepted)
        continues = stream.kind(index - 1) in OPERAND_ENDS
        wanted = "an operator or a new statement" if continues else "a new statement"
        ending = ", and `}` ends the block" if "RBRACE" in accepted else ""
        listing = f"here a statement starts with {', '.join(statements)}{ending}"
        hint = suggest(word, [name.strip("`") for name in statements], listing)
    elif "NAME" in accepted:
        wanted, hint = "a name", "names start with a letter, and are not keywords such as `in`"
    else:
        wanted = "an operator" if "SIGN" in accepted else "`in`" if "IN" in accepted else "`(`"
        hint = "check what comes before; a range reads `1..n`"
    return error(f"expected {wanted}, found {found}", span, hint)


def _misspelt_window(stream: Stream, index: int) -> int | None:
    """The letter of `G[0..3] p`, `G[3] p` or PRISM's `F<=3 p`, just before `index`."""
    for letter in range(index - 1, max(0, index - 9), -1):
        words = "".join(stream.word(i) for i in range(letter + 1, index + 1))
        bound = r"\[\w+(\.\.\w+)?\][\w(!].*|\[\w+:|\[<=|<=?\d+[^\W\d].*|<=?\d+[(!]"
        if stream.word(letter) in ("G", "F") and re.fullmatch(bound, words):
            return letter
    return None


def _common_slip(
    stream: Stream, index: int, accepted: Collection[str], in_formula: bool
) -> BltlError | None:
    span, word, kind = stream.span(index), stream.word(index), stream.kind(index)
    before, after_operand = stream.word(index - 1), stream.kind(index - 1) in OPERAND_ENDS
    for first in range(max(0, index - 2), index + 1):
        if [stream.kind(first + i) for i in range(3)] == ["NUMBER", "COMMA", "NUMBER"]:
            whole = stream.span(first).to(stream.span(first + 2))
            if hint := comma_hint(whole, ""):
                return error("a comma cannot stand here", whole, hint)
    if in_formula and (window := _misspelt_window(stream, index)):
        hint = f"write `{stream.span(window).text}[a, b] p`, for a to b steps ahead"
        return error("this is not how a window is written", stream.span(window).to(span), hint)
    if "QUOTE" in accepted and (guess := suggest(before, STATEMENTS)) and kind == "NAME":
        return error(f"`{before}` does not start a statement", stream.span(index - 1), guess)
    # After `2 x` the parser takes `x` for the start of an update, and fails one token later.
    for second in (index, index - 1) if "QUOTE" in accepted or "COLON" in accepted else (index,):
        left, right = stream.span(second - 1), stream.span(second)
        adjacent = stream.kind(second - 1) in ("NUMBER", "RPAR") and left.line == right.line
        factor = stream.kind(second) in ("NAME", "LPAR") and not suggest(right.text, STATEMENTS)
        if adjacent and factor and right.text not in BINARY:
            hint = f"write `{left.text}*{right.text}`"
            return error("a product needs `*` between its factors", left.to(right), hint)
    if kind == "TILDE" and "NOT" in accepted:
        return error("`~` does not negate", span, "write `!` or `not`")
    if kind == "EQUAL" and after_operand:
        return error("`=` cannot compare", span, "write `==`, `<=` or `>=`")
    if kind == "IFF" and after_operand:
        return error("`<->` does not chain", span, "add brackets to say which comes first")
    if kind == "SEMICOLON":
        return error("`;` cannot separate entries", span, "write a matrix as `[[1, 2], [3, 4]]`")
    if kind == "QUOTE" and after_operand:
        hint = "updates read current values only; for a matrix write `transpose(A)`"
        return error("`'` belongs on the left of an update", span, hint)
    if kind == "TIMES" and before == "/" and stream.touches_previous(index):
        return error(f"`/{word}` does not start a comment", span, "comments start with `#`")
    if in_formula and re.fullmatch("[GFX]{2,}", before):
        hint = f"write `{' '.join(before)}`"
        return error(f"`{before}` is read as one name", stream.span(index - 1), hint)
    if not in_formula and (before in UNARY or word in BINARY) and after_operand:
        place = stream.span(index - 1) if before in UNARY else span
        hint = "use it in a `formula` or a `pattern`"
        return error(f"`{place.text}` is a temporal operator only inside formulas", place, hint)
    return None
