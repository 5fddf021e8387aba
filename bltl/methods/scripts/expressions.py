"""Expressions and sets as plain Python, as near as can be to how their author wrote them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from flint import fmpq

from bltl.algebra import graph, sets
from bltl.algebra.expression import Binding, Text
from bltl.algebra.graph import Expr, Form
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Constraint, Set, Test
from bltl.methods.scripts.python import Names, identifier, listing, number

_DEEPEST = 20  # Python's parser refuses deep nesting, so deeper parts get a name


def _operand(text: Text, least: Binding) -> str:
    return text[0] if text[1] >= least else f"({text[0]})"


def _bare(node: Expr, text: Text) -> str:
    return text[0][1:-1] if isinstance(node, graph.If) else text[0]


def _signed(terms: Sequence[tuple[fmpq, str]]) -> str:
    """A sum of coefficient * factor, where an empty factor is 1."""
    parts = []
    for value, factor in terms:
        factors = [number(abs(value))] * (abs(value) != 1 or not factor) + [factor] * bool(factor)
        parts.append(("- " if value < 0 else "+ ") + " * ".join(factors))
    text = " ".join(parts)
    return text[2:] if text.startswith("+") else "-" + text[2:]


class Body:
    """The code of one function of a point `v`: its local definitions, then its results."""

    def __init__(
        self,
        names: Names,
        roots: Sequence[Expr],
        lets: Mapping[Expr, tuple[str, str]],
        reserved: set[str],
        apart: bool = False,
    ) -> None:
        """`lets` has the author's name for a node, and a comment.

        With `apart`, each root may be computed without the others.
        """
        self.names, self.texts = names, dict[Expr, Text]()
        self.definitions: list[tuple[str, str, str, bool]] = []  # comment, name, code, if lazy
        nodes, taken = graph.ordered(roots), set(reserved)
        uses = Counter([*roots, *(child for node in nodes for child in node.children)])
        certain = set(
            graph.ordered(() if apart else roots, lambda node: isinstance(node, graph.If))
        )
        depths: dict[Expr, int] = {}
        for node in nodes:
            self.texts[node] = text = self._written(node)
            depths[node] = 1 + max((depths[child] for child in node.children), default=0)
            shared = uses[node] > 1 and len(text[0]) > 30
            if node.children and (node in lets or shared or depths[node] > _DEEPEST):
                name, note = lets.get(node, (f"t{len(self.definitions) + 1}", ""))
                word = identifier(name, taken)
                # What only a branch reads must not be computed outside it, as it may be undefined.
                lazy = node not in certain and node.form is not Form.POLYNOMIAL
                self.definitions.append((note, word, _bare(node, text), lazy))
                self.texts[node], depths[node] = (word + "()" * lazy, Binding.ATOM), 0

    def code(self, node: Expr) -> str:
        return self.texts[node][0]

    def _written(self, node: Expr) -> Text:
        texts = self.texts
        match node:
            case graph.Number(value):
                return number(value), Binding.SUM if value < 0 else Binding.PRODUCT
            case graph.Variable(index):
                return self.names.attributes[index], Binding.ATOM
            case graph.Step():
                return f"v.{self.names.step}", Binding.ATOM
            case graph.Sum(offset, terms):
                parts = [(c, _operand(texts[term], Binding.PRODUCT)) for c, term in terms]
                return _signed(parts + [(offset, "")] * bool(offset)), Binding.SUM
            case graph.Product(factors):
                words = (_operand(texts[factor], Binding.PRODUCT) for factor in factors)
                return " * ".join(words), Binding.PRODUCT
            case graph.Power(base, exponent):
                return f"{_operand(texts[base], Binding.ATOM)}**{exponent}", Binding.POWER
            case graph.Call(name, args):
                word = "power" if name == "pow" else name
                return f"{word}({', '.join(map(self.code, args))})", Binding.ATOM
            case graph.If(condition, yes, no):
                code = f"({self.code(yes)} if {self.holds(condition)} else {self.code(no)})"
                return code, Binding.ATOM
            case graph.Lookup(index, entries):
                table = listing(map(self.code, entries))
                return f"{table}[round({self.code(index)}) - 1]", Binding.ATOM
        return "undefined()", Binding.ATOM

    def holds(self, region: Set) -> str:
        """The tested expressions of the set must be among the roots, or below them."""
        if isinstance(region, Test):
            return f"{'not ' * region.negated}{self._test(region)}"
        if isinstance(region, Constraint):
            return self._comparisons([region])[0]
        if isinstance(region, sets.Union):
            return " or ".join(map(self._part, region.parts)) or "False"
        plain = [part for part in region.parts if isinstance(part, Constraint)]
        others = [self._part(part) for part in region.parts if not isinstance(part, Constraint)]
        return " and ".join(self._comparisons(plain) + others) or "True"

    def _part(self, region: Set) -> str:
        code = self.holds(region)
        return f"({code})" if " or " in code or " and " in code else code

    def _test(self, test: Test) -> str:
        expr, relation = test.expr, ">" if test.strict else ">="
        if not isinstance(expr, graph.Sum) or self.texts[expr][1] is Binding.ATOM:
            return f"{self.code(expr)} {relation} 0"
        sign = -1 if expr.terms[0][0] < 0 else 1
        terms = [(c * sign, _operand(self.texts[t], Binding.PRODUCT)) for c, t in expr.terms]
        relation = relation.replace(">", "<") if sign < 0 else relation
        return f"{_signed(terms)} {relation} {number(-expr.offset * sign)}"

    def _comparisons(self, constraints: Sequence[Constraint]) -> list[str]:
        """Two bounds on one quantity become `lo <= x <= hi`."""
        ends: list[tuple[str, dict[int, tuple[str, str]]]] = []
        for each in constraints:
            sign = 1 if each.poly.ordered()[0][1] > 0 else -1
            code, offset = self._quantity(each.poly * sign)
            end = number(-offset), "<" if each.strict else "<="
            found = next((sides for c, sides in ends if c == code and sign not in sides), None)
            if found is None:
                ends.append((code, {sign: end}))
            else:
                found[sign] = end
        codes = []
        for code, sides in ends:
            low, high = sides.get(1), sides.get(-1)
            if low and high:
                codes.append(f"{low[0]} {low[1]} {code} {high[1]} {high[0]}")
            elif low:
                codes.append(f"{code} {low[1].replace('<', '>')} {low[0]}")
            elif high:
                codes.append(f"{code} {high[1]} {high[0]}")
        return codes

    def _quantity(self, poly: Poly) -> tuple[str, fmpq]:
        """The polynomial as code plus a constant. Squares are completed, so a disc shows as one."""
        squares = {m[0][0]: c for m, c in poly.terms.items() if len(m) == 1 and m[0][1] == 2}
        terms = []
        if poly.degree == 2 and all(len(monomial) <= 1 for monomial in poly.terms):
            for variable, scale in sorted(squares.items()):
                shifted = Poly.variable(variable) + poly.slopes.get(variable, fmpq()) / (2 * scale)
                code = self.names.poly(shifted)
                terms.append((scale, f"({code})**2" if shifted.offset else f"{code}**2"))
                poly = poly - shifted * shifted * scale
        for monomial, value in poly.ordered():
            if monomial:
                terms.append((value, self.names.poly(Poly({monomial: fmpq(1)}))))
        return _signed(terms), poly.offset
