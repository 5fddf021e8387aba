"""A primal-dual interior-point method for SOS programs in rank-one form.

It follows Löfberg and Parrilo (2004) and Papp and Yildiz (2019) in matching polynomials at points,
and takes Nesterov-Todd directions with Mehrotra's corrector. With A the map from Gram matrices to
values, the program and its dual are

    A(X) = B y + b,  X >= 0        Z = penalty * I + A*(m) >= 0,  B^T m = cost.

Identities are coupled through y alone, so each Schur block is factored by itself and one banded
system in y remains.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from bltl.methods.sos.basis import Array
from bltl.methods.sos.program import Outcome, Program
from bltl.methods.sos.solvers.band import Band
from bltl.methods.sos.solvers.blocks import Blocks, Factors, sampled
from bltl.methods.sos.solvers.kernel import compiled
from bltl.methods.sos.solvers.stacked import Stacked

_ITERATIONS = 100
_PATIENCE = 3
# Whatever the tolerance, a small risk is done once both of these hold: three digits are printed.
_UNSEEN, _DIGITS = 1e-8, 1e-4  # the absolute and the relative gap
_REFINEMENTS = 8
_COST = 5.0  # the largest total cost that is left unscaled; from about 100 the first steps go wild


@dataclass
class _Direction:
    y: Array
    duals: Array
    primal: Array  # scaled
    dual: Array


def _largest(vector: Array) -> float:
    return float(abs(vector[blas.idamax(vector)]))


def blocks_of(program: Program) -> Blocks:
    """y has one more entry than the program's, a dummy at which padding can point."""
    identities, unknowns = sampled(program.identities), len(program.cost) + 1
    if kernel := compiled.installed():
        return compiled.Compiled(identities, unknowns, kernel)
    return Stacked(identities, unknowns)


class _Iterate:
    def __init__(self, program: Program) -> None:
        self.program, self.blocks = program, blocks_of(program)
        # The dual side is held in this unit, as a long horizon's cost dwarfs the first iterate.
        self.unit = max(1.0, float(np.abs(program.cost).sum()) / _COST)
        self.cost, self.penalty = (
            np.append(program.cost, 0) / self.unit,
            program.penalty / self.unit,
        )
        self.band = Band(len(self.cost), self.blocks)
        self.y, self.duals = np.zeros_like(self.cost), np.zeros_like(self.blocks.constant)
        self.ridge = np.zeros_like(self.cost)
        self.tails = [
            (each.columns, each.weight / self.unit * np.abs(each.tail).sum(axis=0))
            for each in program.identities
            if len(each.tail)
        ]
        self.measure()

    def _ridge(self) -> Array:
        """Weights of a quadratic stand-in for what the tails will cost, refitted at each step."""
        ridge = np.zeros_like(self.y)
        value = abs(self.cost @ self.y + self.program.offset / self.unit) + self.gap
        for columns, prices in self.tails:
            charge = np.linalg.norm(prices * self.y[columns])
            ridge[columns] += prices**2 / max(charge, 0.01 * value / len(self.tails))
        return ridge

    def measure(self) -> None:
        blocks = self.blocks
        self.residual = blocks.constant + blocks.times(self.y) - blocks.current()
        self.gap = float(blocks.spectrum @ blocks.spectrum)
        if self.tails:
            self.ridge = self._ridge()
        self.imbalance = blocks.transposed(self.duals) - self.cost - self.ridge * self.y
        program, y = self.program, self.y[:-1]
        self.bound = program.bound(y, *blocks.measure(self.residual))
        self.value = program.value(y) if self.tails else float(program.cost @ y) + program.offset
        self.dual_value = self.program.offset / self.unit - blocks.constant @ self.duals

    def _correction(self, errors: Array, right: Array) -> tuple[Array, Array, Array]:
        """The changes of y, of the duals and of Z that remove these errors."""
        halves, pull = self.blocks.forward(errors)
        change = self.band.solve(pull + right)
        fix = self.blocks.backward(halves, change)
        return change, fix, self.blocks.adjoint(fix)

    def _direction(self, target: Array, defect: Array, refinements: int) -> _Direction:
        """Solve dX + dZ = target with both feasibility equations."""
        blocks, primal = self.blocks, target - defect
        errors = blocks.apply(primal) - self.residual
        before = _largest(errors) if refinements else 0.0
        y, duals, moved = self._correction(errors, self.imbalance)
        primal, dual = primal - moved, defect + moved
        for _ in range(refinements):
            errors = blocks.apply(primal) - self.residual - blocks.times(y)
            if not 1e-6 * self.gap < (error := _largest(errors)) < 0.7 * before:
                break
            right = self.imbalance + blocks.transposed(duals) - self.ridge * y
            change, fix, moved = self._correction(errors, right)
            y, duals, primal, dual = y + change, duals + fix, primal - moved, dual + moved
            before = error
        return _Direction(y, duals, primal, dual)

    def _lengths(self, step: _Direction, most: float) -> tuple[float, float]:
        longest = self.blocks.longest_step
        return longest(step.primal, most), longest(step.dual, most)

    def advance(self) -> None:
        blocks = self.blocks
        blocks.factorise()
        self.band.factorise(self.ridge)
        centre, trace = blocks.matrices(blocks.spectrum), blocks.traces()
        defect = self.penalty * trace + blocks.adjoint(self.duals) - centre
        guess = self._direction(-centre, defect, 0)
        alpha, beta = self._lengths(guess, 1.0)
        reached = float((centre + alpha * guess.primal) @ (centre + beta * guess.dual))
        shrink = min(1.0, max(reached / self.gap, 0.0)) ** max(1.0, 3 * min(alpha, beta) ** 2)
        aim = shrink * self.gap / len(blocks.spectrum)
        target = blocks.matrices(aim / blocks.spectrum - blocks.spectrum)
        target -= blocks.product(guess.primal, guess.dual)
        # A penalty in step with the gap keeps X moderate wherever V does not matter. Otherwise X
        # grows to gap / penalty there, and its rounding errors swamp the residual.
        step = self._direction(target, defect + aim * trace, _REFINEMENTS)
        longest = self._lengths(step, 1 / 0.9)
        caution = 0.9 + 0.09 * min(1.0, *longest)
        alpha, beta = (min(1.0, caution * length) for length in longest)
        blocks.move(alpha * step.primal, beta * step.dual)
        self.y, self.duals = self.y + alpha * step.y, self.duals + beta * step.duals
        self.measure()


def solve(program: Program, deadline: float, tolerance: float) -> Outcome:
    """The iterate with the best bound, residuals included. `deadline` is a time.monotonic()."""
    status, best, y = "inaccurate", np.inf, None
    factors: Callable[[], Factors] = list
    gaps: list[float] = []
    idle, lap = 0, 0.0
    # Once rounding has ended the descent, the best iterate stands.
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ValueError):
        point = _Iterate(program)
        while len(gaps) < _ITERATIONS and idle < _PATIENCE:
            began = time.monotonic()
            if began + lap > deadline:
                status = "deadline"
                break
            point.advance()
            lap = time.monotonic() - began
            gaps.append(gap := point.gap * point.unit)
            value = point.value
            slack = max(tolerance * abs(value), min(_UNSEEN, _DIGITS * abs(value))) + 1e-14
            improved = point.bound < best - slack
            if point.bound < best:
                best, y, factors = point.bound, point.y[:-1], point.blocks.snapshot()
            if gap < slack and best < value + slack:
                status = "optimal"
                break
            if point.dual_value > 1e6:
                status = "infeasible"
                break
            crawling = len(gaps) > 20 and gap > gaps[-8] / 2
            spent = gap < 1e-2 * min(abs(value), best - value) + 1e-16
            lost = point.bound > best + gap and gap < abs(value)
            idle = 0 if improved else idle + (crawling or spent or lost)
    return Outcome(
        "failed" if y is None and status == "inaccurate" else status, y, factors(), len(gaps)
    )
