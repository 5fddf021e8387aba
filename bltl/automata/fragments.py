"""Syntactic facts about formulas."""

from collections.abc import Iterator

from bltl.model.formula import Formula

_NEGATED = {"X": "WX", "WX": "X", "G": "F", "F": "G", "U": "R", "R": "U", "W": "U"}


def _operators(formula: Formula, positive: bool = True) -> Iterator[tuple[str, Formula, bool]]:
    """Each temporal operator as it reads in negation normal form, and whether a G is above it."""
    stack, seen = [(formula, positive, False)], set()
    while stack:
        part, sign, under = stack.pop()
        if (key := (id(part), sign, under)) in seen:
            continue
        seen.add(key)
        op = part.op if sign else _NEGATED.get(part.op, part.op)
        if op.isupper():
            yield op, part, under
        for index, operand in enumerate(part.operands):
            flipped = op == "!" or (op == "->" and index == 0)
            for each in (True, False) if op == "<->" else (sign != flipped,):
                stack.append((operand, each, under or (op == "G" and not part.window)))


def is_safe(formula: Formula) -> bool:
    """Whether nothing is awaited without a deadline: no F or U once negations are pushed in."""
    return not any(op in ("F", "U") and not part.window for op, part, _ in _operators(formula))


def endless_operator(formula: Formula) -> str:
    """In words, a duty that may last for ever. With none, every run that satisfies the formula
    does so by a finite prefix."""
    for op, part, _ in _operators(formula):
        if op in ("G", "R", "W") and not part.window:
            return f"`{op}`" if op == part.op else f"a negated `{part.op}`"
    return ""


def strong_next_under_always(formula: Formula) -> bool:
    return any(op == "X" and under for op, _, under in _operators(formula))
