"""A script's tables of numbers: enclosures of functions, cases of the noise and Gauss rules."""

from collections.abc import Iterator, Sequence
from itertools import pairwise, product

from flint import fmpq, fmpq_poly, fmpz_poly

from bltl.algebra import graph, noise, sets
from bltl.algebra.numbers import ONE, ZERO, rational, round_up
from bltl.geometry.cover import cells
from bltl.geometry.enclosures import enclosure
from bltl.geometry.intervals import hull
from bltl.methods.scripts.model import Model
from bltl.methods.scripts.python import ends, fitted, identifier, listing, literal, number, wrapped
from bltl.methods.sos.plans import Plan
from bltl.methods.sos.quadrature import gauss_rule
from bltl.model.ir import Choice
from bltl.obligations import slices
from bltl.obligations.approximation import Approximation, approximate
from bltl.obligations.enclosing import Enclosure
from bltl.obligations.layout import Layout
from bltl.obligations.transitions import Outcome

_DIGITS = 9  # of a coefficient; what that loses is added to the remainder
_UNFELT = fmpq(1, 10**5)  # a remainder below this share of a function's size
_TEST_ORDER = 7
_SMOOTH = ("reciprocal", "sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh", "pow")
_RARE = fmpq(1, 10**9)  # the tail of a law with no last value, which counts as lost
_MOST_VALUES = 256
_CLASSICAL = (noise.Normal, noise.Uniform, noise.Exponential, noise.Discrete)


def outcomes_of(plan: Plan) -> Iterator[Outcome]:
    expressions = [condition.expression for condition in plan.conditions.conditions]
    for expression in [*expressions, *(each for _, each in plan.conditions.averaged)]:
        yield from (outcome for outcome in expression.outcomes if outcome.dynamics)


def _row(each: Enclosure | Approximation) -> tuple[fmpq, fmpq, fmpq, fmpq, tuple[fmpq, ...]]:
    """In short powers of x - centre, which are easier to read than Chebyshev polynomials."""
    centre, half = (each.lo + each.hi) / 2, (each.hi - each.lo) / 2
    series = sum(
        (fmpq_poly(fmpz_poly.chebyshev_t(k)) * c for k, c in enumerate(each.coefficients)),
        fmpq_poly(),
    )
    exact = [c / half**k for k, c in enumerate(series.coeffs())]
    short = [rational(f"{float(c):.{_DIGITS}g}") for c in exact]
    lost = sum(
        (abs(a - b) * half**k for k, (a, b) in enumerate(zip(exact, short, strict=True))), ZERO
    )
    return each.lo, each.hi, round_up(each.radius + lost, 3), centre, tuple(short)


def _key(call: graph.Call) -> str:
    if call.name == "pow" and isinstance(exponent := call.args[1], graph.Number):
        return f"power {float(exponent.value):.12g}"
    return call.name


def _serves(other: tuple, row: tuple) -> bool:
    """Whether another row covers this one's interval about as well."""
    if other[:2] == row[:2]:
        return bool(other[2] < row[2])
    if row[0] is None or other[0] is None or not other[0] <= row[0] < row[1] <= other[1]:
        return False
    size = sum((abs(c) * (row[1] - row[3]) ** k for k, c in enumerate(row[4])), ZERO)
    return bool(other[2] <= max(row[2], _UNFELT * size))


class Enclosures:
    def __init__(self, model: Model, plans: Sequence[Plan]) -> None:
        self.rows: dict[str, set[tuple]] = {}
        conditions = (each for plan in plans for each in plan.conditions.conditions)
        for each in {each for condition in conditions for each in condition.enclosures}:
            if not isinstance(each.term, graph.Call):
                continue  # the script goes through the steps one by one
            name = _key(each.term)
            if each.lo < each.hi:
                self.rows.setdefault(name, set()).add(_row(each))
            elif each.argument.variables and name in ("sin", "cos", "tanh", "atan"):
                whole = None, None, round_up(each.radius, 3), ZERO, each.coefficients
                self.rows.setdefault(name, set()).add(whole)
        for plan in plans:
            self._add_tests(model, plan)
        for name, rows in self.rows.items():
            self.rows[name] = {row for row in rows if not any(_serves(o, row) for o in rows)}

    def _add_tests(self, model: Model, plan: Plan) -> None:
        """For the functions in sets, of which the conditions keep no record."""
        tested = [test.expr for region in model.regions for test in sets.tests(region)]
        calls = [node for node in graph.ordered(tested) if isinstance(node, graph.Call)]
        if not calls:
            return
        if isinstance(layout := plan.geometry, Layout):
            boxes = [box for each in layout.stretches for box in each.regions.values()]
            boxes += [layout.opening] * model.drawn
        else:
            boxes = [layout]
        boxes += [cell.bounds for cell in cells(sets.relaxed(plan.problem.start))]
        for box, call in product([hull(boxes), *boxes], calls):
            side = enclosure(call.args[0], box)[0]
            last = call.args[-1]
            exponent = last.value if call.name == "pow" and isinstance(last, graph.Number) else ZERO
            if call.name in _SMOOTH and side.bounded and not (side.pinned or side.empty):
                ends = side.widened(3).ends
                if found := approximate(call.name, *ends, _TEST_ORDER, exponent):
                    self.rows.setdefault(_key(call), set()).add(_row(found))

    @property
    def clearance(self) -> str:
        """How far from 0 a divisor is kept."""
        lows = [row[0] for row in self.rows.get("reciprocal", ()) if row[0] > 0]
        return number(min(lows, default=ONE))

    def code(self) -> Iterator[str]:
        yield "# Each row is (lo, hi, remainder, centre, [c0, c1, ...]). bltlc has proved, in ball"
        yield "# arithmetic, that on [lo, hi] the function is within the remainder of"
        yield "# c0 + c1 (x - centre) + ... A run whose argument is in no row counts as lost."
        yield "ENCLOSURES = {"
        for name, rows in sorted(self.rows.items()):
            yield f"    {literal(name)}: ["
            for lo, hi, radius, centre, series in sorted(rows, key=lambda r: (r[2], str(r))):
                row = f"{ends((lo, hi))[:-1]}, {number(radius)}, {number(centre)}, "
                yield " " * 8 + wrapped(f"{row}{listing(map(number, series))}),", 9)
            yield "    ],"
        yield "}"


class Draws:
    """Noise that the update tests is divided into cases. Other noise is integrated by a rule."""

    def __init__(self, model: Model, plans: Sequence[Plan]) -> None:
        self.model, self.taken = model, set(model.names.words) | {model.names.step}
        self.cases: dict[str, list[tuple[str, str]]] = {}  # chance, and a value or a noise's name
        self.slices: dict[str, slices.Slice] = {}
        self.rules: dict[str, slices.Law] = {}
        self.laws: set[str] = set()
        self.choices = False
        outcomes = [outcome for plan in plans for outcome in outcomes_of(plan)]
        tested = self._tested()
        self.tested = any(variable in model.noises for variable in tested)
        modes = self.modes = any(getattr(plan.geometry, "modes", ()) for plan in plans)
        for variable, law in model.noises.items():
            word = model.names.words[variable]
            seen = [each.noises.get(variable) for each in outcomes]
            cuts = {z for each in seen if isinstance(each, slices.Slice) for z in each.support()}
            if isinstance(law, Choice):
                self.choices = True
                self.cases[word] = [("None", number(value)) for value in law.values]
            elif slices.is_countable(law) and (variable in tested or (modes and None in seen)):
                self._enumerate(word, law)
            elif points := sorted(z for z in cuts - set(law.support()) if z is not None):
                self._slice(word, law, points)
            else:
                self._integrate(word, law)
        for word, law in model.draws.items():
            if modes and slices.is_countable(law):
                self._enumerate(word, law)
            else:
                self._integrate(word, law)
        powers = [
            poly.degree_in([variable])
            for each in outcomes
            for poly in each.dynamics or ()
            for variable in each.noises.keys() & poly.variables
        ]
        self.degree = max(plan.recipe.settings.degree for plan in plans) * max([1, *powers])

    def _tested(self) -> set[int]:
        """The variables that a comparison or a function reads."""
        found: set[int] = set()
        for node in self.model.nodes:
            if isinstance(node, graph.Call):
                found |= node.variables
            elif isinstance(node, graph.If):
                found |= sets.variables(node.condition)
        return found

    def _integrate(self, word: str, law: slices.Law) -> None:
        if isinstance(law, _CLASSICAL):
            self.laws.add(type(law).__name__.lower())
        else:
            self.rules[word] = law

    def _enumerate(self, word: str, law: noise.Distribution) -> None:
        atoms = slices.values_of(law, _RARE, _MOST_VALUES)
        self.cases[word] = [(number(p), number(x)) for x, p in atoms if isinstance(x, fmpq)]
        if rest := ONE - sum((chance for _, chance in atoms), ZERO):
            self.cases[word].append((repr(float(rest)), "None"))

    def _slice(self, word: str, law: noise.Distribution, points: list[fmpq]) -> None:
        lo, hi = law.support()
        self.cases[word], rest = [], ONE
        for borders in pairwise([lo, *points, hi]):
            part, chance = slices.between(law, *borders)
            if chance and isinstance(part, slices.Slice):
                name = identifier(f"{word}_{len(self.cases[word]) + 1}", self.taken)
                self.slices[name] = self.rules[name] = part
                self.cases[word].append((repr(float(chance)), literal(name)))
                rest -= chance
        self.cases[word].append((repr(float(rest)), "None"))

    def code(self) -> Iterator[str]:
        lines = []
        if self.cases or self.modes:
            lines += [
                "# The cases of noise that the update tests: a chance, and a value or a slice of",
                "# its law. A value of None counts as lost; a chance of None is from `chances`.",
                "CASES = {",
            ]
            for word, rows in self.cases.items():
                row = listing(f"({chance}, {value})" for chance, value in rows)
                lines.append(fitted(f"{literal(word)}: ", row, 4) + ",")
            lines.append("}")
        for word, part in self.slices.items():
            lines.append(f'NOISE[{literal(word)}] = ("slice", {ends(part.support())})')
        if self.rules:
            lines += ["# Nodes and weights with the same moments, up to order 2 RULE_SIZE - 1."]
            lines += [f"RULE_SIZE = {self.degree // 2 + 1}", "RULES = {"]
            for word, law in self.rules.items():
                rule = (listing(map(repr, row.tolist())) for row in gauss_rule(law, self.degree))
                lines.append(fitted(f"{literal(word)}: ", f"({', '.join(rule)})", 4) + ",")
            lines.append("}")
        if lines:
            yield "\n".join(lines)
