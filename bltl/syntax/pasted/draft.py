"""A text as words that can be rewritten, with just enough structure to guess shapes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from bltl import limits
from bltl.syntax.source import Source, Span

STARTERS = frozenset(
    [
        "import",
        "const",
        "def",
        "region",
        "labels",
        "pattern",
        "system",
        "spec",
        "state",
        "noise",
        "disturbance",
        "input",
        "let",
        "domain",
        "initial",
        "formula",
        "horizon",
        "steps",
        "require",
    ]
)
_KEYWORDS = frozenset(["in", "for", "if", "then", "else", "and", "or", "not"])
_WORD = re.compile(
    r"""(?P<comment>(?<![^\n])[ \t]*%\{[ \t]*\n(?:(?!%\{).)*?\n[ \t]*%\}|\#[^\n]*
           |(?:(?<![\d.])%|%(?![ \t]*(?:[\n;,)}\]\#]|\Z)))[^\n]*
           |//[^\n]*|\.\.\.(?!\d)[^\n]*|/\*(?:(?!/\*).)*?\*/)
      |(?P<string>"[^"\n]*"|(?<![\w)\]'.])'[^'\n]*')
      |(?P<number>(?:\d+(?:\.(?![.*/^\\'])\d*)?|\.\d+)(?:[eE][-+]?\d+)?)
      |(?P<name>[^\W\d]\w*)
      |(?P<symbol>\.[*/^'.]|\*\*|<->|<=>|[<>=!~]=|=<|<>|[-=]>|\S)""",
    re.VERBOSE | re.DOTALL,
)
_PLAIN = str.maketrans("−–’′‘“”", "--'''\"\"")
_REQUIRED_PERCENT = re.compile(r"(\brequire +[1-9]\d(\.\d*)? ?)%")  # this one starts no comment
_TO_NUMBER = frozenset(["sum", "prod", "dot", "norm", "len"])
_TO_MATRIX = frozenset(
    ["eye", "identity", "diag", "inv", "expm", "transpose", "zoh", "dlqr", "dlqe"]
)
_SCANNED = 300  # words, in any one look along the text
_LOOKS = 1_500_000  # at a word, in all


class Tangled(Exception):
    """Correcting the text would take too long."""


@dataclass
class Word:
    kind: str
    text: str
    start: int
    end: int
    gap: str  # the blanks before it
    new: str


class Draft:
    """Passes read `text`, which stays as written, and change `new`. No line break is ever added
    or removed. Comments are kept apart, so that neighbours in `words` are neighbours in code."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.faults: list[tuple[Span, str]] = []
        self.everything: list[Word] = []
        done = 0
        text = _REQUIRED_PERCENT.sub(r"\1％", source.text.translate(_PLAIN))
        for match in _WORD.finditer(text):
            start, end = match.span()
            gap, written = source.text[done:start], source.text[start:end]
            self.everything.append(Word(str(match.lastgroup), match[0], start, end, gap, written))
            done = end
        self.tail = source.text[done:]
        self.words = [word for word in self.everything if word.kind != "comment"]
        self.partner: dict[int, int] = {}
        self.depth: list[int] = []
        opened: list[int] = []
        for index, word in enumerate(self.words):
            if word.text in (")", "]") and opened:
                self.partner[index] = opener = opened.pop()
                self.partner[opener] = index
            self.depth.append(len(opened))
            if word.text in ("(", "["):
                opened.append(index)
        if max(self.depth, default=0) > limits.NESTING:
            raise Tangled
        self.looks = 0
        self.states: set[str] = set()
        self.functions: set[str] = set()
        self.ranks: dict[str, int] = {}  # 0 for a number, 1 for a vector, 2 for a matrix
        self.bodies: dict[str, int] = {}  # where the value of a `const` or `let` starts
        self.literal_ranks: dict[int, int] = {}
        self._read_declarations()

    def _read_declarations(self) -> None:
        for index in self.find("const", "let", "def", "region", "pattern"):
            if self.at(index + 2) == "=" and self.at(index) in ("const", "let"):
                self.bodies[self.at(index + 1)] = index + 3
            else:
                self.functions.add(self.at(index + 1))
        for index in self.find("state", "noise", "disturbance", "input"):
            place = index + 1
            for _ in range(_SCANNED):
                if not self.is_name(place):
                    break
                sized = self.at(place + 1) in ("[", "(") and place + 1 in self.partner
                self.ranks[self.at(place)] = int(sized)
                if self.at(index) == "state":
                    self.states.add(self.at(place))
                place = (self.partner[place + 1] if sized else place) + 2
                if self.at(place - 1) != ",":
                    break

    def spend(self, looks: int) -> None:
        self.looks += looks
        if self.looks > _LOOKS:
            raise Tangled

    def at(self, index: int) -> str:
        self.spend(1)
        return self.words[index].text if 0 <= index < len(self.words) else ""

    def kind(self, index: int) -> str:
        return self.words[index].kind if 0 <= index < len(self.words) else ""

    def find(self, *texts: str) -> Iterator[int]:
        return (index for index, word in enumerate(self.words) if word.text in texts)

    def is_name(self, index: int) -> bool:
        return (
            self.kind(index) == "name"
            and self.at(index) not in _KEYWORDS
            and self.at(index) not in STARTERS
        )

    def ends_value(self, index: int) -> bool:
        return (
            self.is_name(index)
            or self.kind(index) == "number"
            or self.at(index) in (")", "]", "'", ".'")
        )

    def touches(self, index: int) -> bool:
        """Whether no blank comes before this word."""
        return 0 < index < len(self.words) and self.words[index - 1].end == self.words[index].start

    def between(self, index: int) -> str:
        """The blanks and comments before this word."""
        return self.source.text[self.words[index - 1].end if index else 0 : self.words[index].start]

    def opens_line(self, index: int) -> bool:
        return index in (0, len(self.words)) or "\n" in self.between(index)

    def outer(self, first: int, last: int) -> Iterator[int]:
        """The words from `first` to `last`, without what their brackets hold."""
        while first <= last:
            yield first
            first = max(first + 1, self.partner.get(first, 0))

    def arguments(self, opener: int) -> list[tuple[int, int]]:
        """The first and last word of each part between commas."""
        closer = self.partner[opener]
        cuts = [
            opener,
            *(i for i in self.outer(opener + 1, closer - 1) if self.at(i) == ","),
            closer,
        ]
        return [(a + 1, b - 1) for a, b in pairwise(cuts) if b > a + 1]

    def operand_before(self, last: int) -> int:
        """The first word of the operand that ends at `last`, with its calls and indices."""
        first = last
        for _ in range(_SCANNED):
            first = min(first, self.partner.get(first, first))
            suffix = self.at(first) in ("(", "[", "'", ".'") and self.touches(first)
            if suffix and self.ends_value(first - 1):
                first -= 1
            elif self.at(first - 1) == "." and self.ends_value(first - 2):
                first -= 2
            else:
                break
        return first

    def operand_after(self, first: int) -> int:
        """The last word of the operand that starts at `first`, with its sign and exponent."""
        last = first
        for _ in range(_SCANNED):
            last += self.at(last) in ("-", "+")
            last = max(last, self.partner.get(last, last))
            if self.at(last + 1) in ("^", "**", ".^", "."):
                last += 2
            elif self.at(last + 1) in ("(", "[", "'", ".'") and self.touches(last + 1):
                last += 1
            else:
                break
        return min(last, len(self.words) - 1)

    def value_end(self, first: int) -> int:
        last = self.operand_after(first)
        while (
            self.at(last + 1) in ("+", "-", "*", "/", "@", ".*", "./") and last - first < _SCANNED
        ):
            last = self.operand_after(last + 2)
        return last

    def rank(self, first: int, last: int, depth: int = 0) -> int:
        """A guess. Whatever has a vector in it is a vector, as `A*x` is."""
        found = set()
        for index in self.outer(first, min(last, first + _SCANNED)) if depth < 20 else ():
            word, following = self.at(index), self.at(index + 1)
            applied = following in ("(", "[") and index + 1 in self.partner
            if word == "[" and not (self.touches(index) and self.ends_value(index - 1)):
                found.add(self.literal_ranks.get(index, 1 + (following == "[")))
            elif word == "(" and index in self.partner:
                if self.at(index - 1) not in _TO_NUMBER and not self.is_value(self.at(index - 1)):
                    is_matrix = self.at(index - 1) in _TO_MATRIX
                    found.add(
                        2 if is_matrix else self.rank(index + 1, self.partner[index] - 1, depth + 1)
                    )
            elif self.is_value(word):
                taken = self.arguments(index + 1) if applied else []
                single = sum(not self.is_slice(a, b) for a, b in taken)
                found.add(max(0, self.rank_of(word, depth + 1) - single))
        return 1 if 1 in found else max(found, default=0)

    def is_slice(self, first: int, last: int) -> bool:
        return any(self.at(index) in (":", "..") for index in self.outer(first, last))

    def is_value(self, name: str) -> bool:
        return (name in self.ranks or name in self.bodies) and name not in self.functions

    def rank_of(self, name: str, depth: int = 0) -> int:
        if name not in self.ranks and name in self.bodies:
            self.ranks[name] = 0  # in case it is defined by itself
            self.ranks[name] = self.rank(
                self.bodies[name], self.value_end(self.bodies[name]), depth
            )
        return self.ranks.get(name, 0)

    def written(self, first: int, last: int) -> str:
        """The corrected text of these words, on one line."""
        self.spend(max(0, last - first))
        text = "".join(word.gap + word.new for word in self.words[first : last + 1])
        return " ".join(text.split())

    def blame(self, first: int, last: int, reason: str) -> None:
        self.faults.append(
            (Span(self.source, self.words[first].start, self.words[last].end), reason)
        )

    def replace(self, first: int, last: int, text: str, reason: str) -> None:
        if len(text) > 4 * (self.words[last].end - self.words[first].start) + 1000:
            return  # nested corrections that copy their operands would double without end
        for word in self.words[first + 1 : last + 1]:
            word.gap, word.new = "\n" * word.gap.count("\n"), ""
        self.words[first].new = text
        self.blame(first, last, reason)

    def text(self) -> str:
        return "".join(word.gap + word.new for word in self.everything) + self.tail
