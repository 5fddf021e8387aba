"""Expressions to values. Types and shapes are checked on the way."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from math import prod
from typing import Any

from flint import fmpq

from bltl import limits
from bltl.algebra import sets
from bltl.algebra.numbers import show
from bltl.algebra.sets import Set
from bltl.limits import TooLarge
from bltl.model import constants, functions, values
from bltl.model.formula import Formula
from bltl.model.piecewise import Piecewise, choose, total
from bltl.model.scopes import Resolver, Scope
from bltl.model.values import Numeric, Value
from bltl.syntax.diagnostics import BltlError, comma_hint, error
from bltl.syntax.source import Span
from bltl.syntax.tokens import UNARY
from bltl.syntax.tree import Node


class Evaluator(Resolver):
    """Each kind of node has a method of its name."""

    def value(self, node: Node, scope: Scope) -> Value:
        try:
            self.spend(1)
            result: Value = getattr(self, f"_{node.kind}")(node, scope)
        except TooLarge as problem:
            raise error(str(problem), node.span, problem.hint) from None
        return result

    def numeric(self, node: Node, scope: Scope) -> Numeric:
        return values.numeric(self.value(node, scope), node.span)

    def constant(self, node: Node, scope: Scope) -> fmpq:
        return values.constant(self.value(node, scope), node.span)

    def integer(self, node: Node, scope: Scope) -> int:
        return values.integer(self.value(node, scope), node.span)

    def formula(self, node: Node, scope: Scope) -> Formula:
        return values.as_formula(self.value(node, scope), node.span)

    def turns(self, loops: Sequence[Node], scope: Scope) -> Iterator[Scope]:
        """One scope for each turn of nested `for` loops."""
        if not loops:
            yield scope
            return
        name, over = loops[0].children
        numbers = [self.value(child, scope) for child in over.children]
        if over.kind == "range":
            first, last = (
                values.integer(n, c.span) for n, c in zip(numbers, over.children, strict=True)
            )
            values.check_entries(last - first + 1)
            numbers = [Piecewise.number(index) for index in range(first, last + 1)]
        self.spend(len(numbers))
        for number in numbers:
            inner = replace(scope, local={**scope.local, name.text: number})
            yield from self.turns(loops[1:], inner)

    def position(self, node: Node, scope: Scope, size: int, whole: Span) -> int:
        index = self.integer(node, scope)
        if not 1 <= index <= size:
            hint = f"indices start at 1, so they run from 1 to {size}"
            raise error(f"`{whole.brief}` has no entry {index}", node.span, hint)
        return index - 1

    def interval(self, node: Node, scope: Scope) -> tuple[Numeric, Numeric]:
        ends: Any = (
            [self.numeric(child, scope) for child in node.children]
            if node.kind == "list"
            else self.numeric(node, scope)
        )
        if isinstance(ends, Piecewise) or len(ends) != 2:
            hint = comma_hint(node.span, "write `[lo, hi]`; each end may be a vector")
            raise error("an interval has two ends", node.span, hint)
        check_order(ends[0], ends[1], node.span)
        return ends[0], ends[1]

    # Names

    def _name(self, node: Node, scope: Scope) -> Value:
        return self.lookup(node[0].text, node.span, scope)

    def _call(self, node: Node, scope: Scope) -> Value:
        name = node[0].text
        definition = scope.file.find(name, node[0].span)
        if not definition or definition.node.kind not in ("def", "pattern", "region"):
            if name in functions.NAMES:
                if named_ones := [a for a in node.children[1:] if a.kind == "keyword"]:
                    raise error(f"`{name}` takes no named values", named_ones[0].span, "drop names")
                given = [(self.value(a, scope), a.span) for a in node.children[1:]]
                return self._builtin(node, given, scope)
            self.lookup(name, node[0].span, scope)
            hint = f"index with `{name}[...]`, or multiply with `{name}*(...)`"
            raise error(f"`{name}` is not a function", node[0].span, hint)
        return self.applied(definition, node, scope)

    def _reduction(self, node: Node, scope: Scope) -> Value:
        name, body, *loops = node.children
        if name.text not in functions.REDUCTIONS:
            hint = "`for` goes with sum, prod, min, max, all and any, or inside `[...]`"
            raise error(f"`{name.text}` cannot take a `for`", name.span, hint)
        parts = [(self.value(body, inner), body.span) for inner in self.turns(loops, scope)]
        return self._builtin(node, parts, scope)

    def _builtin(self, node: Node, given: Sequence[tuple[Value, Span]], scope: Scope) -> Value:
        name = node[0].text
        numbers = [
            e for v, _ in given if isinstance(v, Piecewise | tuple) for e in values.entries(v)
        ]
        used = {variable for number in numbers for variable in number.variables}
        if name in constants.FUNCTIONS and used:
            hint = "replace it by a polynomial, and cover the error with a `disturbance`"
            raise self._not_polynomial(node.span, used, scope, hint)
        if name in ("min", "max", "abs"):
            self._states_only(used, node.span, scope, f"`{name}`")
        return self._spent_on(functions.call(name, given, node.span, node.kind == "reduction"))

    def _spent_on(self, result: Value) -> Value:
        if isinstance(result, Piecewise | tuple):
            self.spend(sum(1 + part.terms // 4 for part in values.entries(result)) - 1)
        return result

    def _not_polynomial(self, span: Span, used: set[int], scope: Scope, hint: str) -> BltlError:
        assert scope.members
        return error(
            f"`{span.brief}` is not polynomial in {scope.members.mention(used)}", span, hint
        )

    def _states_only(self, used: set[int], span: Span, scope: Scope, what: str) -> None:
        if scope.members and used and scope.members.roles[max(used)][0] != "state":
            hint = "sets and branches depend on states only; store the value in a state first"
            raise error(f"{what} cannot depend on {scope.members.mention(used)}", span, hint)

    # Numbers

    def _number(self, node: Node, scope: Scope) -> Value:
        if (key := (node, None)) not in self.known:
            self.known[key] = Piecewise.number(constants.literal(node[0].text))
        return self.known[key]

    def _group(self, node: Node, scope: Scope) -> Value:
        return self.value(node[0], scope)

    def _list(self, node: Node, scope: Scope) -> Value:
        return values.array([self.value(child, scope) for child in node.children], node.span)

    def _comprehension(self, node: Node, scope: Scope) -> Value:
        parts = [self.value(node[0], inner) for inner in self.turns(node.children[1:], scope)]
        return values.array(parts, node.span)

    def _index(self, node: Node, scope: Scope) -> Value:
        result, whole = self.numeric(node[0], scope), node[0].span
        for index in node.children[1:]:
            if not isinstance(result, tuple):
                raise error(f"too many indices for `{whole.brief}`", index.span, "remove this one")
            result = result[self.position(index, scope, len(result), whole)]
        return result

    def _sum(self, node: Node, scope: Scope) -> Value:
        parts = [self.numeric(child, scope) for child in node.children[::2]]
        for index, sign in enumerate(node.children[1::2], 1):
            if sign.text == "-":
                parts[index] = values.broadcast(Piecewise.__neg__, [parts[index]], node.span)
        return self._spent_on(values.broadcast(lambda *row: total(row), parts, node.span))

    def _product(self, node: Node, scope: Scope) -> Value:
        result = self.numeric(node[0], scope)
        for sign, child in zip(node.children[1::2], node.children[2::2], strict=True):
            factor, span = self.numeric(child, scope), node[0].span.to(child.span)
            if sign.text == "/":
                divisor = values.scalar(factor, child.span)
                if divisor.variables:
                    hint = "divide by constants only, or replace this by a polynomial"
                    raise self._not_polynomial(span, divisor.variables, scope, hint)
                factor = functions.reciprocal(divisor, child.span)
            result = self._times(result, factor, span)
        return result

    def _times(self, left: Numeric, right: Numeric, span: Span) -> Numeric:
        if isinstance(left, Piecewise) and isinstance(right, Piecewise):
            self.spend(left.terms * right.terms // 2)
        else:
            self.spend(prod(values.shape(left)) * prod(values.shape(right)[1:]))
        return values.multiply(left, right, span)

    def _power(self, node: Node, scope: Scope) -> Value:
        base = self.numeric(node[0], scope)
        raised = values.scalar(self.value(node[2], scope), node[2].span)
        if raised.variables:
            raise self._not_polynomial(
                node.span, raised.variables, scope, "use a constant exponent"
            )
        exponent = values.constant(raised, node[2].span)
        if len(values.shape(base)) == 2:
            if exponent.q != 1 or not 1 <= exponent <= limits.EXPONENT:
                hint = f"use a whole exponent from 1 to {limits.EXPONENT}"
                raise error("this power of a matrix is not supported", node.span, hint)
            return self._repeated(base, int(exponent.p), node.span)

        def raise_one(entry: Piecewise) -> Numeric:
            if (number := entry.constant) is not None:
                return functions.real(constants.power(number, exponent), node.span)
            if exponent.q != 1 or exponent < 0:
                hint = "use a whole exponent that is not negative"
                raise self._not_polynomial(node.span, entry.variables or {0}, scope, hint)
            if exponent > limits.EXPONENT:
                raise TooLarge(f"this exponent is above {limits.EXPONENT}", "use a lower power")
            return self._repeated(entry, int(exponent.p), node.span)

        return values.broadcast(raise_one, [base], node.span)

    def _repeated(self, base: Numeric, count: int, span: Span) -> Numeric:
        result = base if count else Piecewise.number(1)
        for _ in range(count - 1):
            result = self._times(result, base, span)
        return result

    def _conditional(self, node: Node, scope: Scope) -> Value:
        condition = self.region(node[0], scope)
        if condition in (sets.EVERYTHING, sets.NOTHING):
            return self.value(node[1 if condition == sets.EVERYTHING else 2], scope)
        yes, no = self.value(node[1], scope), self.value(node[2], scope)
        if isinstance(yes, Piecewise | tuple):
            branches = (yes, values.numeric(no, node[2].span))
            return values.broadcast(lambda a, b: choose(condition, a, b), branches, node.span)
        then = values.connect("->", [(condition, node[0].span), (yes, node[1].span)])
        otherwise = values.connect("|", [(condition, node[0].span), (no, node[2].span)])
        return values.connect("&", [(then, node.span), (otherwise, node.span)])

    # Sets and formulas

    def _truth(self, node: Node, scope: Scope) -> Value:
        return sets.EVERYTHING if node[0].text == "true" else sets.NOTHING

    def _compare(self, left: Numeric, sign: str, right: Numeric, span: Span, scope: Scope) -> Set:
        gaps = list(values.entries(values.broadcast(lambda a, b: a + -b, (left, right), span)))
        self._states_only({v for gap in gaps for v in gap.variables}, span, scope, "a comparison")
        self.spend(2 * len(gaps))
        parts = []
        for gap in gaps:
            above = sets.EVERYTHING if "<" in sign else gap.nonnegative(sign == ">")
            below = sets.EVERYTHING if ">" in sign else (-gap).nonnegative(sign == "<")
            both = sets.intersection(above, below)
            parts.append(sets.complement(both) if sign == "!=" else both)
        return sets.intersection(*parts)

    def _comparison(self, node: Node, scope: Scope) -> Value:
        sides = [self.numeric(child, scope) for child in node.children[::2]]
        signs = [child.text for child in node.children[1::2]]
        directions = {sign[0] for sign in signs}
        constant_middle = all(e.constant is not None for e in values.entries(sides[1]))
        if len(sides) == 3 and directions in ({"<"}, {">"}) and not constant_middle:
            lo, hi = sides[::2] if directions == {"<"} else sides[::-2]
            check_order(lo, hi, node.span)
        links = zip(pairwise(sides), signs, strict=True)
        return sets.intersection(*(self._compare(a, s, b, node.span, scope) for (a, b), s in links))

    def _membership(self, node: Node, scope: Scope) -> Value:
        member, (lo, hi) = self.numeric(node[0], scope), self.interval(node[1], scope)
        return sets.intersection(
            self._compare(member, ">=", lo, node.span, scope),
            self._compare(member, "<=", hi, node.span, scope),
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
        if op in UNARY:
            return values.compose(op, [self.formula(node[1], scope)])
        operand = self.numeric(node[1], scope)
        return operand if op == "+" else values.broadcast(Piecewise.__neg__, [operand], node.span)

    def _windowed(self, node: Node, scope: Scope) -> Value:
        first, last = self.integer(node[1], scope), self.integer(node[2], scope)
        if not 0 <= first <= last:
            message = f"the window [{first}, {last}] is reversed or starts before now"
            raise error(message, node[1].span.to(node[2].span), "a window needs 0 <= a <= b")
        return values.compose(node[0].text, [self.formula(node[3], scope)], (first, last))


def check_order(lo: Numeric, hi: Numeric, span: Span) -> None:
    def check(low: Piecewise, high: Piecewise) -> None:
        a, b = low.constant, high.constant
        if a is not None and b is not None and a > b:
            hint = "put the lower end first"
            raise error(f"the bounds are reversed: {show(a)} is above {show(b)}", span, hint)

    values.broadcast(check, (lo, hi), span)
