"""Source text and places in it."""

from __future__ import annotations

import codecs
import re
from bisect import bisect_right
from dataclasses import dataclass, field
from functools import cached_property

_COMMENT = re.compile(r'("[^"\n]*")|#.*')
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> str:
    """A byte-order mark decides; then UTF-16 by its zero bytes, UTF-8, and Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data.count(0) * 4 > len(data):
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            return data.decode(encoding, errors="replace")
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


@dataclass(frozen=True)
class Source:
    name: str
    text: str = field(repr=False)

    @staticmethod
    def of(name: str, text: str) -> Source:
        return Source(name, re.sub("\r\n?|[\x85\u2028\u2029]", "\n", text).rstrip("\x1a"))

    @property
    def whole(self) -> Span:
        return Span(self, 0, len(self.text))

    @cached_property
    def line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text))]


@dataclass(frozen=True)
class Span:
    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return bisect_right(self.source.line_starts, self.start)

    @property
    def column(self) -> int:
        return self.start - self.source.line_starts[self.line - 1] + 1

    @property
    def source_line(self) -> str:
        begin = self.source.line_starts[self.line - 1]
        end = self.source.text.find("\n", begin)
        return self.source.text[begin : end if end >= 0 else None]

    @property
    def text(self) -> str:
        """The spanned text on one line, without comments."""
        return " ".join(_COMMENT.sub(r"\1", self.source.text[self.start : self.end]).split())

    @property
    def brief(self) -> str:
        return shorten(self.text, 50)

    def to(self, other: Span) -> Span:
        return Span(self.source, self.start, other.end)


def shorten(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
