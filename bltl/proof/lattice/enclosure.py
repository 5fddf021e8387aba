"""Values, slopes and truth of expressions over many cells at once.

Guarantee: on each cell, `range` holds every defined value, and `undefined` is set wherever there
may be none. Where neither `undefined` nor `unsure` is set, one branch of every `if` serves the
whole cell, and `slopes` hold that branch's difference quotients along each variable, on the closed
cell. A variable that has no entry there has slope 0.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from bltl.algebra import doubles, elementary, graph
from bltl.algebra.doubles import WHOLE_LINE, Range
from bltl.algebra.functions import FUNCTIONS, power_slope
from bltl.algebra.graph import Call, Expr, If, Number, Power, Product, Sum, Undefined, Variable
from bltl.algebra.sets import Constraint, Intersection, Set, Test
from bltl.geometry.cell import side_of
from bltl.proof.kind import Refusal
from bltl.proof.lattice.axes import Axis, Index, Listing, cells_in
from bltl.proof.lattice.forms import grain_of

Flags = Any  # a mask that broadcasts over the cells
Slopes = dict[int, Range]
_ZERO, _ONE = Range.of(0.0), Range.of(1.0)


@dataclass(frozen=True)
class Value:
    range: Range
    slopes: Slopes = field(default_factory=dict)
    undefined: Flags = np.False_
    unsure: Flags = np.False_


class Truth(NamedTuple):
    may: Flags  # hold somewhere in the cell
    must: Flags  # hold on all of it


class Place(NamedTuple):
    """For one variable, the number of each cell (or node) along its axis."""

    axis: Axis
    numbers: Index


class Enclosure:
    """`branches` settles conditions from outside. At nodes it must settle them all."""

    def __init__(
        self,
        places: Mapping[int, Place],
        fixed: Mapping[int, Range],
        sloped: Collection[int] = (),
        branches: Mapping[Set, Flags] | None = None,
        at_nodes: bool = False,
    ) -> None:
        self.places, self.fixed, self.sloped, self.at_nodes = places, fixed, sloped, at_nodes
        self._truths = {region: Truth(taken, taken) for region, taken in (branches or {}).items()}
        self._values: dict[Expr, Value] = {}
        lists = ((v, place.axis) for v, place in places.items())
        self.grains = {v: axis.grain for v, axis in lists if isinstance(axis, Listing)}

    def value(self, expr: Expr) -> Value:
        for node in graph.ordered([expr], self._values.__contains__):
            if node not in self._values:
                self._values[node] = self._evaluated(node)
        return self._values[expr]

    def truth(self, region: Set) -> Truth:
        if region not in self._truths:
            assert not self.at_nodes
            self._truths[region] = self._decided(region)
        return self._truths[region]

    def _decided(self, region: Set) -> Truth:
        if isinstance(region, Test):
            holds = self._sign(region.expr, region.strict)
            return Truth(~holds.must, ~holds.may) if region.negated else holds
        if isinstance(region, Constraint):
            side = side_of(region)
            if side is None or side[0] not in self.places:
                return self._sign(graph.of_poly(region.poly), region.strict)
            axis, index = self.places[side[0]]
            meeting, inside = cells_in(axis, side[1])
            return Truth(_among(index, meeting), _among(index, inside))
        parts = [self.truth(part) for part in region.parts]
        every = isinstance(region, Intersection)
        join, empty = (np.logical_and, np.True_) if every else (np.logical_or, np.False_)
        return Truth(
            reduce(join, (part.may for part in parts), empty),
            reduce(join, (part.must for part in parts), empty),
        )

    def _sign(self, expr: Expr, strict: bool) -> Truth:
        """Lemma *Grain*: a multiple of g that is above -g is not negative."""
        value = self.value(expr)
        lo, hi = value.range.lo, value.range.hi
        may, must = (hi > 0, lo > 0) if strict else (hi >= 0, lo >= 0)
        if grain := grain_of(expr, self.grains):
            if strict:
                may = may & (hi >= doubles.below(grain))
            else:
                must = must | (lo > -doubles.below(grain))
        return Truth(may, must & ~value.undefined)

    def _evaluated(self, node: Expr) -> Value:
        if isinstance(node, Number):
            return Value(_around(node.value))
        if isinstance(node, Undefined):
            return Value(_ZERO, undefined=np.True_)
        if isinstance(node, Variable):
            slopes = {node.index: _ONE} if node.index in self.sloped else {}
            return Value(self._variable(node.index), slopes)
        if isinstance(node, If):
            return _chosen(self.truth(node.condition), self.value(node.yes), self.value(node.no))
        operands = [self._values[child] for child in node.children]
        undefined = _any(operand.undefined for operand in operands)
        if isinstance(node, Sum):
            found, slopes = _sum(node, operands)
        elif isinstance(node, Product):
            found, slopes = _product(operands)
        elif isinstance(node, Power):
            found, slopes = _power(operands[0], node.exponent)
        elif isinstance(node, Call):
            function, ranges = FUNCTIONS[node.name], [operand.range for operand in operands]
            found = function.enclose(*ranges)
            slopes = _call_slopes(node, operands, found) if any(o.slopes for o in operands) else {}
            if not node.total:
                undefined = undefined | function.may_be_undefined(*ranges)
            found = _within_form(node, found)
        else:
            raise Refusal("an index depends on more than the step")
        return Value(found, slopes, undefined, _any(operand.unsure for operand in operands))

    def _variable(self, variable: int) -> Range:
        if variable not in self.places:
            given = self.fixed.get(variable, WHOLE_LINE)
            return given if given.shape or given.magnitude() else _ZERO
        axis, index = self.places[variable]
        return (axis.node_values if self.at_nodes else axis.cell_values)[index]


def _among(index: Index, cells: range) -> Flags:
    return (index >= cells.start) & (index < cells.stop)


def _any(masks: Iterable[Flags]) -> Flags:
    return reduce(np.logical_or, (mask for mask in masks if mask is not np.False_), np.False_)


def _within_form(node: Expr, found: Range) -> Range:
    """The form may bound a value where rounding has lost that."""
    known = graph.range_of(node)
    lo = -np.inf if known.lo is None else doubles.below(known.lo)
    hi = np.inf if known.hi is None else doubles.above(known.hi)
    if known.lo is None and known.hi is None:
        return found
    return Range(np.clip(found.lo, lo, hi), np.clip(found.hi, lo, hi))


def _total(parts: Iterable[Range]) -> Range:
    """The smallest arrays first, since each may lie along axes of its own."""
    terms = sorted((part for part in parts if part is not _ZERO), key=lambda part: part.lo.size)
    return reduce(Range.__add__, terms) if terms else _ZERO


@lru_cache(maxsize=4096)
def _constant(numerator: int, denominator: int) -> Range:
    return Range.of(fmpq(numerator, denominator))


def _around(value: fmpq) -> Range:
    return _constant(int(value.p), int(value.q))


def _scaled(part: Range, factor: Range | fmpq) -> Range:
    if part is _ZERO or factor is _ZERO:
        return _ZERO
    if isinstance(factor, fmpq) and abs(factor) == 1:
        return part if factor > 0 else -part
    factor = _around(factor) if isinstance(factor, fmpq) else factor
    return factor if part is _ONE else part * factor


def _chain(operands: list[Value], factors: list[Any]) -> Slopes:
    """The slopes of a function whose slopes in its operands are these factors."""
    parts: dict[int, list[Range]] = {}
    for operand, factor in zip(operands, factors, strict=True):
        for variable, slope in operand.slopes.items():
            parts.setdefault(variable, []).append(_scaled(slope, factor))
    return {variable: _total(each) for variable, each in parts.items()}


def _sum(node: Sum, operands: list[Value]) -> tuple[Range, Slopes]:
    factors = [coefficient for coefficient, _ in node.terms]
    parts = [_scaled(operand.range, c) for operand, c in zip(operands, factors, strict=True)]
    if node.offset or not parts:
        parts.append(_around(node.offset))
    return _total(parts), _chain(operands, factors)


def _product(operands: list[Value]) -> tuple[Range, Slopes]:
    left, *rest = sorted(operands, key=lambda operand: operand.range.lo.size)
    for right in rest:
        product = _scaled(left.range, right.range)
        left = Value(product, _chain([left, right], [right.range, left.range]))
    return left.range, left.slopes


def _power(base: Value, exponent: int) -> tuple[Range, Slopes]:
    if exponent == 0:
        return _ONE, {}
    if not base.slopes:
        return base.range**exponent, {}
    return base.range**exponent, _chain([base], [base.range ** (exponent - 1) * exponent])


def _call_slopes(node: Call, operands: list[Value], result: Range) -> Slopes:
    slope = FUNCTIONS[node.name].slope
    if slope is not None:
        return _chain(operands, [slope(operands[0].range)])
    a, b = (operand.range for operand in operands)
    if node.name in ("min", "max"):
        a_larger, b_larger = a.lo >= b.hi, b.lo >= a.hi
        only_a, only_b = (a_larger, b_larger) if node.name == "max" else (b_larger, a_larger)
        return _selected(Truth(~only_b | only_a, only_a), *operands)
    if node.name == "atan2":
        radius = (a**2 + b**2).reciprocal()
        at_cut = a.holds_zero() & (b.lo <= 0)
        factors = [Range.where(at_cut, WHOLE_LINE, part * radius) for part in (b, -a)]
        return _chain(operands, factors)
    if isinstance(exponent := node.args[1], Number):
        return _chain(operands[:1], [power_slope(a, exponent.value)])
    factors = [result * b / a, result * elementary.log(a)]
    return _chain(operands, [Range.where(a.lo > 0, part, WHOLE_LINE) for part in factors])


def _either(truth: Truth, yes: Range, no: Range) -> Range:
    lo = np.minimum(np.where(truth.may, yes.lo, np.inf), np.where(truth.must, np.inf, no.lo))
    hi = np.maximum(np.where(truth.may, yes.hi, -np.inf), np.where(truth.must, -np.inf, no.hi))
    return Range(lo, hi)


def _selected(truth: Truth, yes: Value, no: Value) -> Slopes:
    slopes = {}
    for variable in {**yes.slopes, **no.slopes}:
        first, second = yes.slopes.get(variable, _ZERO), no.slopes.get(variable, _ZERO)
        slopes[variable] = first if first is second else _either(truth, first, second)
    return slopes


def _chosen(truth: Truth, yes: Value, no: Value) -> Value:
    if np.all(truth.must):
        return yes
    if not np.any(truth.may):
        return no
    truth = Truth(truth.may | truth.must, truth.must)  # where a tested value is nowhere defined
    return Value(
        _either(truth, yes.range, no.range),
        _selected(truth, yes, no),
        (truth.may & yes.undefined) | (~truth.must & no.undefined),
        (truth.may & (yes.unsure | ~truth.must)) | (~truth.must & no.unsure),
    )
