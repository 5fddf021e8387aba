"""Sets and formulas to their values. Types are checked on the way."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from bltl.algebra import graph, sets
from bltl.algebra.graph import Expr
from bltl.algebra.numbers import show
from bltl.algebra.sets import Set
from bltl.model import habits, readings, values
from bltl.model.arithmetic import Arithmetic
from bltl.model.comparisons import compare
from bltl.model.formula import Formula
from bltl.model.piecewise import constant_value
from bltl.model.scopes import Scope
from bltl.model.values import Numeric, Value
from bltl.syntax.diagnostics import comma_hint, error
from bltl.syntax.source import Span
from bltl.syntax.tokens import UNARY
from bltl.syntax.tree import Node


class Evaluator(Arithmetic):
    def formula(self, node: Node, scope: Scope) -> Formula:
        return values.as_formula(self.value(node, scope), node.span)

    def interval(self, node: Node, scope: Scope) -> tuple[Numeric, Numeric]:
        ends: Any = (
            [self.numeric(child, scope) for child in node.children]
            if node.kind == "list"
            else self.numeric(node, scope)
        )
        if isinstance(ends, Expr) or len(ends) != 2:
            hint = comma_hint(node.span, "write `[lo, hi]`; each end may be a vector")
            raise error("an interval has two ends", node.span, hint)
        check_order(ends[0], ends[1], node.span)
        habits.review_interval(ends[0], ends[1], node, self.log)
        return ends[0], ends[1]

    def _conditional(self, node: Node, scope: Scope) -> Value:
        condition = self.condition(node[0], scope)
        if condition in (sets.EVERYTHING, sets.NOTHING):
            return self.unrounded(node[1 if condition == sets.EVERYTHING else 2], scope)
        yes, no = self.value(node[1], scope), self.value(node[2], scope)
        if isinstance(yes, Expr | tuple):
            branches = (yes, values.numeric(no, node[2].span))
            chosen: Numeric = values.broadcast(
                lambda a, b: graph.choose(condition, a, b), branches, node.span
            )
            return self._placed(chosen, node.span, scope)
        then = values.connect("->", [(condition, node[0].span), (yes, node[1].span)])
        otherwise = values.connect("|", [(condition, node[0].span), (no, node[2].span)])
        return values.connect("&", [(then, node.span), (otherwise, node.span)])

    def _truth(self, node: Node, scope: Scope) -> Value:
        return sets.EVERYTHING if node[0].text == "true" else sets.NOTHING

    def _draw(self, node: Node, scope: Scope) -> Value:
        hint = "declare `noise w ~ ...` in the system, or write `initial x ~ ... and ...`"
        raise error("a draw cannot stand here", node.span, hint)

    def _compare(self, left: Numeric, sign: str, right: Numeric, span: Span, scope: Scope) -> Set:
        parts = []
        for gap in values.entries(values.broadcast(graph.subtract, (left, right), span)):
            self.spend(2)
            parts.append(region := compare(gap, sign))
            members, place = scope.members, self.library_call or span
            if members and (gap.last_variable >= members.dimension or not sets.polynomial(region)):
                for leaf in sets.leaves(region):
                    if isinstance(leaf, sets.Test):
                        members.places.setdefault(leaf.expr, place)
                    if gap.last_variable >= members.dimension:
                        members.comparisons[leaf] = place
                        members.comparisons[sets.complement(leaf)] = place
        return sets.intersection(*parts)

    def _comparison(self, node: Node, scope: Scope) -> Value:
        sides = [self.numeric(child, scope) for child in node.children[::2]]
        signs = [child.text for child in node.children[1::2]]
        directions = {sign[0] for sign in signs}
        chained = len(sides) == 3 and directions in ({"<"}, {">"})
        if chained and any(constant_value(entry) is None for entry in values.entries(sides[1])):
            lo, hi = sides[::2] if directions == {"<"} else sides[::-2]
            check_order(lo, hi, node.span)
        links = zip(pairwise(sides), signs, strict=True)
        return sets.intersection(*(self._compare(a, s, b, node.span, scope) for (a, b), s in links))

    def _membership(self, node: Node, scope: Scope) -> Value:
        member = self.numeric(node[0], scope)
        if node[1].kind == "choices":
            return self._among(member, node, scope)
        lo, hi = self.interval(node[1], scope)
        return sets.intersection(
            self._compare(member, ">=", lo, node.span, scope),
            self._compare(member, "<=", hi, node.span, scope),
        )

    def _among(self, member: Numeric, node: Node, scope: Scope) -> Set:
        """Each entry is one of the numbers listed, or the whole is one of the vectors."""
        options = [self.numeric(child, scope) for child in node[1].children]
        whole = any(isinstance(option, tuple) for option in options)
        return sets.intersection(
            *(
                sets.union(*(self._compare(part, "==", o, node.span, scope) for o in options))
                for part in ([member] if whole else values.entries(member))
            )
        )

    def _connect(self, op: str, operands: Sequence[Node], scope: Scope) -> Value:
        return values.connect(op, [(self.value(child, scope), child.span) for child in operands])

    def _conjunction(self, node: Node, scope: Scope) -> Value:
        return self._connect("&", node.children, scope)

    def _disjunction(self, node: Node, scope: Scope) -> Value:
        return self._connect("|", node.children, scope)

    def _implication(self, node: Node, scope: Scope) -> Value:
        return self._connect("->", node.children[::2], scope)

    def _expr(self, node: Node, scope: Scope) -> Value:
        return self._connect("<->", node.children[::2], scope)

    def _until(self, node: Node, scope: Scope) -> Value:
        return values.compose(node[1].text, [self.formula(c, scope) for c in node.children[::2]])

    def _prefix(self, node: Node, scope: Scope) -> Value:
        op = node[0].text
        if op == "!":
            return self._connect("!", [node[1]], scope)
        if op not in UNARY:
            return self.signed(op, node[1], scope)
        return (self._lettered if self.declares(op, scope) else self._temporal)(node, scope)

    def _windowed(self, node: Node, scope: Scope) -> Value:
        declared = self.declares(node[0].text, scope)
        return (self._lettered if declared else self._temporal)(node, scope)

    def _lettered(self, node: Node, scope: Scope) -> Value:
        found: Value = readings.one_reading(
            node,
            lambda name: self.declares(name, scope),
            lambda: self._temporal(node, scope),
            lambda other: self.value(other, scope),
        )
        return found

    def _temporal(self, node: Node, scope: Scope) -> Formula:
        if node.kind == "prefix":
            return values.compose(node[0].text, [self.formula(node[1], scope)])
        first, last = self.integer(node[1], scope), self.integer(node[2], scope)
        if not 0 <= first <= last:
            message = f"the window [{first}, {last}] is reversed or starts before now"
            raise error(message, node[1].span.to(node[2].span), "a window needs 0 <= a <= b")
        return values.compose(node[0].text, [self.formula(node[3], scope)], (first, last))


def check_order(lo: Numeric, hi: Numeric, span: Span) -> None:
    def check(low: Expr, high: Expr) -> None:
        a, b = constant_value(low), constant_value(high)
        if a is not None and b is not None and a > b:
            hint = "put the lower end first"
            raise error(f"the bounds are reversed: {show(a)} is above {show(b)}", span, hint)

    values.broadcast(check, (lo, hi), span)
