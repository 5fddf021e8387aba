"""What follows exactly from the form of an expression."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

from flint import fmpq

from bltl.algebra import graph, sets
from bltl.algebra.graph import Call, Expr, If, Number, Power, Product, Sum, Undefined, Variable
from bltl.algebra.numbers import ONE, ZERO

_GRAIN_BITS = 2000  # a finer grain than this is of no use, and slow


def common_grain(values: Iterable[fmpq]) -> fmpq:
    """The greatest number of which each value is a whole multiple; 0 if all are 0."""
    grain = ZERO
    for value in values:
        grain = fmpq((grain.p * value.q).gcd(value.p * grain.q), grain.q * value.q)
    return grain


def grain_of(expr: Expr, grains: Mapping[int, fmpq]) -> fmpq | None:
    """A number of which every defined value is a whole multiple, if the variables have theirs."""
    found: dict[Expr, fmpq | None] = {}
    for node in graph.ordered([expr]):
        grain = _grain(node, found, grains)
        found[node] = None if grain is None or grain.height_bits() > _GRAIN_BITS else grain
    return found[expr]


def _grain(node: Expr, found: dict[Expr, fmpq | None], grains: Mapping[int, fmpq]) -> fmpq | None:
    if isinstance(node, Number):
        return abs(node.value)
    if isinstance(node, Undefined):
        return ZERO
    if isinstance(node, Variable):
        return grains.get(node.index)
    if isinstance(node, Call) and node.name == "sign":
        return ONE
    operands = (node.yes, node.no) if isinstance(node, If) else node.children
    parts = [grain for operand in operands if (grain := found[operand]) is not None]
    if len(parts) < len(operands):
        return None
    if isinstance(node, Sum):
        scaled = [c * grain for (c, _), grain in zip(node.terms, parts, strict=True)]
        return common_grain([node.offset, *scaled])
    if isinstance(node, Product):
        product = ONE
        for grain in parts:
            product *= grain
        return product
    if isinstance(node, Power):
        return parts[0] ** node.exponent
    if isinstance(node, If) or (isinstance(node, Call) and node.name in ("min", "max", "abs")):
        return common_grain(parts)
    return None


def _tested(node: If) -> set[int]:
    return sets.variables(node.condition)


def is_affine(expr: Expr, variables: Collection[int]) -> bool:
    """Whether it is affine in these variables together, with no test on them."""
    affine: dict[Expr, bool] = {}
    for node in graph.ordered([expr]):
        involved = [child for child in node.children if not child.variables.isdisjoint(variables)]
        if isinstance(node, If):
            untested = _tested(node).isdisjoint(variables)
            affine[node] = untested and affine[node.yes] and affine[node.no]
        elif isinstance(node, Sum) or (isinstance(node, Product) and len(involved) == 1):
            affine[node] = all(affine[child] for child in involved)
        else:
            affine[node] = not involved
    return affine[expr]


def fixed_scale(expr: Expr, variable: int) -> fmpq | None:
    """The variable's factor in an expression that is affine in it, if that is one number."""
    scales: dict[Expr, fmpq | None] = {}
    for node in graph.ordered([expr]):
        if variable not in node.variables:
            scales[node] = ZERO
        elif isinstance(node, Variable):
            scales[node] = ONE
        elif isinstance(node, Sum):
            parts = [c * scale for c, term in node.terms if (scale := scales[term]) is not None]
            scales[node] = sum(parts, ZERO) if len(parts) == len(node.terms) else None
        elif isinstance(node, If):
            sides = [scales[side] for side in (node.yes, node.no) if side is not Undefined()]
            scales[node] = sides[0] if sides and sides[0] == sides[-1] else None
        else:
            scales[node] = None
    return scales[expr]
