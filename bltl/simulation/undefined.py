"""Where in a model the NaNs of a batch come from."""

from collections.abc import Iterable, Mapping

import numpy as np

from bltl.algebra import graph, sets
from bltl.algebra.doubles import Mask
from bltl.algebra.graph import Expr
from bltl.algebra.sets import Test
from bltl.simulation.kernels import entry_read
from bltl.simulation.plan import Frame, Plan


def _operands_read(plan: Plan, frame: Frame, node: Expr, runs: Mask) -> list[tuple[Expr, Mask]]:
    """The operands whose values the node takes, each with the runs in which it does."""
    if node.last_variable < 0:
        return []
    if isinstance(node, graph.If):
        taken = frame.masks[plan.row(node.condition)]
        return [(node.yes, runs & taken), (node.no, runs & ~taken)]
    if isinstance(node, graph.Lookup):
        place = entry_read(frame.values[plan.row(node.index)][0], len(node.entries))
        return [] if place is None else [(node.entries[place], runs)]
    return [(child, runs) for child in node.children]


def _parents_first(roots: Iterable[Expr]) -> list[Expr]:
    return graph.ordered(roots, lambda node: node.last_variable < 0)[::-1]


def _join(found: dict[Expr, Mask], node: Expr, runs: Mask) -> None:
    if runs.any():
        found[node] = found[node] | runs if node in found else runs


def causes(plan: Plan, frame: Frame, root: Expr, runs: Mask) -> dict[Expr, Mask]:
    """The operations that made the root undefined in these runs.

    A NaN that came of overflow, such as inf - inf, has no cause: its exact value is defined.
    """
    pending, found = {root: runs}, dict[Expr, Mask]()
    for node in _parents_first([root]):
        if node not in pending or node.total:
            continue
        own = pending.pop(node)
        for operand, reading in _operands_read(plan, frame, node, own):
            values = frame.values[plan.row(operand)]
            if not isinstance(operand, graph.Undefined):  # which has no place of its own
                _join(pending, operand, reading & np.isnan(values))
                own = own & ~(reading & ~np.isfinite(values))
        if not isinstance(node, graph.Sum | graph.Product) or node.last_variable < 0:
            _join(found, node, own)
    return found


def undefined_tests(plan: Plan, frame: Frame, roots: Mapping[Expr, Mask]) -> set[Expr]:
    """The operations that make a comparison undefined, where runs read one below the roots."""
    pending, found = dict(roots), set()
    for node in _parents_first(roots):
        if node not in pending:
            continue
        runs = pending.pop(node)
        for operand, reading in _operands_read(plan, frame, node, runs):
            _join(pending, operand, reading)
        if isinstance(node, graph.If) and node.last_variable >= 0:
            for test in sets.tests(node.condition):
                _join(pending, test.expr, runs)
                if not isinstance(node.no, graph.Undefined):  # that is a draw's own range check
                    found |= undefined_sides(plan, frame, [test], runs)
    return found


def undefined_sides(plan: Plan, frame: Frame, tests: Iterable[Test], runs: Mask) -> set[Expr]:
    """The operations that make a side of these comparisons undefined in these runs."""
    found: set[Expr] = set()
    for test in tests:
        if (blank := runs & np.isnan(frame.values[plan.row(test.expr)])).any():
            found.update(causes(plan, frame, test.expr, blank))
    return found
