"""Expressions, sets and formulas as MathML, which browsers typeset without scripts or downloads."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from flint import fmpq
from markupsafe import Markup

from bltl.algebra import graph, sets
from bltl.algebra.graph import Expr
from bltl.algebra.numbers import show
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Constraint, Set, Test
from bltl.geometry.cell import Cell, walls
from bltl.model.formula import Formula

_MOST_PARTS = 12  # of a list; a sum may have twice as many
_MOST_NODES, _DEEPEST = 400, 25  # of one formula, as sharing can make its text exponentially long
_OPERATORS = {"!": "¬", "&": "∧", "|": "∨", "->": "→", "<->": "↔", "G": "□", "F": "◇", "X": "○"}
_MORE = Markup("<mo>⋯</mo>")
_THIN = Markup('<mspace width="0.17em"/>')
_GREEK = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθκλμνξπρστφχψω"
}


def tag(name: str, *content: object) -> Markup:
    """Plain strings are escaped here, so the user's names stay text."""
    return Markup(f"<{name}>") + Markup().join(content) + Markup(f"</{name}>")  # type: ignore[arg-type]


def row(*content: Markup | str) -> Markup:
    return tag("mrow", *(part if isinstance(part, Markup) else tag("mo", part) for part in content))


def words(text: str) -> Markup:
    return tag("mtext", text.replace(" ", "\u00a0"))


def number(value: fmpq) -> Markup:
    text = show(value)
    if len(text) > 12:
        text = f"{float(value):.7g}…" if value.height_bits() < 1000 else text[:12] + "…"
    if "/" in text:
        parts = (tag("mn", str(abs(each))) for each in (value.p, value.q))
        return row(*["−"] * (value < 0), tag("mfrac", *parts))
    return tag("mn", text.replace("-", "−"))


def raised(base: Markup, script: Markup) -> Markup:
    """A superscript stands over a name's subscript."""
    if name := re.fullmatch("<msub>(<mi>[^<]*</mi><mn>[^<]*</mn>)</msub>", base):
        return tag("msubsup", Markup(name[1]), script)
    return tag("msup", base, script)


def joined(parts: Sequence[Markup], separator: str) -> Markup:
    shown = [*parts[: _MOST_PARTS - 2], _MORE, parts[-1]] if len(parts) > _MOST_PARTS else parts
    return row(*[item for part in shown for item in (separator, part)][1:])


def interval(lo: fmpq, hi: fmpq, lo_open: bool = False, hi_open: bool = False) -> Markup:
    return row("[("[lo_open], number(lo), ",", number(hi), "])"[hi_open])


def _fenced(content: Markup) -> Markup:
    return row("(", content, ")")


class Notation:
    """`shared` gives the author's names of subexpressions."""

    def __init__(self, names: Sequence[str], shared: Mapping[Expr, str]) -> None:
        self.names, self.shared = names, shared
        self.taken = {*names, *shared.values()}
        self.budget = _MOST_NODES

    def name(self, name: str) -> Markup:
        match = re.fullmatch(r"(\D+?)_?\[?(\d+(?:, ?\d+)*)\]?", name)
        stem = match[1] if match else name
        if stem in _GREEK and name.replace(stem, _GREEK[stem]) not in self.taken:
            stem = _GREEK[stem]
        return tag("msub", tag("mi", stem), tag("mn", match[2])) if match else tag("mi", stem)

    def variable(self, index: int) -> Markup:
        return self.name(self.names[index])

    def expression(self, expr: Expr, defining: bool = False) -> Markup:
        self.budget = _MOST_NODES
        return self._spelt(expr, 0) if defining else self._named(expr, 0)

    def _named(self, expr: Expr, depth: int) -> Markup:
        return self.name(self.shared[expr]) if expr in self.shared else self._spelt(expr, depth)

    def _factor(self, expr: Expr, depth: int) -> Markup:
        loose = isinstance(expr, graph.Sum) or (isinstance(expr, graph.Number) and expr.value < 0)
        written = self._named(expr, depth)
        return _fenced(written) if loose and expr not in self.shared else written

    def _base(self, expr: Expr, depth: int) -> Markup:
        simple = isinstance(expr, graph.Variable | graph.Step) or expr in self.shared
        simple |= isinstance(expr, graph.Number) and expr.value >= 0 and expr.value.q == 1
        return self._named(expr, depth) if simple else _fenced(self._named(expr, depth))

    def _spelt(self, expr: Expr, depth: int) -> Markup:
        self.budget, depth = self.budget - 1, depth + 1
        if expr.children and (self.budget < 0 or depth > _DEEPEST):
            return _MORE
        match expr:
            case graph.Number(value):
                return number(value)
            case graph.Variable(index):
                return self.variable(index)
            case graph.Sum(offset, terms):
                shown = [(c, self._factor(term, depth)) for c, term in terms[: 2 * _MOST_PARTS]]
                return _sum(shown, offset, cut=len(shown) < len(terms))
            case graph.Product(factors):
                return self._quotient(factors, depth)
            case graph.Power(base, exponent):
                return raised(self._base(base, depth), tag("mn", str(exponent)))
            case graph.Call(name, args):
                return self._call(name, args, depth)
            case graph.If():
                return self._cases(expr, depth)
            case graph.Lookup(index, entries):
                listed = [self._named(entry, depth) for entry in entries[:4]]
                table = row("[", joined(listed + [_MORE] * (len(entries) > 4), ","), "]")
                return tag("msub", table, self._named(index, depth))
        return words(expr.text(self.names))

    def _product(self, factors: Sequence[Expr], depth: int) -> Markup:
        if len(factors) < 2:
            return self._named(factors[0], depth) if factors else tag("mn", "1")
        return row(*[part for each in factors for part in (_THIN, self._factor(each, depth))][1:])

    def _quotient(self, factors: Sequence[Expr], depth: int) -> Markup:
        above, below = [], []
        for each in factors:
            if (
                isinstance(each, graph.Call)
                and each.name == "reciprocal"
                and each not in self.shared
            ):
                below.append(each.args[0])
            else:
                above.append(each)
        top = self._product(above, depth)
        return tag("mfrac", top, self._product(below, depth)) if below else top

    def _call(self, name: str, args: Sequence[Expr], depth: int) -> Markup:
        if name == "pow":
            return raised(self._base(args[0], depth), self._named(args[1], depth))
        inner = joined([self._named(arg, depth) for arg in args], ",")
        if name == "reciprocal":
            return tag("mfrac", tag("mn", "1"), inner)
        if name == "sqrt":
            return tag("msqrt", inner)
        return row("|", inner, "|") if name == "abs" else row(tag("mi", name), _fenced(inner))

    def _cases(self, expr: Expr, depth: int) -> Markup:
        cases: list[tuple[Markup, Markup]] = []
        while isinstance(expr, graph.If) and not (cases and expr in self.shared):
            if len(cases) == _MOST_PARTS:
                return _table([*cases, (_MORE, words("otherwise"))])
            condition = row(words("if "), self._region(expr.condition, depth))
            cases.append((self._named(expr.yes, depth), condition))
            expr = expr.no
        return _table([*cases, (self._named(expr, depth), words("otherwise"))])

    def polynomial(self, poly: Poly) -> Markup:
        def monomial(powers: Iterable[tuple[int, int]]) -> Markup:
            bases = [(self.variable(variable), exponent) for variable, exponent in powers]
            parts = [raised(base, tag("mn", str(e))) if e > 1 else base for base, e in bases]
            return row(*[item for part in parts for item in (_THIN, part)][1:])

        terms = sorted((t for t in poly.ordered() if t[0]), key=lambda t: sum(e for _, e in t[0]))
        shown = [(value, monomial(powers)) for powers, value in terms[: 2 * _MOST_PARTS]]
        return _sum(shown, poly.offset, cut=len(shown) < len(terms))

    def region(self, region: Set) -> Markup:
        self.budget = _MOST_NODES
        return self._region(region, 0)

    def _region(self, region: Set, depth: int) -> Markup:
        if isinstance(region, Constraint):
            sign = 1 if region.poly.ordered()[0][1] > 0 else -1
            left = self.polynomial((region.poly - region.poly.offset) * sign)
            return _comparison(left, sign, region.strict, -region.poly.offset * sign)
        if isinstance(region, Test):
            return self._test(region, depth)
        if not region.parts:
            return words(sets.text(region, self.names))
        if isinstance(region, sets.Union):
            return joined([self._grouped(part, depth) for part in region.parts], "∨")
        cell = Cell().cut(part for part in region.parts if isinstance(part, Constraint))
        parts = []
        for side, group in groupby(sorted(cell.box), key=cell.box.__getitem__):
            alike = list(group)
            if side.bounded:
                subjects = joined([self.variable(variable) for variable in alike], ",")
                between = interval(*side.ends, side.lo_open, side.hi_open)
                span = ("=", number(side.ends[0])) if side.pinned else ("∈", between)
                parts.append(row(subjects, *span))
            else:
                parts += [self._region(wall, depth) for wall in walls(dict.fromkeys(alike, side))]
        rest = [*cell.others, *(part for part in region.parts if not isinstance(part, Constraint))]
        return joined(parts + [self._grouped(part, depth) for part in rest], "∧")

    def _test(self, test: Test, depth: int) -> Markup:
        left, sign, level = test.expr, 1, fmpq(0)
        if isinstance(left, graph.Sum) and left not in self.shared:
            sign, level = (-1, left.offset) if left.terms[0][0] < 0 else (1, -left.offset)
            left = graph.linear((sign * c, term) for c, term in left.terms)
        written = _comparison(self._named(left, depth), sign, test.strict, level)
        return row("¬", _fenced(written)) if test.negated else written

    def _grouped(self, region: Set, depth: int) -> Markup:
        written = self._region(region, depth)
        return written if isinstance(region, Constraint | Test) else _fenced(written)

    def formula(self, formula: Formula) -> Markup:
        if atom := formula.atom:
            inline = atom.labels.inline
            return _fenced(self.region(atom.labels.sets[0])) if inline else self.name(atom.name)
        parts = [
            _fenced(self.formula(part)) if len(part.operands) > 1 else self.formula(part)
            for part in formula.operands
        ]
        symbol = _OPERATORS.get(formula.op, formula.op)
        if len(parts) != 1:
            return joined(parts, symbol) if parts else words(formula.op)
        sign = tag("mtext", symbol)
        window = formula.window and tag("msub", sign, tag("mn", str(list(formula.window))))
        return row(window or sign, _THIN, parts[0])


def _sum(terms: Sequence[tuple[fmpq, Markup]], offset: fmpq, cut: bool) -> Markup:
    parts: list[Markup | str] = []
    for value, term in terms:
        parts += ["−"] if value < 0 else ["+"] if parts else []
        parts += [term] if abs(value) == 1 else [number(abs(value)), _THIN, term]
    if cut:
        parts += ["+", _MORE]
    if offset or not parts:
        parts += ["−"] if offset < 0 else ["+"] if parts else []
        parts.append(number(abs(offset)))
    return row(*parts)


def _comparison(left: Markup, sign: int, strict: bool, level: fmpq) -> Markup:
    relations = ">≥" if sign > 0 else "<≤"
    return row(left, relations[0] if strict else relations[1], number(level))


def _table(cases: Sequence[tuple[Markup, Markup]]) -> Markup:
    """A border stands for the brace, which stretches only if the reader has a mathematical font."""
    rows = Markup().join(tag("mtr", *(tag("mtd", part) for part in case)) for case in cases)
    return Markup('<mtable class="cases" displaystyle="true">{}</mtable>').format(rows)
