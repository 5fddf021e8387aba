"""Expressions and sets, compiled to a short list of array operations.

Nodes of one kind and depth are computed together, so a model of many like states costs about as
many numpy calls as a model of one.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from bltl.algebra import graph
from bltl.algebra.balls import real
from bltl.algebra.doubles import Array, Mask
from bltl.algebra.graph import Expr
from bltl.algebra.sets import Constraint, Intersection, Set, Test
from bltl.geometry.cell import side_of
from bltl.simulation import kernels

# Exact runs that land on a border miss it by rounding, so this close counts as on it.
_ON_BORDER = 1e-13
_CALL_WORK = 8  # in array passes, for a function such as sin
_TERMS_A_PASS = 8  # of a long sum, which goes through a matrix product

_COMPARE = {
    (True, True): np.greater,
    (True, False): np.greater_equal,
    (False, True): np.less,
    (False, False): np.less_equal,
}


@dataclass(eq=False)
class _Node:
    source: Expr | Set
    kind: tuple[Hashable, ...]  # nodes of one kind and depth share a kernel
    operands: Sequence[_Node] = ()
    level: float = 0.0  # what a comparison compares with
    depth: int = 0
    row: int = -1


@dataclass(frozen=True)
class Frame:
    """All that a plan computed for a batch, with one column a run."""

    values: Array
    masks: Mask


class Plan:
    """With `variables`, the first rows of a frame are all the variables, in order."""

    def __init__(
        self,
        exprs: Sequence[Expr] = (),
        regions: Sequence[Set] = (),
        variables: int = 0,
        scalar: bool = False,
    ) -> None:
        self._scalar = scalar  # whether this is the plan, one run wide, of what no variable enters
        self._nodes: dict[Expr | Set, _Node] = {}
        self._add([*map(graph.Variable, range(variables)), *exprs])
        for region in regions:
            self._region(region)
        groups: dict[tuple[Hashable, ...], list[_Node]] = {}
        for node in self._nodes.values():
            groups.setdefault((node.depth, *node.kind), []).append(node)
        given = groups.pop((0, "variable"), [])
        shared = groups.pop((0, "shared"), [])
        ordered = sorted(groups.values(), key=lambda group: group[0].depth)
        everything = [*given, *shared, *(node for group in ordered for node in group)]
        self.height = self._mask_height = 0
        for node in everything:
            if isinstance(node.source, Expr):
                node.row, self.height = self.height, self.height + 1
            else:
                node.row, self._mask_height = self._mask_height, self._mask_height + 1
        self._given = len(given)
        indices = [n.source.index for n in given if isinstance(n.source, graph.Variable)]
        self._variables = kernels.select(indices) if indices else slice(0, 0)
        self._shared = slice(len(given), len(given) + len(shared))
        self._shared_at = self._shared_values([n.source for n in shared])
        self._kernels = [self._kernel(group) for group in ordered]
        self.results = self._rows(exprs)
        self.answers = self._rows(regions)
        self.doubtful = [n for n in self._nodes if isinstance(n, Test) and not n.expr.total]
        self.work = sum(map(_work, everything))

    def row(self, node: Expr | Set) -> int:
        """There is none for what lies inside a node that is the same for all runs."""
        return self._nodes[node].row

    def blank(self, count: int) -> Frame:
        return Frame(np.empty((self.height, count)), np.empty((self._mask_height, count), bool))

    def complete(self, frame: Frame, step: int) -> Frame:
        """Compute the rest of a frame whose variables are filled in."""
        if self._shared.stop > self._shared.start:
            frame.values[self._shared] = self._shared_at(step)
        with np.errstate(all="ignore"):
            for kernel in self._kernels if frame.values.shape[1] else ():
                kernel(frame.values, frame.masks)
        return frame

    def run(self, x: Array, step: int = 0) -> Frame:
        frame = self.blank(x.shape[1])
        frame.values[: self._given] = x[self._variables]
        return self.complete(frame, step)

    def _rows(self, nodes: Sequence[Expr | Set]) -> kernels.Rows:
        return kernels.select([self._nodes[node].row for node in nodes]) if nodes else slice(0, 0)

    def _is_shared(self, expr: Expr) -> bool:
        return expr.last_variable < 0 and not (self._scalar and expr.children)

    def _shared_values(self, sources: Sequence[Expr | Set]) -> Callable[[int], Array]:
        exprs = [source for source in sources if isinstance(source, Expr)]
        if any(expr.children for expr in exprs):
            inner = Plan(exprs, scalar=True)
            if any(expr.uses_step for expr in exprs):
                return lambda step: inner.complete(inner.blank(1), step).values[inner.results]
            constants = inner.complete(inner.blank(1), 0).values[inner.results]
            return lambda step: constants
        numbers = [real(e.value) if isinstance(e, graph.Number) else np.nan for e in exprs]
        column = np.array(numbers)[:, None]
        is_step = np.array([isinstance(expr, graph.Step) for expr in exprs])[:, None]
        return lambda step: np.where(is_step, step, column)

    def _put(self, node: _Node) -> _Node:
        if node.kind[0] not in ("variable", "shared"):
            node.depth = 1 + max((operand.depth for operand in node.operands), default=0)
        self._nodes[node.source] = node
        return node

    def _add(self, roots: Sequence[Expr]) -> None:
        for expr in graph.ordered(roots, lambda e: e in self._nodes or self._is_shared(e)):
            if expr not in self._nodes:
                self._put(self._operation(expr))

    def _operation(self, expr: Expr) -> _Node:
        if self._is_shared(expr):
            return _Node(expr, ("shared",))
        operands = [self._nodes[child] for child in expr.children]
        match expr:
            case graph.Variable():
                return _Node(expr, ("variable",))
            case graph.Sum():
                return _Node(expr, ("sum",), operands)
            case graph.Product():
                return _Node(expr, ("product", len(operands)), operands)
            case graph.Power(_, exponent):
                return _Node(expr, ("power", exponent), operands)
            case graph.Call(name, _):
                return _Node(expr, ("call", name), operands)
            case graph.If(condition, _, _):
                return _Node(expr, ("if",), [self._region(condition), *operands[-2:]])
        return _Node(expr, ("lookup",), operands)

    def _region(self, region: Set) -> _Node:
        if found := self._nodes.get(region):
            return found
        if isinstance(region, Constraint | Test):
            return self._put(self._comparison(region))
        parts = [self._region(part) for part in region.parts]
        kind = ("junction", isinstance(region, Intersection), len(parts))
        return self._put(_Node(region, kind, parts))

    def _comparison(self, leaf: Constraint | Test) -> _Node:
        side: Expr
        above, level, negated = True, 0.0, isinstance(leaf, Test) and leaf.negated
        if isinstance(leaf, Test):
            side = leaf.expr
            size = abs(real(side.offset)) if isinstance(side, graph.Sum) else 0.0
        elif wall := side_of(leaf):
            side, above = graph.Variable(wall[0]), wall[1].lo is not None
            level = real(next(end for end in wall[1][:2] if end is not None))
            size = abs(level)
        else:
            side, level = graph.of_poly(leaf.poly - leaf.poly.offset), -real(leaf.poly.offset)
            size = abs(level)
        if np.isfinite(size):
            level += _ON_BORDER * size * (1 if leaf.strict == above else -1)
        self._add([side])
        return _Node(leaf, ("compare", above, leaf.strict, negated), [self._nodes[side]], level)

    def _kernel(self, group: Sequence[_Node]) -> kernels.Kernel:
        out = slice(group[0].row, group[-1].row + 1)
        operands = [[operand.row for operand in node.operands] for node in group]
        firsts = [row for rows in operands for row in rows[:1]]
        match group[0].kind:
            case ("sum",):
                wholes = [node.source for node in group if isinstance(node.source, graph.Sum)]
                terms = [
                    [(real(c), row) for (c, _), row in zip(whole.terms, rows, strict=True)]
                    for whole, rows in zip(wholes, operands, strict=True)
                ]
                return kernels.sums(out, [real(w.offset) for w in wholes], terms, self._given)
            case ("product", _):
                return kernels.products(out, operands)
            case ("power", int(exponent)):
                return kernels.powers(out, firsts, exponent)
            case ("call", str(name)):
                return kernels.calls(out, name, operands)
            case ("if",):
                return kernels.branches(out, operands)
            case ("compare", bool(above), bool(strict), bool(negated)):
                levels = [node.level for node in group]
                return kernels.comparisons(out, firsts, _COMPARE[above, strict], levels, negated)
            case ("junction", bool(every), _):
                return kernels.junctions(out, operands, every)
        return kernels.lookups(out, operands)


def _work(node: _Node) -> int:
    """Roughly, in passes over one row."""
    count = len(node.operands)
    if node.kind[0] == "sum":
        return min(2 * count, _TERMS_A_PASS + count // _TERMS_A_PASS)
    if node.kind[0] in ("call", "if"):
        return _CALL_WORK
    return count if node.kind[0] == "product" else 1


def compile_set(region: Set) -> Callable[..., Mask]:
    """A function of states and, if the set needs it, the step."""
    plan = Plan(regions=[region])
    return lambda x, step=0: plan.run(x, step).masks[plan.answers][0]


def compile_expr(expr: Expr) -> Callable[..., Array]:
    plan = Plan([expr])
    return lambda x, step=0: plan.run(x, step).values[plan.results][0]
