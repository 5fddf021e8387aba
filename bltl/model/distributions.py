"""The right side of `~` to independent draws.

A parameter that depends on the state is moved out of the distribution, into an expression of a
standard draw that is undefined where the parameter is out of range.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from flint import fmpq

from bltl.algebra import graph, noise, sets
from bltl.algebra.graph import Expr, Number, Variable
from bltl.algebra.noise import BadParameter, Discrete, Distribution, Normal
from bltl.algebra.numbers import ONE, ZERO, show
from bltl.algebra.sets import Set
from bltl.geometry.cover import proved_empty
from bltl.model import functions, hints, values
from bltl.model.comparisons import compare
from bltl.model.evaluate import Evaluator, check_order
from bltl.model.ir import Choice
from bltl.model.piecewise import constant_value
from bltl.model.scopes import Scope
from bltl.model.values import Numeric
from bltl.syntax.diagnostics import comma_hint, error
from bltl.syntax.tree import Node

_PARAMETERS = {
    "normal": ("mean", "std", "var", "cov", "within"),
    "uniform": ("lo", "hi"),
    "exponential": ("rate",),
    "bernoulli": ("p",),
    "discrete": ("values", "probs"),
    "lognormal": ("mu", "sigma"),
    "triangular": ("lo", "mode", "hi"),
    "laplace": ("mean", "scale"),
    "gamma": ("shape", "rate"),
    "beta": ("a", "b"),
    "poisson": ("rate",),
    "binomial": ("n", "p"),
}
# Libraries disagree on what these mean when they have no name.
_NAMED = {
    "lognormal": ("mu", "sigma", "they are the mean and deviation of the logarithm"),
    "gamma": ("rate", "the rate is 1 over the scale"),
    "laplace": ("scale", "the standard deviation is sqrt(2) times the scale"),
}
_HALF = fmpq(1, 2)

Mixing = list[dict[int, fmpq]]  # for each entry, the weights of other draws that add to its own


class Draw(NamedTuple):
    distribution: Distribution | Choice  # of its own variable
    value: Expr  # what the declared name stands for


def spread_over(value: Numeric, node: Node, size: int | None) -> list[Expr]:
    """A vector of `size` entries (any, if None); one number serves for all."""
    if not isinstance(value, tuple):
        return [value] * (size or 1)
    vector = values.as_vector(value)
    if len(values.shape(vector)) != 1 or size not in (None, *values.shape(vector)):
        wanted = f"a number or a vector of {size}" if size else "a vector"
        message = f"shapes do not match: `{node.span.brief}` is {values.describe(value)}"
        raise error(message, node.span, comma_hint(node.span, f"give {wanted}"))
    return list(values.entries(vector))


def constants(value: Numeric, node: Node, size: int | None) -> list[fmpq]:
    return [values.constant(entry, node.span) for entry in spread_over(value, node, size)]


def draws(evaluator: Evaluator, call: Node, scope: Scope, numbers: range) -> list[Draw]:
    """One draw for each of these variables."""
    family = call[0].text if call.kind in ("call", "name") else call.span.brief
    if call.kind != "call" or family not in _PARAMETERS:
        usage = f"write `normal(...)`, or one of {', '.join(list(_PARAMETERS)[1:])}"
        hint = (
            usage if family in _PARAMETERS else hints.unknown_name(family, (), _PARAMETERS, usage)
        )
        raise error(f"`{call.span.brief}` is not a distribution", call.span, hint)
    reader = _Reader(evaluator, call, scope, numbers)
    try:
        special = family in ("normal", "uniform", "exponential", "bernoulli", "discrete")
        found: list[Draw] = getattr(reader, family if special else "with_constants")()
    except BadParameter as problem:
        span = reader.given.get(problem.parameter, call).span
        raise error(problem.message, span, f"it is {reader.usage}") from None
    return found


class _Reader:
    def __init__(self, evaluator: Evaluator, call: Node, scope: Scope, numbers: range) -> None:
        self.evaluator, self.call, self.scope = evaluator, call, scope
        self.family, self.size = call[0].text, len(numbers)
        self.variables = [Variable(number) for number in numbers]
        self.names = _PARAMETERS[self.family]
        self.usage = f"`{self.family}({', '.join(self.names)})`"
        self.given = functions.bind(call, self.names)
        self.unnamed = [argument for argument in call.children[1:] if argument.kind != "keyword"]

    def value(self, name: str) -> Numeric:
        if name not in self.given:
            if name == "mean":
                return Number(ZERO)
            raise error(f"`{self.family}` needs `{name}`", self.call.span, f"add `{name} = ...`")
        value, members = self.evaluator.numeric(self.given[name], self.scope), self.scope.members
        last = max(entry.last_variable for entry in values.entries(value))
        if members and last >= members.dimension:
            hint = "a parameter may use constants, states and `step`; combine draws in the update"
            message = f"`{name}` cannot depend on {members.mention(last)}"
            raise error(message, self.given[name].span, hint)
        return value

    def column(self, name: str) -> list[Expr]:
        size = None if self.family == "discrete" else self.size
        found = spread_over(self.value(name), self.given.get(name, self.call), size)
        return [e if (value := constant_value(e)) is None else Number(value) for e in found]

    def constants(self, name: str) -> list[fmpq]:
        found = self.column(name)
        numbers = [entry.value for entry in found if isinstance(entry, Number)]
        if len(numbers) < len(found):
            hint = "scale or shift the draw in the update instead"
            message = f"`{name}` must be a constant in this distribution"
            raise error(message, self.given[name].span, hint)
        return numbers

    def with_constants(self) -> list[Draw]:
        *named, reason = _NAMED.get(self.family, ("",))
        lone = self.family == "laplace" and len(self.unnamed) == len(self.given) == 1
        if lone or any(self.given.get(name) in self.unnamed for name in named):
            form = ", ".join(f"{name} = ..." for name in self.names)
            message = f"name {' and '.join(f'`{name}`' for name in named)} in `{self.family}`"
            raise error(message, self.call.span, f"write `{self.family}({form})`; {reason}")
        columns: list[Sequence[Any]] = [self.constants(name) for name in self.names]
        if self.family == "binomial":
            columns[0] = [values.integer(Number(n), self.given["n"].span) for n in columns[0]]
        family = getattr(noise, self.family.capitalize())
        return [Draw(family(*row), z) for z, *row in zip(self.variables, *columns, strict=True)]

    def uniform(self) -> list[Draw]:
        check_order(self.value("lo"), self.value("hi"), self.call.span)
        found = []
        for z, lo, hi in zip(self.variables, self.column("lo"), self.column("hi"), strict=True):
            middle = graph.linear([(_HALF, lo), (_HALF, hi)])
            radius = graph.linear([(-_HALF, lo), (_HALF, hi)])
            if isinstance(lo, Number) and isinstance(hi, Number):
                found.append(Draw(noise.Uniform(lo.value, hi.value), z))
            elif (fixed := constant_value(radius)) is not None:
                check_order(Number(-fixed), Number(fixed), self.call.span)
                found.append(Draw(noise.Uniform(-fixed, fixed), graph.add(middle, z)))
            else:
                spread = graph.multiply(_if_signed(radius, ">="), z)
                found.append(Draw(noise.Uniform(-ONE, ONE), graph.add(middle, spread)))
        return found

    def exponential(self) -> list[Draw]:
        if self.unnamed and self.value("rate") is not Number(ONE):
            span = self.unnamed[0].span
            message = f"`{span.brief}` is the rate here, though MATLAB and numpy take the mean"
            self.evaluator.log.warn(message, span, f"write `exponential(rate = {span.brief})`")
        found = []
        for z, rate in zip(self.variables, self.column("rate"), strict=True):
            if not isinstance(rate, Number):
                found.append(Draw(noise.Exponential(ONE), graph.divide(z, _if_signed(rate, ">"))))
            elif rate.value > 0:
                found.append(Draw(noise.Exponential(rate.value), z))
            else:
                hint = "it is 1 over the mean"
                raise error("a rate must be positive", self.given["rate"].span, hint)
        return found

    def bernoulli(self) -> list[Draw]:
        return [
            _chosen(z, [ZERO, ONE], [graph.subtract(Number(ONE), p), p], self.given["p"], True)
            for z, p in zip(self.variables, self.column("p"), strict=True)
        ]

    def discrete(self) -> list[Draw]:
        outcomes, chances, node = (
            self.constants("values"),
            self.column("probs"),
            self.given["probs"],
        )
        if len(outcomes) != len(chances):
            message = f"there are {len(outcomes)} values but {len(chances)} probabilities"
            raise error(message, node.span, comma_hint(node.span, "give one for each value"))
        self.evaluator.spend(self.size * len(chances) // 8)
        return [_chosen(z, outcomes, chances, node, False) for z in self.variables]

    def normal(self) -> list[Draw]:
        name, means = self._spread_name(), self.column("mean")
        node = self.given[name]
        if name == "cov":
            if "within" in self.given:
                hint = (
                    "truncate independent draws, with `std =` or `var =`, and mix them in a `let`"
                )
                raise error("`within` does not go with `cov`", self.given["within"].span, hint)
            return self._correlated(means, *_factor(self.evaluator, node, self.scope, self.size))
        spreads = self.column(name)
        if any(isinstance(spread, Number) and spread.value < 0 for spread in spreads):
            raise error(f"`{name}` cannot be negative", node.span, "a spread is 0 or more")
        order = 2 if name == "std" else 1
        if "within" in self.given:
            within = self.given["within"]
            ends = self.evaluator.interval(within, self.scope)
            lows, highs = (constants(end, within, self.size) for end in ends)
            rows = zip(self.constants("mean"), self.constants(name), lows, highs, strict=True)
            laws = [noise.TruncatedNormal(m, s**order, lo, hi) for m, s, lo, hi in rows]
            return list(map(Draw, laws, self.variables))
        found = []
        for z, mean, spread in zip(self.variables, means, spreads, strict=True):
            if not isinstance(spread, Number):
                scale = _if_signed(spread, ">=") if name == "std" else graph.call("sqrt", spread)
                found.append(Draw(Normal(ZERO, ONE), graph.add(mean, graph.multiply(scale, z))))
            elif isinstance(mean, Number):
                found.append(Draw(Normal(mean.value, spread.value**order), z))
            else:
                found.append(Draw(Normal(ZERO, spread.value**order), graph.add(mean, z)))
        return found

    def _spread_name(self) -> str:
        spreads = [name for name in ("std", "var", "cov") if name in self.given]
        unnamed = self.unnamed
        if len(unnamed) > 1 or (unnamed and not spreads):
            mean = f"mean = {unnamed[0].span.brief}, " if len(unnamed) > 1 else ""
            spread = unnamed[-1].span
            if len(values.shape(self.evaluator.numeric(unnamed[-1], self.scope))) == 2:
                hint = f"write `normal({mean}cov = {spread.brief})`"
                raise error("the spread of `normal` must be named", spread, hint)
            hint = " or ".join(f"`normal({mean}{k} = {spread.brief})`" for k in ("std", "var"))
            message = f"`{spread.brief}` could be a standard deviation or a variance"
            raise error(message, spread, f"write {hint}")
        if len(spreads) != 1:
            hint = "give one of `std =`, `var =`, `cov =`"
            raise error("`normal` needs one spread", self.call.span, hint)
        return spreads[0]

    def _correlated(self, means: list[Expr], variances: list[fmpq], mixing: Mixing) -> list[Draw]:
        own: list[fmpq] = []
        found = []
        for z, mean, variance, weights in zip(
            self.variables, means, variances, mixing, strict=True
        ):
            fixed, moving = (mean.value, Number(ZERO)) if isinstance(mean, Number) else (ZERO, mean)
            own.append(fixed - sum((weight * own[j] for j, weight in weights.items()), ZERO))
            others = [(weight, self.variables[j]) for j, weight in weights.items()]
            value = graph.linear([(ONE, moving), (ONE, z), *others])
            found.append(Draw(Normal(own[-1], variance), value))
        return found


def _only_where(valid: Set, value: Expr) -> Expr:
    if proved_empty(sets.complement(valid)):
        return value
    return graph.choose(valid, value, graph.Undefined())


def _signed(value: Expr, sign: str) -> Set:
    known = graph.range_of(value)
    if value.total and (known.positive if sign == ">" else known.nonnegative):
        return sets.EVERYTHING
    return compare(value, sign)


def _if_signed(value: Expr, sign: str) -> Expr:
    return _only_where(_signed(value, sign), value)


def _chosen(z: Expr, outcomes: list[fmpq], chances: list[Expr], node: Node, whole: bool) -> Draw:
    """`whole` says that the chances sum to 1 wherever they are defined."""
    weights = [chance.value for chance in chances if isinstance(chance, Number)]
    if min(weights, default=ZERO) < 0:
        raise error("a probability must lie in [0, 1]", node.span, "write 5% as 0.05")
    total = Number(ONE) if whole else graph.add(*chances)
    if (fixed := constant_value(total)) is not None and fixed != 1:
        hint = "numbers are exact, so write a third as `1/3`"
        raise error(f"the probabilities sum to {show(fixed)}, not 1", node.span, hint)
    if len(weights) == len(chances):
        kept = [index for index, weight in enumerate(weights) if weight]
        return Draw(Discrete(tuple(outcomes[i] for i in kept), tuple(weights[i] for i in kept)), z)
    valid = [_signed(chance, ">=") for chance in chances]
    valid.append(compare(graph.subtract(total, Number(ONE)), "=="))
    return Draw(Choice(tuple(outcomes), tuple(chances)), _only_where(sets.intersection(*valid), z))


def _factor(evaluator: Evaluator, node: Node, scope: Scope, size: int) -> tuple[list[fmpq], Mixing]:
    """cov = L D L^T, which needs no square root and so stays exact."""
    matrix = evaluator.numeric(node, scope)
    if values.shape(matrix) != (size, size) and (size, values.shape(matrix)) != (1, ()):
        message = f"shapes do not match: `cov` is {values.describe(matrix)}"
        raise error(message, node.span, f"give a {size}-by-{size} matrix, or use `var =`")
    flat = [values.constant(entry, node.span) for entry in values.entries(matrix)]
    rows = [flat[i * size : (i + 1) * size] for i in range(size)]
    if any(rows[i][j] != rows[j][i] for i in range(size) for j in range(i)):
        raise error("a covariance must be symmetric", node.span, "make cov[i, j] equal cov[j, i]")
    mixing: Mixing = [{} for _ in rows]
    for j in range(size):
        pivot, below = rows[j][j], [i for i in range(j + 1, size) if rows[i][j]]
        if pivot < 0 or (pivot == 0 and below):
            hint = "variances cannot be negative, nor correlations beyond 1"
            raise error("this covariance is not positive semidefinite", node.span, hint)
        evaluator.spend(len(below) ** 2 // 8)
        for i in below:
            mixing[i][j] = rows[i][j] / pivot
            for k in below:
                rows[i][k] -= mixing[i][j] * rows[k][j]
    return [rows[j][j] for j in range(size)], mixing
