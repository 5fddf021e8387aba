"""Expressions as polynomials, on one cell and in one case of the noise.

Guarantee: wherever the cell's facts hold, an expression that gets a polynomial is defined, and
equals that polynomial for some value in [-1, 1] of each remainder. None promises nothing.
"""

from __future__ import annotations

from collections.abc import Generator, Mapping
from math import comb

from flint import fmpq

from bltl.algebra import graph, sets
from bltl.algebra.graph import Expr
from bltl.algebra.nodes import range_of
from bltl.algebra.numbers import ONE, ZERO, magnitude
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Constraint, Set, Test
from bltl.geometry.intervals import Interval, enclose
from bltl.obligations.approximation import approximate
from bltl.obligations.comparing import UNIT, Comparer, Draws, Enclosure, Site
from bltl.obligations.slices import Law

_MOST_DEGREE, _MOST_TERMS = 24, 500  # of one approximation, in the model's variables

# An evaluation yields the operands that it needs, and is sent their values.
_Evaluation = Generator[Expr, Poly, Poly | None]


class Evaluator:
    def __init__(self, site: Site, laws: Mapping[int, Law], draws: Draws) -> None:
        self.site, self.draws = site, draws
        self.compare = Comparer(site, laws, draws)
        self.values: dict[Expr, Poly | None] = {}

    def value(self, root: Expr) -> Poly | None:
        """Only operands that are read are evaluated. Only a test within a test recurses."""
        stack = [] if root in self.values else [(root, self._evaluate(root))]
        answer = None
        while stack:
            node, evaluation = stack[-1]
            try:
                operand = next(evaluation) if answer is None else evaluation.send(answer)
            except StopIteration as finished:
                operand = stack.pop()[0]
                self.values[operand] = finished.value
                if finished.value is None:
                    self.site.unenclosed.append(node)
            if operand not in self.values:
                stack.append((operand, self._evaluate(operand)))
                answer = None
            elif (answer := self.values[operand]) is None:
                self.values |= {node: None for node, _ in stack}
                return None
        return self.values[root]

    def holds(self, region: Set) -> bool | None:
        """Whether the cell lies in the set or outside it; None if that is not known."""
        if isinstance(region, Constraint | Test):
            tested = _tested(region)
            poly = self.value(tested)
            answer = None if poly is None else self.compare.above(tested, poly, ZERO, region.strict)
            return _as_leaf(region, answer)
        decisive = isinstance(region, sets.Union)
        unknown = False
        for part in region.parts:
            answer = self.holds(part)
            if answer is decisive:
                return decisive
            unknown = unknown or answer is None
        return None if unknown else not decisive

    def at_least(self, node: Expr, level: fmpq = ZERO) -> bool | None:
        poly = self.value(node)
        return None if poly is None else self.compare.above(node, poly, level, strict=False)

    def _evaluate(self, node: Expr) -> _Evaluation:
        match node:
            case graph.Number(value):
                return Poly.constant(value)
            case graph.Variable(index):
                return self._variable(index)
            case graph.Step():
                first, last = fmpq(self.site.steps[0]), fmpq(self.site.steps[-1])
                return self._within(node, Poly.constant(0), Interval(first, last))
            case graph.Sum(offset, terms):
                parts = []
                for coefficient, term in terms:
                    parts.append((coefficient, (yield term)))
                return Poly.combination(parts, offset).checked()
            case graph.Product(factors):
                return (yield from _product(factors))
            case graph.Power(base, exponent):
                yield base  # even a zeroth power needs its base to be defined
                return (yield from _product((base,) * exponent))
            case graph.If(condition, yes, no):
                taken = self.holds(condition)
                return None if taken is None else (yield yes if taken else no)
            case graph.Lookup():
                return (yield from self._lookup(node))
            case graph.Call("abs" | "min" | "max" | "sign"):
                return (yield from self._kink(node))
            case graph.Call("atan2"):
                return (yield from self._angle(node))
            case graph.Call():
                return (yield from self._smooth(node))
        return None

    def _variable(self, index: int) -> Poly:
        known = self.draws.get(index)
        if isinstance(known, fmpq):
            return Poly.constant(known)
        side = self.site.cell.box.get(index)
        if side is not None and side.pinned:
            return Poly.constant(side.ends[0])
        return Poly.variable(index)

    def _kink(self, node: graph.Call) -> _Evaluation:
        first = yield node.args[0]
        if node.name == "sign":
            positive = self.compare.above(node.args[0], first, ZERO, strict=True)
            if positive is not False:
                return Poly.constant(1) if positive else None
            zero = self.compare.above(node.args[0], first, ZERO, strict=False)
            return None if zero is None else Poly.constant(0 if zero else -1)
        if node.name == "abs":
            second, gap = -first, node.args[0]
        else:
            second, gap = (yield node.args[1]), graph.subtract(*node.args)
        difference = yield gap
        # At a tie either operand will do, so a cell that only touches the kink is not split.
        if self.compare.span(gap, difference).within(Interval(None, ZERO)):
            larger: bool | None = False
        else:
            larger = self.compare.above(gap, difference, ZERO, strict=False)
        if larger is None:
            return None
        if node.name == "min":
            return second if larger else first
        return first if larger else second

    def _angle(self, node: graph.Call) -> _Evaluation:
        """atan2 by atan, off a small square at the origin and a strip along its jump."""
        y, x = node.args
        quarter_turn = graph.scale(fmpq(2), graph.call("atan", graph.Number(ONE)))
        from_y_axis = graph.call("atan", graph.divide(x, y))
        rise, run = (yield y), (yield x)
        if self.compare.sign_clear_of_zero(x, run, negative=False):
            return (yield graph.call("atan", graph.divide(y, x)))
        sign = self.compare.sign_clear_of_zero(y, rise, negative=True)
        if not sign:
            return None
        return (yield graph.subtract(graph.scale(fmpq(sign), quarter_turn), from_y_axis))

    def _smooth(self, node: graph.Call) -> _Evaluation:
        name, operand, exponent = node.name, node.args[0], ZERO
        argument = yield operand
        if name == "pow":
            power = yield node.args[1]
            if power.variables:
                logarithm = graph.multiply(node.args[1], graph.call("log", operand))
                return (yield graph.call("exp", logarithm))
            exponent = power.offset
        self.compare.bound_noise(argument)
        side: Interval | None = self.compare.span(operand, argument)
        if name == "sqrt" or exponent > 0:
            if not self.compare.above(operand, argument, ZERO, strict=False):
                return None
            side = self.compare.span(operand, argument).meet(Interval(ZERO, None))
        elif name in ("reciprocal", "log", "pow"):
            side = self.compare.clear_of_zero(operand, argument, negative=name == "reciprocal")
        if side is None or side.empty:
            return None
        if name == "reciprocal" and not argument.variables:
            return Poly.constant(1 / argument.offset)
        if not side.bounded:
            coarse = range_of(node)
            bounded = name in ("sin", "cos", "tanh", "atan")
            return self._within(node, argument, Interval(*coarse[:2])) if bounded else None
        return self._approximated(node, argument, _rounded(side), exponent)

    def _approximated(
        self, node: graph.Call, argument: Poly, side: Interval, exponent: fmpq
    ) -> Poly | None:
        degree = min(self.site.order, _MOST_DEGREE // max(argument.degree, 1))
        count = len(argument.variables)
        while comb(count + degree * argument.degree, count) > _MOST_TERMS and degree > 1:
            degree -= 1
        found = approximate(node.name, *side.ends, degree, exponent)
        if found is None:
            return None
        series = found.lo, found.hi, found.coefficients, found.radius
        return self._with_remainder(node, argument, found.of(argument), series, exponent)

    def _lookup(self, node: graph.Lookup) -> _Evaluation:
        """Over several steps: the first entry that may be read, and a range for the difference."""
        index = yield node.index
        side = enclose(index, self.compare.box).meet(Interval(ONE, fmpq(len(node.entries))))
        first, last = int(side.ends[0].ceil()), int(side.ends[1].floor())
        entries = []
        for entry in dict.fromkeys(node.entries[first - 1 : max(last, 0)]):
            entries.append((yield entry))
        if not entries:
            return None
        spread = Interval(ZERO, ZERO)
        for poly in entries[1:]:
            if not (poly - entries[0]).variables.isdisjoint(self.compare.noisy):
                return None
            spread = spread.join(enclose(poly - entries[0], self.compare.box))
        difference = self._within(node, Poly.constant(0), spread, shared=False)
        return None if difference is None else entries[0] + difference

    def _within(
        self, node: Expr, argument: Poly, side: Interval, shared: bool = True
    ) -> Poly | None:
        """A value of which only the range is known."""
        if not side.bounded:
            return None
        lo, hi = side.ends
        middle, radius = (lo + hi) / 2, (hi - lo) / 2
        if radius == 0:
            return Poly.constant(middle)
        series = ZERO, ZERO, (middle,), radius
        return self._with_remainder(node, argument, Poly.constant(middle), series, ZERO, shared)

    def _with_remainder(
        self,
        node: Expr,
        argument: Poly,
        poly: Poly,
        series: tuple[fmpq, fmpq, tuple[fmpq, ...], fmpq],
        exponent: fmpq,
        shared: bool = True,
    ) -> Poly:
        """One function of one argument has one remainder, in all cases of the noise."""
        name = node.name if isinstance(node, graph.Call) else type(node).__name__.lower()
        noisy = not argument.variables.isdisjoint(self.compare.noisy)
        key = name, argument, exponent
        if shared and not noisy and key in self.site.shared:
            return self.site.shared[key]
        variable = self.site.first_remainder + len(self.site.enclosures)
        self.site.enclosures.append(Enclosure(node, name, argument, *series, variable, noisy))
        self.compare.box[variable] = UNIT
        value = poly + Poly.variable(variable) * series[3]
        if noisy:
            self.compare.noisy.add(variable)
        elif shared:
            self.site.shared[key] = value
        return value


def _product(factors: tuple[Expr, ...]) -> _Evaluation:
    result = Poly.constant(1)
    for factor in factors:
        result = result.times_checked((yield factor))
    return result


def _tested(leaf: Constraint | Test) -> Expr:
    return graph.of_poly(leaf.poly) if isinstance(leaf, Constraint) else leaf.expr


def _as_leaf(leaf: Constraint | Test, above: bool | None) -> bool | None:
    if above is not None and isinstance(leaf, Test) and leaf.negated:
        return not above
    return above


def _rounded(side: Interval) -> Interval:
    """Outward, to a hundredth of the width, without reaching 0. Like intervals then share work."""
    lo, hi = side.ends
    if lo == hi:
        return side
    unit = fmpq(10) ** (magnitude(hi - lo) - 2)
    low, high = (lo / unit).floor() * unit, (hi / unit).ceil() * unit
    return Interval(low or lo, high or hi)
