"""What any expression or set does on a box, in exact intervals.

Guarantee: at each point of the box and each step of `steps`, an expression that is defined has its
value in `values`, and it is defined if `defined` says so. A verdict on a set holds at all of them.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bltl import limits
from bltl.algebra import graph, sets
from bltl.algebra.graph import Expr
from bltl.algebra.numbers import ONE
from bltl.algebra.sets import Constraint, Set, Test
from bltl.geometry.cell import Cell
from bltl.geometry.images import NONNEGATIVE, POSITIVE, defined_on, image, shortened
from bltl.geometry.intervals import LINE, Box, Interval, enclose

_NESTING = 2  # of branches that are enclosed again under their own conditions


class Enclosure(NamedTuple):
    values: Interval
    defined: bool


def enclosure(expr: Expr, box: Box, steps: Interval = NONNEGATIVE) -> Enclosure:
    return enclosures([expr], box, steps)[expr]


def enclosures(
    roots: Sequence[Expr], box: Box, steps: Interval = NONNEGATIVE
) -> dict[Expr, Enclosure]:
    """Of the roots and of every node below them."""
    return _Walk(box, steps, {}, _NESTING).over(roots)


def verdict(region: Set, box: Box, steps: Interval = NONNEGATIVE) -> bool | None:
    """True if the box lies in the region, False if it misses it, and None if that is not shown."""
    walk = _Walk(box, steps, {}, _NESTING)
    walk.over([test.expr for test in sets.tests(region)])
    return walk.verdict(region)


def _accepted(leaf: Constraint | Test) -> Interval:
    return POSITIVE if leaf.strict else NONNEGATIVE


class _Walk:
    """`known` lists expressions that are defined and in an interval at the points that matter."""

    def __init__(
        self, box: Box, steps: Interval, known: Mapping[Expr, Interval], nesting: int
    ) -> None:
        self.box, self.steps, self.known, self.nesting = box, steps, known, nesting
        self.found: dict[Expr, Enclosure] = {}

    def over(self, roots: Sequence[Expr]) -> dict[Expr, Enclosure]:
        for node in graph.ordered(roots):
            limits.check_time()
            values, defined = self._node(node)
            if node in self.known:
                narrower = values.meet(self.known[node])
                values, defined = values if narrower.empty else narrower, True
            self.found[node] = Enclosure(shortened(values), defined or node.total)
        return self.found

    def verdict(self, region: Set) -> bool | None:
        if isinstance(region, Constraint | Test):
            return self._leaf(region)
        verdicts = [self.verdict(part) for part in region.parts]
        deciding = isinstance(region, sets.Union)
        if deciding in verdicts:
            return deciding
        return None if None in verdicts else not deciding

    def _leaf(self, leaf: Constraint | Test) -> bool | None:
        if isinstance(leaf, Constraint):
            wall = leaf.poly.degree == 1 and len(leaf.poly.variables) == 1
            if wall and Cell(self.box).implies(leaf):  # this minds open ends
                return True
            values, defined, negated = enclose(leaf.poly, self.box), True, False
        else:
            (values, defined), negated = self.found[leaf.expr], leaf.negated
        if defined and values.within(_accepted(leaf)):
            return not negated
        return negated if values.meet(_accepted(leaf)).empty else None

    def _node(self, node: Expr) -> Enclosure:
        if isinstance(node, graph.Undefined):
            return Enclosure(LINE, False)
        if isinstance(node, graph.If):
            return self._branches(node)
        if isinstance(node, graph.Lookup):
            return self._entries(node)
        operands = [self.found[child].values for child in node.children]
        defined = all(self.found[child].defined for child in node.children)
        if isinstance(node, graph.Call):
            defined = defined and defined_on(node.name, operands)
            return Enclosure(image(node.name, operands), defined)
        return Enclosure(self._arithmetic(node, operands), defined)

    def _arithmetic(self, node: Expr, operands: Sequence[Interval]) -> Interval:
        if isinstance(node, graph.Number):
            return Interval(node.value, node.value)
        if isinstance(node, graph.Variable):
            return self.box.get(node.index, LINE)
        if isinstance(node, graph.Step):
            return self.steps
        if isinstance(node, graph.Power):
            return operands[0].power(node.exponent) if node.exponent else Interval(ONE, ONE)
        if isinstance(node, graph.Sum):
            total = Interval(node.offset, node.offset)
            for (coefficient, _), operand in zip(node.terms, operands, strict=True):
                total = total.plus(operand.times(Interval(coefficient, coefficient)))
            return total
        assert isinstance(node, graph.Product)
        total = Interval(ONE, ONE)
        for operand in operands:
            total = shortened(total.times(operand))
        return total

    def _entries(self, node: graph.Lookup) -> Enclosure:
        """The model's loader has shown that the index names an entry at each step that is read."""
        index = self.found[node.index].values
        read = [
            self.found[entry]
            for place, entry in enumerate(node.entries, 1)
            if Interval(place * ONE, place * ONE).within(index)
        ]
        return _either(read)

    def _branches(self, node: graph.If) -> Enclosure:
        decided = self.verdict(node.condition)
        if decided is not None:
            return self.found[node.yes if decided else node.no]
        cases = [(node.condition, node.yes), (sets.complement(node.condition), node.no)]
        found = (self._given(condition, branch) for condition, branch in cases)
        return _either([each for each in found if each is not None])

    def _given(self, condition: Set, branch: Expr) -> Enclosure | None:
        """The branch at the points that meet the condition; None if there are none."""
        parts = condition.parts if isinstance(condition, sets.Intersection) else (condition,)
        constraints = [part for part in parts if isinstance(part, Constraint)]
        box = Cell(self.box).cut(constraints).box
        if any(side.empty for side in box.values()):
            return None
        if not self.nesting or (self.found[branch].defined and branch.depth > _NESTING):
            return self.found[branch]
        known = dict(self.known)
        for part in parts:
            if isinstance(part, Constraint):
                known[graph.of_poly(part.poly)] = _accepted(part)
            elif isinstance(part, Test) and not part.negated:
                known[part.expr] = _accepted(part)
        return _Walk(box, self.steps, known, self.nesting - 1).over([branch])[branch]


def _either(cases: Sequence[Enclosure]) -> Enclosure:
    if not cases:
        return Enclosure(LINE, False)
    values = cases[0].values
    for case in cases[1:]:
        values = values.join(case.values)
    return Enclosure(values, all(case.defined for case in cases))
