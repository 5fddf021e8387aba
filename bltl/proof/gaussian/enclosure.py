"""Values and slopes of an expression over many boxes at once.

Guarantee: where `defined` is true, the expression is defined on the whole box and lies in `value`.
Between two points of the box that differ in slot i alone, its difference quotient lies in
`slopes[i]`; a slot that is not listed has no effect.
"""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from bltl.algebra import graph, sets
from bltl.algebra.doubles import WHOLE_LINE, Range
from bltl.algebra.functions import FUNCTIONS
from bltl.algebra.graph import Call, Expr, If, Number, Power, Product, Sum
from bltl.algebra.sets import Constraint, Set, Test

_ZERO = Range.of(0.0)


class Enclosure(NamedTuple):
    value: Range
    slopes: Mapping[int, Range]
    defined: Any  # a mask


def enclose(expr: Expr, leaves: Mapping[Expr, Enclosure]) -> Enclosure:
    """`leaves` gives the variables. Any other node that is not understood counts as undefined."""
    done = dict(leaves)
    for node in graph.ordered([expr], leaves.__contains__):
        if node not in done:
            done[node] = _branch(node, done) if isinstance(node, If) else _operation(node, done)
    return done[expr]


def _chain(parts: Iterable[tuple[Range, Enclosure]]) -> dict[int, Range]:
    slopes: dict[int, Range] = {}
    for factor, part in parts:
        for slot, slope in part.slopes.items():
            slopes[slot] = slopes.get(slot, _ZERO) + factor * slope
    return slopes


def _operation(node: Expr, done: Mapping[Expr, Enclosure]) -> Enclosure:
    if isinstance(node, Number):
        return Enclosure(Range.of(node.value), {}, np.True_)
    if not isinstance(node, Sum | Product | Power | Call):
        return Enclosure(WHOLE_LINE, {}, np.False_)
    parts = [done[child] for child in node.children]
    values = [part.value for part in parts]
    defined: Any = reduce(np.logical_and, (part.defined for part in parts), np.True_)
    if isinstance(node, Sum):
        weights = [Range.of(weight) for weight, _ in node.terms]
        value = Range.of(node.offset)
        for weight, operand in zip(weights, values, strict=True):
            value = value + weight * operand
        return Enclosure(value, _chain(zip(weights, parts, strict=True)), defined)
    if isinstance(node, Product):
        total = parts[0]
        for part in parts[1:]:
            slopes = _chain([(part.value, total), (total.value, part)])
            total = Enclosure(total.value * part.value, slopes, defined)
        return total
    if isinstance(node, Power):
        factor = values[0] ** max(node.exponent - 1, 0) * node.exponent
        return Enclosure(values[0] ** node.exponent, _chain([(factor, parts[0])]), defined)
    function = FUNCTIONS[node.name]
    if not node.total:
        defined = defined & ~function.may_be_undefined(*values)
    value, slopes = function.enclose(*values), {}
    if node.name in ("min", "max"):
        first, second = values if node.name == "min" else values[::-1]
        slopes = _either(first.hi <= second.lo, second.hi <= first.lo, parts[0], parts[1], ())
    elif any(part.slopes for part in parts):
        slopes = _chain(zip(_partials(node.name, values, value), parts, strict=True))
    return Enclosure(value, slopes, defined)


def _partials(name: str, values: list[Range], result: Range) -> list[Range]:
    if slope := FUNCTIONS[name].slope:
        return [slope(values[0])]
    if name == "pow":
        x, y = values
        smooth, partials = x.lo > 0, [result * y / x, result * FUNCTIONS["log"].enclose(x)]
    elif name == "atan2":
        y, x = values
        smooth, partials = (x.lo > 0) | ~y.holds_zero(), [x / (x**2 + y**2), -y / (x**2 + y**2)]
    else:
        return [WHOLE_LINE for _ in values]
    return [Range.where(smooth, partial, WHOLE_LINE) for partial in partials]


def _either(
    first: Any, second: Any, a: Enclosure, b: Enclosure, jumps: Iterable[int]
) -> dict[int, Range]:
    """Slopes of a function that is a where `first`, b where `second`, and elsewhere either.

    It is continuous, except along the slots in `jumps`.
    """
    slopes, broken = {}, set(jumps)
    for slot in sorted(a.slopes.keys() | b.slopes.keys() | broken):
        one, other = a.slopes.get(slot, _ZERO), b.slopes.get(slot, _ZERO)
        mixed = WHOLE_LINE if slot in broken else one.hull(other)
        slopes[slot] = Range.where(first, one, Range.where(second, other, mixed))
    return slopes


def _branch(node: If, done: Mapping[Expr, Enclosure]) -> Enclosure:
    yes, no = done[node.yes], done[node.no]
    holds, fails = _decided(node.condition, done)
    value = Range.where(holds, yes.value, Range.where(fails, no.value, yes.value.hull(no.value)))
    jumps = (slot for test in sets.tests(node.condition) for slot in done[test.expr].slopes)
    defined = (yes.defined | fails) & (no.defined | holds)
    return Enclosure(value, _either(holds, fails, yes, no, jumps), defined)


def _decided(condition: Set, done: Mapping[Expr, Enclosure]) -> tuple[Any, Any]:
    """Where the condition holds on the whole box, and where it fails on the whole box."""
    if isinstance(condition, Constraint):
        raise ValueError("a condition was not rewritten over slots")
    if isinstance(condition, Test):
        value, _, defined = done[condition.expr]
        holds = defined & (value.lo > 0 if condition.strict else value.lo >= 0)
        fails = defined & (value.hi <= 0 if condition.strict else value.hi < 0)
        return (fails, holds) if condition.negated else (holds, fails)
    every, some = np.True_, np.False_
    is_and = isinstance(condition, sets.Intersection)
    for part in condition.parts:
        holds, fails = _decided(part, done)
        every, some = every & (holds if is_and else fails), some | (fails if is_and else holds)
    return (every, some) if is_and else (some, every)
