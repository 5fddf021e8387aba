"""Expressions and sets at one point, or over one small box, in ball arithmetic."""

from collections.abc import Mapping, Sequence

from flint import arb, fmpq

from bltl.algebra import graph, sets
from bltl.algebra.functions import FUNCTIONS
from bltl.algebra.graph import Expr
from bltl.algebra.numbers import precision
from bltl.algebra.sets import Constraint, Set, Test

Balls = Mapping[int, arb]
BITS = 400


def enclose(expr: Expr, box: Balls) -> arb:
    """Holds every value on the box. It is not finite if the expression may be undefined there.

    The step must have been fixed, and the caller sets the precision.
    """
    return _enclosures([expr], box)[expr]


def holds(region: Set, box: Balls) -> bool | None:
    """Whether the set holds all of the box or none of it. None means that neither was shown."""
    return _holds(region, box, _enclosures([test.expr for test in sets.tests(region)], box))


def decide(region: Set, point: Sequence[fmpq] | Mapping[int, fmpq], step: int = 0) -> bool | None:
    """Whether the point is in the set. None only for an irrational test too close to call."""
    if sets.polynomial(region):
        return sets.contains(region, point)
    numbers = {variable: graph.Number(point[variable]) for variable in sets.variables(region)}
    with precision(BITS):
        return holds(graph.substitute(graph.at_step(region, step), numbers), {})


def _enclosures(roots: Sequence[Expr], box: Balls) -> dict[Expr, arb]:
    found: dict[Expr, arb] = {}
    for node in graph.ordered(roots):
        found[node] = _enclosure(node, box, found)
    return found


def _enclosure(node: Expr, box: Balls, found: Mapping[Expr, arb]) -> arb:
    parts = [found[child] for child in node.children]
    if isinstance(node, graph.Number):
        return arb(node.value)
    if isinstance(node, graph.Variable):
        return box[node.index]
    if isinstance(node, graph.If):
        taken = _holds(node.condition, box, found)
        if taken is not None:
            return found[node.yes if taken else node.no]
        parts = parts[-2:]
    if not all(part.is_finite() for part in parts):
        return arb.nan()
    if isinstance(node, graph.If):
        return parts[0].union(parts[1])
    if isinstance(node, graph.Sum):
        return sum((c * found[term] for c, term in node.terms), arb(node.offset))
    if isinstance(node, graph.Call):
        return FUNCTIONS[node.name].ball(*parts)
    if isinstance(node, graph.Product | graph.Power):
        result = arb(1)
        for factor in parts * (node.exponent if isinstance(node, graph.Power) else 1):
            result *= factor
        return result
    return arb.nan()


def _holds(region: Set, box: Balls, found: Mapping[Expr, arb]) -> bool | None:
    if isinstance(region, Constraint):
        return _signed(enclose(graph.of_poly(region.poly), box), region.strict)
    if isinstance(region, Test):
        inside = _signed(found[region.expr], region.strict)
        return None if inside is None else inside != region.negated
    verdicts = {_holds(part, box, found) for part in region.parts}
    deciding = isinstance(region, sets.Union)
    if deciding in verdicts:
        return deciding
    return None if None in verdicts else not deciding


def _signed(value: arb, strict: bool) -> bool | None:
    if not value.is_finite():
        return None
    if value > 0 if strict else value >= 0:
        return True
    return False if (value <= 0 if strict else value < 0) else None
