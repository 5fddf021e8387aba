"""The types of expressions (numbers, vectors, matrices, sets, formulas) and their shape rules."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, repeat
from typing import Any

from flint import fmpq

from bltl import limits
from bltl.algebra import sets
from bltl.algebra.expression import Names
from bltl.algebra.graph import Expr
from bltl.algebra.sets import Set
from bltl.limits import TooLarge
from bltl.model.formula import FALSE, TRUE, Formula, named
from bltl.model.piecewise import constant_value
from bltl.syntax.diagnostics import error
from bltl.syntax.source import Span

Numeric = Expr | tuple[Any, ...]  # a vector is a tuple, and a matrix a tuple of rows
Value = Numeric | Set | Formula

# More regions than this in one Boolean expression become one atom, to keep the alphabet small.
_SEPARATE_ATOMS = 6


def shape(value: Numeric) -> tuple[int, ...]:
    return (len(value), *shape(value[0])) if isinstance(value, tuple) else ()


def describe(value: Value) -> str:
    if not isinstance(value, Expr | tuple):
        return "a temporal formula" if isinstance(value, Formula) and value.temporal else "a set"
    size = shape(value)
    if len(size) == 2:
        return f"a {size[0]}-by-{size[1]} matrix"
    return f"a vector of {size[0]}" if size else "a number"


def text(value: Value, names: Names) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(text(part, names) for part in value)}]"
    if isinstance(value, Expr):
        return value.text(names)
    return str(value) if isinstance(value, Formula) else sets.text(value, names)


def entries(value: Numeric) -> Iterator[Expr]:
    if isinstance(value, tuple):
        for part in value:
            if isinstance(part, tuple):
                yield from part
            else:
                yield part
    else:
        yield value


def numeric(value: Value, span: Span) -> Numeric:
    if not isinstance(value, Expr | tuple):
        hint = "turn it into a number with `if ... then 1 else 0`"
        raise error(f"`{span.brief}` is {describe(value)}, where a number is needed", span, hint)
    return value


def scalar(value: Value, span: Span) -> Expr:
    value = lone(numeric(value, span))
    if isinstance(value, tuple):
        message = f"`{span.brief}` is {describe(value)}, where one number is needed"
        raise error(message, span, "pick an entry, as in `x[1]`")
    return value


def constant(value: Value, span: Span) -> fmpq:
    if (number := constant_value(scalar(value, span))) is None:
        hint = "it may use numbers and `const` names, but no state, noise or disturbance"
        raise error(f"`{span.brief}` must be a constant", span, hint)
    return number


def integer(value: Value, span: Span) -> int:
    number = constant(value, span)
    if number.q != 1:
        raise error(f"`{span.brief}` must be a whole number", span, "remove the fraction")
    return int(number.p)


def array(parts: Sequence[Value], span: Span) -> tuple[Any, ...]:
    rows = [numeric(part, span) for part in parts]
    if not rows:
        raise error("this vector has no entries", span, "check the ends of the range")
    if odd := [row for row in rows if shape(row) != shape(rows[0])]:
        message = f"the entries differ in shape: {describe(rows[0])} and {describe(odd[0])}"
        raise error(message, span, "give every row the same length")
    if len(shape(rows[0])) > 1:
        raise error("arrays have at most two dimensions", span, "remove a level of brackets")
    check_entries(len(rows) * (len(rows[0]) if isinstance(rows[0], tuple) else 1))
    return tuple(rows)


def lone(value: Numeric) -> Numeric:
    """An array of one entry as a number; anything else as it is."""
    return next(entries(value)) if shape(value) in ((1,), (1, 1)) else value


def as_vector(value: Numeric) -> Numeric:
    """A matrix of one row or one column as a vector; anything else as it is."""
    size = shape(value)
    return tuple(entries(value)) if len(size) == 2 and 1 in size else value


def check_entries(count: int) -> None:
    if count > limits.ENTRIES:
        message = f"this has more than {limits.ENTRIES:,} entries"
        raise TooLarge(message, "write a large sparse system with `for` instead of a matrix")


def broadcast(operation: Callable[..., Any], operands: Sequence[Numeric], span: Span) -> Any:
    """Apply an operation on numbers entry by entry. A number goes with every entry.

    Beside a vector, a matrix of one row or column counts as a vector.
    """
    arrays = [operand for operand in operands if isinstance(operand, tuple)]
    if not arrays:
        return operation(*operands)
    if odd := [other for other in arrays if shape(other) != shape(arrays[0])]:
        has_vector = any(len(shape(other)) == 1 for other in arrays)
        if has_vector and len({shape(as_vector(other)) for other in arrays}) == 1:
            return broadcast(operation, [as_vector(operand) for operand in operands], span)
        message = f"shapes do not match: {describe(arrays[0])} and {describe(odd[0])}"
        raise error(message, span, "both sides need the same shape, or one must be a number")
    rows = zip(*(o if isinstance(o, tuple) else repeat(o) for o in operands), strict=False)
    if isinstance(arrays[0][0], tuple):
        return tuple([broadcast(operation, row, span) for row in rows])
    return tuple([operation(*row) for row in rows])


def as_set(value: Value, span: Span) -> Set:
    if isinstance(value, Expr | tuple):
        message = f"`{span.brief}` is {describe(value)}, where a condition is needed"
        raise error(message, span, "compare it with something, as in `x >= 0`")
    if not isinstance(value, Formula):
        return value
    if value.temporal:
        hint = "a set speaks of one state; move this to a `formula` or a `pattern`"
        raise error("a temporal formula cannot be used as a set", span, hint)
    if atom := value.atom:
        earlier = map(sets.complement, atom.labels.sets[: atom.index])
        return sets.intersection(atom.labels.sets[atom.index], *earlier)
    return _connect_sets(value.op, [as_set(operand, span) for operand in value.operands])


def as_formula(value: Value, span: Span) -> Formula:
    if isinstance(value, Formula) and (
        value.temporal or len({atom.labels for atom in value.atoms()}) <= _SEPARATE_ATOMS
    ):
        return value
    region = as_set(value, span)
    if region in (sets.EVERYTHING, sets.NOTHING):
        return TRUE if region == sets.EVERYTHING else FALSE
    text = span.brief
    return named(text if _bracketed(text) else f"({text})", region)


def _bracketed(text: str) -> bool:
    depths = list(accumulate((c == "(") - (c == ")") for c in text))
    return text.startswith("(") and depths[-1] == 0 and all(depths[:-1])


def compose(op: str, operands: Sequence[Formula], window: tuple[int, int] | None = None) -> Formula:
    formula = Formula(op, tuple(operands), window=window)
    if formula.size > limits.FORMULA or formula.depth > limits.NESTING:
        raise TooLarge("this formula is too large", "use `G[a, b]` or `F[a, b]` for runs of `X`")
    return formula


def connect(op: str, operands: Sequence[tuple[Value, Span]]) -> Value:
    """A Boolean connective. Plain sets stay one set; named regions stay separate atoms."""
    if any(isinstance(value, Formula) for value, _ in operands):
        return compose(op, [as_formula(value, span) for value, span in operands])
    return _connect_sets(op, [as_set(value, span) for value, span in operands])


def _connect_sets(op: str, parts: Sequence[Set]) -> Set:
    if sum(part.size for part in parts) > limits.CONSTRAINTS:
        raise TooLarge(f"this set has more than {limits.CONSTRAINTS:,} comparisons", "simplify it")
    if op in ("&", "true"):
        return sets.intersection(*parts)
    if op in ("|", "false"):
        return sets.union(*parts)
    if op == "!":
        return sets.complement(parts[0])
    forward = sets.union(sets.complement(parts[0]), parts[1])
    if op == "->":
        return forward
    return sets.intersection(forward, sets.union(parts[0], sets.complement(parts[1])))
