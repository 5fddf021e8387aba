"""A primal-dual interior-point method for SOS programs in rank-one form.

It follows Löfberg and Parrilo (2004) and Papp and Yildiz (2019) in matching polynomials at points,
and takes Nesterov-Todd directions with Mehrotra's corrector. With A the map from Gram matrices to
values, the program and its dual are

    A(X) = B y + b,  X >= 0        Z = penalty * I + A*(m) >= 0,  B^T m = cost.

Identities are coupled through y alone, so each Schur block is factored by itself and one banded
system in y remains.
"""

import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bltl.methods.sos.basis import Array
from bltl.methods.sos.program import Outcome, Program
from bltl.methods.sos.solvers.band import Band
from bltl.methods.sos.solvers.cones import STACKED_UP_TO, Family

_ITERATIONS = 100
_PATIENCE = 3


@dataclass
class _Direction:
    y: Array
    duals: list[Array]  # by family
    primal: list[Array]  # by cone, scaled
    dual: list[Array]


class _Iterate:
    def __init__(self, program: Program) -> None:
        self.program = program
        shapes: dict[tuple[int, int, int], list[int]] = {}
        for index, each in enumerate(program.identities):
            width = len(each.columns) if len(each.constant) > STACKED_UP_TO else 0
            shapes.setdefault((len(each.frame), each.degree, width), []).append(index)
        self.cost = np.append(program.cost, 0.0)
        self.families = [Family(m, program.identities, len(program.cost)) for m in shapes.values()]
        self.cones = [(f, cone) for f, family in enumerate(self.families) for cone in family.cones]
        self.band = Band(len(self.cost), self.families)
        self.order = sum(len(cone.places) * cone.side for _, cone in self.cones)
        self.y = np.zeros_like(self.cost)
        self.duals = [np.zeros(family.shape) for family in self.families]
        self.tails = [
            (each.columns, each.weight * np.abs(each.tail).sum(axis=0))
            for each in program.identities
            if len(each.tail)
        ]
        self.measure()

    def _ridge(self) -> Array:
        """Weights of a quadratic stand-in for what the tails will cost, refitted at each step."""
        ridge = np.zeros_like(self.y)
        value = abs(self.cost @ self.y + self.program.offset) + self.gap
        for columns, prices in self.tails:
            charge = np.linalg.norm(prices * self.y[columns])
            ridge[columns] += prices**2 / max(charge, 0.01 * value / len(self.tails))
        return ridge

    def measure(self) -> None:
        self.residuals = [
            family.constant + family.times(self.y) - sum(cone.current() for cone in family.cones)
            for family in self.families
        ]
        self.gap = float(sum((cone.spectrum**2).sum() for _, cone in self.cones))
        self.ridge = self._ridge()
        self.imbalance = self.cost + self.ridge * self.y - self._transposed(self.duals)
        sizes = np.zeros(len(self.program.identities))
        for family, residual in zip(self.families, self.residuals, strict=True):
            sizes[family.members] = np.abs(residual @ family.grid.inverse.T).sum(axis=1)
        room = np.zeros_like(sizes)
        for f, cone in self.cones:
            if cone.needing_room:
                rows = [self.families[f].members[cone.places[k][0]] for k in cone.needing_room]
                factors = cone.factors()[cone.needing_room]
                room[rows] = np.linalg.svd(factors, compute_uv=False)[:, -1] ** 2
                # Rounding the factors for the certificate adds about this much.
                sizes[rows] += 2e-16 * cone.side * np.abs(factors).max(axis=(1, 2)) ** 2
        self.bound = self.program.bound(self.y[:-1], sizes, room)
        pairs = zip(self.families, self.duals, strict=True)
        self.dual_value = self.program.offset - sum(np.vdot(f.constant, m) for f, m in pairs)

    def _transposed(self, duals: list[Array]) -> Array:
        pairs = zip(self.families, duals, strict=True)
        return np.asarray(sum(f.transposed(f.matrix, m, len(self.cost)) for f, m in pairs))

    def _direction(self, targets: list[Array], defects: list[Array], rounds: int) -> _Direction:
        """Solve dX + dZ = targets with both feasibility equations, refining the solution."""
        step = _Direction(
            np.zeros_like(self.y),
            [np.zeros_like(m) for m in self.duals],
            [target - defect for target, defect in zip(targets, defects, strict=True)],
            list(defects),
        )
        before = np.inf
        for _ in range(rounds):
            errors = [
                -r - f.times(step.y) for f, r in zip(self.families, self.residuals, strict=True)
            ]
            for (f, cone), primal in zip(self.cones, step.primal, strict=True):
                errors[f] += cone.apply(primal)
            error = max(np.abs(each).max() for each in errors)
            if before < np.inf and not 1e-6 * self.gap < error < 0.7 * before:
                break
            before = error
            halves = [f.solve(e, False) for f, e in zip(self.families, errors, strict=True)]
            right = self._transposed(step.duals) - self.imbalance - self.ridge * step.y
            for family, half in zip(self.families, halves, strict=True):
                right += family.transposed(family.whitened, half, len(right))
            change = self.band.solve(right)
            step.y += change
            fixes = [
                f.solve(half - (f.whitened @ change[f.columns][:, :, None])[:, :, 0], True)
                for f, half in zip(self.families, halves, strict=True)
            ]
            step.duals = [m + fix for m, fix in zip(step.duals, fixes, strict=True)]
            for index, (f, cone) in enumerate(self.cones):
                moved = cone.adjoint(fixes[f])
                step.primal[index] = step.primal[index] - moved
                step.dual[index] = step.dual[index] + moved
        return step

    def _lengths(self, step: _Direction) -> tuple[float, float]:
        primal, dual = (
            min(cone.longest_step(d) for (_, cone), d in zip(self.cones, side, strict=True))
            for side in (step.primal, step.dual)
        )
        return primal, dual

    def advance(self) -> None:
        for family in self.families:
            family.factorise()
        self.band.factorise(self.ridge)
        centres = [cone.diagonal(cone.spectrum) for _, cone in self.cones]
        traces = [cone.scaling.mT @ cone.scaling for _, cone in self.cones]
        defects = [
            self.program.penalty * trace + cone.adjoint(self.duals[f]) - centre
            for (f, cone), centre, trace in zip(self.cones, centres, traces, strict=True)
        ]
        guess = self._direction([-centre for centre in centres], defects, 1)
        alpha, beta = (min(1.0, length) for length in self._lengths(guess))
        triples = list(zip(centres, guess.primal, guess.dual, strict=True))
        reached = sum(np.vdot(c + alpha * dx, c + beta * dz) for c, dx, dz in triples)
        shrink = min(1.0, max(reached / self.gap, 0.0)) ** max(1.0, 3 * min(alpha, beta) ** 2)
        aim, targets = shrink * self.gap / self.order, []
        for (_, cone), (centre, dx, dz) in zip(self.cones, triples, strict=True):
            second, spectrum = dx @ dz, cone.spectrum
            second = (second + second.mT) / (spectrum[:, :, None] + spectrum[:, None, :])
            targets.append(cone.diagonal(aim / spectrum) - centre - second)
        # A penalty in step with the gap keeps X moderate wherever V does not matter. Otherwise X
        # grows to gap / penalty there, and its rounding errors swamp the residual.
        defects = [defect + aim * trace for defect, trace in zip(defects, traces, strict=True)]
        step = self._direction(targets, defects, 9)
        longest = self._lengths(step)
        caution = 0.9 + 0.09 * min(1.0, *longest)
        alpha, beta = (min(1.0, caution * length) for length in longest)
        moves = zip(self.cones, step.primal, step.dual, strict=True)
        settled = [cone.moved(alpha * dx, beta * dz) for (_, cone), dx, dz in moves]
        for (_, cone), state in zip(self.cones, settled, strict=True):
            cone.settle(*state)
        self.y = self.y + alpha * step.y
        self.duals = [m + beta * dm for m, dm in zip(self.duals, step.duals, strict=True)]
        self.measure()

    def factors(self) -> list[list[Array]]:
        found = [[np.empty(0)] * len(each.multipliers) for each in self.program.identities]
        for f, cone in self.cones:
            for (row, slot), factor in zip(cone.places, cone.factors(), strict=True):
                found[self.families[f].members[row]][slot] = factor
        return found


def solve(program: Program, deadline: float, tolerance: float) -> Outcome:
    """The iterate with the best bound, residuals included. `deadline` is a time.monotonic()."""
    status, best, y, factors = "inaccurate", np.inf, None, []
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
            gaps.append(point.gap)
            value = program.value(point.y)
            slack = tolerance * abs(value) + 1e-14
            improved = point.bound < best - slack
            if point.bound < best:
                best, y, factors = point.bound, point.y[:-1], point.factors()
            if point.gap < slack and best < value + slack:
                status = "optimal"
                break
            if point.dual_value > 1e6:
                status = "infeasible"
                break
            crawling = len(gaps) > 20 and point.gap > gaps[-8] / 2
            spent = point.gap < 1e-2 * min(abs(value), best - value) + 1e-16
            lost = point.bound > best + point.gap and point.gap < abs(value)
            idle = 0 if improved else idle + (crawling or spent or lost)
    return Outcome(
        "failed" if y is None and status == "inaccurate" else status, y, factors, len(gaps)
    )
