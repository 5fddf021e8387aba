"""A set as a union of simple hazards: walls, polytopes and round sets.

Guarantee: wherever the hazards' outputs are defined, each point of the set is in one of its
`cover`, and each point of one of its `inner_walls` is in the set.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

from flint import arb, fmpq

from bltl.algebra import graph, sets
from bltl.algebra.balls import ends
from bltl.algebra.graph import Call, Expr, Number
from bltl.algebra.numbers import ZERO, precision, round_down, round_up
from bltl.algebra.sets import Constraint, Intersection, Set, Test, Union
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import LINE, Interval
from bltl.proof.gaussian.forms import Form, Table, combination
from bltl.proof.gaussian.squares import Squares, completed, summands
from bltl.proof.kind import Refusal

ROUND_MODES = ("norm", "polygon", "terms")
_MOST_SIDES = 600  # in all, when an intersection of unions is multiplied out

# Sixteen directions such that, for every y in the plane, one has u . y >= POLYGON_SHARE * |y|.
_QUARTER = [(10000, 0), (9239, 3827), (7071, 7071), (3827, 9239)]
_HALF = [*_QUARTER, *((-b, a) for a, b in _QUARTER)]
POLYGON = [(fmpq(s * a, 10000), fmpq(s * b, 10000)) for s in (1, -1) for a, b in _HALF]
POLYGON_SHARE = fmpq(9807, 10000)

Side = tuple[int, Interval]  # an output, and where it lies


@dataclass(frozen=True)
class Polytope:
    """Each output lies in its interval. With no side, this is everywhere."""

    sides: tuple[Side, ...]

    @property
    def outputs(self) -> list[int]:
        return [output for output, _ in self.sides]

    @property
    def is_empty(self) -> bool:
        return any(side.empty for _, side in self.sides)

    @property
    def is_wall(self) -> bool:
        return len(self.sides) == 1 and not self.sides[0][1].bounded


@dataclass(frozen=True)
class Round:
    """The norm sqrt(sum of weight * base^2) is at least the limit if `outside`, else at most."""

    weights: tuple[fmpq, ...]
    bases: tuple[int, ...]
    limit: int
    squared: bool  # the limit is that of the square of the norm
    outside: bool

    @property
    def outputs(self) -> list[int]:
        return [*self.bases, self.limit]


Hazard = Polytope | Round


def _oriented(leaf: Constraint | Test) -> tuple[Expr, bool]:
    """g and whether the leaf is g > 0 rather than g >= 0, where g is defined."""
    if isinstance(leaf, Constraint):
        return graph.of_poly(leaf.poly), leaf.strict
    if leaf.negated:
        return graph.negate(leaf.expr), not leaf.strict
    return leaf.expr, leaf.strict


def _side_of(table: Table, form: Form, strict: bool = False) -> Side:
    output, scale = table.direction(form)
    end = -form.offset / scale
    return output, Interval(end, None, strict) if scale > 0 else Interval(None, end, False, strict)


def _side(table: Table, leaf: Constraint | Test) -> Side:
    if isinstance(leaf, Constraint) and leaf.poly.degree == 1:
        return _side_of(table, Form(leaf.poly.slopes, leaf.poly.offset), leaf.strict)
    expr, strict = _oriented(leaf)
    return _side_of(table, table.form(expr), strict)


def inner_walls(table: Table, region: Set) -> list[Polytope]:
    if isinstance(region, Union):
        return [wall for part in region.parts for wall in inner_walls(table, part)]
    return [] if isinstance(region, Intersection) else [Polytope((_side(table, region),))]


def cover(table: Table, region: Set, rounds: str) -> list[Hazard]:
    """`rounds` says how balls and cones are read: by their norm, by a polygon, or as any term."""
    if isinstance(region, Union):
        return [hazard for part in region.parts for hazard in cover(table, part, rounds)]
    parts = region.parts if isinstance(region, Intersection) else (region,)
    leaves = [part for part in parts if isinstance(part, Constraint | Test)]
    choices = [part for part in parts if not isinstance(part, Constraint | Test)]
    if choices:
        # Leaving a part out only enlarges the set.
        cell = Cell().cut(leaf for leaf in leaves if isinstance(leaf, Constraint))
        choices = [c for c in choices if not (sets.polynomial(c) and cell.implies(c))]
    if choices:
        if prod(len(choice.parts) for choice in choices) * region.size > _MOST_SIDES:
            return cover(table, choices[0], rounds)
        cases = product(*(choice.parts for choice in choices))
        return cover(table, sets.union(*(sets.intersection(*leaves, *c) for c in cases)), rounds)
    if rounds != "terms" and (norms := [norm for leaf in leaves if (norm := _norm(leaf))]):
        return min(norms, key=lambda norm: norm.outside).hazards(table, rounds == "polygon")
    sides: dict[int, Interval] = {}
    for output, interval in (_side(table, leaf) for leaf in leaves):
        sides[output] = interval.meet(sides.get(output, LINE))
    if any(interval.empty for interval in sides.values()):
        # Negated tests all hold where they are undefined, so their outputs must still be read.
        is_total = all(test.expr.total for test in sets.tests(region))
        return [] if is_total else [Polytope(tuple(sorted(sides.items())))]
    return [Polytope(tuple(sorted((output, side.closure()) for output, side in sides.items())))]


def flattened(table: Table, polytope: Polytope, weights: Sequence[fmpq]) -> Polytope:
    """The wall that a weighted sum of its sides puts around a polytope."""
    if len(weights) != len(polytope.sides):
        raise Refusal("the weights of a polytope are not one for each side")
    parts, least = [], ZERO
    for weight, (output, interval) in zip(weights, polytope.sides, strict=True):
        end = interval.lo if weight > 0 else interval.hi if weight < 0 else ZERO
        if end is None:
            raise Refusal("a weight points to an open side of a polytope")
        least += weight * end
        parts.append((weight, table.outputs[output]))
    return Polytope((_side_of(table, combination(parts, -least)),))


@dataclass(frozen=True)
class _Norm:
    weights: list[fmpq]  # positive
    bases: list[Expr]
    limit: Expr
    squared: bool
    outside: bool

    def hazards(self, table: Table, polygon: bool) -> list[Hazard]:
        bases, limit = [table.form(base) for base in self.bases], table.form(self.limit)
        if polygon and self.outside and len(bases) == 2 and not (self.squared and limit.slopes):
            if self.squared:
                limit = Form({}, _root(max(limit.offset, ZERO))[0])
            first, second = (_root(weight)[1] for weight in self.weights)
            walls = (
                [(a * first, bases[0]), (b * second, bases[1]), (-POLYGON_SHARE, limit)]
                for a, b in POLYGON
            )
            return [Polytope((_side_of(table, combination(wall)),)) for wall in walls]
        outputs = tuple(map(table.output, bases))
        return [
            Round(tuple(self.weights), outputs, table.output(limit), self.squared, self.outside)
        ]


def _root(value: fmpq) -> tuple[fmpq, fmpq]:
    with precision(64):
        lo, hi = ends(arb(value).sqrt())
    return round_down(lo, 12), round_up(hi, 12)


def _norm(leaf: Constraint | Test) -> _Norm | None:
    if not (leaf.poly.degree == 2 if isinstance(leaf, Constraint) else leaf.expr.total):
        return None
    expr, _ = _oriented(leaf)
    if squares := completed(expr):
        outside = squares.weights[0] > 0
        limit = graph.negate(squares.rest) if outside else squares.rest
        return _Norm([abs(w) for w in squares.weights], squares.bases, limit, True, outside)
    parts = summands(expr)
    for part, factor in parts.items():
        if factor and (squares := _under_root(part)):
            # factor * norm + the others >= 0
            limit = graph.linear(
                (-c / factor, other) for other, c in parts.items() if other is not part
            )
            return _Norm(squares.weights, squares.bases, limit, False, factor > 0)
    return None


def _under_root(part: Expr) -> Squares | None:
    if isinstance(part, Call) and part.name == "sqrt" and (squares := completed(part.args[0])):
        return squares if squares.weights[0] > 0 and squares.rest is Number(0) else None
    return None
