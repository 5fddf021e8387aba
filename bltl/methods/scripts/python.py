"""Model objects as Python source. The user's text becomes only names, strings or comments."""

import keyword
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate

from flint import fmpq
from jinja2 import Environment, PackageLoader, StrictUndefined

from bltl.algebra.balls import real
from bltl.algebra.polynomial import Poly
from bltl.geometry.intervals import Interval

WIDTH = 100
_SYMBOLS = str.maketrans(
    {"≤": "<=", "≥": ">=", "≠": "!=", "∈": "in", "¬": "!", "∧": "&", "∨": "|", "→": "->"}
    | {"↔": "<->", "□": "G", "◇": "F", "○": "X", "−": "-", "×": "*", "·": "*", "′": "'", "’": "'"}
    | {"…": "...", "²": "^2", "³": "^3"}
)


def plain(text: str) -> str:
    """In ASCII, which survives any console or editor: θ becomes theta, and é becomes e."""

    def spelled(character: str) -> str:
        if character.isascii():
            return character
        if unicodedata.combining(character):
            return ""
        name = unicodedata.name(character, "").split()
        if name[:1] == ["GREEK"] and "LETTER" in name:
            return name[-1].capitalize() if "CAPITAL" in name else name[-1].lower()
        return f"u{ord(character):04x}"

    return "".join(map(spelled, unicodedata.normalize("NFKD", text.translate(_SYMBOLS))))


def identifier(name: str, taken: set[str]) -> str:
    """A fresh name that is safe in code, as close to the given one as can be."""
    word = re.sub(r"\W+", "_", plain(name).replace("..", "to")).strip("_")
    if not word.isidentifier():
        word = "v" + re.sub("[^A-Za-z0-9_]", "", word)
    while word in taken or keyword.iskeyword(word):
        word += "_"
    taken.add(word)
    return word


def comment(text: str, indent: int = 0) -> str:
    """The dots keep tools from reading a wrapped line as a directive such as `noqa`."""
    safe = "".join(c if c.isprintable() and c != "#" else " " for c in plain(text))
    lead = " " * indent + "# "
    return textwrap.fill(safe, WIDTH, initial_indent=lead, subsequent_indent=lead + "... ")


def literal(text: str) -> str:
    quoted = ascii(text)
    return quoted if '"' in quoted or "\\" in quoted else f'"{quoted[1:-1]}"'


def number(value: fmpq) -> str:
    """A short decimal or fraction where there is one, and otherwise the nearest double."""
    if abs(value.p) < 10**15 and value.q == 1:
        return str(value)
    if abs(value.p) < 10**4 and value.q < 1000 and 10**9 % value.q:
        return f"{value.p} / {value.q}"
    return repr(real(value)).replace("inf", "math.inf")


def ends(side: Interval | tuple[fmpq | None, fmpq | None]) -> str:
    lo, hi = side[:2]
    return (
        f"({'-math.inf' if lo is None else number(lo)}, {'math.inf' if hi is None else number(hi)})"
    )


def wrapped(code: str, indent: int) -> str:
    """Break code that stands inside brackets. The first line is not indented."""
    lead = " " * indent
    unbroken = (
        code.replace(" * ", "\0*\0").replace("+ ", "+\0").replace("- ", "-\0").replace(": ", ":\0")
    )
    unbroken = re.sub(r"\(([^(),]*), ([^(),]*)\)", "(\\1,\0\\2)", unbroken)
    lines = textwrap.fill(
        unbroken,
        WIDTH,
        initial_indent=lead,
        subsequent_indent=lead,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return lines.replace("\0", " ").lstrip()


def fitted(head: str, code: str, indent: int) -> str:
    """A statement, or an entry of a table, on as few lines as it fits."""
    lead = " " * indent
    if indent + len(head) + len(code) < WIDTH:
        return lead + head + code
    opening, closing = "()"
    depths = accumulate((c in "([{") - (c in ")]}") for c in code[:-1])
    if code[0] in "([{" and all(depths):
        opening, code, closing = code[0], code[1:-1], code[-1]
    return f"{lead}{head}{opening}\n{lead}    {wrapped(code, indent + 4)}\n{lead}{closing}"


def render(package: str, template: str, **context: object) -> str:
    environment = Environment(
        loader=PackageLoader(package),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(f"{template}.py.jinja").render(context).strip("\n")


def listing(items: Iterable[str]) -> str:
    return f"[{', '.join(items)}]"


class Names:
    """The model's variables, as attributes of a point `v`."""

    def __init__(self, names: Sequence[str]) -> None:
        taken: set[str] = set()
        self.words = [identifier(name, taken) for name in names]
        self.step = identifier("step", taken)
        self.attributes = [f"v.{word}" for word in self.words]

    def poly(self, poly: Poly) -> str:
        return poly.text(self.attributes, number, power="**", times=" * ")

    def box(self, box: Mapping[int, Interval] | Mapping[int, tuple[fmpq, fmpq]]) -> str:
        pairs = (
            f"{literal(self.words[variable])}: {ends(box[variable])}" for variable in sorted(box)
        )
        return "{" + ", ".join(pairs) + "}"
