"""The exact check of sum-of-squares certificates.

Guarantee: `shortfall` returns s such that the condition's expression is at least -s on its cell.
The squares are non-negative on the cell by construction, so only the residual r needs a bound.
Write r = r0 + sum(r_a T_a), and let |r| be the sum of the |r_a|.

- In the frame, |T_a| <= 1, so r >= r0 - |r|.
- Anywhere, |T_a| <= 2^min(n, d) |t|^2 when T_a has degree at most 2d and t is the basis of degree
  d in n variables (docs/proof.md), so a margin of 2^min(n, d) |r| absorbs all but r0.
"""

from collections.abc import Callable

from flint import fmpq, fmpq_mpoly, fmpz_mat

from bltl.algebra.numbers import ONE, ZERO, round_up, show
from bltl.geometry.intervals import LINE, Box, Interval
from bltl.geometry.volume import integral
from bltl.model.ir import System
from bltl.obligations.conditions import Condition, Conditions
from bltl.obligations.problem import Problem
from bltl.proof.kind import Refusal
from bltl.proof.polynomial import chebyshev
from bltl.proof.polynomial.expectation import Coordinates, basis_size, dyadic
from bltl.proof.polynomial.format import Solution, Square, Witness
from bltl.syntax.source import shorten

_GRAM_SIDE = 2_000


def _squares(
    space: Coordinates, variables: int, degree: int, rows: fmpz_mat | None = None
) -> fmpq_mpoly:
    padding = (0,) * (space.ring.nvars() - variables)
    terms = chebyshev.sum_of_squares(rows, variables, degree)
    return space.ring.from_dict({powers + padding: value for powers, value in terms.items()})


def multiplier(square: Square, space: Coordinates, variables: int) -> fmpq_mpoly:
    side = basis_size(variables, square.degree, _GRAM_SIDE)
    if not square.rows or any(len(row) > side for row in square.rows):
        raise Refusal("a multiplier has the wrong size")
    factor = fmpz_mat([[0] * (side - len(row)) + list(row) for row in square.rows])
    return _squares(space, variables, square.degree, factor) * dyadic(square.shift) ** 2


def shortfall(condition: Condition, witness: Witness, solution: Solution, system: System) -> fmpq:
    cell, frame = condition.cell, witness.frame
    space = Coordinates(system, frame, cell.box, condition.expression.dynamics is not None)
    residual = space.expand(condition.expression, solution)
    constraints = cell.constraints()
    for square in witness.squares:
        if len(square.of) > 2 or not all(0 <= index < len(constraints) for index in square.of):
            raise Refusal("a multiplier belongs to no constraint of the cell")
        term = multiplier(square, space, len(frame))
        for index in square.of:
            term *= space.convert(constraints[index].poly)
        residual -= term
    if witness.margin < 0:
        raise Refusal("its margin is negative")
    if witness.margin:
        basis_size(len(frame), witness.degree, _GRAM_SIDE)
        residual -= _squares(space, len(frame), witness.degree) * witness.margin
    constant, rest = chebyshev.norms(residual)
    if all(cell.box.get(v, LINE).within(Interval(*ends)) for v, ends in frame.items()):
        return max(ZERO, rest - constant)
    if rest and (
        int(residual.total_degree()) > 2 * witness.degree
        or rest * 2 ** min(len(frame), witness.degree) > witness.margin
    ):
        raise Refusal(f"its residual, {show(round_up(rest, 2))}, is not within its margin")
    return max(ZERO, -constant)


def derive(
    problem: Problem, piece: Box, system: Conditions, solution: Solution, tick: Callable[[], None]
) -> fmpq:
    """The risk that the solution proves, with every shortfall paid for."""
    for name in system.scalars():
        if solution.scalars.get(name, -ONE) < 0:
            raise Refusal(f"the number {name} is missing or negative")
    if missing := [name for name in system.functions if name not in solution.functions]:
        raise Refusal(f"the polynomial {missing[0]} is missing")
    shortfalls: dict[str, fmpq] = {}
    for condition in system.conditions:
        tick()
        name = f"`{shorten(condition.text(problem.system.names), 200)}`"
        if condition.key not in solution.witnesses:
            raise Refusal(f"the condition {name} has no witness")
        try:
            gap = shortfall(condition, solution.witnesses[condition.key], solution, problem.system)
            if gap > solution.slack.setdefault(condition.key, round_up(gap, 3)):
                raise Refusal(f"it falls short by {show(round_up(gap, 2))}")
        except Refusal as refusal:
            raise Refusal(f"the condition {name} fails: {refusal}") from None
        shortfalls[condition.group] = max(round_up(gap, 15), shortfalls.get(condition.group, ZERO))
    risk = sum((weight * solution.scalars[name] for name, weight in system.objective.items()), ZERO)
    risk += sum((system.weights[group] * gap for group, gap in shortfalls.items()), ZERO)
    if system.averaged and (whole := problem.volume(piece)):
        unscaled = dict.fromkeys(range(problem.dimension), (-ONE, ONE))
        space = Coordinates(problem.system, unscaled, {}, noisy=True)
        for cell, expression in system.averaged:
            risk -= integral(space.expand(expression, solution), cell) / whole
    return min(ONE, max(ZERO, risk))
