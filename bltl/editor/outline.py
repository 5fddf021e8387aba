"""The names that a text declares. It needs no parse, so it works on a half-written file."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from bltl import limits
from bltl.editor.vocabulary import NAME
from bltl.syntax.tokens import DECLARATIONS, MEMBERS

_VARIABLES = ("state", "noise", "disturbance", "input")
_KEYWORDS = "|".join([*DECLARATIONS, *MEMBERS, "input", "for"])
# A keyword counts only with a name after it, since it may itself be a name.
_LANDMARK = re.compile(
    rf"""(?<!\w)(?:(?P<keyword>{_KEYWORDS})(?:\s+(?!(?:in|for|then|else|and|or)\b)(?P<name>{NAME})|(?=\s*["{{]))
    |(?P<label>{NAME})(?=[ \t]*:))|(?P<brace>[{{}}])""",
    re.VERBOSE,
)
_SKIPPED = re.compile(r'#.*|"[^"\n]*"')
_NEXT_VARIABLE = re.compile(rf"(?:\s*\[[^\]\n]*\])?\s*,\s*(?!(?:{_KEYWORDS})\b)({NAME})(?![\w'])")
_PARAMETERS = re.compile(r"\s*\([^()]{0,500}\)")
_IMPORTED = re.compile(r'\s*("[^"\n]*"|[\w.]+)')
_SYSTEM_OF_SPEC = re.compile(rf"\s+for\s+({NAME})")
_MOST_SYMBOLS = 20_000
_LINE = 200  # characters of a declaration that are shown


@dataclass
class Symbol:
    """`kind` is the declaring keyword, `label` or `parameter`. Places are offsets in the text."""

    name: str
    kind: str
    start: int
    end: int
    block: Block = field(repr=False, compare=False)


@dataclass
class Block:
    """A declaration of the file, up to the next one."""

    kind: str
    start: int
    end: int
    name: str = ""
    system: str = ""  # the one that a spec names
    inner: list[Symbol] = field(default_factory=list)


@dataclass
class Outline:
    text: str
    blocks: list[Block] = field(default_factory=list)
    symbols: list[Symbol] = field(default_factory=list)  # those that other blocks can name
    imports: list[tuple[str, int, int]] = field(default_factory=list)  # as written, with its place

    def block_at(self, offset: int) -> Block | None:
        return next((block for block in reversed(self.blocks) if block.start <= offset), None)

    def declaration(self, symbol: Symbol) -> str:
        """The line that declares the symbol, under the comments that stand just above it."""
        start = self.text.rfind("\n", 0, symbol.start) + 1
        above = self.text[max(0, start - 2000) : start].split("\n")[:-1]
        comments: list[str] = []
        while above and above[-1].lstrip().startswith("#") and len(comments) < 5:
            comments.insert(0, above.pop().strip())
        start = max(start, symbol.start - _LINE // 2)
        line = self.text[start : start + _LINE + 1].partition("\n")[0]
        return "\n".join([*comments, line[:_LINE].strip() + " ..." * (len(line) > _LINE)])


def name_at(text: str, offset: int) -> tuple[str, int, int] | None:
    start = max(text.rfind("\n", 0, offset) + 1, offset - _LINE)
    for match in re.compile(rf'#.*|"[^"\n]*"|\d[\d.]*(?:[eE]\d+)?|({NAME})').finditer(
        text, start, offset + _LINE
    ):
        if match[1] and match.start() <= offset <= match.end():
            return unicodedata.normalize("NFKC", match[1]), *match.span()
    return None


@lru_cache(maxsize=32)
def outline(text: str) -> Outline:
    found = Outline(text)
    code = _SKIPPED.sub(
        lambda m: m[0][0].replace("#", " ").ljust(len(m[0])), text[: limits.FILE_BYTES]
    )
    block, depth = Block("", 0, 0), 0
    for count, match in enumerate(_LANDMARK.finditer(code)):
        keyword = match["keyword"]
        if count > _MOST_SYMBOLS:
            break
        if match["brace"]:
            depth = max(0, depth + (1 if match["brace"] == "{" else -1))
        elif match["label"]:
            if block.kind == "labels":
                found.symbols.append(_symbol(match, "label", "label", block))
        elif keyword in DECLARATIONS:
            # A declaration in the first column ends a block whose `}` is yet to be typed.
            if not depth or code[match.start() - 1] == "\n":
                block.end, depth = match.start(), 0
                block = _open_block(found, match, code)
        elif match["name"] and keyword == "for":
            if not (block.kind == "spec" and depth == 0):
                block.inner.append(_symbol(match, "name", "index", block))
        elif match["name"] and block.kind == "system" and keyword != "domain":
            block.inner += _members(match, code, block)
    return found


def _symbol(match: re.Match[str], group: str | int, kind: str, block: Block) -> Symbol:
    return Symbol(unicodedata.normalize("NFKC", match[group]), kind, *match.span(group), block)


def _open_block(found: Outline, match: re.Match[str], code: str) -> Block:
    block = Block(match["keyword"], match.start(), len(found.text))
    found.blocks.append(block)
    if block.kind == "import":
        if target := _IMPORTED.match(found.text, match.end("keyword")):
            found.imports.append((target[1], *target.span(1)))
    elif match["name"]:
        symbol = _symbol(match, "name", block.kind, block)
        block.name = symbol.name
        found.symbols.append(symbol)
        if parameters := _PARAMETERS.match(code, match.end()):
            names = re.compile(NAME).finditer(code, *parameters.span())
            block.inner += [_symbol(name, 0, "parameter", block) for name in names]
        if block.kind == "spec" and (system := _SYSTEM_OF_SPEC.match(code, match.end())):
            block.system = unicodedata.normalize("NFKC", system[1])
    return block


def _members(match: re.Match[str], code: str, block: Block) -> Iterator[Symbol]:
    kind, end = match["keyword"], match.end()
    yield _symbol(match, "name", kind, block)
    for _ in range(limits.STATES if kind in _VARIABLES else 0):
        if not (following := _NEXT_VARIABLE.match(code, end)):
            return
        yield _symbol(following, 1, kind, block)
        end = following.end()
