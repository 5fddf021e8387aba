"""An `initial` clause to its set and its draws."""

from collections.abc import Iterator, Sequence

from flint import fmpq

from bltl.algebra import graph, sets
from bltl.algebra.graph import Form, Variable
from bltl.algebra.noise import Distribution
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Set
from bltl.geometry.cover import each_cell
from bltl.model import distributions, steps, values
from bltl.model.evaluate import Evaluator
from bltl.model.ir import Initial
from bltl.model.scopes import Scope
from bltl.syntax.diagnostics import error
from bltl.syntax.tree import Node


def initial(clause: Node, evaluator: Evaluator, scope: Scope) -> Initial:
    body, start = clause[0], _Start(evaluator, scope)
    if clause.kind == "drawn":
        is_uniform = body.kind == "call" and body[0].text == "uniform" and len(body.children) == 2
        if is_uniform and body[1].kind != "keyword":
            return start.uniform(body[1])
        if body.kind == "conjunction":
            hint = "name the states that are drawn, as in `initial x ~ normal(std = 1) and y == 0`"
            raise error("`initial ~` draws every state", body.span, hint)
        start.draw(range(start.members.dimension), body)
        return start.finished(sets.EVERYTHING, body)
    parts = list(_conjuncts(body))
    if not any(part.kind == "draw" for part in parts):
        return Initial(start.region(body), False, body.span)
    for part in parts:
        if part.kind == "draw":
            start.draw(start.targets(part[0]), part[1])
    return start.finished(
        sets.intersection(*(start.region(part) for part in parts if part.kind != "draw")), body
    )


def _conjuncts(node: Node) -> Iterator[Node]:
    if node.kind in ("conjunction", "group"):
        for child in node.children:
            yield from _conjuncts(child)
    else:
        yield node


class _Start:
    def __init__(self, evaluator: Evaluator, scope: Scope) -> None:
        assert scope.members
        self.evaluator, self.scope, self.members = evaluator, scope, scope.members
        self.draws: list[Distribution] = []
        self.drawn: dict[int, Poly] = {}

    def region(self, node: Node) -> Set:
        region = self.evaluator.region(node, self.scope)
        if both := sets.variables(region) & self.drawn.keys():
            message = f"{self.members.mention(min(both))} is drawn, so it cannot be in the set too"
            raise error(
                message, node.span, "to truncate a normal draw, give it `within = [lo, hi]`"
            )
        if not sets.uses_step(region):
            return region
        steps.check_indices([region], 1, self.members.places, node.span)
        return graph.at_step(region, 0)

    def targets(self, node: Node) -> list[int]:
        found: dict[int, None] = {}
        for entry in values.entries(self.evaluator.numeric(node, self.scope)):
            if not isinstance(entry, Variable) or entry.index >= self.members.dimension:
                hint = "put a state or a vector of states before `~`"
                raise error(f"`{node.span.brief}` is not a state", node.span, hint)
            if entry.index in self.drawn or entry.index in found:
                message = f"{self.members.mention(entry.index)} is drawn twice"
                raise error(message, node.span, "keep one draw")
            found[entry.index] = None
        return list(found)

    def draw(self, states: Sequence[int], call: Node) -> None:
        first = len(self.members.roles)  # past every variable, so that a parameter cannot be one
        own = range(first, first + len(states))
        found = distributions.draws(self.evaluator, call, self.scope, own)
        renumbered: dict[int, Poly] = {}
        for state, variable, (law, value) in zip(states, own, found, strict=True):
            constant = value.form is Form.POLYNOMIAL and all(v in own for v in value.variables)
            if not constant or not isinstance(law, Distribution):
                hint = "it may use numbers and `const` names, but no state and no `step`"
                raise error("the distribution of a start must be constant", call.span, hint)
            lo, hi = law.support()
            if lo is not None and lo == hi:
                renumbered[variable] = Poly.constant(lo)
            else:
                renumbered[variable] = Poly.variable(len(self.draws))
                self.draws.append(law)
            poly = graph.to_poly(value)
            terms = [(slope, renumbered[v]) for v, slope in poly.slopes.items()]
            self.drawn[state] = Poly.combination(terms, poly.offset)

    def finished(self, region: Set, body: Node) -> Initial:
        return Initial(region, False, body.span, tuple(self.draws), self.drawn)

    def uniform(self, node: Node) -> Initial:
        region = self.region(node)
        fixed = _fixed(region) if sets.polynomial(region) else {}
        if len(fixed) == self.members.dimension:
            return Initial(region, False, node.span)
        return Initial(region, True, node.span, fixed=fixed)


def _fixed(region: Set) -> dict[int, fmpq]:
    """The states that have one value all over the set."""
    found: dict[int, fmpq] | None = None
    for cell in each_cell(region):
        pinned = {v: side.ends[0] for v, side in cell.box.items() if side.pinned}
        found = pinned if found is None else {v: x for v, x in found.items() if pinned.get(v) == x}
        if not found:
            break
    return found or {}
