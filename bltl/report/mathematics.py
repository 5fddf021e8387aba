"""The model as MathML, which browsers typeset without scripts or downloads."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from flint import fmpq
from markupsafe import Markup

from bltl.algebra import sets
from bltl.algebra.noise import Distribution, Exponential, Normal, Uniform
from bltl.algebra.numbers import show
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Constraint, Set
from bltl.geometry.cell import Cell, walls
from bltl.model.formula import Formula
from bltl.obligations.problem import Problem

_MOST_ROWS, _MOST_PARTS = 14, 12
_OPERATORS = {"!": "¬", "&": "∧", "|": "∨", "->": "→", "<->": "↔", "G": "□", "F": "◇", "X": "○"}
_MORE = Markup("<mo>⋯</mo>")


def _tag(name: str, *content: object) -> Markup:
    """Plain strings are escaped here, so the user's names stay text."""
    return Markup(f"<{name}>") + Markup().join(content) + Markup(f"</{name}>")  # type: ignore[arg-type]


def _row(*content: Markup | str) -> Markup:
    return _tag(
        "mrow", *(part if isinstance(part, Markup) else _tag("mo", part) for part in content)
    )


def _words(text: str) -> Markup:
    return _tag("mtext", text.replace(" ", "\u00a0"))


def _name(name: str) -> Markup:
    if match := re.fullmatch(r"(\D+?)_?\[?(\d+)\]?", name):
        return _tag("msub", _tag("mi", match[1]), _tag("mn", match[2]))
    return _tag("mi", name)


def _number(value: fmpq) -> Markup:
    text = show(value)
    if len(text) > 12:
        text = f"{float(value):.7g}…" if value.height_bits() < 1000 else text[:12] + "…"
    if "/" in text:
        return _row(
            *["−"] * (value < 0),
            _tag("mfrac", *(_tag("mn", str(abs(n))) for n in (value.p, value.q))),
        )
    return _tag("mn", text.replace("-", "−"))


def _joined(parts: Sequence[Markup], separator: str) -> Markup:
    shown = [*parts[: _MOST_PARTS - 2], _MORE, parts[-1]] if len(parts) > _MOST_PARTS else parts
    return _row(*[item for part in shown for item in (separator, part)][1:])


def _poly(poly: Poly, names: Sequence[str]) -> Markup:
    parts: list[Markup | str] = []
    terms = sorted(poly.ordered(), key=lambda term: (not term[0], sum(e for _, e in term[0])))
    for monomial, value in terms[: 2 * _MOST_PARTS]:
        parts += ["−"] if value < 0 else ["+"] if parts else []
        parts += [_number(abs(value))] * (abs(value) != 1 or not monomial)
        for variable, exponent in monomial:
            base = _name(names[variable])
            parts += [
                Markup('<mspace width="0.12em"/>'),
                _tag("msup", base, _tag("mn", str(exponent))) if exponent > 1 else base,
            ]
    return _row(*(parts or [_tag("mn", "0")]), *["+", _MORE] * (len(terms) > 2 * _MOST_PARTS))


def _set(region: Set, names: Sequence[str]) -> Markup:
    if isinstance(region, Constraint):
        sign = 1 if region.poly.ordered()[0][1] > 0 else -1
        relation = "<≤>≥"[2 * (sign > 0) + (not region.strict)]
        left = (region.poly - region.poly.offset) * sign
        return _row(_poly(left, names), relation, _number(-region.poly.offset * sign))
    if not region.parts:
        return _words(sets.text(region, names))
    if isinstance(region, sets.Union):
        return _joined([_grouped(part, names) for part in region.parts], "∨")
    cell = Cell().cut(part for part in region.parts if isinstance(part, Constraint))
    parts = []
    for side, group in groupby(sorted(cell.box), key=cell.box.__getitem__):
        alike = list(group)
        if side.bounded:
            lo, hi = map(_number, side.ends)
            span = _row("(" if side.lo_open else "[", lo, ",", hi, ")" if side.hi_open else "]")
            subjects = _joined([_name(names[variable]) for variable in alike], ",")
            parts.append(_row(subjects, *(("=", lo) if side.pinned else ("∈", span))))
        else:
            parts += [_set(wall, names) for wall in walls(dict.fromkeys(alike, side))]
    rest = [*cell.others, *(part for part in region.parts if not isinstance(part, Constraint))]
    return _joined(parts + [_grouped(part, names) for part in rest], "∧")


def _grouped(region: Set, names: Sequence[str]) -> Markup:
    return (
        _set(region, names)
        if isinstance(region, Constraint)
        else _row("(", _set(region, names), ")")
    )


def _formula(formula: Formula, names: Sequence[str]) -> Markup:
    if atom := formula.atom:
        inline = atom.labels.inline
        return _row("(", _set(atom.labels.sets[0], names), ")") if inline else _name(atom.name)
    parts = [
        _row("(", _formula(part, names), ")") if len(part.operands) > 1 else _formula(part, names)
        for part in formula.operands
    ]
    symbol = _OPERATORS.get(formula.op, formula.op)
    if len(parts) != 1:
        return _joined(parts, symbol) if parts else _words(formula.op)
    sign = _tag("mtext", symbol)
    window = formula.window and _tag("msub", sign, _tag("mn", str(list(formula.window))))
    return _row(window or sign, Markup('<mspace width="0.15em"/>'), parts[0])


def _law(law: Distribution) -> Markup:
    if isinstance(law, Normal):
        return _row(
            _words("Normal"),
            _row(
                "(",
                _words("mean "),
                _number(law.mean),
                ",",
                _words("variance "),
                _number(law.variance),
                ")",
            ),
        )
    if isinstance(law, Uniform):
        return _row(_words("Uniform"), _row("[", _number(law.lo), ",", _number(law.hi), "]"))
    if isinstance(law, Exponential):
        return _row(_words("Exponential"), _row("(", _words("rate "), _number(law.rate), ")"))
    return _words(str(law)[:200])


def _cut(rows: list[Markup]) -> list[Markup]:
    shown = [*rows[: _MOST_ROWS - 3], _tag("mo", "⋮"), rows[-1]] if len(rows) > _MOST_ROWS else rows
    return [_tag("math", row) for row in shown]


def sections(problem: Problem) -> Iterator[tuple[str, list[Markup]]]:
    system, names = problem.system, problem.system.names
    states = (
        system.states
        if len(system.states) <= 50
        else (*system.states[:_MOST_ROWS], system.states[-1])
    )
    updates = [
        _row(
            _tag("msup", _name(state.name), _tag("mo", "+")),
            "=",
            _poly(update, names),
            *[_words("    if "), _set(guard, names)] * (len(state.pieces) > 1),
        )
        for state in states
        for guard, update in state.pieces
    ]
    yield "Dynamics", _cut(updates)
    alike: dict[str, list[int]] = {}
    for variable, law in system.noise_at.items():
        alike.setdefault(str(law), []).append(variable)
    noises = [
        _row(_joined([_name(names[v]) for v in group], ","), "∼", _law(system.noise_at[group[0]]))
        for group in alike.values()
    ]
    yield "Independent noise", _cut(noises)
    yield (
        "Disturbances",
        _cut(
            [
                _row(_name(d.name), "∈", _row("[", _number(d.lo), ",", _number(d.hi), "]"))
                for d in system.disturbances
            ]
        ),
    )
    yield "Domain", _cut([_set(system.domain.region, names)] if system.domain else [])
    regions = [
        _row(
            _name(name),
            ":",
            _words("otherwise") if region == sets.EVERYTHING else _set(region, names),
        )
        for partition in problem.dfa.partitions
        for name, region in zip(partition.names, partition.sets, strict=True)
        if not partition.inline
    ]
    yield "Regions", _cut(regions)
    yield "Initial set", _cut([_set(problem.start, names)] if problem.spec.initial else [])
    yield "Formula", _cut([_formula(problem.spec.formula, names)])
