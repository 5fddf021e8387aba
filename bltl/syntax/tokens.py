"""Text to the tokens that the grammar expects, forgiving what people type and paste."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from itertools import islice

from lark import Lark, Token
from lark.exceptions import UnexpectedCharacters

from bltl import limits
from bltl.syntax.diagnostics import error
from bltl.syntax.source import Source, Span

DECLARATIONS = ("import", "const", "def", "region", "labels", "pattern", "system", "spec")
MEMBERS = ("state", "noise", "disturbance", "let", "domain")
CLAUSES = ("initial", "formula", "horizon", "steps", "require")
STATEMENTS = frozenset(DECLARATIONS + MEMBERS + CLAUSES)
SOFT_KEYWORDS = STATEMENTS | {"exit", "stops"}
UNARY, BINARY = ("X", "WX", "G", "F"), ("U", "R", "W")

# One character for one, so that columns stay right.
_PLAIN = str.maketrans(
    "−–‐‑×·⋅∗∙÷¬∧∨’′‘´ʹʼ“”„∼＝\u200b\u200c\u200d\u2060\ufeff", "----*****/!&|''''''\"\"\"~=     "
)
_SYMBOLS = {
    **dict.fromkeys("≤⩽≦", ("RELATION", "<=")),
    **dict.fromkeys("≥⩾≧", ("RELATION", ">=")),
    **dict.fromkeys("→⇒⟹⟶", ("IMPLIES", "->")),
    **dict.fromkeys("↔⇔⟺", ("IFF", "<->")),
    **dict.fromkeys("□◻☐", ("UNARY_TEMPORAL", "G")),
    **dict.fromkeys("◇◊♢⋄", ("UNARY_TEMPORAL", "F")),
    **dict.fromkeys("○◯", ("UNARY_TEMPORAL", "X")),
    **dict.fromkeys("∈∊", ("IN", "in")),
    "≠": ("RELATION", "!="),
    "⊤": ("TRUTH", "true"),
    "⊥": ("TRUTH", "false"),
    ";": ("SEMICOLON", ";"),
}
_WORDS = {
    "and": ("_AND", "&"),
    "or": ("_OR", "|"),
    "not": ("NOT", "!"),
    **dict.fromkeys(("true", "True", "TRUE"), ("TRUTH", "true")),
    **dict.fromkeys(("false", "False", "FALSE"), ("TRUTH", "false")),
}
_RAISED = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_ODD = re.compile(rf'#[^\n]*|"[^"\n]*"|(?P<odd>[{_RAISED}]+|[{"".join(_SYMBOLS)}])')
OPERAND_ENDS = {"NAME", "NUMBER", "TRUTH", "RPAR", "RSQB"}
_OPERAND_STARTS = {"NAME", "NUMBER", "TRUTH", "LPAR", "LSQB", "NOT", "SIGN", "IF", "UNARY_TEMPORAL"}


def span_of(source: Source, token: Token) -> Span:
    return Span(source, token.start_pos or 0, token.end_pos or 0)


def _token(kind: str, text: str, start: int, end: int) -> Token:
    return Token(kind, text, start_pos=start, end_pos=end)


def _retag(token: Token, kind: str) -> Token:
    return Token.new_borrow_pos(kind, token.value, token)


def _lex(lark: Lark, span: Span) -> Iterator[Token]:
    """Places count from the start of the span."""
    written = span.source.text[span.start : span.end]
    text = written.translate(_PLAIN)
    odd = {match.start(): match[0] for match in _ODD.finditer(text) if match["odd"]}
    # The lexer finds one `@` where each odd symbol stands.
    text = _ODD.sub(lambda match: "@".ljust(len(match[0])) if match["odd"] else match[0], text)
    try:
        for token in lark.lex(text):
            start, end = token.start_pos or 0, token.end_pos or 0
            if start in odd:
                yield from _spelt_out(odd[start], start)
                continue
            kind, word = _WORDS.get(token.value, (token.type, token.value))
            if kind == "NAME":
                word = unicodedata.normalize("NFKC", word)
            elif kind == "STRING":  # a file's name keeps its dashes and apostrophes
                word = f'"{written[start + 1 : end - 1]}"'
            yield _token(kind, word, start, end)
    except UnexpectedCharacters as problem:
        place = problem.pos_in_stream or 0
        yield _token("BAD", written[place], place, place + 1)


def _spelt_out(symbol: str, start: int) -> Iterator[Token]:
    end = start + len(symbol)
    if symbol in _SYMBOLS:
        yield _token(*_SYMBOLS[symbol], start, end)
        return
    digits = symbol.translate(str.maketrans(_RAISED, "-0123456789"))
    yield _token("POWER", "^", start, end)
    if digits.startswith("-"):
        yield _token("SIGN", "-", start, end)
    digits = digits.removeprefix("-")
    yield _token("NUMBER" if digits.isdigit() else "BAD", digits, start, end)


class Stream:
    """The tokens of a stretch of text, with look-ahead over brackets."""

    def __init__(self, lark: Lark, span: Span) -> None:
        self.source = source = span.source
        self.tokens = list(islice(_lex(lark, span), limits.TOKENS + 1))
        for token in self.tokens if span.start else ():
            token.start_pos = span.start + (token.start_pos or 0)
            token.end_pos = span.start + (token.end_pos or 0)
        if len(self.tokens) > limits.TOKENS:
            message = f"the file has more than {limits.TOKENS:,} words and symbols"
            raise error(message, self.span(-1), "write repeated lines once, with `for`")
        self.closer: dict[int, int] = {}
        self.depth: list[int] = []
        opened: list[int] = []
        for index, token in enumerate(self.tokens):
            self.depth.append(len(opened))
            if token.type in ("LPAR", "LSQB"):
                opened.append(index)
            elif token.type in ("RPAR", "RSQB") and opened:
                self.closer[opened.pop()] = index
            if len(opened) > limits.NESTING:
                message = f"brackets are nested more than {limits.NESTING} deep"
                raise error(message, span_of(source, token), "name the inner parts with `def`")

    def kind(self, index: int) -> str:
        return self.tokens[index].type if 0 <= index < len(self.tokens) else "$END"

    def word(self, index: int) -> str:
        return str(self.tokens[index].value) if 0 <= index < len(self.tokens) else ""

    def span(self, index: int) -> Span:
        return span_of(self.source, self.tokens[min(index, len(self.tokens) - 1)])

    def touches_previous(self, index: int) -> bool:
        return self.span(index - 1).end == self.span(index).start

    def starts_update(self, index: int) -> bool:
        after = self.closer.get(index + 1, index) if self.kind(index + 1) == "LSQB" else index
        return self.word(index).isidentifier() and self.kind(after + 1) == "QUOTE"

    def starts_input(self, index: int) -> bool:
        """Whether `input u in` or `input u,` begins here, which a name `input` never does."""
        after = self.closer.get(index + 2, index) if self.kind(index + 2) == "LSQB" else index + 1
        named = self.word(index) == "input" and self.kind(index + 1) == "NAME"
        return named and self.kind(after + 1) in ("IN", "COMMA")

    def starts_entry(self, index: int) -> bool:
        """Whether an update or a label begins here."""
        return self.starts_update(index) or self.kind(index + 1) == "COLON"

    def opens_line(self, index: int) -> bool:
        """Whether a line begins with two words here, as a statement does and a value cannot."""
        span = self.span(index)
        first = not span.source_line[: span.column - 1].strip()
        return first and self.kind(index + 1) == "NAME" and self.span(index + 1).line == span.line

    def is_spare(self, index: int) -> bool:
        """Whether this is a comma or semicolon that only ends something."""
        if self.kind(index) == "SEMICOLON":
            return self.depth[index] == 0
        if self.kind(index) != "COMMA":
            return False
        if self.kind(index + 1) in ("RPAR", "RSQB", "RBRACE", "$END", "SEMICOLON"):
            return True
        following = self.word(index + 1) in STATEMENTS and self.kind(index + 2) != "COMMA"
        following = following or self.starts_entry(index + 1) or self.starts_input(index + 1)
        return self.depth[index] == 0 and following

    def as_operator(self, index: int, previous: str, expected: Collection[str]) -> Token:
        """Read an operator letter in a formula. It stays a name where no operator can stand."""
        token, word = self.tokens[index], self.word(index)
        if word in BINARY and previous in OPERAND_ENDS:
            return _retag(token, "BINARY_TEMPORAL")
        if word not in UNARY or "UNARY_TEMPORAL" not in expected:
            return token
        after = index + 1
        if self.kind(after) not in _OPERAND_STARTS:
            return token
        if self.word(after) in BINARY and self._opens_operand(after + 1):  # `F U done`
            return token
        if self.kind(after) == "LPAR" and after in self.closer:
            inside = self.outer_words(after)
            compares = not {"<", "<=", ">", ">=", "==", "!=", "in"}.isdisjoint(inside)
            if not inside or ("," in inside[:-1] and not compares):  # `F(x, y)`
                return token
        if self.kind(after) == "LSQB" and after in self.closer:
            inside = self.outer_words(after)
            if ".." in inside and "for" not in inside:  # `X[1..2]`
                return token
            pair = inside[:-1].count(",") == 1
            if word in "GF" and pair and self._can_start_value(self.closer[after] + 1):
                return _retag(token, "WINDOWED")
        return _retag(token, "UNARY_TEMPORAL")

    def _opens_operand(self, index: int) -> bool:
        """Whether an operand starts here, with a token that could not go on from a name."""
        kind = self.kind(index)
        plain = kind in _OPERAND_STARTS and kind not in ("LPAR", "LSQB", "SIGN")
        return plain and self.word(index) not in BINARY

    def _can_start_value(self, index: int) -> bool:
        return self.kind(index) in _OPERAND_STARTS or self.word(index) in SOFT_KEYWORDS

    def outer_words(self, opener: int) -> list[str]:
        """What a pair of brackets holds, with each inner pair cut down to its opener."""
        words, index = [], opener + 1
        while index < self.closer[opener]:
            words.append(self.word(index))
            index = self.closer.get(index, index) + 1
        return words

    def retagged(self, index: int, kind: str) -> Token:
        return _retag(self.tokens[index], kind)
