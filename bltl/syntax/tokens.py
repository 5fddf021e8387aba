"""Text to the tokens that the grammar expects, forgiving what people type and paste."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import islice

from lark import Lark, Token
from lark.exceptions import UnexpectedCharacters

from bltl import limits
from bltl.syntax.diagnostics import Log, error
from bltl.syntax.source import Source, Span

DECLARATIONS = ("import", "const", "def", "region", "labels", "pattern", "system", "spec")
MEMBERS = ("state", "noise", "disturbance", "let", "domain")
CLAUSES = ("initial", "formula", "horizon", "steps", "require")
STATEMENTS = frozenset(DECLARATIONS + MEMBERS + CLAUSES)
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


def _lex(lark: Lark, source: Source) -> Iterator[Token]:
    text, done = source.text.translate(_PLAIN), 0
    for match in [*(m for m in _ODD.finditer(text) if m["odd"]), None]:
        try:
            for token in lark.lex(text[done : match.start() if match else None]):
                kind, word = _WORDS.get(token.value, (token.type, token.value))
                word = unicodedata.normalize("NFKC", word) if kind == "NAME" else word
                start, end = done + (token.start_pos or 0), done + (token.end_pos or 0)
                if kind == "STRING":  # a file's name keeps its dashes and apostrophes
                    word = f'"{source.text[start + 1 : end - 1]}"'
                yield _token(kind, word, start, end)
        except UnexpectedCharacters as problem:
            place = done + (problem.pos_in_stream or 0)
            yield _token("BAD", source.text[place], place, place + 1)
            return
        if not match:
            return
        done = match.end()
        if match[0] in _SYMBOLS:
            yield _token(*_SYMBOLS[match[0]], *match.span())
            continue
        digits = match[0].translate(str.maketrans(_RAISED, "-0123456789"))
        yield _token("POWER", "^", *match.span())
        if digits.startswith("-"):
            yield _token("SIGN", "-", *match.span())
        digits = digits.removeprefix("-")
        yield _token("NUMBER" if digits.isdigit() else "BAD", digits, *match.span())


class Stream:
    """The tokens of a source, with look-ahead over brackets."""

    def __init__(self, lark: Lark, source: Source, log: Log) -> None:
        self.source = source
        self.tokens = list(islice(_lex(lark, source), limits.TOKENS + 1))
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
        self._warn_of_decimal_commas(log)

    def kind(self, index: int) -> str:
        return self.tokens[index].type if 0 <= index < len(self.tokens) else "$END"

    def word(self, index: int) -> str:
        return str(self.tokens[index].value) if 0 <= index < len(self.tokens) else ""

    def span(self, index: int) -> Span:
        return span_of(self.source, self.tokens[min(index, len(self.tokens) - 1)])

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

    def as_operator(self, index: int, previous: str) -> Token:
        """Read an operator letter in a formula. It stays a name where no operator can stand."""
        token, word = self.tokens[index], self.word(index)
        if word in BINARY and previous in OPERAND_ENDS:
            return _retag(token, "BINARY_TEMPORAL")
        arithmetic = previous in ("RELATION", "SIGN", "TIMES", "POWER", "IN")
        if word not in UNARY or arithmetic or self.kind(index + 1) not in _OPERAND_STARTS:
            return token
        if word in "GF" and self.kind(index + 1) == "LSQB":
            after = self.kind(self.closer.get(index + 1, index) + 1)
            if after not in ("IN", "RELATION", "TIMES"):  # otherwise the bracket is a vector
                return _retag(token, "WINDOWED")
        return _retag(token, "UNARY_TEMPORAL")

    def retagged(self, index: int, kind: str) -> Token:
        return _retag(self.tokens[index], kind)

    def _warn_of_decimal_commas(self, log: Log) -> None:
        """`[0,5, 1,5]` parses, but its spacing says that the user meant two numbers."""
        for first, last in self.closer.items():
            if self.kind(first) != "LSQB" or not 7 <= last - first <= 200:
                continue
            span = self.span(first).to(self.span(last))
            if re.fullmatch(r"\[ ?-?\d+,\d+(, -?\d+,\d+)+ ?\]", span.text):
                hint = "decimals take a point, as in `0.5`; space all commas alike to silence this"
                log.warn("every comma here separates two entries", span, hint)
