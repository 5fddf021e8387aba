"""Proofs that a set has a point, so that no bound is about an empty set of starts.

Guarantee: a returned point is in the set, and `proved_inhabited` is true only of a set with a
point. Floating point only proposes where to look. A set with no rational point, such as
x^2 + y^2 == 3, is settled by the Poincare-Miranda theorem: a continuous map of a cube has a zero
if each component is negative on one face and positive on the opposite one.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice
from typing import Any

from flint import arb, fmpq

from bltl import limits
from bltl.algebra import graph, pointwise, sets
from bltl.algebra.graph import Expr, Number, Variable
from bltl.algebra.numbers import ONE, ZERO, precision, rational, upper_end
from bltl.algebra.sets import Constraint, Set, Test
from bltl.geometry.cell import Cell, walls
from bltl.geometry.cover import each_cell
from bltl.geometry.points import Point, trial_points

_FAR = fmpq(10**6)
_CASES = 200  # cells of a set with Tests that are looked at
_RESTARTS = 12  # of the local search in one cell
_MARGIN = 1e-7  # by which the search tries to meet an inequality
_NEWTON_STEPS = 12  # each gains about seven digits
_RADIUS = fmpq(1, 10**50)  # of the cube


def point_of(region: Set, dimension: int, budget: int = limits.CELLS) -> Point | None:
    """A rational point, from a quick search. None proves nothing."""
    for cell, tests in _cases(region, budget):
        if found := _trial_point(cell, tests, dimension):
            return found
    return None


def plainly_inhabited(region: Set) -> bool:
    """Whether it holds the origin or one far point, which spares the geometry of a large ball."""
    points: list[dict[int, fmpq]] = [defaultdict(fmpq), defaultdict(lambda: _FAR)]
    return sets.polynomial(region) and any(sets.contains(region, point) for point in points)


def proved_inhabited(region: Set, dimension: int) -> bool:
    if plainly_inhabited(region):
        return True
    hard = []
    for cell, tests in _cases(region, limits.CELLS):
        if (cell.linear and not tests) or _trial_point(cell, tests, dimension):
            return True
        hard.append((cell, tests))
    with precision(pointwise.BITS):
        return any(_solvable(cell, tests, dimension) for cell, tests in hard[:_CASES])


def _cases(region: Set, budget: int) -> Iterator[tuple[Cell, list[Test]]]:
    """Parts of the set, each a cell in which some tests hold."""
    if sets.polynomial(region):
        yield from ((cell, []) for cell in each_cell(region, budget=budget))
        return
    pending: list[tuple[list[Set], list[Set]]] = [([region], [])]
    for _ in range(_CASES):
        todo, done = pending.pop()
        while todo:
            part = todo.pop()
            if isinstance(part, Constraint | Test) or sets.polynomial(part):
                done.append(part)
            elif isinstance(part, sets.Intersection):
                todo += part.parts
            else:
                pending += [([*todo, other], [*done]) for other in part.parts[1:_CASES]]
                todo.append(part.parts[0])
        tests = [part for part in done if isinstance(part, Test)]
        rest = sets.intersection(*(part for part in done if not isinstance(part, Test)))
        yield from ((cell, tests) for cell in islice(each_cell(rest, budget=budget), _CASES))
        if not pending:
            return


def _trial_point(cell: Cell, tests: Sequence[Test], dimension: int) -> Point | None:
    region, tested = cell.as_set(), sets.intersection(*tests)
    for point in trial_points(cell, dimension):
        limits.check_time()
        if sets.contains(region, point) and _surely_in(tested, point):
            return point
    return None


def _surely_in(region: Set, point: Any) -> bool:
    try:
        return bool(pointwise.decide(region, point))
    except limits.TooLarge:
        return False


def _solvable(cell: Cell, tests: Sequence[Test], dimension: int) -> bool:
    # The cell's box is not empty, so the states that only it mentions need no search.
    used = sets.variables(sets.intersection(*cell.others, *tests))
    constraints = [*walls({v: side for v, side in cell.box.items() if v in used}), *cell.others]
    needs = [Test(graph.of_poly(each.poly), each.strict) for each in constraints]
    needs += [Test(graph.negate(t.expr), not t.strict) if t.negated else t for t in tests]
    try:
        zeros, needs = _eliminated(needs)
        starts = islice(trial_points(cell, dimension), _RESTARTS)
        return any(_solves_near(zeros, needs, start) for start in starts)
    except limits.TooLarge:
        return False


def _eliminated(needs: list[Test]) -> tuple[list[Expr], list[Test]]:
    """Equations and inequalities, after substituting each equation that is explicit in a state."""
    loose = {need.expr: need for need in needs if not need.strict}
    zeros: list[Expr] = []
    for expr in list(loose):
        if expr in loose and (other := graph.negate(expr)) is not expr and other in loose:
            zeros.append(expr)
            del loose[expr], loose[other]
    needs = [*loose.values(), *(need for need in needs if need.strict)]
    implicit: list[Expr] = []
    while zeros:
        limits.check_time()
        zero = zeros.pop()
        if not (solved := _solved(zero)):
            implicit.append(zero)
            continue
        zeros, implicit = [graph.substitute(each, solved) for each in (*zeros, *implicit)], []
        needs = [Test(graph.substitute(need.expr, solved), need.strict) for need in needs]
        for value in solved.values():  # it must be defined
            needs.append(Test(graph.linear([(ZERO, value)], ONE), False))
    return [zero for zero in implicit if zero is not Number(ZERO)], needs


def _solved(zero: Expr) -> dict[int, Expr]:
    for slope, term in zero.terms if isinstance(zero, graph.Sum) else [(ONE, zero)]:
        if isinstance(term, Variable):
            value = graph.linear([(ONE, term), (-1 / slope, zero)])
            if term.index not in value.variables:
                return {term.index: value}
    return {}


def _solves_near(zeros: list[Expr], needs: list[Test], start: Point) -> bool:
    both = [Test(side, False) for zero in zeros for side in (zero, graph.negate(zero))]
    whole = sets.intersection(*both, *needs)
    order = sorted(sets.variables(whole))
    if not order:
        return _surely_in(whole, {})
    found = _search(zeros, needs, order, [start[variable] for variable in order])
    if found is None:
        return False
    for largest in (1, 100, 10**4, 10**6, 10**18):  # denominators
        near = (rational(Fraction(x).limit_denominator(largest)) for x in found)
        if _surely_in(whole, point := dict(zip(order, near, strict=True))):
            return True
    if zeros and _has_zero(zeros, needs, point):
        return True
    # A shell too thin for doubles still has its border.
    borders = (n for n in needs if not n.strict and abs(_value(n.expr, point)) < 10 * _MARGIN)
    return any(
        _has_zero([*zeros, border.expr], [need for need in needs if need != border], point)
        for border in islice(borders, 4)
    )


def _value(expr: Expr, point: dict[int, Any]) -> arb:
    return pointwise.enclose(expr, {v: arb(point[v]) for v in expr.variables})


def _search(
    zeros: list[Expr], needs: list[Test], order: list[int], start: list[fmpq]
) -> list[float] | None:
    import numpy as np
    from scipy.optimize import least_squares

    def violations(x: list[float]) -> list[float]:
        limits.check_time()
        point = dict(zip(order, map(float, x), strict=True))
        gaps = [float(_value(need.expr, point)) - _MARGIN for need in needs]
        return [*(float(_value(zero, point)) for zero in zeros), *np.minimum(gaps, 0)]

    with np.errstate(all="ignore"):
        try:
            found = least_squares(violations, list(map(float, start)), gtol=None, max_nfev=100)
        except (ValueError, OverflowError):
            return None
    return list(map(float, found.x)) if np.isfinite(found.x).all() else None


def _has_zero(zeros: list[Expr], needs: list[Test], point: dict[int, fmpq]) -> bool:
    """Whether the equations have a solution near the point, at which the inequalities hold."""
    if not all(map(_continuous, graph.ordered(zeros))) or not (frame := _frame(zeros, point)):
        return False
    axes, inverse = frame
    aligned = [graph.linear(zip(row, zeros, strict=True)) for row in inverse]  # near x - solution
    centre = dict(point)
    for _ in range(_NEWTON_STEPS):
        errors = [_value(component, centre) for component in aligned]
        if not all(error.is_finite() and abs(error) < 10**6 for error in errors):
            return False
        for axis, error in zip(axes, errors, strict=True):
            centre[axis] = upper_end(centre[axis] - error.mid())
    side = arb(-_RADIUS).union(arb(_RADIUS))
    cube = {v: arb(x) + (side if v in axes else 0) for v, x in centre.items()}
    if not pointwise.holds(sets.intersection(*needs), cube):
        return False
    shift: dict[int, Expr] = {v: Number(x) for v, x in centre.items()}
    shift |= {axis: graph.add(shift[axis], Variable(axis)) for axis in axes}
    for axis, component in zip(axes, aligned, strict=True):
        local = graph.substitute(component, shift)
        if local.form is graph.Form.POLYNOMIAL:  # so that the other axes cancel to first order
            local = graph.of_poly(graph.to_poly(local))
        offsets = dict.fromkeys(axes, side)
        below, above, everywhere = (
            pointwise.enclose(local, offsets | {axis: face})
            for face in (arb(-_RADIUS), arb(_RADIUS), side)
        )
        if not (everywhere.is_finite() and below < 0 and above > 0):
            return False
    return True


def _continuous(node: Expr) -> bool:
    """Wherever it is defined."""
    jumps = isinstance(node, graph.Call) and node.name in ("sign", "atan2")
    varying_power = isinstance(node, graph.Call) and node.name == "pow" and node.args[1].variables
    return not (jumps or varying_power or isinstance(node, graph.If))


def _frame(zeros: list[Expr], point: dict[int, fmpq]) -> tuple[list[int], list[list[fmpq]]] | None:
    """One axis for each equation, and roughly the inverse of the Jacobian along them."""
    import numpy as np
    from scipy.linalg import qr

    def slope(zero: Expr, axis: int) -> float:
        moved = _value(zero, point | {axis: point[axis] + _RADIUS})
        return float((moved - _value(zero, point)) / _RADIUS)

    order = list(point)
    jacobian = np.array([[slope(zero, axis) for axis in order] for zero in zeros])
    try:
        chosen = qr(jacobian, pivoting=True)[2][: len(zeros)]
        inverse = np.linalg.inv(jacobian[:, chosen])
        return [order[i] for i in chosen], [[rational(x) for x in row] for row in inverse.tolist()]
    except (ValueError, OverflowError):  # not finite, or singular
        return None
