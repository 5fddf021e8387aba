"""The exact check of sum-of-squares certificates.

Guarantee: `shortfall` returns s such that the condition's expression is at least -s on its cell.
The squares are non-negative on the cell by construction, so only the residual r needs a bound.
Write r = r0 + sum(r_a T_a), and let |r| be the sum of the |r_a|.

- In the frame, |T_a| <= 1, so r >= r0 - |r|.
- Anywhere, |T_a| <= 2^min(n, d) |t|^2 when T_a has degree at most 2d and t is the basis of degree
  d in n variables (docs/proof.md), so a margin of 2^min(n, d) |r| absorbs all but r0.
"""

from flint import fmpq, fmpq_mpoly, fmpz_mat

from bltl import limits
from bltl.algebra.numbers import ONE, ZERO, round_up, show
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import LINE, Box, Interval
from bltl.geometry.volume import integral
from bltl.model.ir import System
from bltl.obligations.conditions import Condition, Conditions
from bltl.obligations.problem import Problem
from bltl.proof.kind import Refusal, Tick
from bltl.proof.polynomial import chebyshev
from bltl.proof.polynomial.expectation import Coordinates, basis_size, dyadic
from bltl.proof.polynomial.format import Frame, Solution, Square, Witness
from bltl.syntax.source import shorten

_GRAM_SIDE = 2_000
_SLACK_ROOM = fmpq(1001, 1000)  # the radii of balls may differ between versions of FLINT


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


def coordinates(condition: Condition, frame: Frame, system: System) -> Coordinates:
    noises = {variable for each in condition.expression.outcomes for variable in each.noises}
    return Coordinates(system, frame, condition.cell.box, noises, condition.enclosures)


def shortfall(condition: Condition, witness: Witness, solution: Solution, system: System) -> fmpq:
    cell, frame = condition.cell, witness.frame
    space = coordinates(condition, frame, system)
    residual = space.expand(condition.expression, solution) - _nonnegative(witness, cell, space)
    constant, rest = chebyshev.norms(residual)

    in_frame = all(cell.box.get(v, LINE).within(Interval(*ends)) for v, ends in frame.items())
    if in_frame:  # lemma "Residual"
        return max(ZERO, rest + space.error - constant)
    if space.error:
        raise Refusal("an inexact expectation needs a frame that holds the cell")
    too_high = int(residual.total_degree()) > 2 * witness.degree
    too_large = rest * 2 ** min(len(frame), max(witness.degree, 0)) > witness.margin
    if rest and (too_high or too_large):  # lemma "Margin"
        raise Refusal(f"its residual, {show(round_up(rest, 2))}, is not within its margin")
    return max(ZERO, -constant)


def _nonnegative(witness: Witness, cell: Cell, space: Coordinates) -> fmpq_mpoly:
    """The witness's margin and squares, whose sum is not negative on the cell."""
    variables, constraints = len(witness.frame), cell.constraints()
    if witness.margin < 0:
        raise Refusal("its margin is negative")
    total = space.ring.constant(0)
    if witness.margin:
        basis_size(variables, witness.degree, _GRAM_SIDE)
        total += _squares(space, variables, witness.degree) * witness.margin
    for square in witness.squares:
        limits.check_time()
        if len(square.of) > 2 or not all(0 <= index < len(constraints) for index in square.of):
            raise Refusal("a multiplier belongs to no constraint of the cell")
        term = multiplier(square, space, variables)
        for index in square.of:
            term *= space.convert(constraints[index].poly)
        total += term
    return total


def derive(
    problem: Problem, piece: Box, conditions: Conditions, solution: Solution, tick: Tick
) -> fmpq:
    """The risk that the solution proves, with every shortfall paid for (lemma "Shortfall")."""
    for name in conditions.scalars():
        if name not in solution.scalars or solution.scalars[name] < 0:
            raise Refusal(f"the number {name} is missing or negative")
    for name in conditions.functions:
        if name not in solution.functions:
            raise Refusal(f"the polynomial {name} is missing")
    largest = dict.fromkeys(conditions.weights, ZERO)
    for condition in conditions.conditions:
        tick()
        gap = _recorded_shortfall(condition, solution, problem.system)
        largest[condition.group] = max(largest[condition.group], round_up(gap, 15))
    risk = _mean(problem, piece, conditions, solution)
    for name, weight in conditions.objective.items():
        risk += weight * solution.scalars[name]
    for group, gap in largest.items():
        risk += conditions.weights[group] * gap
    return min(ONE, max(ZERO, risk))


def _recorded_shortfall(condition: Condition, solution: Solution, system: System) -> fmpq:
    """A condition that has become worse than at its first check is refused by name."""
    try:
        if condition.key not in solution.witnesses:
            raise Refusal("it has no witness")
        gap = shortfall(condition, solution.witnesses[condition.key], solution, system)
        if gap > solution.slack.setdefault(condition.key, round_up(gap * _SLACK_ROOM, 3)):
            raise Refusal(f"it falls short by {show(round_up(gap, 2))}")
    except Refusal as refusal:
        name = shorten(condition.text(system.names), 200)
        raise Refusal(f"the condition `{name}` fails: {refusal}") from None
    return gap


def _mean(problem: Problem, piece: Box, conditions: Conditions, solution: Solution) -> fmpq:
    """The average term of the conditions."""
    whole = problem.volume(piece) if conditions.averaged else ZERO
    if whole == 0:
        return ZERO
    unscaled = dict.fromkeys(range(problem.dimension), (-ONE, ONE))
    space = Coordinates(problem.system, unscaled, {}, problem.system.noise_at)
    fixed = problem.spec.initial.fixed if problem.spec.initial else {}
    total = ZERO
    for cell, expression in conditions.averaged:
        total -= integral(space.expand(expression, solution), cell, fixed)
    assert space.error == 0
    return total / whole
