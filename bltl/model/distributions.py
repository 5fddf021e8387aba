"""A `noise` declaration to independent draws."""

from collections.abc import Sequence

from flint import fmpq

from bltl.algebra.noise import Discrete, Distribution, Exponential, Normal, Uniform
from bltl.algebra.numbers import ONE, ZERO, show
from bltl.model import functions, values
from bltl.model.evaluate import Evaluator, check_order
from bltl.model.scopes import Scope
from bltl.syntax.diagnostics import comma_hint, error, suggest
from bltl.syntax.tree import Node

_PARAMETERS = {
    "normal": ("mean", "std", "var", "cov"),
    "uniform": ("lo", "hi"),
    "exponential": ("rate",),
    "bernoulli": ("p",),
    "discrete": ("values", "probs"),
}

Mixing = list[dict[int, fmpq]]  # for each entry, the weights of other draws that add to its own


def column(evaluator: Evaluator, node: Node, scope: Scope, size: int | None) -> list[fmpq]:
    return spread_over(evaluator.numeric(node, scope), node, size)


def spread_over(value: values.Numeric, node: Node, size: int | None) -> list[fmpq]:
    """A constant vector of `size` entries (any, if None); one number serves for all."""
    numbers = [values.constant(entry, node.span) for entry in values.entries(value)]
    if not isinstance(value, tuple):
        return numbers * (size or 1)
    if values.shape(value) != (size or len(value),):
        wanted = f"a number or a vector of {size}" if size else "a vector"
        message = f"shapes do not match: `{node.span.brief}` is {values.describe(value)}"
        raise error(message, node.span, comma_hint(node.span, f"give {wanted}"))
    return numbers


def draws(
    evaluator: Evaluator, call: Node, scope: Scope, size: int
) -> tuple[Sequence[Distribution], Mixing]:
    family = call[0].text if call.kind in ("call", "name") else call.span.brief
    if call.kind != "call" or family not in _PARAMETERS:
        usage = "write one of normal(...), " + "(...), ".join(list(_PARAMETERS)[1:]) + "(...)"
        hint = usage if family in _PARAMETERS else suggest(family, _PARAMETERS, usage)
        raise error(f"`{call.span.brief}` is not a distribution", call.span, hint)
    given = functions.bind(call, _PARAMETERS[family])
    if family == "normal":
        return _normal(evaluator, call, given, scope, size)
    if missing := [name for name in _PARAMETERS[family] if name not in given]:
        raise error(f"`{family}` needs `{missing[0]}`", call.span, f"add `{missing[0]} = ...`")
    length = None if family == "discrete" else size
    first, *rest = (column(evaluator, given[name], scope, length) for name in _PARAMETERS[family])
    found: Sequence[Distribution]
    if family == "uniform":
        low, high = (evaluator.numeric(given[end], scope) for end in ("lo", "hi"))
        check_order(low, high, call.span)
        found = [Uniform(lo, hi) for lo, hi in zip(first, rest[0], strict=True)]
    elif family == "exponential":
        if min(first) <= 0:
            raise error("a rate must be positive", given["rate"].span, "it is 1 over the mean")
        found = [Exponential(rate) for rate in first]
    elif family == "bernoulli":
        found = [_discrete([ZERO, ONE], [1 - p, p], given["p"]) for p in first]
    else:
        found = [_discrete(first, rest[0], given["probs"])] * size
    return found, [{} for _ in found]


def _discrete(outcomes: list[fmpq], weights: list[fmpq], node: Node) -> Discrete:
    if len(outcomes) != len(weights):
        message = f"there are {len(outcomes)} values but {len(weights)} probabilities"
        raise error(message, node.span, comma_hint(node.span, "give one for each value"))
    if min(weights) < 0:
        raise error("a probability must lie in [0, 1]", node.span, "write 5% as 0.05")
    if (whole := sum(weights, ZERO)) != 1:
        hint = "numbers are exact, so write a third as `1/3`"
        raise error(f"the probabilities sum to {show(whole)}, not 1", node.span, hint)
    kept = [index for index, weight in enumerate(weights) if weight]
    return Discrete(tuple(outcomes[i] for i in kept), tuple(weights[i] for i in kept))


def _normal(
    evaluator: Evaluator, call: Node, given: dict[str, Node], scope: Scope, size: int
) -> tuple[Sequence[Distribution], Mixing]:
    unnamed = [argument for argument in call.children[1:] if argument.kind != "keyword"]
    spreads = [name for name in ("std", "var", "cov") if name in given]
    if len(unnamed) > 1 or (unnamed and not spreads):
        mean_text = f"mean = {unnamed[0].span.brief}, " if len(unnamed) > 1 else ""
        spread = unnamed[-1].span
        hint = " or ".join(f"`normal({mean_text}{k} = {spread.brief})`" for k in ("std", "var"))
        message = f"`{spread.brief}` could be a standard deviation or a variance"
        raise error(message, spread, f"write {hint}")
    if len(spreads) != 1:
        raise error("`normal` needs one spread", call.span, "give one of `std =`, `var =`, `cov =`")
    means = column(evaluator, given["mean"], scope, size) if "mean" in given else [ZERO] * size
    node = given[spreads[0]]
    if spreads == ["cov"]:
        variances, mixing = _factor(evaluator, node, scope, size)
    else:
        variances, mixing = column(evaluator, node, scope, size), [{} for _ in means]
        if min(variances) < 0:
            raise error(f"`{spreads[0]}` cannot be negative", node.span, "a spread is 0 or more")
        if spreads == ["std"]:
            variances = [deviation**2 for deviation in variances]
    own: list[fmpq] = []
    for mean, weights in zip(means, mixing, strict=True):
        own.append(mean - sum((weight * own[j] for j, weight in weights.items()), ZERO))
    return [Normal(*pair) for pair in zip(own, variances, strict=True)], mixing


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
