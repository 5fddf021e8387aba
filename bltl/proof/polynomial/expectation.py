"""The expressions of conditions as exact polynomials.

Guarantee: `Coordinates.expand` is the expression itself, with the expectation taken from the
noise's exact moments. Each noise variable is averaged only once all its uses are multiplied out.
"""

from collections.abc import Iterable, Sequence

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from bltl import limits
from bltl.algebra.numbers import ZERO
from bltl.algebra.polynomial import Poly
from bltl.geometry.intervals import Box
from bltl.model.ir import System
from bltl.obligations.conditions import Expression
from bltl.proof.kind import Refusal
from bltl.proof.polynomial import chebyshev
from bltl.proof.polynomial.format import Frame, Function, Solution


def dyadic(shift: int) -> fmpq:
    if abs(shift) > limits.NUMBER_BITS:
        raise Refusal("a scale is out of range")
    return fmpq(2) ** -shift


def basis_size(variables: int, degree: int, most: int) -> int:
    if not 0 <= degree <= limits.DEGREE or chebyshev.size(variables, degree) > most:
        raise Refusal(f"degree {degree} in {variables} variables is out of range")
    return chebyshev.size(variables, degree)


class Coordinates:
    """A ring whose generators are the frame's variables, scaled to [-1, 1], and then the noise.

    A variable that `bounds` pins to one value is replaced by it, unless it is in the frame.
    """

    def __init__(self, system: System, frame: Frame, bounds: Box, noisy: bool) -> None:
        self.system = system
        self.moments: dict[int, list[fmpq]] = {}
        if any(variable >= len(system.names) - len(system.noises) for variable in frame):
            raise Refusal("a frame names a variable that is no state or disturbance")
        noises = list(system.noise_at) if noisy else []
        self.ring = fmpq_mpoly_ctx.get(("u", len(frame) + len(noises)), "lex")
        self.slots = {variable: slot for slot, variable in enumerate([*sorted(frame), *noises])}
        self.values = {
            v: self.ring.constant(side.ends[0]) for v, side in bounds.items() if side.pinned
        }
        self.values |= {variable: self.ring.gen(slot) for variable, slot in self.slots.items()}
        for variable, (lo, hi) in frame.items():
            if lo >= hi:
                raise Refusal("a frame has no width")
            self.values[variable] = self.values[variable] * ((hi - lo) / 2) + (lo + hi) / 2

    def convert(self, poly: Poly) -> fmpq_mpoly:
        if not poly.variables <= self.values.keys():
            raise Refusal("its frame lacks a variable that it depends on")
        result: fmpq_mpoly = poly.evaluate(self.values, self.ring.constant)
        return result

    def expand(self, expression: Expression, solution: Solution) -> fmpq_mpoly:
        scalars = (weight * solution.scalars[name] for name, weight in expression.scalars.items())
        result = self.ring.constant(sum(scalars, ZERO) + expression.constant)
        if expression.own:
            result += self.expected(solution.functions[expression.own], None)
        if expression.following:
            result -= self.expected(solution.functions[expression.following], expression.dynamics)
        return result

    def expected(self, function: Function, dynamics: Sequence[Poly] | None) -> fmpq_mpoly:
        axes = sorted(function.frame)
        if any(
            axis >= len(self.system.states) or function.frame[axis][0] >= function.frame[axis][1]
            for axis in axes
        ):
            raise Refusal("a polynomial's frame is not a box of states")
        if basis_size(len(axes), function.degree, limits.TERMS) != len(function.coefficients):
            raise Refusal("a polynomial has the wrong number of coefficients")
        updates = [dynamics[axis] if dynamics else Poly.variable(axis) for axis in axes]
        uses = [v for update in updates for v in update.variables if v in self.system.noise_at]
        private = {variable for variable in uses if uses.count(variable) == 1}
        tables = []
        for axis, update in zip(axes, updates, strict=True):
            lo, hi = function.frame[axis]
            scaled = (2 * self.convert(update) - (lo + hi)) / (hi - lo)
            own = private & update.variables
            tables.append([self._average(t, own) for t in chebyshev.table(scaled, function.degree)])

        # Horner's scheme over the axes, from the last to the first.
        basis = chebyshev.exponents(len(axes), function.degree)
        sums = dict(zip(basis, map(self.ring.constant, function.coefficients), strict=True))
        for table in reversed(tables):
            shorter: dict[tuple[int, ...], fmpq_mpoly] = {}
            for orders, poly in sums.items():
                term = table[orders[-1]] * poly
                shorter[orders[:-1]] = (
                    shorter[orders[:-1]] + term if orders[:-1] in shorter else term
                )
            sums = shorter
        return self._average(sums[()], set(uses) - private) * dyadic(function.shift)

    def _average(self, poly: fmpq_mpoly, noises: Iterable[int]) -> fmpq_mpoly:
        """E p(w) = sum over k of E[w^k] times the k-th Taylor coefficient of p at w = 0."""
        for variable in noises:
            slot, total, order = self.slots[variable], self.ring.constant(0), 0
            moments = self.moments.setdefault(variable, [])
            while not poly.is_zero():
                if order == len(moments):
                    moments.append(self.system.noise_at[variable].moment(order))
                if moments[order]:
                    total += poly.subs({slot: 0}) * moments[order]
                order += 1
                poly = poly.derivative(slot) / order
            poly = total
        return poly
