"""Numeric expressions to graphs. Shapes are checked on the way."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod
from typing import Any, TypeVar

from flint import fmpq

from bltl import limits
from bltl.algebra import graph
from bltl.algebra.graph import Expr, Number
from bltl.algebra.numbers import ONE, ZERO
from bltl.limits import TooLarge
from bltl.model import arrays, constants, functions, habits, linear, values
from bltl.model.constants import PiMultiple
from bltl.model.piecewise import constant_value
from bltl.model.scopes import Resolver, Scope
from bltl.model.values import Numeric, Value
from bltl.syntax.diagnostics import error
from bltl.syntax.source import Span
from bltl.syntax.tree import Node

_Result = TypeVar("_Result")


class Arithmetic(Resolver):
    """Each kind of node has a method of its name."""

    built_in = (*functions.NAMES, "load", *(name for name in linear.FUNCTIONS if name[0] != "_"))

    def unrounded(self, node: Node, scope: Scope) -> Value:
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

    def turns(self, loops: Sequence[Node], scope: Scope) -> Iterator[Scope]:
        """One scope for each turn of nested `for` loops."""
        if not loops:
            yield scope
            return
        name, over = loops[0].children
        numbers = [self.unrounded(child, scope) for child in over.children]
        if over.kind == "range":
            first, last = (
                values.integer(n, c.span) for n, c in zip(numbers, over.children, strict=True)
            )
            values.check_entries(last - first + 1)
            if not scope.local:
                habits.review_range(first, last, over.span, self.log)
            numbers = [Number(index) for index in range(first, last + 1)]
        if scope.members and scope.file is scope.members.file:
            habits.review_index(name, scope.members.declared, self.log)
        self.spend(len(numbers))
        for number in numbers:
            inner = replace(scope, local={**scope.local, name.text: number})
            yield from self.turns(loops[1:], inner)

    def position(self, node: Node, scope: Scope, size: int, whole: Span) -> int:
        return _position(self.integer(node, scope), node.span, size, whole)

    def _operand(self, node: Node, scope: Scope) -> Numeric:
        return values.numeric(self.unrounded(node, scope), node.span)

    def _placed(self, result: _Result, span: Span, scope: Scope) -> _Result:
        """Note where the result was written, and charge for its size."""
        if isinstance(result, Expr | tuple):
            work, span = -1, self.library_call or span
            for entry in values.entries(result):
                work += 1 + len(entry.children) // 4
                if scope.members and entry.children:
                    scope.members.places.setdefault(entry, span)
            self.spend(work)
        return result

    # Names and calls

    def _name(self, node: Node, scope: Scope) -> Value:
        return self.lookup(node[0].text, node.span, scope)

    def _call(self, node: Node, scope: Scope) -> Value:
        name, arguments = node[0].text, node.children[1:]
        definition = self.find(name, node[0].span, scope)
        if definition and definition.node.kind in ("def", "pattern", "region"):
            return self.applied(definition, node, scope)
        if name in linear.FUNCTIONS and scope.file.standard:
            return self._of_matrices(node, scope)
        hidden = name not in functions.NEVER_HIDDEN and self.declares(name, scope)
        if hidden or name not in self.built_in:
            self.lookup(name, node[0].span, scope)
            hint = f"index with `{name}[...]`, or multiply with `{name}*(...)`"
            if name in self.built_in:
                hint = f"your `{name}` hides the built-in function; rename it"
            raise error(f"`{name}` is not a function", node[0].span, hint)
        if name in linear.FUNCTIONS:
            return self._of_matrices(node, scope)
        if name == "load":
            return self._loaded(node, scope)
        if named := [argument for argument in arguments if argument.kind == "keyword"]:
            raise error(f"`{name}` takes no named values", named[0].span, "drop names")
        evaluate = self.unrounded if name in ("sin", "cos", "tan") else self.value
        given = [(evaluate(argument, scope), argument.span) for argument in arguments]
        result = functions.call(name, given, node.span, False, self.rounding)
        habits.review_call(name, [value for value, _ in given], node.span, self.log)
        return self._placed(result, node.span, scope)

    def _of_matrices(self, node: Node, scope: Scope) -> Numeric:
        name = node[0].text
        given = functions.bind(node, linear.FUNCTIONS[name])
        arguments = []
        for parameter in linear.FUNCTIONS[name]:
            if parameter not in given:
                usage = f"write `{name}({', '.join(linear.FUNCTIONS[name])})`"
                raise error(f"`{name}` is missing its argument `{parameter}`", node.span, usage)
            span = given[parameter].span
            arguments.append((arrays.to_numbers(self.numeric(given[parameter], scope), span), span))
        result, rounded = linear.call(name, arguments, node.span)
        if rounded:
            self.rounding.spans.append(node.span)
        return self._placed(arrays.of_numbers(result), node.span, scope)

    def _loaded(self, node: Node, scope: Scope) -> Numeric:
        if (key := (node, None)) not in self.known:
            texts = [each[0].text[1:-1] for each in node.children[1:] if each.kind == "string"]
            if len(texts) != len(node.children) - 1 or len(texts) not in (1, 2):
                hint = 'write `load("gains.csv")` or `load("plant.mat", "A")`'
                raise error("`load` takes a file and a name, in quotes", node.span, hint)
            name = texts[1] if len(texts) == 2 else None
            self.known[key] = arrays.of_numbers(scope.file.data(texts[0], name, node.span))
        found: Numeric = self.known[key]
        return found

    def _reduction(self, node: Node, scope: Scope) -> Value:
        name, body, *loops = node.children
        if name.text not in functions.REDUCTIONS:
            hint = "`for` goes with sum, prod, min, max, all and any, or inside `[...]`"
            raise error(f"`{name.text}` cannot take a `for`", name.span, hint)
        parts = [(self.value(body, inner), body.span) for inner in self.turns(loops, scope)]
        result = functions.call(name.text, parts, node.span, True, self.rounding)
        return self._placed(result, node.span, scope)

    # Literals and indices

    def _number(self, node: Node, scope: Scope) -> Value:
        if (key := (node, None)) not in self.known:
            self.known[key] = Number(constants.literal(node[0].text))
        found: Number = self.known[key]
        return found

    def _numbers(self, node: Node, scope: Scope) -> Value:
        if (key := (node, None)) not in self.known:
            texts = node.text.split(",")
            values.check_entries(len(texts))
            self.known[key] = tuple([Number(constants.literal(text)) for text in texts])
        found: Numeric = self.known[key]
        return found

    def _string(self, node: Node, scope: Scope) -> Value:
        hint = 'text names a file or a variable, as in `load("plant.mat", "A")`'
        raise error("there is text here, where a value is needed", node.span, hint)

    def _group(self, node: Node, scope: Scope) -> Value:
        return self.unrounded(node[0], scope)

    def _list(self, node: Node, scope: Scope) -> Value:
        return values.array([self.unrounded(child, scope) for child in node.children], node.span)

    def _comprehension(self, node: Node, scope: Scope) -> Value:
        parts = [self.unrounded(node[0], inner) for inner in self.turns(node.children[1:], scope)]
        return values.array(parts, node.span)

    def _index(self, node: Node, scope: Scope) -> Value:
        return self._indexed(self._operand(node[0], scope), node.children[1:], node, scope)

    def _indexed(self, array: Numeric, places: Sequence[Node], node: Node, scope: Scope) -> Any:
        if not places:
            return array
        place, whole = places[0], node[0].span
        if not isinstance(array, tuple):
            raise error(f"too many indices for `{whole.brief}`", place.span, "remove this one")
        if place.kind == "range":
            first, last = (self.position(end, scope, len(array), whole) for end in place.children)
            if last < first:
                raise error("this slice has no entries", place.span, "put the lower end first")
            self.spend((last - first) // 8)
            rows = array[first : last + 1]
            return tuple(self._indexed(row, places[1:], node, scope) for row in rows)
        index = values.scalar(self.value(place, scope), place.span)
        if index.uses_step and index.last_variable < 0:
            rows = tuple(self._indexed(row, places[1:], node, scope) for row in array)
            self.spend(prod(values.shape(rows)) // 8)
            rows = self.rounding.plain(rows, node.span)
            table = values.broadcast(lambda *column: graph.lookup(index, column), rows, node.span)
            return self._placed(table, node.span, scope)
        if constant_value(index) is None and scope.members:
            message = f"an index cannot depend on {scope.members.mention(index.last_variable)}"
            hint = "it may use constants and `step`; choose by state with `if ... then ... else`"
            raise error(message, place.span, hint)
        chosen = _position(values.integer(index, place.span), place.span, len(array), whole)
        return self._indexed(array[chosen], places[1:], node, scope)

    # Operators

    def signed(self, sign: str, node: Node, scope: Scope) -> Numeric:
        operand = self._operand(node, scope)
        return operand if sign == "+" else self._combination([-ONE], [operand], node.span)

    def _sum(self, node: Node, scope: Scope) -> Value:
        parts = [self._operand(child, scope) for child in node.children[::2]]
        signs = [ONE, *(ONE if sign.text == "+" else -ONE for sign in node.children[1::2])]
        habits.review_sum(parts, node.span, self.log)
        return self._placed(self._combination(signs, parts, node.span), node.span, scope)

    def _combination(self, signs: Sequence[fmpq], parts: Sequence[Numeric], span: Span) -> Numeric:
        def combine(*row: Expr) -> Expr:
            if self.rounding.met_pi and constants.holds_pi(row):
                pairs = zip(signs, row, strict=True)
                turns = [sign * e.factor for sign, e in pairs if isinstance(e, PiMultiple)]
                if len(turns) + row.count(Number(ZERO)) == len(row):
                    return constants.pi_times(sum(turns, ZERO))
                row = self.rounding.plain(row, span)
            return graph.linear(zip(signs, row, strict=True))

        return arrays.entrywise(combine, parts, span)

    def _product(self, node: Node, scope: Scope) -> Value:
        result = self._operand(node[0], scope)
        for sign, child in zip(node.children[1::2], node.children[2::2], strict=True):
            factor, span = self._operand(child, scope), node[0].span.to(child.span)
            if sign.text == "/":
                result = self._quotient(result, factor, span, child.span, scope)
            else:
                result = self._times(result, factor, span, sign.text)
            self._placed(result, span, scope)
        return result

    def _times(self, left: Numeric, right: Numeric, span: Span, sign: str = "*") -> Numeric:
        def times(a: Expr, b: Expr) -> Expr:
            for multiple, other in ((a, b), (b, a)):
                if isinstance(multiple, PiMultiple) and type(other) is Number:
                    return constants.pi_times(multiple.factor * other.value)
            return graph.multiply(*self.rounding.plain((a, b), span))

        if isinstance(left, tuple) and isinstance(right, tuple):
            left, right = self.rounding.plain(left, span), self.rounding.plain(right, span)
            return arrays.product(left, right, span, sign, self.spend)
        if sign == "@":
            raise error("`@` multiplies matrices and vectors only", span, "use `*` for a number")
        return arrays.entrywise(times, (left, right), span)

    def _quotient(
        self, top: Numeric, bottom: Numeric, span: Span, below: Span, scope: Scope
    ) -> Numeric:
        def divide(a: Expr, b: Expr) -> Expr:
            if isinstance(a, PiMultiple) and isinstance(b, PiMultiple):
                return graph.number(a.factor / b.factor)
            b = self.rounding.plain(b, span)
            if (divisor := constant_value(b)) == 0:
                raise error("division by zero", below, "check the constants in the divisor")
            inverse = graph.call("reciprocal", b) if divisor is None else Number(1 / divisor)
            return values.scalar(self._times(a, self._placed(inverse, span, scope), span), span)

        if len(values.shape(bottom)) == 2:
            message = f"cannot divide by {values.describe(bottom)}"
            raise error(message, below, f"multiply by `inv({below.brief})`")
        return arrays.entrywise(divide, (top, bottom), span)

    def _power(self, node: Node, scope: Scope) -> Value:
        base = self.numeric(node[0], scope)
        raised = values.scalar(self.value(node[2], scope), node[2].span)
        exponent = constant_value(raised)
        if len(values.shape(base)) == 2:
            return self._matrix_power(base, exponent, node.span)

        def raise_one(entry: Expr) -> Expr:
            if exponent is None:
                return graph.call("pow", entry, raised)
            if abs(exponent) > limits.POWER and constant_value(entry) is None:
                raise TooLarge(f"this exponent is above {limits.POWER:,}", "use a lower power")
            return functions.applied("pow", (entry, Number(exponent)), node.span, self.rounding)

        return self._placed(values.broadcast(raise_one, [base], node.span), node.span, scope)

    def _matrix_power(self, base: Numeric, exponent: fmpq | None, span: Span) -> Numeric:
        if exponent is None or exponent.q != 1 or not 0 <= exponent <= limits.EXPONENT:
            hint = f"use a whole exponent from 0 to {limits.EXPONENT}, and `inv(A)` for an inverse"
            raise error("this power of a matrix is not supported", span, hint)
        rows, columns = values.shape(base)
        if exponent == 0 and rows == columns:
            return arrays.identity_like(base)
        result = base
        for _ in range(int(exponent.p) - 1 if exponent else 1):
            result = self._times(result, base, span)
        return result


def _position(index: int, span: Span, size: int, whole: Span) -> int:
    if not 1 <= index <= size:
        hint = f"indices start at 1, so they run from 1 to {size}"
        raise error(f"`{whole.brief}` has no entry {index}", span, hint)
    return index - 1
